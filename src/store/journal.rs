//! Tables whose rows have rising ids, with the rows that have not reached the disk yet.

use std::collections::VecDeque;

use chrono::{DateTime, SubsecRound, Utc};
use rusqlite::{Connection, OptionalExtension, Params, Row, params};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::channel::{self, Channels, SPOT_COLUMNS};
use super::{DAY_MS, HOUR_MS, time_from_ms};
use crate::health::{Health, State};
use crate::spot::{Noise, Spot};

/// Rows of one journal that wait for a full disk: some 30 MB of spots, or hours of a busy station. Beyond that the
/// oldest are lost.
const MAX_UNSAVED: usize = 50_000;

/// A record with its id in the journal.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Entry<R> {
    #[serde(flatten)]
    pub record: R,
    pub id: i64,
}

/// A stretch of a journal.
#[derive(Debug)]
pub(crate) struct Page<R> {
    pub entries: Vec<Entry<R>>,
    /// The position from which to read on. Ids have gaps, so this may lie beyond the last entry.
    pub end: i64,
}

/// What a journal holds.
pub(crate) trait Record: Clone + Serialize + DeserializeOwned + Send + 'static {
    const TABLE: &str;

    fn journal(journals: &mut Journals) -> &mut Journal<Self>;

    /// Returns false if the table holds the same record already.
    fn insert(&self, connection: &Connection, id: i64) -> rusqlite::Result<bool>;

    /// The rows that an SQL clause, such as `WHERE id > ?`, picks from the table.
    fn select(connection: &Connection, clause: &str, params: impl Params) -> rusqlite::Result<Vec<Entry<Self>>>;
}

pub(crate) struct Journal<R> {
    pub(super) last_id: i64,
    pub(super) unsaved: VecDeque<Entry<R>>,
}

impl<R: Record> Journal<R> {
    fn load(connection: &Connection) -> rusqlite::Result<Self> {
        let last_id = connection.query_row("SELECT last_id FROM journals WHERE name = ?", [R::TABLE], |row| row.get(0));
        Ok(Self { last_id: last_id.optional()?.unwrap_or(0), unsaved: VecDeque::new() })
    }

    /// Returns how many rows were new.
    fn write(&self, connection: &Connection) -> rusqlite::Result<usize> {
        let mut new = 0;
        for entry in &self.unsaved {
            new += usize::from(entry.record.insert(connection, entry.id)?);
        }
        if !self.unsaved.is_empty() {
            connection
                .prepare_cached("REPLACE INTO journals VALUES (?, ?)")?
                .execute(params![R::TABLE, self.last_id])?;
        }
        Ok(new)
    }

    pub(super) fn after(&self, connection: &Connection, position: i64, limit: usize) -> rusqlite::Result<Page<R>> {
        if position >= self.last_id {
            return Ok(Page { entries: Vec::new(), end: position });
        }
        let mut entries = R::select(connection, "WHERE id > ? ORDER BY id LIMIT ?", [position, limit as i64])?;
        let unsaved = self.unsaved.range(self.unsaved.partition_point(|entry| entry.id <= position)..);
        entries.extend(unsaved.take(limit - entries.len()).cloned());
        let end = entries.last().filter(|_| entries.len() == limit).map_or(self.last_id, |last| last.id);
        Ok(Page { entries, end })
    }
}

pub(crate) struct Journals {
    spots: Journal<Spot>,
    noise: Journal<Noise>,
    health: Journal<HealthReport>,
}

impl Journals {
    pub(super) fn load(connection: &Connection) -> rusqlite::Result<Self> {
        Ok(Self {
            spots: Journal::load(connection)?,
            noise: Journal::load(connection)?,
            health: Journal::load(connection)?,
        })
    }

    /// Gives ids to new records. Returns how many older ones were lost to make room for them.
    pub(super) fn append<R: Record>(&mut self, records: Vec<R>) -> usize {
        let journal = R::journal(self);
        let lost = journal.unsaved.len().saturating_sub(MAX_UNSAVED);
        journal.unsaved.drain(..lost);
        for record in records {
            journal.last_id += 1;
            journal.unsaved.push_back(Entry { id: journal.last_id, record });
        }
        lost
    }

    /// Returns how many spots were new.
    pub(super) fn write(&self, connection: &Connection) -> rusqlite::Result<usize> {
        self.noise.write(connection)?;
        self.health.write(connection)?;
        self.spots.write(connection)
    }

    pub(super) fn mark_saved(&mut self) {
        self.spots.unsaved = VecDeque::new();
        self.noise.unsaved = VecDeque::new();
        self.health.unsaved = VecDeque::new();
    }
}

impl Record for Spot {
    const TABLE: &str = "spots";

    fn journal(journals: &mut Journals) -> &mut Journal<Self> {
        &mut journals.spots
    }

    fn insert(&self, connection: &Connection, id: i64) -> rusqlite::Result<bool> {
        let Self { call, snr_db, grid, .. } = self;
        let (channel, time_ms) = (channel::id_for(connection, self)?, self.time.timestamp_millis());
        let row = params![
            id,
            channel,
            time_ms,
            self.audio_hz,
            snr_db,
            self.dt_s,
            self.drift_hz,
            self.spread_hz,
            self.message,
            call,
            grid,
            self.dbm,
            self.assisted,
            self.cq,
            self.call_guessed,
            self.quality,
            self.moon.and_then(|moon| serde_json::to_string(&moon).ok()),
        ];
        let sql = "INSERT OR IGNORE INTO spots VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)";
        if connection.prepare_cached(sql)?.execute(row)? == 0 {
            return Ok(false);
        }

        let sql = "INSERT INTO activity VALUES (?, ?, 1) ON CONFLICT DO UPDATE SET spots = spots + 1";
        connection.prepare_cached(sql)?.execute([time_ms / HOUR_MS, channel])?;
        if call.is_some() {
            let sql = "INSERT INTO heard VALUES (?1, ?2, ?3, ?4, ?5, ?6) ON CONFLICT DO UPDATE SET
                       last_ms = max(last_ms, ?4), snr_db = iif(?4 >= last_ms, ?5, snr_db), grid = coalesce(?6, grid)";
            connection.prepare_cached(sql)?.execute(params![time_ms / DAY_MS, call, channel, time_ms, snr_db, grid])?;
        }
        Ok(true)
    }

    fn select(connection: &Connection, clause: &str, params: impl Params) -> rusqlite::Result<Vec<Entry<Self>>> {
        let mut channels = Channels::new(connection);
        let mut select = connection.prepare_cached(&format!("SELECT {SPOT_COLUMNS} FROM spots {clause}"))?;
        select.query_map(params, |row| channels.spot(row))?.collect()
    }
}

/// The spots of one sender in the slots that start at `time`.
pub(super) fn spots_of_call(
    connection: &Connection,
    time: DateTime<Utc>,
    call: Option<&str>,
) -> rusqlite::Result<Vec<Entry<Spot>>> {
    let time_ms = time.timestamp_millis();
    // The plus keeps SQLite from rewriting the indexed expression with the known time.
    let clause = "INDEXED BY spots_by_call WHERE time_ms / 3600000 = ? AND call = ? AND +time_ms = ?";
    Spot::select(connection, clause, params![time_ms / HOUR_MS, call, time_ms])
}

impl Record for Noise {
    const TABLE: &str = "noise";

    fn journal(journals: &mut Journals) -> &mut Journal<Self> {
        &mut journals.noise
    }

    fn insert(&self, connection: &Connection, id: i64) -> rusqlite::Result<bool> {
        let Self { time, receiver, dial_hz, fft_dbfs_hz, rms_dbfs_hz, calibration_db, overloads } = self;
        let (time_ms, dial_hz) = (time.timestamp_millis(), *dial_hz as i64);
        let row = params![time_ms, receiver, dial_hz, id, fft_dbfs_hz, rms_dbfs_hz, calibration_db, overloads];
        if connection.prepare_cached("INSERT OR IGNORE INTO noise VALUES (?, ?, ?, ?, ?, ?, ?, ?)")?.execute(row)? == 0
        {
            return Ok(false);
        }

        let [fft, rms] = self.levels();
        let sql = "INSERT INTO hourly_noise
                   VALUES (?1, ?2, ?3, ?4, coalesce(?5, 0), ?5 NOT NULL, coalesce(?6, 0), ?6 NOT NULL, ?7)
                   ON CONFLICT DO UPDATE SET overloads = overloads + ?7,
                   fft_sum = fft_sum + excluded.fft_sum, fft_count = fft_count + excluded.fft_count,
                   rms_sum = rms_sum + excluded.rms_sum, rms_count = rms_count + excluded.rms_count";
        let row = params![time_ms / HOUR_MS, receiver, dial_hz, calibration_db.is_some(), fft, rms, overloads];
        connection.prepare_cached(sql)?.execute(row)?;
        Ok(true)
    }

    fn select(connection: &Connection, clause: &str, params: impl Params) -> rusqlite::Result<Vec<Entry<Self>>> {
        connection.prepare_cached(&format!("SELECT * FROM noise {clause}"))?.query_map(params, read_noise)?.collect()
    }
}

pub(super) fn read_noise(row: &Row) -> rusqlite::Result<Entry<Noise>> {
    let (time_ms, receiver, dial_hz, id, fft_dbfs_hz, rms_dbfs_hz, calibration_db, overloads) = row.try_into()?;
    let (time, dial_hz) = (time_from_ms(time_ms), i64::cast_unsigned(dial_hz));
    Ok(Entry { id, record: Noise { time, receiver, dial_hz, fft_dbfs_hz, rms_dbfs_hz, calibration_db, overloads } })
}

/// The state of the whole station at one moment.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct HealthReport {
    /// No part has failed, though some may be degraded.
    pub ok: bool,
    pub time: DateTime<Utc>,
    /// A `health::Status` for each part. It stays JSON, so that a hub can read that of any release.
    pub parts: serde_json::Value,
}

impl HealthReport {
    pub fn of(health: &Health) -> Self {
        let parts = health.snapshot();
        let ok = parts.iter().all(|part| part.state != State::Failed);
        Self { ok, time: Utc::now().trunc_subsecs(3), parts: serde_json::json!(parts) }
    }
}

impl Record for HealthReport {
    const TABLE: &str = "health";

    fn journal(journals: &mut Journals) -> &mut Journal<Self> {
        &mut journals.health
    }

    fn insert(&self, connection: &Connection, id: i64) -> rusqlite::Result<bool> {
        let row = params![id, self.time.timestamp_millis(), self.ok, self.parts.to_string()];
        Ok(connection.prepare_cached("INSERT INTO health VALUES (?, ?, ?, ?)")?.execute(row)? == 1)
    }

    fn select(connection: &Connection, clause: &str, params: impl Params) -> rusqlite::Result<Vec<Entry<Self>>> {
        let read = |row: &Row| {
            let (id, time_ms, ok, parts): (_, _, _, String) = row.try_into()?;
            let parts = serde_json::from_str(&parts).unwrap_or_default();
            Ok(Entry { id, record: Self { ok, time: time_from_ms(time_ms), parts } })
        };
        connection.prepare_cached(&format!("SELECT * FROM health {clause}"))?.query_map(params, read)?.collect()
    }
}
