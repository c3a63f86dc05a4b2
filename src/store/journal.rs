//! Tables whose rows have rising ids, with the rows that have not reached the disk yet.

use std::collections::VecDeque;

use chrono::{DateTime, SubsecRound, Utc};
use rusqlite::{Connection, Params, Row, params};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::channel::{self, SPOT_COLUMNS, StoredChannels};
use super::derived::CommitFailure;
use super::entry::{Entry, NOISE_TABLE, Page, SPOTS_TABLE};
use super::ids::Ids;
use super::set_aside::Tally;
use super::{HOUR_MS, derived, time_from_ms};
use crate::plumbing::health::{Health, State};
use crate::spot::{Noise, Spot};

/// Rows of one journal that wait for a full disk: some 30 MB of spots, or hours of a busy station. Beyond that the
/// oldest are lost.
pub(super) const MAX_UNSAVED: usize = 50_000;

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
    pub(super) ids: Ids,
    pub(super) unsaved: VecDeque<Entry<R>>,
}

impl<R: Record> Journal<R> {
    fn load(connection: &Connection, is_new: bool) -> rusqlite::Result<Self> {
        Ok(Self { ids: Ids::load(connection, R::TABLE, is_new)?, unsaved: VecDeque::new() })
    }

    /// Keeps the summaries in step. Returns how many rows were new.
    fn write(&self, connection: &Connection, tally: &mut Tally) -> Result<usize, CommitFailure> {
        self.ids.write(connection)?;
        let mut new = 0;
        for Entry { id, record } in &self.unsaved {
            new += usize::from(tally.unless_bad(connection, R::TABLE, record, record.insert(connection, *id))?);
        }
        for summary in derived::ALL.into_iter().filter(|_| new > 0) {
            summary.add(connection, R::TABLE, self.unsaved[0].id - 1).map_err(CommitFailure::of(summary))?;
        }
        Ok(new)
    }

    fn mark_saved(&mut self) {
        (self.ids.saved, self.unsaved) = (self.ids.last, VecDeque::new());
    }

    pub(super) fn after(&self, connection: &Connection, position: i64, limit: usize) -> rusqlite::Result<Page<R>> {
        if position >= self.ids.last {
            return Ok(Page { entries: Vec::new(), end: position });
        }
        let mut entries = R::select(connection, "WHERE id > ? ORDER BY id LIMIT ?", [position, limit as i64])?;
        let unsaved = self.unsaved.range(self.unsaved.partition_point(|entry| entry.id <= position)..);
        entries.extend(unsaved.take(limit - entries.len()).cloned());
        let end = entries.last().filter(|_| entries.len() == limit).map_or(self.ids.last, |last| last.id);
        Ok(Page { entries, end })
    }
}

pub(crate) struct Journals {
    pub(super) spots: Journal<Spot>,
    pub(super) noise: Journal<Noise>,
    health: Journal<HealthReport>,
}

impl Journals {
    pub(super) fn load(connection: &Connection, is_new: bool) -> rusqlite::Result<Self> {
        Ok(Self {
            spots: Journal::load(connection, is_new)?,
            noise: Journal::load(connection, is_new)?,
            health: Journal::load(connection, is_new)?,
        })
    }

    /// Gives ids to new records. Returns how many older ones were lost to make room for them.
    pub(super) fn append<R: Record>(&mut self, records: Vec<R>) -> usize {
        let Journal { ids, unsaved } = R::journal(self);
        let lost = if records.is_empty() { 0 } else { unsaved.len().saturating_sub(MAX_UNSAVED) };
        unsaved.drain(..lost);
        unsaved.extend(records.into_iter().map(|record| Entry { id: ids.take(), record }));
        lost
    }

    /// Appends records under the ids that an earlier run gave them.
    pub(super) fn put_back<R: Record>(&mut self, entries: Vec<Entry<R>>) {
        let journal = R::journal(self);
        entries.iter().for_each(|entry| journal.ids.advance_to(entry.id));
        journal.unsaved.extend(entries);
    }

    pub(super) fn write(&self, connection: &Connection) -> Result<Tally, CommitFailure> {
        let mut tally = Tally::default();
        self.noise.write(connection, &mut tally)?;
        self.health.write(connection, &mut tally)?;
        tally.new_spots = self.spots.write(connection, &mut tally)?;
        Ok(tally)
    }

    pub(super) fn has_unsaved(&self) -> bool {
        !(self.spots.unsaved.is_empty() && self.noise.unsaved.is_empty() && self.health.unsaved.is_empty())
    }

    pub(super) fn saved_ids(&self) -> [i64; 3] {
        [self.spots.ids.saved, self.noise.ids.saved, self.health.ids.saved]
    }

    pub(super) fn mark_saved(&mut self) {
        self.spots.mark_saved();
        self.noise.mark_saved();
        self.health.mark_saved();
    }

    /// For a database that has been begun anew.
    pub(super) fn forget_the_disk(&mut self) {
        (self.spots.ids.saved, self.noise.ids.saved, self.health.ids.saved) = (0, 0, 0);
    }
}

impl Record for Spot {
    const TABLE: &str = SPOTS_TABLE;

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
        // `OR IGNORE` would pass over a value that is not a number in the same silence as over a duplicate.
        let sql = "INSERT INTO spots VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)
                   ON CONFLICT (channel, time_ms, audio_hz, message) DO NOTHING";
        Ok(connection.prepare_cached(sql)?.execute(row)? == 1)
    }

    fn select(connection: &Connection, clause: &str, params: impl Params) -> rusqlite::Result<Vec<Entry<Self>>> {
        let mut channels = StoredChannels::new(connection);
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
    const TABLE: &str = NOISE_TABLE;

    fn journal(journals: &mut Journals) -> &mut Journal<Self> {
        &mut journals.noise
    }

    fn insert(&self, connection: &Connection, id: i64) -> rusqlite::Result<bool> {
        // One wild level would spoil every mean that it entered.
        self.check_levels().map_err(|objection| rusqlite::Error::ToSqlConversionFailure(objection.into()))?;
        let row = params![
            self.time.timestamp_millis(),
            self.receiver,
            self.dial_hz as i64,
            self.low_hz.unwrap_or(0),
            self.high_hz.unwrap_or(0),
            id,
            self.fft_dbfs_hz,
            self.rms_dbfs_hz,
            self.calibration_db,
            self.overloads,
        ];
        let sql = "INSERT INTO noise VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?)
                   ON CONFLICT (time_ms, receiver, dial_hz, low_hz, high_hz) DO NOTHING";
        Ok(connection.prepare_cached(sql)?.execute(row)? == 1)
    }

    fn select(connection: &Connection, clause: &str, params: impl Params) -> rusqlite::Result<Vec<Entry<Self>>> {
        connection.prepare_cached(&format!("SELECT * FROM noise {clause}"))?.query_map(params, read_noise)?.collect()
    }
}

pub(super) fn read_noise(row: &Row) -> rusqlite::Result<Entry<Noise>> {
    let (time_ms, receiver, dial_hz, low_hz, high_hz, id, fft_dbfs_hz, rms_dbfs_hz, calibration_db, overloads) =
        row.try_into()?;
    let (time, dial_hz) = (time_from_ms(time_ms), i64::cast_unsigned(dial_hz));
    let (low_hz, high_hz) = known_edges(low_hz, high_hz);
    let record =
        Noise { time, receiver, dial_hz, low_hz, high_hz, fft_dbfs_hz, rms_dbfs_hz, calibration_db, overloads };
    Ok(Entry { id, record })
}

/// The edges of a passband, from the columns in which 0 to 0 stands for unknown.
pub(super) fn known_edges(low_hz: u32, high_hz: u32) -> (Option<u32>, Option<u32>) {
    (high_hz > 0).then_some((low_hz, high_hz)).unzip()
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
