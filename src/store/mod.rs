//! The station's SQLite database: the source of truth for everything that leaves the process.
//!
//! Spots, noise readings and changes of health each go into a *journal*, whose rows have rising ids. Whoever must not
//! miss a row reads on from a [`Cursor`] that is stored beside them. While the disk refuses writes, new rows wait in
//! memory and are served from there.

mod channel;
mod cursor;
mod directory_lock;
mod journal;
mod noise_series;
mod query;
mod retention;
mod schema;
mod summary;
#[cfg(test)]
mod tests;
mod transmissions;

use std::collections::{BTreeMap, BTreeSet};
use std::io;
use std::num::NonZeroU32;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use chrono::{DateTime, Utc};
use rusqlite::{Connection, params};
use serde::Deserialize;

use crate::health::{Probe, State};
use crate::spot::{Noise, Sent, Spot};
use crate::worker::lock;
pub(crate) use cursor::Cursor;
pub(crate) use directory_lock::DirectoryLock;
use journal::Journals;
pub(crate) use journal::{Entry, HealthReport, Page, Record};
pub(crate) use query::{Filter, Order, Place, Reader, parse_time};

const DATABASE_FILE: &str = "bandskim.sqlite";

/// A failed commit is tried again with all that waits, which can take a second; so not at once.
const RETRY_AFTER: Duration = Duration::from_secs(10);

/// The `[store]` section of the configuration.
#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Settings {
    /// Delete what is older than this. By default nothing is deleted.
    pub keep_days: Option<NonZeroU32>,
}

#[derive(Debug, thiserror::Error)]
pub(crate) enum StoreError {
    #[error("cannot use the data directory {} ({cause}); set station.data_dir to one you may write to", path.display())]
    Directory { path: PathBuf, cause: io::Error },
    #[error("another bandskim is already using {}; stop it, or give this one its own station.data_dir", .0.display())]
    InUse(PathBuf),
    #[error("there is no database at {} yet; run the station first, or name its data directory", .0.display())]
    Missing(PathBuf),
    #[error("{} was written by a newer bandskim; upgrade this one", .0.display())]
    TooNew(PathBuf),
    #[error("{} is another program's database; move it away, or choose another station.data_dir", .0.display())]
    Foreign(PathBuf),
    #[error("cannot open {}; check its permissions and the disk, or move it away to start afresh", path.display())]
    Unreadable { path: PathBuf, source: rusqlite::Error },
    #[error("the database failed: {0}")]
    Sqlite(rusqlite::Error),
}

impl From<rusqlite::Error> for StoreError {
    fn from(error: rusqlite::Error) -> Self {
        Self::Sqlite(error)
    }
}

/// What one commit adds. All of it reaches the disk together.
#[derive(Default)]
pub(crate) struct Batch {
    pub spots: Vec<Spot>,
    pub noise: Vec<Noise>,
    pub health: Vec<HealthReport>,
    pub transmissions: Vec<Sent>,
    pub calls: Vec<(String, DateTime<Utc>)>,
    pub cursors: Vec<Cursor>,
}

/// The writing side of the database. Clones share it.
#[derive(Clone)]
pub(crate) struct Store {
    writer: Arc<Mutex<Writer>>,
    directory: Arc<Path>,
    identity: Arc<str>,
}

struct Writer {
    connection: Connection,
    journals: Journals,
    cursors: BTreeMap<String, Cursor>,
    unsaved_cursors: BTreeSet<String>,
    unsaved_calls: BTreeMap<String, DateTime<Utc>>,
    unsaved_transmissions: Vec<Sent>,
    last_failure: Option<Instant>,
    probe: Probe,
}

impl Store {
    /// Opens or creates the database. The caller holds the [`DirectoryLock`].
    pub fn open(directory: &Path, probe: Probe) -> Result<Self, StoreError> {
        let path = directory.join(DATABASE_FILE);
        let connection = schema::open_for_writing(&path)?;
        let identity: String = connection.query_row("SELECT id FROM identity", [], |row| row.get(0))?;
        probe.describe("keeping every spot");
        let writer = Writer {
            journals: Journals::load(&connection)?,
            cursors: cursor::load_all(&connection)?.into_iter().map(|cursor| (cursor.name.clone(), cursor)).collect(),
            connection,
            unsaved_cursors: BTreeSet::new(),
            unsaved_calls: BTreeMap::new(),
            unsaved_transmissions: Vec::new(),
            last_failure: None,
            probe,
        };
        Ok(Self { writer: Arc::new(Mutex::new(writer)), directory: directory.into(), identity: identity.into() })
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
        let mut writer = lock(&self.writer);
        let journals = &mut writer.journals;
        let lost = journals.append(batch.spots);
        journals.append(batch.noise);
        journals.append(batch.health);
        writer.probe.count("lost_spots_total", lost as f64);
        writer.unsaved_transmissions.extend(batch.transmissions);
        writer.unsaved_calls.extend(batch.calls);
        for cursor in batch.cursors {
            writer.unsaved_cursors.insert(cursor.name.clone());
            writer.cursors.insert(cursor.name.clone(), cursor);
        }
        if writer.last_failure.is_none_or(|failed| failed.elapsed() >= RETRY_AFTER) {
            writer.save();
        }
    }

    /// Tries at once to write whatever waits in memory.
    pub fn flush(&self) {
        lock(&self.writer).save();
    }

    pub fn last_id<R: Record>(&self) -> i64 {
        R::journal(&mut lock(&self.writer).journals).last_id
    }

    /// Up to `limit` rows of a journal that follow the id `position`.
    pub fn after<R: Record>(&self, position: i64, limit: usize) -> Result<Page<R>, StoreError> {
        let Writer { connection, journals, .. } = &mut *lock(&self.writer);
        Ok(R::journal(journals).after(connection, position, limit)?)
    }

    /// Every spot of the same sender in a slot that starts at the same time, `spot` included.
    pub fn spots_beside(&self, spot: &Spot) -> Result<Vec<Entry<Spot>>, StoreError> {
        let Writer { connection, journals, .. } = &mut *lock(&self.writer);
        let mut found = journal::spots_of_call(connection, spot.time, spot.call.as_deref())?;
        let is_beside = |entry: &&Entry<Spot>| entry.record.time == spot.time && entry.record.call == spot.call;
        found.extend(Spot::journal(journals).unsaved.iter().filter(is_beside).cloned());
        Ok(found)
    }

    pub fn cursor(&self, name: &str) -> Option<Cursor> {
        lock(&self.writer).cursors.get(name).cloned()
    }

    /// The stored cursor of this name, or a new one at the end of the journal.
    pub fn open_cursor<R: Record>(&self, name: &str) -> Cursor {
        self.cursor(name).unwrap_or_else(|| {
            let end = self.last_id::<R>();
            let (name, journal) = (name.to_owned(), R::TABLE.to_owned());
            let cursor = Cursor { name, journal, start: end, position: end, outcomes: BTreeMap::new() };
            self.save_cursor(&cursor);
            cursor
        })
    }

    pub fn save_cursor(&self, cursor: &Cursor) {
        self.commit(Batch { cursors: vec![cursor.clone()], ..Batch::default() });
    }

    /// Forgets a reader, so that it will begin at the end of its journal if it returns.
    pub fn forget_cursor(&self, name: &str) {
        let mut writer = lock(&self.writer);
        if writer.cursors.remove(name).is_some() {
            writer.unsaved_cursors.insert(name.to_owned());
            writer.save();
        }
    }

    /// The calls of earlier batches, each with when it was last heard.
    pub fn calls(&self) -> Result<Vec<(String, DateTime<Utc>)>, StoreError> {
        let writer = lock(&self.writer);
        let mut select = writer.connection.prepare("SELECT call, heard_ms FROM calls")?;
        let calls = select.query_map([], |row| Ok((row.get(0)?, time_from_ms(row.get(1)?))))?;
        Ok(calls.collect::<Result<_, _>>()?)
    }
}

impl Writer {
    fn save(&mut self) {
        let outcome = self.write_unsaved();
        let waiting = Spot::journal(&mut self.journals).unsaved.len();
        self.probe.figure("unsaved_spots", waiting as f64);
        self.last_failure = outcome.is_err().then(Instant::now);
        match outcome {
            Ok(()) => self.probe.clear("writing"),
            Err(error) => {
                let reason = format!(
                    "cannot write to the data directory ({error}); free some space or check the disk. \
                     Decoding and uploading go on, and {waiting} spots wait in memory"
                );
                self.probe.raise("writing", State::Failed, reason);
            }
        }
    }

    fn write_unsaved(&mut self) -> rusqlite::Result<()> {
        let transaction = self.connection.transaction()?;
        let new_spots = self.journals.write(&transaction)?;
        for name in &self.unsaved_cursors {
            cursor::write(&transaction, name, self.cursors.get(name))?;
        }
        write_calls(&transaction, &self.unsaved_calls)?;
        self.unsaved_transmissions.iter().try_for_each(|sent| transmissions::write(&transaction, sent))?;
        transaction.commit()?;

        self.probe.count("spots_total", new_spots as f64);
        self.journals.mark_saved();
        self.unsaved_cursors.clear();
        self.unsaved_calls.clear();
        self.unsaved_transmissions.clear();
        Ok(())
    }
}

fn write_calls(connection: &Connection, calls: &BTreeMap<String, DateTime<Utc>>) -> rusqlite::Result<()> {
    /// No hash is resolved from a call that is older than this.
    const LONGEST_USE_MS: i64 = 7 * DAY_MS;
    let Some(newest) = calls.values().max() else { return Ok(()) };
    let mut upsert = connection.prepare_cached(
        "INSERT INTO calls VALUES (?1, ?2) ON CONFLICT DO UPDATE SET heard_ms = ?2 WHERE heard_ms < ?2",
    )?;
    for (call, heard) in calls {
        upsert.execute(params![call, heard.timestamp_millis()])?;
    }
    connection.execute("DELETE FROM calls WHERE heard_ms < ?", [newest.timestamp_millis() - LONGEST_USE_MS])?;
    Ok(())
}

const HOUR_MS: i64 = 3_600_000;
const DAY_MS: i64 = 24 * HOUR_MS;

fn time_from_ms(time_ms: i64) -> DateTime<Utc> {
    DateTime::from_timestamp_millis(time_ms).unwrap_or_default()
}
