//! The part of a spot that is stored once for all spots of a channel.

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;

use rusqlite::types::Type;
use rusqlite::{Connection, OptionalExtension, Row, params};

use super::time_from_ms;
use crate::ham::bandplan::Band;
use crate::modes::{ChannelId, Mode};
use crate::spot::{Listener, Spot};

/// The columns that [`StoredChannels::spot`] reads.
pub(super) const SPOT_COLUMNS: &str = "id, channel, time_ms, audio_hz, snr_db, dt_s, drift_hz, spread_hz, message, \
                                       call, grid, dbm, assisted, cq, call_guessed, quality, moon";

/// A channel under one reporter. It gets another row when its call or its locator changes.
pub(super) struct StoredChannel {
    pub id: ChannelId,
    pub listener: Listener,
    pub band: Option<Band>,
}

/// The id of a spot's channel, which is added if it is new.
pub(super) fn id_for(connection: &Connection, spot: &Spot) -> rusqlite::Result<i64> {
    let Listener { receiver, reporter, reporter_grid, simulated } = &spot.listener;
    let key = params![
        receiver.as_deref().unwrap_or_default(),
        reporter.as_deref().unwrap_or_default(),
        reporter_grid.as_ref().map_or("", |grid| grid.as_str()),
        simulated,
        spot.dial_hz.unwrap_or(0) as i64,
        spot.mode.to_string(),
    ];
    let mut select = connection.prepare_cached(
        "SELECT id FROM channels WHERE (receiver, reporter, reporter_grid, simulated, dial_hz, mode) = (?, ?, ?, ?, ?, ?)",
    )?;
    match select.query_row(key, |row| row.get(0)).optional()? {
        Some(id) => Ok(id),
        None => connection.prepare("INSERT INTO channels VALUES (NULL, ?, ?, ?, ?, ?, ?)")?.insert(key),
    }
}

/// Channels by id, each read when it is first needed.
pub(super) struct StoredChannels<'a> {
    connection: &'a Connection,
    known: BTreeMap<i64, StoredChannel>,
}

impl<'a> StoredChannels<'a> {
    pub fn new(connection: &'a Connection) -> Self {
        Self { connection, known: BTreeMap::new() }
    }

    pub fn get(&mut self, id: i64) -> rusqlite::Result<&StoredChannel> {
        let sql = "SELECT receiver, reporter, reporter_grid, simulated, dial_hz, mode FROM channels WHERE id = ?";
        Ok(match self.known.entry(id) {
            Entry::Occupied(known) => known.into_mut(),
            Entry::Vacant(gap) => gap.insert(self.connection.prepare_cached(sql)?.query_row([id], read_channel)?),
        })
    }

    /// Reads a row of [`SPOT_COLUMNS`].
    pub fn spot(&mut self, row: &Row) -> rusqlite::Result<super::Entry<Spot>> {
        let channel = self.get(row.get(1)?)?;
        let spot = Spot {
            file: None,
            time: time_from_ms(row.get(2)?),
            mode: channel.id.mode,
            dial_hz: channel.id.dial_hz,
            audio_hz: row.get(3)?,
            freq_hz: None,
            snr_db: row.get(4)?,
            dt_s: row.get(5)?,
            drift_hz: row.get(6)?,
            spread_hz: row.get(7)?,
            message: row.get(8)?,
            call: row.get(9)?,
            grid: row.get(10)?,
            dbm: row.get(11)?,
            assisted: row.get(12)?,
            cq: row.get(13)?,
            call_guessed: row.get(14)?,
            quality: row.get(15)?,
            moon: row.get_ref(16)?.as_str_or_null()?.and_then(|json| serde_json::from_str(json).ok()),
            band: None,
            distance_km: None,
            bearing_deg: None,
            listener: channel.listener.clone(),
        };
        Ok(super::Entry { id: row.get(0)?, record: spot.derived() })
    }
}

fn read_channel(row: &Row) -> rusqlite::Result<StoredChannel> {
    let (receiver, reporter, grid, simulated, dial_hz): (String, String, String, bool, i64) = row.try_into()?;
    let known = |text: String| Some(text).filter(|text| !text.is_empty());
    let dial_hz = Some(dial_hz as u64).filter(|&dial_hz| dial_hz != 0);
    Ok(StoredChannel {
        id: ChannelId { mode: read_mode(row, 5)?, receiver: receiver.as_str().into(), dial_hz },
        listener: Listener {
            receiver: known(receiver),
            reporter: known(reporter),
            reporter_grid: grid.parse().ok(),
            simulated,
        },
        band: dial_hz.and_then(Band::containing),
    })
}

pub(super) fn read_mode(row: &Row, column: usize) -> rusqlite::Result<Mode> {
    let mode = row.get_ref(column)?.as_str()?.parse::<Mode>();
    mode.map_err(|error| rusqlite::Error::FromSqlConversionFailure(column, Type::Text, error.into()))
}
