//! Deleting old rows, for those who ask for it.

use chrono::{DateTime, Utc};
use rusqlite::{Connection, OptionalExtension};

use super::{DAY_MS, HOUR_MS, HealthReport, Record, Store, StoreError, Writer, sqlite};
use crate::spot::{Noise, Spot};

impl Store {
    /// Deletes the oldest hour of spots that ends before `cutoff`, so that a commit never waits long. Returns whether
    /// there was one. Rows that an uploader has yet to send are kept.
    pub fn delete_some_before(&self, cutoff: DateTime<Utc>) -> Result<bool, StoreError> {
        let writer = &mut *self.writer();
        let cutoff_ms = cutoff.timestamp_millis();
        let [spots_sent, noise_sent, health_sent] =
            [Spot::TABLE, Noise::TABLE, HealthReport::TABLE].map(|journal| writer.read_by_all(journal));

        let transaction = sqlite::begin_writing(&mut writer.connection)?;
        let deleted_hour = delete_oldest_hour(&transaction, cutoff_ms / HOUR_MS, spots_sent)?;
        if !deleted_hour {
            transaction.execute("DELETE FROM heard WHERE day < ?", [cutoff_ms / DAY_MS])?;
            transaction.execute("DELETE FROM hourly_noise WHERE hour < ?", [cutoff_ms / HOUR_MS])?;
            transaction.execute("DELETE FROM transmissions WHERE time_ms < ?", [cutoff_ms])?;
            transaction.execute("DELETE FROM bad_rows WHERE time_ms < ?", [cutoff_ms])?;
            transaction.execute("DELETE FROM postponed WHERE arrived_ms < ?", [cutoff_ms])?;
            transaction.execute("DELETE FROM noise WHERE time_ms < ? AND +id <= ?", [cutoff_ms, noise_sent])?;
            transaction.execute("DELETE FROM health WHERE time_ms < ? AND id <= ?", [cutoff_ms, health_sent])?;
        }
        transaction.commit()?;
        Ok(deleted_hour)
    }
}

impl Writer {
    /// The last id of a journal that every cursor has passed.
    fn read_by_all(&self, journal: &str) -> i64 {
        let cursors = self.cursors.values().filter(|cursor| cursor.journal == journal);
        cursors.map(|cursor| cursor.finished_id()).min().unwrap_or(i64::MAX)
    }
}

fn delete_oldest_hour(connection: &Connection, before_hour: i64, sent_id: i64) -> rusqlite::Result<bool> {
    let sql = "SELECT hour FROM activity WHERE hour < ?
               AND NOT EXISTS (SELECT * FROM spots WHERE time_ms / 3600000 = +hour AND +id > ?) ORDER BY hour LIMIT 1";
    let oldest: Option<i64> = connection.query_row(sql, [before_hour, sent_id], |row| row.get(0)).optional()?;
    let Some(hour) = oldest else { return Ok(false) };
    connection.execute("DELETE FROM spots WHERE time_ms / 3600000 = ?", [hour])?;
    connection.execute("DELETE FROM activity WHERE hour = ?", [hour])?;
    Ok(true)
}
