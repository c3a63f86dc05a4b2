//! What can go wrong with the database, each with its cure.

use std::io;
use std::path::PathBuf;

use rusqlite::{ErrorCode, ffi};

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
    #[error("{} is not a backup of bandskim's; name a file that `bandskim spots --backup` wrote", .0.display())]
    NoBackup(PathBuf),
    #[error("{} exists and is not an earlier backup; choose another name", .0.display())]
    InTheWay(PathBuf),
    #[error("cannot write {} ({cause}); check its folder and the free space", path.display())]
    Unwritable { path: PathBuf, cause: io::Error },
    #[error(
        "cannot open {}; check its permissions and the disk. If it is damaged, use `bandskim spots --restore BACKUP`, \
         or move it away to start afresh",
        path.display()
    )]
    Unreadable { path: PathBuf, source: rusqlite::Error },
    #[error("{} was replaced while it was in use; restart bandskim to use the new file", .0.display())]
    Replaced(PathBuf),
    #[error(
        "the database is damaged ({0}); check the disk. Starting the station mends its summaries. If the damage stays, \
         stop it, and use `bandskim spots --restore BACKUP` or move the file away to start afresh"
    )]
    Damaged(String),
    #[error("another program has locked the database ({0}); close that program")]
    Locked(rusqlite::Error),
    #[error("the disk refuses the database ({0}); free some space or check the disk")]
    Disk(rusqlite::Error),
    #[error("the database failed: {0}")]
    Sqlite(rusqlite::Error),
}

impl From<rusqlite::Error> for StoreError {
    fn from(error: rusqlite::Error) -> Self {
        use ErrorCode::*;
        match &error {
            // Our statements suit our schema, so one that SQLite cannot compile means that a table or a column is gone.
            rusqlite::Error::SqlInputError { msg, .. } => Self::Damaged(msg.clone()),
            _ => match error.sqlite_error_code() {
                Some(DatabaseCorrupt | NotADatabase | Unknown) => Self::Damaged(error.to_string()),
                Some(DatabaseBusy | DatabaseLocked) => Self::Locked(error),
                Some(DiskFull | SystemIoFailure | ReadOnly | CannotOpen) => Self::Disk(error),
                _ => Self::Sqlite(error),
            },
        }
    }
}

/// Whether SQLite objects to the values of one row, so that other rows would pass.
pub(super) fn is_about_the_row(error: &rusqlite::Error) -> bool {
    const CODES: [i32; 7] = [
        ffi::SQLITE_CONSTRAINT_CHECK,
        ffi::SQLITE_CONSTRAINT_DATATYPE,
        ffi::SQLITE_CONSTRAINT_NOTNULL,
        ffi::SQLITE_CONSTRAINT_PRIMARYKEY,
        ffi::SQLITE_CONSTRAINT_UNIQUE,
        ffi::SQLITE_MISMATCH,
        ffi::SQLITE_TOOBIG,
    ];
    matches!(error, rusqlite::Error::ToSqlConversionFailure(_))
        || error.sqlite_extended_error_code().is_some_and(|code| CODES.contains(&code))
}
