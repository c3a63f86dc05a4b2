//! What the database will not take at a stop goes into a small one beside it, and is taken in at the next start.

use std::path::{Path, PathBuf};

use chrono::Utc;
use rusqlite::Connection;

use super::backup::Draft;
use super::file::checkpoint;
use super::writer::Writer;
use super::{Batch, Entry, HealthReport, Postponed, Reader, Record, Store, StoreError, calls, cursor, schema};
use crate::plumbing::health::{Health, Kind};
use crate::spot::{Noise, Spot};

const PREFIX: &str = "unsaved-";
const SUFFIX: &str = ".sqlite";

/// A stop at which the data directory took nothing.
#[derive(Debug, thiserror::Error)]
#[error("{spots} spots and {readings} noise readings could not be stored: {cause}. {}", match refuge {
    Some(path) => format!("They are in {}; move that file into the data directory to keep them", path.display()),
    None => "They are lost".to_owned(),
})]
pub(crate) struct NotStored {
    spots: usize,
    readings: usize,
    cause: StoreError,
    refuge: Option<PathBuf>,
}

impl Store {
    /// Saves whatever waits in memory, in any way that is left.
    pub fn close(&self) -> Result<(), Box<NotStored>> {
        let mut writer = self.writer();
        let Err(cause) = writer.save() else {
            // People copy and replace the file of a stopped station, and think nothing of its log.
            checkpoint(&writer.connection).ok();
            return Ok(());
        };
        let (spots, readings) = (writer.waiting_spots(), writer.journals.noise.unsaved.len());
        if !writer.has_unsaved() {
            return Ok(());
        }
        match writer.rescue_into(&self.directory) {
            Ok(path) => {
                writer.unsaved.rescue_files.drain(..).for_each(|older| _ = std::fs::remove_file(older));
                tracing::warn!("{spots} spots wait in {}, and will be stored at the next start", path.display());
                Ok(())
            }
            Err(_) if spots + readings == 0 => {
                tracing::warn!("the last positions could not be stored, so some spots may be uploaded twice: {cause}");
                Ok(())
            }
            Err(_) => {
                let refuge = writer.rescue_into(&std::env::temp_dir()).ok();
                Err(Box::new(NotStored { spots, readings, cause, refuge }))
            }
        }
    }
}

/// Stores what the last stop left over, if no station is there to do it.
pub(crate) fn take_in_leftovers(directory: &Path) {
    if !rescue_files(directory).is_empty() {
        Store::open(directory, Health::default().probe(Kind::Store, "database")).ok();
    }
}

fn rescue_files(directory: &Path) -> Vec<PathBuf> {
    let is_ours = |name: &str| name.starts_with(PREFIX) && name.ends_with(SUFFIX);
    let entries = directory.read_dir().into_iter().flatten().flatten();
    let mut paths: Vec<_> =
        entries.filter(|entry| entry.file_name().to_str().is_some_and(is_ours)).map(|entry| entry.path()).collect();
    paths.sort();
    paths
}

impl Writer {
    /// Names the state of the disk on which the unsaved rows follow.
    fn saved_state(&self) -> String {
        format!("{} {:?}", self.identity, self.journals.saved_ids())
    }

    fn rescue_into(&self, folder: &Path) -> Result<PathBuf, StoreError> {
        let mut rescue = schema::in_memory()?;
        let transaction = rescue.transaction()?;
        self.unsaved.write(&transaction, &self.journals, &self.cursors).map_err(|failure| failure.1)?;
        transaction.execute("CREATE TABLE follows AS SELECT ? AS state", [self.saved_state()])?;
        transaction.commit()?;
        let path = folder.join(format!("{PREFIX}{}{SUFFIX}", Utc::now().format("%Y%m%dT%H%M%S%.6fZ")));
        Draft::of(&rescue, &path)?.finish()?;
        Ok(path)
    }

    /// A file is deleted once its rows are committed.
    pub(super) fn take_in_rescued(&mut self, directory: &Path) {
        for path in rescue_files(directory) {
            match self.take_in(&path) {
                Ok(()) => self.unsaved.rescue_files.push(path),
                Err(error) => self.probe.incident("a leftover", format!("cannot read {}: {error}", path.display())),
            }
            self.save_unless_just_failed();
        }
    }

    /// Ids and cursors hold only if the database is as that stop left it. Otherwise the rows count as new.
    fn take_in(&mut self, path: &Path) -> Result<(), StoreError> {
        let (file, version) = schema::open_as_it_is(path)?;
        let reader = Reader { connection: schema::upgraded_copy(&file, version)? };
        let rescue = &reader.connection;
        let state: String = rescue.query_row("SELECT state FROM follows", [], |row| row.get(0))?;
        let follows_on = state == self.saved_state() && !self.journals.has_unsaved();
        let (spots, noise, health) = (all::<Spot>(rescue)?, all::<Noise>(rescue)?, all::<HealthReport>(rescue)?);
        let mut batch = Batch {
            transmissions: reader.transmissions(i32::MAX as usize)?,
            postponed: records(Postponed::select(rescue, "ORDER BY id", [])?),
            calls: calls::load_all(rescue)?,
            ..Batch::default()
        };
        if follows_on {
            batch.cursors = cursor::load_all(rescue)?;
            self.journals.put_back(spots);
            self.journals.put_back(noise);
            self.journals.put_back(health);
        } else {
            (batch.spots, batch.noise) = (records(spots), records(noise));
        }
        self.take(batch);
        Ok(())
    }
}

fn all<R: Record>(connection: &Connection) -> rusqlite::Result<Vec<Entry<R>>> {
    R::select(connection, "ORDER BY id", [])
}

fn records<R>(entries: Vec<Entry<R>>) -> Vec<R> {
    entries.into_iter().map(|entry| entry.record).collect()
}
