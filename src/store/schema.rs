//! Opening the database, and bringing an older one up to date.

use std::path::Path;
use std::time::Duration;

use rusqlite::backup::Backup;
use rusqlite::{Connection, OpenFlags};

use super::derived::{CALLS, HOURLY_NOISE};
use super::sqlite::begin_writing;
use super::{DirectoryLock, StoreError};

/// Entry `n` takes a database from version `n` to `n + 1`. Released entries never change; a change is a new entry.
const MIGRATIONS: [&str; 2] =
    [include_str!("schema_1.sql"), concat!(include_str!("schema_2_heard.sql"), include_str!("schema_2_sent.sql"))];

/// "SKIM", in the file's header.
const APPLICATION_ID: i32 = 0x534b_494d;

/// How long to wait for another program that holds a lock.
const BUSY_TIMEOUT: Duration = Duration::from_secs(5);

/// Also tells whether the database has just been made. The caller holds the [`DirectoryLock`].
pub(super) fn open_for_writing(path: &Path) -> Result<(Connection, bool), StoreError> {
    let unreadable = |source| StoreError::Unreadable { path: path.to_owned(), source };
    let mut connection = Connection::open(path).map_err(unreadable)?;
    let version = version(&connection, path)?;
    // Commits are few and large, so each can afford to outlast a power cut.
    let settings = "PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; PRAGMA journal_size_limit = 16777216;";
    connection.execute_batch(settings).map_err(unreadable)?;
    if (1..MIGRATIONS.len()).contains(&version) {
        tracing::info!("upgrading {}; a large one takes minutes", path.display());
    }
    migrate(&mut connection, version)?;
    Ok((connection, version == 0))
}

pub(super) fn open_for_reading(path: &Path) -> Result<Connection, StoreError> {
    let (connection, version) = open_as_it_is(path)?;
    if version == MIGRATIONS.len() {
        return Ok(connection);
    }
    // A query should not have to wait for the station's next start. But an older release that is still running could
    // not write to the upgraded file, and an archive may be read-only or its disk full: those are read through a copy.
    let lock = path.parent().and_then(|directory| DirectoryLock::acquire(directory).ok());
    match lock.as_ref().map(|_| open_for_writing(path)) {
        Some(Ok((upgraded, _))) => Ok(upgraded),
        _ => upgraded_copy(&connection, version),
    }
}

/// Opens one of our databases for reading, and tells its version.
pub(super) fn open_as_it_is(path: &Path) -> Result<(Connection, usize), StoreError> {
    if !path.exists() {
        return Err(StoreError::Missing(path.to_owned()));
    }
    let flags = OpenFlags::SQLITE_OPEN_READ_ONLY | OpenFlags::SQLITE_OPEN_NO_MUTEX;
    let connection = Connection::open_with_flags(path, flags)
        .map_err(|source| StoreError::Unreadable { path: path.to_owned(), source })?;
    match version(&connection, path)? {
        0 => Err(StoreError::Missing(path.to_owned())),
        version => Ok((connection, version)),
    }
}

/// The copy is a temporary file of SQLite's, which ends with its connection.
pub(super) fn upgraded_copy(connection: &Connection, version: usize) -> Result<Connection, StoreError> {
    let mut copy = Connection::open("")?;
    Backup::new(connection, &mut copy)?.run_to_completion(i32::MAX, Duration::from_millis(100), None)?;
    migrate(&mut copy, version)?;
    Ok(copy)
}

/// An empty database of the present version.
pub(super) fn in_memory() -> Result<Connection, StoreError> {
    let mut connection = Connection::open_in_memory()?;
    migrate(&mut connection, 0)?;
    Ok(connection)
}

/// The SQL that makes a table of the present version.
pub(super) fn definition(table: &str) -> Result<String, StoreError> {
    let sql = "SELECT group_concat(sql, ';') FROM sqlite_schema WHERE tbl_name = ?";
    Ok(in_memory()?.query_row(sql, [table], |row| row.get(0))?)
}

/// The version of one of our databases, or 0 for an empty one.
fn version(connection: &Connection, path: &Path) -> Result<usize, StoreError> {
    let read = || -> rusqlite::Result<(i32, u32, bool)> {
        connection.busy_timeout(BUSY_TIMEOUT)?;
        let sql = "SELECT application_id, user_version, NOT EXISTS (SELECT * FROM sqlite_schema)
                   FROM pragma_application_id, pragma_user_version";
        connection.query_row(sql, [], |row| row.try_into())
    };
    match read().map_err(|source| StoreError::Unreadable { path: path.to_owned(), source })? {
        (_, _, true) => Ok(0),
        (APPLICATION_ID, version, _) if version as usize <= MIGRATIONS.len() => Ok(version as usize),
        (APPLICATION_ID, ..) => Err(StoreError::TooNew(path.to_owned())),
        _ => Err(StoreError::Foreign(path.to_owned())),
    }
}

fn migrate(connection: &mut Connection, from_version: usize) -> Result<(), StoreError> {
    for (version, sql) in (1..).zip(MIGRATIONS).skip(from_version) {
        // The second migration makes these anew if they are missing, but would stumble over their damage.
        let mut damaged = Vec::new();
        for derived in [HOURLY_NOISE, CALLS].into_iter().filter(|_| from_version == 1 && version == 2) {
            if !derived.is_sound(connection)? {
                damaged.push(derived);
            }
        }
        let transaction = begin_writing(connection)?;
        damaged.iter().try_for_each(|derived| derived.abandon(&transaction))?;
        transaction.execute_batch(sql)?;
        transaction.pragma_update(None, "application_id", APPLICATION_ID)?;
        transaction.pragma_update(None, "user_version", version)?;
        transaction.commit()?;
    }
    Ok(())
}
