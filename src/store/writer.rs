//! Commits, and holds in memory what the disk has not taken yet.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use rusqlite::Connection;

use super::derived::{self, CommitFailure, Derived};
use super::error::is_about_the_row;
use super::file::{DatabaseFile, Return};
use super::journal::{Journals, MAX_UNSAVED};
use super::set_aside::Tally;
use super::{Batch, Cursor, Postponed, StoreError, calls, cursor, schema, sqlite, transmissions};
use crate::message::KnownCall;
use crate::plumbing::health::{Probe, State};
use crate::spot::Sent;

/// A failed commit is tried again with all that waits, which can take a second; so not at once.
const RETRY_AFTER: Duration = Duration::from_secs(10);

pub(super) struct Writer {
    pub connection: Connection,
    pub file: DatabaseFile,
    pub identity: String,
    pub journals: Journals,
    pub cursors: BTreeMap<String, Cursor>,
    pub unsaved: Unsaved,
    pub probe: Probe,
    /// The database is an empty stand-in for a lost one, and has yet to be given its identity.
    lacks_identity: bool,
    /// Why a summary could not be rebuilt. Each attempt reads all spots, so there is no second one.
    damage: Option<String>,
    last_failure: Option<Instant>,
}

/// What waits for the disk, beside the rows of the journals.
#[derive(Default)]
pub(super) struct Unsaved {
    cursors: BTreeSet<String>,
    calls: BTreeMap<String, KnownCall>,
    transmissions: Vec<Sent>,
    pub postponed: Vec<Postponed>,
    resumed: Vec<i64>,
    /// Files from earlier stops, whose rows are among those that wait.
    pub rescue_files: Vec<PathBuf>,
}

impl Writer {
    pub fn open(directory: &Path, probe: Probe) -> Result<Self, StoreError> {
        let mut file = DatabaseFile::lock(directory)?;
        let (connection, is_new) = file.open()?;
        Ok(Self {
            identity: connection.query_row("SELECT id FROM identity", [], |row| row.get(0))?,
            journals: Journals::load(&connection, is_new)?,
            cursors: cursor::load_all(&connection)?.into_iter().map(|cursor| (cursor.name.clone(), cursor)).collect(),
            connection,
            file,
            unsaved: Unsaved::default(),
            probe,
            lacks_identity: false,
            damage: None,
            last_failure: None,
        })
    }

    pub fn take(&mut self, batch: Batch) {
        let (journals, unsaved) = (&mut self.journals, &mut self.unsaved);
        let lost = journals.append(batch.spots);
        journals.append(batch.noise);
        journals.append(batch.health);
        self.probe.count("lost_spots_total", lost as f64);
        if lost > 0 {
            self.probe.incident("the backlog", format!("over {MAX_UNSAVED} spots wait, and the oldest are being lost"));
        }
        unsaved.transmissions.drain(..unsaved.transmissions.len().saturating_sub(MAX_UNSAVED));
        unsaved.transmissions.extend(batch.transmissions);
        unsaved.postponed.extend(batch.postponed);
        unsaved.resumed.extend(batch.resumed);
        // The decoders hand in all that they know, so the last lot stands for the earlier ones.
        if !batch.calls.is_empty() {
            unsaved.calls = batch.calls.into_iter().map(|known| (known.call.clone(), known)).collect();
        }
        for cursor in batch.cursors {
            unsaved.cursors.insert(cursor.name.clone());
            self.cursors.insert(cursor.name.clone(), cursor);
        }
    }

    pub fn forget_cursor(&mut self, name: &str) {
        if self.cursors.remove(name).is_some() {
            self.unsaved.cursors.insert(name.to_owned());
            self.save().ok();
        }
    }

    /// Spots that are only in memory.
    pub fn waiting_spots(&self) -> usize {
        self.journals.spots.unsaved.len() + self.unsaved.postponed.len()
    }

    pub fn has_unsaved(&self) -> bool {
        let Unsaved { cursors, calls, transmissions, postponed, resumed, .. } = &self.unsaved;
        let others = cursors.len() + calls.len() + transmissions.len() + postponed.len() + resumed.len();
        others > 0 || self.journals.has_unsaved() || self.lacks_identity
    }

    pub fn save_unless_just_failed(&mut self) {
        if self.last_failure.is_none_or(|failed| failed.elapsed() >= RETRY_AFTER) {
            self.save().ok();
        }
    }

    /// The outcome shows in the store's health.
    pub fn save(&mut self) -> Result<(), StoreError> {
        let outcome = self.keep_in_place().and_then(|()| self.commit_and_mend());
        let waiting = self.waiting_spots();
        self.probe.figure("unsaved_spots", waiting as f64);
        self.last_failure = outcome.is_err().then(Instant::now);
        match &outcome {
            Ok(()) => self.probe.clear("writing"),
            Err(error) => {
                let reason = format!("{error}. Decoding and uploading go on, and {waiting} spots wait in memory");
                self.probe.raise("writing", State::Failed, reason);
            }
        }
        outcome
    }

    fn keep_in_place(&mut self) -> Result<(), StoreError> {
        let Some(outcome) = self.file.keep_in_place(&mut self.connection)? else { return Ok(()) };
        self.damage = None;
        if outcome == Return::Empty {
            self.lacks_identity = true;
            self.journals.forget_the_disk();
            self.unsaved.cursors.extend(self.cursors.keys().cloned());
        }
        let sequel = if outcome == Return::Empty { "a new one has been begun" } else { "it has been put back whole" };
        let path = self.file.path.display();
        let reason = format!("{path} was deleted or moved while in use, and {sequel}; stop bandskim before moving it");
        self.probe.incident("the file", reason);
        Ok(())
    }

    fn commit_and_mend(&mut self) -> Result<(), StoreError> {
        let mut rebuilt = Vec::new();
        while self.has_unsaved() {
            let Err(CommitFailure(table, error)) = self.commit() else { break };
            let (is_about_contents, error) = (is_about_the_row(&error), StoreError::from(error));
            match table.filter(|table| !rebuilt.contains(table)) {
                Some(table) if is_about_contents || matches!(error, StoreError::Damaged(_)) => {
                    self.rebuild(table)?;
                    rebuilt.push(table);
                }
                _ => return Err(error),
            }
        }
        self.unsaved.rescue_files.drain(..).for_each(|path| _ = std::fs::remove_file(path));
        Ok(())
    }

    pub fn rebuild(&mut self, derived: &Derived) -> Result<(), StoreError> {
        if let Some(damage) = &self.damage {
            return Err(StoreError::Damaged(damage.clone()));
        }
        let outcome = schema::definition(derived.table).and_then(|sql| derived.rebuild(&mut self.connection, &sql));
        match &outcome {
            Ok(()) => {
                self.probe.count("rebuilds_total", 1.0);
                let reason = format!("the table {} was damaged and has been rebuilt; check the disk", derived.table);
                self.probe.incident("a summary", reason);
            }
            Err(StoreError::Damaged(damage)) => self.damage = Some(damage.clone()),
            Err(_) => {}
        }
        outcome
    }

    fn commit(&mut self) -> Result<(), CommitFailure> {
        let transaction = sqlite::begin_writing(&mut self.connection)?;
        if self.lacks_identity {
            transaction.execute("UPDATE identity SET id = ?", [&self.identity])?;
        }
        let tally = self.unsaved.write(&transaction, &self.journals, &self.cursors)?;
        transaction.commit()?;

        self.probe.count("spots_total", tally.new_spots as f64);
        if tally.bad_rows > 0 {
            self.probe.count("bad_rows_total", tally.bad_rows as f64);
            let reason = format!("a row was set aside in the table bad_rows ({})", tally.objection);
            self.probe.incident("a row", reason);
        }
        self.journals.mark_saved();
        self.unsaved = Unsaved { rescue_files: std::mem::take(&mut self.unsaved.rescue_files), ..Unsaved::default() };
        self.lacks_identity = false;
        Ok(())
    }
}

impl Unsaved {
    /// Writes all that waits, here and in the journals.
    pub fn write(
        &self,
        connection: &Connection,
        journals: &Journals,
        cursors: &BTreeMap<String, Cursor>,
    ) -> Result<Tally, CommitFailure> {
        let mut tally = journals.write(connection)?;
        for name in &self.cursors {
            cursor::write(connection, name, cursors.get(name))?;
        }
        for sent in &self.transmissions {
            tally.unless_bad(connection, "transmissions", sent, transmissions::write(connection, sent))?;
        }
        self.postponed.iter().try_for_each(|spot| spot.write(connection))?;
        self.resumed.iter().try_for_each(|&id| Postponed::delete(connection, id))?;
        calls::write(connection, &self.calls).map_err(CommitFailure::of(&derived::CALLS))?;
        Ok(tally)
    }
}
