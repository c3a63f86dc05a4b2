//! Two things that are asked of any connection.

use rusqlite::{Connection, Transaction, TransactionBehavior};

use super::StoreError;

/// Takes the write lock first: SQLite waits for it only in a transaction that has not read yet.
pub(super) fn begin_writing(connection: &mut Connection) -> rusqlite::Result<Transaction<'_>> {
    connection.transaction_with_behavior(TransactionBehavior::Immediate)
}

/// Reads every page of one table, or of all.
pub(super) fn check(connection: &Connection, table: Option<&str>) -> Result<(), StoreError> {
    let sql = format!("PRAGMA quick_check({})", table.unwrap_or("1"));
    match connection.query_row(&sql, [], |row| row.get::<_, String>(0))? {
        verdict if verdict == "ok" => Ok(()),
        verdict => Err(StoreError::Damaged(verdict.lines().last().unwrap_or_default().to_owned())),
    }
}
