//! The station's SQLite database: the source of truth for everything that leaves the process.
//!
//! Spots, noise readings and changes of health each go into a *journal*, whose rows have rising ids. Whoever must not
//! miss a row reads on from a [`Cursor`] that is stored beside them. While the disk refuses writes, new rows wait in
//! memory and are served from there.

mod backup;
mod calls;
mod channel;
mod cursor;
mod derived;
mod directory_lock;
mod entry;
mod error;
#[cfg(test)]
mod fault_tests;
mod file;
mod ids;
mod inspection;
mod journal;
mod noise_series;
mod paths;
mod query;
mod rescue;
mod retention;
mod schema;
mod set_aside;
mod sqlite;
mod summary;
#[cfg(test)]
mod tests;
mod transmissions;
mod writer;

use std::num::NonZeroU32;
use std::path::Path;
use std::sync::{Arc, Mutex, MutexGuard};

use chrono::{DateTime, Utc};
use serde::Deserialize;

use crate::message::KnownCall;
use crate::plumbing::health::Probe;
use crate::plumbing::worker::lock;
use crate::spot::{Noise, Sent, Spot};
pub(crate) use backup::{back_up, restore};
pub(crate) use cursor::Cursor;
pub(crate) use directory_lock::DirectoryLock;
pub(crate) use entry::{Entry, Page};
pub(crate) use error::StoreError;
pub(crate) use ids::MIN_LEAP;
use journal::MAX_UNSAVED;
pub(crate) use journal::{HealthReport, Record};
pub(crate) use query::{Filter, Place, Reader, SortOrder, parse_time};
pub(crate) use rescue::take_in_leftovers;
pub(crate) use set_aside::Postponed;
use writer::Writer;

const DATABASE_FILE: &str = "bandskim.sqlite";

/// The `[store]` section of the configuration.
#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Settings {
    /// Delete what is older than this. By default nothing is deleted.
    pub keep_days: Option<NonZeroU32>,
}

/// What one commit adds. All of it reaches the disk together.
#[derive(Default)]
pub(crate) struct Batch {
    pub spots: Vec<Spot>,
    pub noise: Vec<Noise>,
    pub health: Vec<HealthReport>,
    pub transmissions: Vec<Sent>,
    pub calls: Vec<KnownCall>,
    pub postponed: Vec<Postponed>,
    /// The ids of postponed spots that have been dealt with.
    pub resumed: Vec<i64>,
    pub cursors: Vec<Cursor>,
}

/// The writing side of the database. Clones share it.
#[derive(Clone)]
pub(crate) struct Store {
    writer: Arc<Mutex<Writer>>,
    directory: Arc<Path>,
    identity: Arc<str>,
    /// The damage that a reader has met since the last inspection.
    complaint: Arc<Mutex<Option<String>>>,
}

impl Store {
    /// Opens or creates the database, and keeps other instances out of its directory.
    pub fn open(directory: &Path, probe: Probe) -> Result<Self, StoreError> {
        probe.describe("keeping every spot");
        let mut writer = Writer::open(directory, probe)?;
        writer.take_in_rescued(directory);
        let (directory, identity) = (directory.into(), writer.identity.as_str().into());
        Ok(Self { writer: Arc::new(Mutex::new(writer)), directory, identity, complaint: Arc::default() })
    }

    fn writer(&self) -> MutexGuard<'_, Writer> {
        lock(&self.writer)
    }

    /// A random name, which tells this database's ids from those of one that it replaced.
    pub fn identity(&self) -> &str {
        &self.identity
    }

    /// A connection of its own for queries, which neither waits for commits nor delays them.
    pub fn reader(&self) -> Result<Reader, StoreError> {
        Reader::open(&self.directory)
    }

    /// Stores a batch. A spot or reading that is there already is left out.
    ///
    /// A failure is reported through the store's health, and the batch then waits in memory for a later commit.
    pub fn commit(&self, batch: Batch) {
        let mut writer = self.writer();
        writer.take(batch);
        writer.save_unless_just_failed();
    }

    /// Whether the next batch can wait in memory, if it must, without pushing out older rows.
    pub fn has_room(&self) -> bool {
        let writer = self.writer();
        writer.waiting_spots().max(writer.journals.noise.unsaved.len()) < MAX_UNSAVED
    }

    pub fn last_id<R: Record>(&self) -> i64 {
        R::journal(&mut self.writer().journals).ids.last
    }

    /// The position for a reader from outside, whose last `id` may stem from rows that this database no longer has.
    pub fn resume_from<R: Record>(&self, id: i64) -> i64 {
        R::journal(&mut self.writer().journals).ids.resume_from(id)
    }

    /// How many rows were given ids after `position`. Ids leap, so their difference does not tell.
    pub fn count_after<R: Record>(&self, position: i64) -> u64 {
        R::journal(&mut self.writer().journals).ids.count_after(position)
    }

    /// Up to `limit` rows of a journal that follow the id `position`.
    pub fn after<R: Record>(&self, position: i64, limit: usize) -> Result<Page<R>, StoreError> {
        let Writer { connection, journals, .. } = &mut *self.writer();
        let page = R::journal(journals).after(connection, position, limit);
        page.map_err(StoreError::from).inspect_err(|error| self.note(error))
    }

    /// Every spot of the same sender in a slot that starts at the same time, `spot` included.
    pub fn spots_beside(&self, spot: &Spot) -> Result<Vec<Entry<Spot>>, StoreError> {
        let Writer { connection, journals, .. } = &mut *self.writer();
        let mut found = journal::spots_of_call(connection, spot.time, spot.call.as_deref())?;
        let is_beside = |entry: &&Entry<Spot>| entry.record.time == spot.time && entry.record.call == spot.call;
        found.extend(Spot::journal(journals).unsaved.iter().filter(is_beside).cloned());
        Ok(found)
    }

    pub fn cursor(&self, name: &str) -> Option<Cursor> {
        self.writer().cursors.get(name).cloned()
    }

    /// The stored cursor of this name, or a new one at the end of the journal.
    pub fn open_cursor<R: Record>(&self, name: &str) -> Cursor {
        self.cursor(name).unwrap_or_else(|| {
            let end = self.last_id::<R>();
            let (name, journal) = (name.to_owned(), R::TABLE.to_owned());
            let cursor = Cursor { name, journal, start: end, position: end, ..Cursor::default() };
            self.save_cursor(&cursor);
            cursor
        })
    }

    pub fn save_cursor(&self, cursor: &Cursor) {
        self.commit(Batch { cursors: vec![cursor.clone()], ..Batch::default() });
    }

    /// Forgets a reader, so that it will begin at the end of its journal if it returns.
    pub fn forget_cursor(&self, name: &str) {
        self.writer().forget_cursor(name);
    }

    /// The calls of earlier batches.
    pub fn calls(&self) -> Result<Vec<KnownCall>, StoreError> {
        Ok(calls::load_all(&self.writer().connection)?)
    }
}

const HOUR_MS: i64 = 3_600_000;
const DAY_MS: i64 = 24 * HOUR_MS;

fn time_from_ms(time_ms: i64) -> DateTime<Utc> {
    DateTime::from_timestamp_millis(time_ms).unwrap_or_default()
}
