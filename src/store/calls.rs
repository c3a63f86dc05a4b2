//! The calls by which the decoders resolve hashes, kept across restarts.

use std::collections::BTreeMap;

use rusqlite::{Connection, Row, params};

use super::{DAY_MS, time_from_ms};
use crate::message::{Fix, KnownCall};

/// No hash is resolved from a call that is older than this.
const MAX_AGE_MS: i64 = 7 * DAY_MS;

pub(super) fn load_all(connection: &Connection) -> rusqlite::Result<Vec<KnownCall>> {
    let read = |row: &Row| {
        let (call, heard_ms, beacon_ms, grid, grid_ms): (_, _, Option<i64>, Option<String>, Option<i64>) =
            row.try_into()?;
        let fix = || Some(Fix { grid: grid?.parse().ok()?, time: time_from_ms(grid_ms?) });
        Ok(KnownCall { call, heard: time_from_ms(heard_ms), beaconed: beacon_ms.map(time_from_ms), fix: fix() })
    };
    connection.prepare("SELECT call, heard_ms, beacon_ms, grid, grid_ms FROM calls")?.query_map([], read)?.collect()
}

pub(super) fn write(connection: &Connection, calls: &BTreeMap<String, KnownCall>) -> rusqlite::Result<()> {
    let Some(newest) = calls.values().map(|known| known.heard).max() else { return Ok(()) };
    // Most calls have not changed, and their pages are spared.
    let mut upsert = connection.prepare_cached(
        "INSERT INTO calls VALUES (?1, ?2, ?3, ?4, ?5)
         ON CONFLICT DO UPDATE SET (heard_ms, beacon_ms, grid, grid_ms) = (?2, ?3, ?4, ?5)
         WHERE (heard_ms, beacon_ms, grid, grid_ms) IS NOT (?2, ?3, ?4, ?5)",
    )?;
    for KnownCall { call, heard, beaconed, fix } in calls.values() {
        let (grid, grid_ms) = fix.as_ref().map(|fix| (fix.grid.as_str(), fix.time.timestamp_millis())).unzip();
        let beacon_ms = beaconed.map(|time| time.timestamp_millis());
        upsert.execute(params![call, heard.timestamp_millis(), beacon_ms, grid, grid_ms])?;
    }
    // The clock is asked too, so that one call with a wild date does not take all the others with it.
    let present_ms = newest.min(chrono::Utc::now()).timestamp_millis();
    connection.execute("DELETE FROM calls WHERE heard_ms < ?", [present_ms - MAX_AGE_MS]).map(drop)
}
