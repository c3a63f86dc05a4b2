//! Rows that cannot go into their journal. They are kept as JSON, so that they neither hold up others nor are lost.

use chrono::{DateTime, Utc};
use rusqlite::{Connection, params};
use serde::Serialize;

use super::error::is_about_the_row;
use super::{Entry, Store, StoreError, time_from_ms};
use crate::modes::Mode;

/// A station's spot in a mode that the hub does not know, which waits for the hub's upgrade.
#[derive(Clone, Debug)]
pub(crate) struct Postponed {
    pub arrived: DateTime<Utc>,
    pub station: String,
    pub mode: String,
    pub json: String,
}

impl Postponed {
    pub(super) fn write(&self, connection: &Connection) -> rusqlite::Result<()> {
        let row = params![self.arrived.timestamp_millis(), self.station, self.mode, self.json];
        connection.prepare_cached("INSERT OR IGNORE INTO postponed VALUES (NULL, ?, ?, ?, ?)")?.execute(row).map(drop)
    }

    pub(super) fn delete(connection: &Connection, id: i64) -> rusqlite::Result<()> {
        connection.prepare_cached("DELETE FROM postponed WHERE id = ?")?.execute([id]).map(drop)
    }

    pub(super) fn select(
        connection: &Connection,
        clause: &str,
        params: impl rusqlite::Params,
    ) -> rusqlite::Result<Vec<Entry<Self>>> {
        let read = |row: &rusqlite::Row| {
            let (id, arrived_ms, station, mode, json) = row.try_into()?;
            Ok(Entry { id, record: Self { arrived: time_from_ms(arrived_ms), station, mode, json } })
        };
        connection.prepare_cached(&format!("SELECT * FROM postponed {clause}"))?.query_map(params, read)?.collect()
    }
}

impl Store {
    /// Up to `limit` postponed spots of a mode that has become known, which follow the id `position`.
    pub fn postponed(&self, mode: Mode, position: i64, limit: usize) -> Result<Vec<Entry<Postponed>>, StoreError> {
        let (clause, wanted) = ("WHERE mode = ? AND id > ? ORDER BY id LIMIT ?", mode.to_string());
        Ok(Postponed::select(&self.writer().connection, clause, params![wanted, position, limit as i64])?)
    }
}

/// What a commit has done with the rows that it was given.
#[derive(Default)]
pub(super) struct Tally {
    pub new_spots: usize,
    pub bad_rows: usize,
    /// Why the last of those was refused.
    pub objection: String,
}

impl Tally {
    /// Passes on the outcome of inserting `row`, unless the row itself is at fault. Then it goes to `bad_rows`.
    pub fn unless_bad<T: Default>(
        &mut self,
        connection: &Connection,
        table: &str,
        row: &impl Serialize,
        outcome: rusqlite::Result<T>,
    ) -> rusqlite::Result<T> {
        match outcome {
            Err(error) if is_about_the_row(&error) => {
                (self.bad_rows, self.objection) = (self.bad_rows + 1, error.to_string());
                let json = serde_json::to_string(row).unwrap_or_default();
                let row = params![Utc::now().timestamp_millis(), table, self.objection, json];
                connection.execute("INSERT INTO bad_rows VALUES (?, ?, ?, ?)", row).map(|_| T::default())
            }
            outcome => outcome,
        }
    }
}
