//! The log of the station's own transmissions.

use rusqlite::{Connection, Row, params};

use super::channel::read_mode;
use super::{Reader, StoreError, time_from_ms};
use crate::ham::bandplan::Band;
use crate::spot::Sent;

/// Replaces any earlier record of the same slot.
pub(super) fn write(connection: &Connection, sent: &Sent) -> rusqlite::Result<()> {
    let Sent { time, mode, dial_hz, audio_hz, message, dbm, duration_s, fault, .. } = sent;
    let (time_ms, mode, dial_hz) = (time.timestamp_millis(), mode.to_string(), *dial_hz as i64);
    let mut replace = connection.prepare_cached("REPLACE INTO transmissions VALUES (?, ?, ?, ?, ?, ?, ?, ?)")?;
    replace.execute(params![time_ms, mode, dial_hz, audio_hz, message, dbm, duration_s, fault]).map(drop)
}

impl Reader {
    /// The latest transmissions, newest first.
    pub fn transmissions(&self, limit: usize) -> Result<Vec<Sent>, StoreError> {
        let mut select = self.connection.prepare("SELECT * FROM transmissions ORDER BY time_ms DESC LIMIT ?")?;
        Ok(select.query_map([limit as i64], read)?.collect::<Result<_, _>>()?)
    }
}

fn read(row: &Row) -> rusqlite::Result<Sent> {
    let dial_hz = row.get::<_, i64>(2)?.cast_unsigned();
    Ok(Sent {
        time: time_from_ms(row.get(0)?),
        mode: read_mode(row, 1)?,
        band: Band::containing(dial_hz),
        dial_hz,
        audio_hz: row.get(3)?,
        message: row.get(4)?,
        dbm: row.get(5)?,
        duration_s: row.get(6)?,
        fault: row.get(7)?,
    })
}
