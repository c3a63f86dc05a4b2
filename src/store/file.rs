//! Keeps the open database at its path.
//!
//! SQLite goes on writing, without complaint, to a file that has been deleted or renamed. But the open file can still be
//! read as well, so all of it can be put back.

use std::fs;
use std::path::{Path, PathBuf};

use rusqlite::Connection;

use super::backup::Draft;
use super::paths::{COMPANIONS, FileId, with_suffix};
use super::{DATABASE_FILE, DirectoryLock, StoreError, schema};

/// The place of the database, and the files there that the connection has open.
pub(super) struct DatabaseFile {
    pub path: PathBuf,
    lock: DirectoryLock,
    /// The database and its companions; `None` while the connection is only a stand-in.
    held: Option<[Option<FileId>; 3]>,
}

/// What it took to have the database at its path again.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Return {
    Whole,
    /// What it held was damaged, or there was no room for it.
    Empty,
}

impl DatabaseFile {
    pub fn lock(directory: &Path) -> Result<Self, StoreError> {
        Ok(Self { path: directory.join(DATABASE_FILE), lock: DirectoryLock::acquire(directory)?, held: None })
    }

    /// Also tells whether the database is new.
    pub fn open(&mut self) -> Result<(Connection, bool), StoreError> {
        let (connection, is_new) = schema::open_for_writing(&self.path)?;
        // The companions appear with the first read.
        connection.query_row("SELECT count(*) FROM identity", [], |_| Ok(()))?;
        self.held = Some(self.present());
        Ok((connection, is_new))
    }

    /// The files themselves, by the same name as SQLite gives them: beside the target, if the path is a link.
    fn paths(&self) -> [PathBuf; 3] {
        let path = self.path.canonicalize().unwrap_or_else(|_| self.path.clone());
        ["", COMPANIONS[0], COMPANIONS[1]].map(|suffix| with_suffix(&path, suffix))
    }

    fn present(&self) -> [Option<FileId>; 3] {
        self.paths().map(|path| FileId::of(&path))
    }

    /// Makes sure that what `connection` commits can be found again. Tells if that took anything.
    pub fn keep_in_place(&mut self, connection: &mut Connection) -> Result<Option<Return>, StoreError> {
        self.lock.renew()?;
        let present = self.present();
        if self.held == Some(present) {
            return Ok(None);
        }
        if let Some(held) = self.held {
            let checkpoint = checkpoint(connection);
            if present[0] == held[0] {
                checkpoint?;
            }
            // Whatever file is next at this path must not meet the old one's log.
            for (index, path) in self.paths().iter().enumerate().skip(1) {
                if present[index] == held[index] {
                    fs::remove_file(path).ok();
                }
            }
            match present[0] {
                None => self.copy_back(connection),
                other if other != held[0] => return Err(StoreError::Replaced(self.path.clone())),
                Some(_) => {}
            }
            // Closing a deleted file frees the room for a new one.
            (*connection, self.held) = (schema::in_memory()?, None);
        }
        let is_new;
        (*connection, is_new) = self.open()?;
        Ok(Some(if is_new { Return::Empty } else { Return::Whole }))
    }

    fn copy_back(&self, connection: &Connection) {
        if let Err(error) = Draft::of(connection, &self.path).and_then(Draft::finish) {
            tracing::warn!("cannot put {} back: {error}", self.path.display());
        }
    }
}

/// Moves the log's commits into the database, so that it is whole without its companions.
pub(super) fn checkpoint(connection: &Connection) -> Result<(), StoreError> {
    let is_blocked = connection.query_row("PRAGMA wal_checkpoint(TRUNCATE)", [], |row| row.get(0))?;
    let busy = rusqlite::Error::SqliteFailure(rusqlite::ffi::Error::new(rusqlite::ffi::SQLITE_BUSY), None);
    if is_blocked { Err(busy.into()) } else { Ok(()) }
}
