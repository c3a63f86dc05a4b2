//! The tables that can be made anew: the summaries of the journals, and the calls. Damage to them costs no spot.

use rusqlite::Connection;

use super::entry::{NOISE_TABLE, SPOTS_TABLE};
use super::{StoreError, sqlite};

#[derive(Debug, PartialEq)]
pub(super) struct Derived {
    pub table: &'static str,
    /// The journal that it sums up, and the SQL that adds that journal's rows after the id `?`.
    source: Option<(&'static str, &'static str)>,
}

const ACTIVITY: Derived = Derived {
    table: "activity",
    source: Some((
        SPOTS_TABLE,
        "INSERT INTO activity SELECT time_ms / 3600000, channel, 1 FROM spots NOT INDEXED WHERE id > ?
         ON CONFLICT DO UPDATE SET spots = spots + 1",
    )),
};

const HEARD: Derived = Derived {
    table: "heard",
    source: Some((
        SPOTS_TABLE,
        "INSERT INTO heard SELECT time_ms / 86400000, call, channel, time_ms, snr_db, grid
         FROM spots NOT INDEXED WHERE id > ? AND call NOT NULL ORDER BY id
         ON CONFLICT DO UPDATE SET last_ms = max(last_ms, excluded.last_ms), grid = coalesce(excluded.grid, grid),
         snr_db = iif(excluded.last_ms >= last_ms, excluded.snr_db, snr_db)",
    )),
};

pub(super) const HOURLY_NOISE: Derived = Derived {
    table: "hourly_noise",
    source: Some((
        NOISE_TABLE,
        "INSERT INTO hourly_noise SELECT time_ms / 3600000, receiver, dial_hz, calibrated, low_hz, high_hz,
         coalesce(fft, 0), fft NOT NULL, coalesce(rms, 0), rms NOT NULL, overloads FROM noise_levels WHERE id > ?
         ON CONFLICT DO UPDATE SET overloads = overloads + excluded.overloads,
         fft_sum = fft_sum + excluded.fft_sum, fft_count = fft_count + excluded.fft_count,
         rms_sum = rms_sum + excluded.rms_sum, rms_count = rms_count + excluded.rms_count",
    )),
};

/// It is filled again from the decoders' memory.
pub(super) const CALLS: Derived = Derived { table: "calls", source: None };

pub(super) const ALL: [&Derived; 4] = [&ACTIVITY, &HEARD, &HOURLY_NOISE, &CALLS];

impl Derived {
    /// Adds the rows of `journal` that follow an id, if it sums up that journal.
    pub fn add(&self, connection: &Connection, journal: &str, after_id: i64) -> rusqlite::Result<()> {
        let Some((_, sql)) = self.source.filter(|(source, _)| *source == journal) else { return Ok(()) };
        connection.prepare_cached(sql)?.execute([after_id]).map(drop)
    }

    /// Reads all of it.
    pub fn is_sound(&self, connection: &Connection) -> Result<bool, StoreError> {
        // Searches find spots through `activity`, so one that was emptied would hide them.
        const HIDES_SPOTS: &str = "SELECT EXISTS (SELECT * FROM spots
            WHERE id IN ((SELECT min(id) FROM spots), (SELECT max(id) FROM spots))
            AND NOT EXISTS (SELECT * FROM activity WHERE hour = time_ms / 3600000))";
        let hides_spots = || connection.query_row(HIDES_SPOTS, [], |row| row.get::<_, bool>(0));
        match sqlite::check(connection, Some(self.table)).and_then(|()| Ok(*self == ACTIVITY && hides_spots()?)) {
            Ok(hides_spots) => Ok(!hides_spots),
            Err(StoreError::Damaged(_)) => Ok(false),
            Err(other) => Err(other),
        }
    }

    /// `definition` is the SQL that makes it.
    pub fn rebuild(&self, connection: &mut Connection, definition: &str) -> Result<(), StoreError> {
        let transaction = sqlite::begin_writing(connection)?;
        self.abandon(&transaction)?;
        transaction.execute_batch(definition)?;
        if let Some((journal, _)) = self.source {
            self.add(&transaction, journal, 0)?;
        }
        Ok(transaction.commit()?)
    }

    /// Strikes it from the schema, and leaves its pages unused. `DROP` would have to follow their pointers: it fails
    /// on bad ones, or frees the pages of other tables.
    pub fn abandon(&self, connection: &Connection) -> rusqlite::Result<()> {
        connection.pragma_update(None, "writable_schema", "ON")?;
        let outcome = connection.execute("DELETE FROM sqlite_schema WHERE tbl_name = ?", [self.table]);
        connection.pragma_update(None, "writable_schema", "RESET")?;
        connection.flush_prepared_statement_cache();
        outcome.map(drop)
    }
}

/// Why a commit failed, and in which table if that can be made anew.
pub(super) struct CommitFailure(pub Option<&'static Derived>, pub rusqlite::Error);

impl From<rusqlite::Error> for CommitFailure {
    fn from(error: rusqlite::Error) -> Self {
        Self(None, error)
    }
}

impl CommitFailure {
    pub fn of(derived: &'static Derived) -> impl Fn(rusqlite::Error) -> Self {
        move |error| Self(Some(derived), error)
    }
}
