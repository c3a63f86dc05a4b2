//! Finding spots and noise readings.
//!
//! A search for spots walks the hourly summary and opens only the hours in which a wanted channel heard something.
//! Its cost therefore follows the time that it covers, not the size of the database.

use std::fmt;
use std::ops::{ControlFlow, RangeInclusive};
use std::path::Path;
use std::str::FromStr;

use chrono::{DateTime, TimeDelta, Utc};
use rusqlite::{Connection, params};

use super::channel::{SPOT_COLUMNS, StoredChannel, StoredChannels};
use super::journal::read_noise;
use super::{Cursor, DATABASE_FILE, Entry, HOUR_MS, StoreError, cursor, schema};
use crate::ham::bandplan::Band;
use crate::modes::Mode;
use crate::plumbing::units;
use crate::spot::{Noise, Spot};

/// Which spots are wanted. An empty list allows all.
#[derive(Clone, Debug, Default)]
pub(crate) struct Filter {
    pub since: Option<DateTime<Utc>>,
    /// Exclusive.
    pub until: Option<DateTime<Utc>>,
    pub bands: Vec<Band>,
    pub modes: Vec<Mode>,
    /// The sender's whole call, in any letter case.
    pub call: Option<String>,
    pub receiver: Option<String>,
}

impl Filter {
    pub fn allows(&self, spot: &Spot) -> bool {
        self.range_ms().contains(&spot.time.timestamp_millis())
            && self.allows_mode(spot.mode)
            && self.allows_source(spot.band, spot.listener.receiver.as_deref())
            && self.sender().is_none_or(|call| Some(call) == spot.call)
    }

    pub(super) fn allows_channel(&self, channel: &StoredChannel) -> bool {
        self.allows_mode(channel.id.mode) && self.allows_source(channel.band, channel.listener.receiver.as_deref())
    }

    pub(super) fn allows_source(&self, band: Option<Band>, receiver: Option<&str>) -> bool {
        (self.bands.is_empty() || band.is_some_and(|band| self.bands.contains(&band)))
            && self.receiver.as_deref().is_none_or(|wanted| Some(wanted) == receiver)
    }

    fn allows_mode(&self, mode: Mode) -> bool {
        self.modes.is_empty() || self.modes.contains(&mode)
    }

    pub(super) fn sender(&self) -> Option<String> {
        self.call.as_ref().map(|call| call.trim().trim_matches(['<', '>']).to_ascii_uppercase())
    }

    pub(super) fn range_ms(&self) -> RangeInclusive<i64> {
        self.since.map_or(0, |since| since.timestamp_millis())
            ..=self.until.map_or(i64::MAX, |until| until.timestamp_millis() - 1)
    }
}

/// Reads a moment as people write it: a UTC date with or without a time, RFC 3339, or an age such as `90m`.
pub(crate) fn parse_time(text: &str) -> Result<DateTime<Utc>, String> {
    let typed = text.trim().to_ascii_uppercase();
    let age = || {
        let (count, unit) = typed.split_at(typed.find(|c: char| c.is_ascii_alphabetic())?);
        let unit_s = match unit {
            "S" => 1.0,
            "M" | "MIN" => 60.0,
            "H" => 3600.0,
            "D" => 86_400.0,
            "W" => 604_800.0,
            _ => return None,
        };
        let count: f64 = count.trim().parse().ok().filter(|&count| count >= 0.0)?;
        Utc::now().checked_sub_signed(TimeDelta::try_seconds((count * unit_s) as i64)?)
    };
    let with_clock = units::parse_time(typed.trim_end_matches("UTC"));
    with_clock.or_else(|_| units::parse_time(&format!("{typed}T00:00"))).ok().or_else(age).ok_or_else(|| {
        format!("{text:?} is not a time; write UTC like 2026-03-14 or 2026-03-14T12:00, or an age like 90m, 6h or 7d")
    })
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum SortOrder {
    OldestFirst,
    NewestFirst,
}

/// A spot's place in the order of time, from which a search can go on.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Place {
    time_ms: i64,
    id: i64,
}

impl Place {
    pub fn of(entry: &Entry<Spot>) -> Self {
        Self { time_ms: entry.record.time.timestamp_millis(), id: entry.id }
    }
}

impl fmt::Display for Place {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{}.{}", self.time_ms, self.id)
    }
}

impl FromStr for Place {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let place = text.split_once('.').and_then(|(time, id)| Some((time.parse().ok()?, id.parse().ok()?)));
        let (time_ms, id) = place.ok_or_else(|| format!("{text:?} is not the `next` of an earlier page"))?;
        Ok(Self { time_ms, id })
    }
}

/// A connection for queries. It works beside a running station.
pub(crate) struct Reader {
    pub(super) connection: Connection,
}

impl Reader {
    pub fn open(directory: &Path) -> Result<Self, StoreError> {
        Ok(Self { connection: schema::open_for_reading(&directory.join(DATABASE_FILE))? })
    }

    /// Its queries end with an error soon after `is_cancelled` turns true.
    pub fn cancelled_when(mut self, is_cancelled: impl FnMut() -> bool + Send + 'static) -> Result<Self, StoreError> {
        /// SQLite takes well under a millisecond for this many of its instructions.
        const INSTRUCTIONS_BETWEEN_LOOKS: i32 = 2000;
        self.connection.progress_handler(INSTRUCTIONS_BETWEEN_LOOKS, Some(is_cancelled))?;
        Ok(self)
    }

    /// Up to `limit` spots, which follow `beyond` in the given order.
    pub fn spots(
        &self,
        filter: &Filter,
        order: SortOrder,
        beyond: Option<Place>,
        limit: usize,
    ) -> Result<Vec<Entry<Spot>>, StoreError> {
        let (mut first_ms, mut last_ms) = filter.range_ms().into_inner();
        match (beyond, order) {
            (Some(place), SortOrder::OldestFirst) => first_ms = first_ms.max(place.time_ms),
            (Some(place), SortOrder::NewestFirst) => last_ms = last_ms.min(place.time_ms),
            (None, _) => {}
        }
        let ordering = |a: &Place, b: &Place| if order == SortOrder::OldestFirst { a.cmp(b) } else { b.cmp(a) };
        let sender = filter.sender();
        let mut places = Vec::new();
        self.for_each_active_hour(filter, first_ms / HOUR_MS..=last_ms / HOUR_MS, order, |hour, channels| {
            let range_ms = first_ms.max(hour * HOUR_MS)..=last_ms.min((hour + 1) * HOUR_MS - 1);
            let mut found = self.places(channels, sender.as_deref(), range_ms)?;
            found.retain(|place| beyond.is_none_or(|beyond| ordering(place, &beyond).is_gt()));
            found.sort_unstable_by(ordering);
            places.extend(found.into_iter().take(limit - places.len()));
            Ok(if places.len() < limit { ControlFlow::Continue(()) } else { ControlFlow::Break(()) })
        })?;

        let mut channels = StoredChannels::new(&self.connection);
        let mut select = self.connection.prepare_cached(&format!("SELECT {SPOT_COLUMNS} FROM spots WHERE id = ?"))?;
        let mut spots = Vec::with_capacity(places.len());
        for place in places {
            // Retention may have deleted it meanwhile.
            spots.extend(select.query_map([place.id], |row| channels.spot(row))?.next().transpose()?);
        }
        Ok(spots)
    }

    /// Visits the noise readings in the order of time. The filter's modes and call do not apply to them.
    pub fn for_each_noise<E: From<StoreError>>(
        &self,
        filter: &Filter,
        mut visit: impl FnMut(Noise) -> Result<(), E>,
    ) -> Result<(), E> {
        let sql = "SELECT * FROM noise WHERE time_ms BETWEEN ? AND ? ORDER BY time_ms";
        let mut select = self.connection.prepare_cached(sql).map_err(StoreError::from)?;
        for entry in select.query_map(filter.range_ms().into_inner(), read_noise).map_err(StoreError::from)? {
            let noise = entry.map_err(StoreError::from)?.record;
            if filter.allows_source(Band::containing(noise.dial_hz), Some(&noise.receiver)) {
                visit(noise)?;
            }
        }
        Ok(())
    }

    /// Every reader of the spots, with how many it has yet to deal with.
    pub fn outboxes(&self) -> Result<Vec<(Cursor, u64)>, StoreError> {
        let mut count = self.connection.prepare("SELECT count(*) FROM spots WHERE id > ?")?;
        let cursors = cursor::load_all(&self.connection)?.into_iter().filter(|cursor| cursor.journal == "spots");
        let with_pending = |cursor: Cursor| {
            let unsorted = count.query_row([cursor.position], |row| row.get(0)).map(i64::cast_unsigned)?;
            let pending = unsorted + cursor.queued() as u64;
            Ok((cursor, pending))
        };
        cursors.map(with_pending).collect()
    }

    /// Visits each hour in which a wanted channel heard something, with the ids of those channels.
    fn for_each_active_hour(
        &self,
        filter: &Filter,
        hours: RangeInclusive<i64>,
        order: SortOrder,
        mut visit: impl FnMut(i64, &[i64]) -> rusqlite::Result<ControlFlow<()>>,
    ) -> rusqlite::Result<()> {
        let direction = if order == SortOrder::OldestFirst { "ASC" } else { "DESC" };
        let mut select = self.connection.prepare_cached(&format!(
            "SELECT hour, json_group_array(channel) FROM activity WHERE hour BETWEEN ? AND ?
             GROUP BY hour ORDER BY hour {direction}"
        ))?;
        let mut channels = StoredChannels::new(&self.connection);
        let mut rows = select.query(hours.into_inner())?;
        while let Some(row) = rows.next()? {
            let mut wanted = Vec::new();
            for id in serde_json::from_str::<Vec<i64>>(row.get_ref(1)?.as_str()?).unwrap_or_default() {
                if filter.allows_channel(channels.get(id)?) {
                    wanted.push(id);
                }
            }
            if !wanted.is_empty() && visit(row.get(0)?, &wanted)?.is_break() {
                break;
            }
        }
        Ok(())
    }

    /// The spots on some channels in a range that lies within one hour.
    fn places(
        &self,
        channels: &[i64],
        sender: Option<&str>,
        range_ms: RangeInclusive<i64>,
    ) -> rusqlite::Result<Vec<Place>> {
        let mut places = Vec::new();
        if let Some(call) = sender {
            let sql = "SELECT time_ms, id, channel FROM spots WHERE time_ms / 3600000 = ? AND call = ?";
            let mut select = self.connection.prepare_cached(sql)?;
            for row in select.query_map(params![range_ms.start() / HOUR_MS, call], |row| row.try_into())? {
                let (time_ms, id, channel) = row?;
                if range_ms.contains(&time_ms) && channels.contains(&channel) {
                    places.push(Place { time_ms, id });
                }
            }
        } else {
            let sql = "SELECT time_ms, id FROM spots WHERE channel = ? AND time_ms BETWEEN ? AND ?";
            let mut select = self.connection.prepare_cached(sql)?;
            for channel in channels {
                for row in select.query_map([channel, range_ms.start(), range_ms.end()], |row| row.try_into())? {
                    places.push(row.map(|(time_ms, id)| Place { time_ms, id })?);
                }
            }
        }
        Ok(places)
    }
}
