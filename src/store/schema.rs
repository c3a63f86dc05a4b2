//! Opening the database, and bringing an older one up to date.

use std::path::Path;
use std::time::Duration;

use rusqlite::{Connection, OpenFlags};

use super::StoreError;

/// Entry `n` takes a database from version `n` to `n + 1`. Released entries never change; a change is a new entry.
const MIGRATIONS: [&str; 2] =
    [include_str!("schema_1.sql"), concat!(include_str!("schema_2_heard.sql"), include_str!("schema_2_sent.sql"))];

/// "SKIM", in the file's header.
const APPLICATION_ID: i32 = 0x534b_494d;

/// How long to wait for another program, such as a backup, that holds a lock.
const BUSY_TIMEOUT: Duration = Duration::from_secs(5);

pub(super) fn open_for_writing(path: &Path) -> Result<Connection, StoreError> {
    let unreadable = |source| StoreError::Unreadable { path: path.to_owned(), source };
    let mut connection = Connection::open(path).map_err(unreadable)?;
    let version = version(&connection, path)?;
    migrate(&mut connection, version).map_err(unreadable)?;
    Ok(connection)
}

pub(super) fn open_for_reading(path: &Path) -> Result<Connection, StoreError> {
    if !path.exists() {
        return Err(StoreError::Missing(path.to_owned()));
    }
    let flags = OpenFlags::SQLITE_OPEN_READ_ONLY | OpenFlags::SQLITE_OPEN_NO_MUTEX;
    let connection = Connection::open_with_flags(path, flags)
        .map_err(|source| StoreError::Unreadable { path: path.to_owned(), source })?;
    match version(&connection, path)? {
        0 => Err(StoreError::Missing(path.to_owned())),
        // A query should not have to wait for the station's next start.
        old if old < MIGRATIONS.len() => open_for_writing(path),
        _ => Ok(connection),
    }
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

fn migrate(connection: &mut Connection, from_version: usize) -> rusqlite::Result<()> {
    // Commits are few and large, so each can afford to outlast a power cut.
    connection
        .execute_batch("PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; PRAGMA journal_size_limit = 16777216;")?;
    for (version, sql) in (1..).zip(MIGRATIONS).skip(from_version) {
        let transaction = connection.transaction()?;
        transaction.execute_batch(sql)?;
        transaction.pragma_update(None, "application_id", APPLICATION_ID)?;
        transaction.pragma_update(None, "user_version", version)?;
        transaction.commit()?;
    }
    Ok(())
}
