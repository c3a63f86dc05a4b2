//! Whole copies of the database, and putting one back.

use std::fs::{self, File};
use std::io;
use std::os::unix::fs::{MetadataExt, PermissionsExt, chown};
use std::path::{Path, PathBuf};

use chrono::Utc;
use rusqlite::Connection;
use tempfile::TempPath;

use super::paths::{COMPANIONS, FileId, with_suffix};
use super::{DATABASE_FILE, DirectoryLock, StoreError, schema, sqlite};

/// Writes the database as it is at one moment, however busy its station is. Only an earlier backup is replaced.
pub(crate) fn back_up(directory: &Path, backup: &Path) -> Result<(), StoreError> {
    let path = directory.join(DATABASE_FILE);
    let (connection, _) = schema::open_as_it_is(&path)?;
    if let Ok(metadata) = fs::metadata(backup) {
        let is_live = FileId::of(backup) == FileId::of(&path) || with_suffix(backup, COMPANIONS[0]).exists();
        let is_empty = metadata.is_file() && metadata.len() == 0;
        if is_live || !(is_empty || metadata.is_file() && schema::open_as_it_is(backup).is_ok()) {
            return Err(StoreError::InTheWay(backup.to_owned()));
        }
    }
    let draft = Draft::of(&connection, backup)?;
    draft.check()?;
    draft.finish()
}

/// Makes a backup the database of a directory. Returns where the one that it replaces has been put.
pub(crate) fn restore(backup: &Path, directory: &Path) -> Result<Option<PathBuf>, StoreError> {
    let (connection, _) = schema::open_as_it_is(backup).map_err(|error| match error {
        StoreError::TooNew(_) => error,
        _ => StoreError::NoBackup(backup.to_owned()),
    })?;
    let (_lock, path) = (DirectoryLock::acquire(directory)?, directory.join(DATABASE_FILE));
    let draft = Draft::of(&connection, &path).and_then(|draft| draft.check().map(|()| draft));
    let draft = draft.map_err(|error| match error {
        StoreError::Damaged(_) => StoreError::NoBackup(backup.to_owned()),
        other => other,
    })?;
    drop(connection);

    // A service's files are restored with sudo, and must stay the service's.
    if let Ok(owner) = fs::metadata(directory) {
        chown(&draft.temporary, Some(owner.uid()), Some(owner.gid())).ok();
    }
    let aside = directory.join(format!("replaced-{}.sqlite", Utc::now().format("%Y%m%dT%H%M%S%.3fZ")));
    let had_one = path.exists();
    // The old log goes along: applied to the backup, it would wreck it.
    for suffix in [""].into_iter().chain(COMPANIONS) {
        match fs::rename(with_suffix(&path, suffix), with_suffix(&aside, suffix)) {
            Err(cause) if cause.kind() != io::ErrorKind::NotFound => {
                return Err(StoreError::Unwritable { path: aside, cause });
            }
            _ => {}
        }
    }
    draft.finish()?;
    Ok(had_one.then_some(aside))
}

/// A copy that gets its name only when it is whole and on the disk.
pub(super) struct Draft {
    temporary: TempPath,
    path: PathBuf,
}

impl Draft {
    /// `VACUUM INTO` reads in one transaction. SQLite's backup in steps begins anew whenever the station commits.
    pub fn of(connection: &Connection, path: &Path) -> Result<Self, StoreError> {
        let unwritable = |cause| StoreError::Unwritable { path: path.to_owned(), cause };
        let mut builder = tempfile::Builder::new();
        builder.prefix(".bandskim-").permissions(fs::Permissions::from_mode(0o644));
        let temporary = builder.tempfile_in(folder_of(path)).map_err(|error| unwritable(error.kind().into()))?;
        let temporary = temporary.into_temp_path();
        connection.execute("VACUUM INTO CAST(? AS TEXT)", [temporary.as_os_str().as_encoded_bytes()])?;
        File::open(&temporary).and_then(|file| file.sync_all()).map_err(unwritable)?;
        Ok(Self { temporary, path: path.to_owned() })
    }

    fn check(&self) -> Result<(), StoreError> {
        sqlite::check(&schema::open_as_it_is(&self.temporary)?.0, None)
    }

    pub fn finish(self) -> Result<(), StoreError> {
        let Self { temporary, path } = self;
        let renamed = temporary.persist(&path).map_err(|error| error.error);
        // Some network file systems cannot sync a folder.
        File::open(folder_of(&path)).and_then(|folder| folder.sync_all()).ok();
        renamed.map_err(|cause| StoreError::Unwritable { path, cause })
    }
}

fn folder_of(path: &Path) -> &Path {
    path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."))
}
