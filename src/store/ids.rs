//! The ids of one journal, none of which is ever given out twice.
//!
//! The disk cannot be trusted to know the last id: rows go out from memory while it is full, and a backup or a card's
//! image may be put in its place. Only the clock goes on through all that. So the first id of each run leaps to the
//! Unix time in microseconds, which no earlier run can have reached. That stays below 2^53, and so is exact in JSON.

use std::ops::Range;

use chrono::Utc;
use rusqlite::{Connection, params};

/// The leap if the clock is behind the ids: twice what can wait in memory.
pub(crate) const MIN_LEAP: i64 = 100_000;

pub(super) struct Ids {
    journal: &'static str,
    pub last: i64,
    /// The last one before this run.
    inherited: i64,
    /// The last one that the disk knows of.
    pub saved: i64,
    /// The ids that were leapt over, one range for each run.
    skipped: Vec<Range<i64>>,
    must_leap: bool,
}

impl Ids {
    /// A database that `is_new` has had no earlier run, and counts from one.
    pub fn load(connection: &Connection, journal: &'static str, is_new: bool) -> rusqlite::Result<Self> {
        let sql = format!(
            "SELECT max(coalesce((SELECT last_id FROM journals WHERE name = ?), 0), coalesce(max(id), 0)) FROM {journal}"
        );
        let last = connection.query_row(&sql, [journal], |row| row.get(0))?;
        let mut select = connection.prepare("SELECT start, end FROM skipped_ids WHERE journal = ?")?;
        let skipped = select.query_map([journal], |row| Ok(row.get(0)?..row.get(1)?))?.collect::<Result<_, _>>()?;
        Ok(Self { journal, last, inherited: last, saved: last, skipped, must_leap: !is_new })
    }

    /// The id that a row would get now. The clock is read this late, since it may be set only after the start.
    fn peek(&self) -> i64 {
        if self.must_leap { Utc::now().timestamp_micros().max(self.last + MIN_LEAP) } else { self.last + 1 }
    }

    pub fn take(&mut self) -> i64 {
        self.advance_to(self.peek());
        self.must_leap = false;
        self.last
    }

    /// Notes that the next row has this id.
    pub fn advance_to(&mut self, id: i64) {
        if id >= self.last + MIN_LEAP {
            self.skipped.push(self.last + 1..id);
        }
        self.last = id;
    }

    /// Where a reader goes on that has come as far as `id`. One that is beyond all that were ever given out here stems
    /// from another database, and its reader has missed this whole run.
    pub fn resume_from(&self, id: i64) -> i64 {
        if id >= self.peek() { self.inherited } else { id.min(self.last) }
    }

    /// How many were given out after `position`.
    pub fn count_after(&self, position: i64) -> u64 {
        let position = position.clamp(0, self.last);
        let skipped: i64 = self.skipped.iter().map(|ids| (ids.end - ids.start.max(position + 1)).max(0)).sum();
        (self.last - position - skipped).max(0).cast_unsigned()
    }

    pub fn write(&self, connection: &Connection) -> rusqlite::Result<()> {
        if self.last == self.saved {
            return Ok(());
        }
        connection.prepare_cached("REPLACE INTO journals VALUES (?, ?)")?.execute(params![self.journal, self.last])?;
        for ids in self.skipped.iter().filter(|ids| ids.end > self.saved) {
            connection
                .execute("REPLACE INTO skipped_ids VALUES (?, ?, ?)", params![self.journal, ids.start, ids.end])?;
        }
        Ok(())
    }
}
