//! Overviews for the dashboard. They read the summary tables, and only a bounded number of spots.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use chrono::{DateTime, Utc};
use rusqlite::params;
use serde::Serialize;

use super::channel::Channels;
use super::{DAY_MS, Filter, HOUR_MS, Order, Reader, StoreError, time_from_ms};
use crate::bandplan::Band;
use crate::geo::Locator;
use crate::modes::Mode;
use crate::spot::{Spot, rounded};

const FARTHEST: usize = 10;

/// The latest spots on which receivers' SNRs are compared. More would steady the mean and slow the answer.
const COMPARED_SPOTS: usize = 3000;

/// The most points in one channel's noise series; longer ranges are averaged down to it.
const NOISE_POINTS: i64 = 240;
const NOISE_PERIOD_MS: i64 = 120_000;

/// The spots on one band in one hour.
#[derive(Debug, PartialEq, Serialize)]
pub(crate) struct Activity {
    pub time: DateTime<Utc>,
    pub band: Option<Band>,
    pub spots: i64,
}

/// Who was heard since some moment.
#[derive(Debug, Serialize)]
pub(crate) struct Heard {
    pub unique_calls: usize,
    pub bands: Vec<OpenBand>,
    /// Each call once, by distance.
    pub farthest: Vec<Station>,
    /// Each call once for each band, the latest first.
    pub stations: Vec<Station>,
}

#[derive(Debug, Serialize)]
pub(crate) struct OpenBand {
    pub band: Band,
    pub calls: usize,
}

/// The last time that a call was heard on a band.
#[derive(Debug, Serialize)]
pub(crate) struct Station {
    pub call: String,
    pub band: Option<Band>,
    pub mode: Mode,
    pub time: DateTime<Utc>,
    pub snr_db: f64,
    /// The latest locator that it sent on any band.
    pub grid: Option<Locator>,
    pub reporter_grid: Option<Locator>,
    pub distance_km: Option<u32>,
}

/// How one receiver does beside the others.
#[derive(Debug, Default, PartialEq, Serialize)]
pub(crate) struct Comparison {
    pub receiver: String,
    pub spots: i64,
    pub unique_calls: usize,
    /// Calls that no other receiver heard.
    pub exclusive_calls: usize,
    /// On transmissions that others heard too, the mean of its SNR less theirs.
    pub snr_advantage_db: Option<f64>,
}

#[derive(Debug, Serialize)]
pub(crate) struct NoiseSeries {
    pub receiver: String,
    pub dial_hz: u64,
    pub band: Option<Band>,
    pub unit: &'static str,
    pub points: Vec<NoisePoint>,
}

#[derive(Debug, Serialize)]
pub(crate) struct NoisePoint {
    pub time: DateTime<Utc>,
    pub fft: Option<f64>,
    pub rms: Option<f64>,
    pub overloads: u32,
}

#[derive(Clone, Copy, Default)]
struct Mean {
    sum: f64,
    count: u32,
}

impl Mean {
    fn add(&mut self, value: Option<f64>) {
        self.sum += value.unwrap_or(0.0);
        self.count += u32::from(value.is_some());
    }

    fn value(self) -> Option<f64> {
        (self.count > 0).then(|| rounded(self.sum / f64::from(self.count), 1))
    }
}

/// A row of the table `heard`.
struct Hearing {
    channel: i64,
    last_ms: i64,
    snr_db: f64,
    grid: Option<Locator>,
}

impl Reader {
    /// The bands and the modes of all spots that were ever stored.
    pub fn bands_and_modes(&self) -> Result<(BTreeSet<Band>, BTreeSet<Mode>), StoreError> {
        let mut channels = Channels::new(&self.connection);
        let (mut bands, mut modes) = (BTreeSet::new(), BTreeSet::new());
        for id in self.connection.prepare("SELECT id FROM channels")?.query_map([], |row| row.get(0))? {
            let channel = channels.get(id?)?;
            bands.extend(channel.band);
            modes.insert(channel.mode);
        }
        Ok((bands, modes))
    }

    /// Spots by hour and band, for every hour that the filter's range touches. The filter's call does not apply.
    pub fn activity(&self, filter: &Filter) -> Result<Vec<Activity>, StoreError> {
        let mut channels = Channels::new(&self.connection);
        let mut counts = BTreeMap::<_, i64>::new();
        for (hour, channel, spots) in self.hourly_counts(filter, &mut channels)? {
            *counts.entry((hour, channels.get(channel)?.band)).or_default() += spots;
        }
        let activity = |((hour, band), spots)| Activity { time: time_from_ms(hour * HOUR_MS), band, spots };
        Ok(counts.into_iter().map(activity).collect())
    }

    /// Who was heard from the filter's start until now, with at most `limit` stations listed.
    pub fn heard(&self, filter: &Filter, limit: usize) -> Result<Heard, StoreError> {
        let mut channels = Channels::new(&self.connection);
        let calls = self.hearings(filter, &mut channels)?;
        let unique_calls = calls.len();
        let (mut stations, mut farthest) = (Vec::new(), Vec::new());
        for (call, mut hearings) in calls {
            hearings.sort_unstable_by_key(|hearing| -hearing.last_ms);
            let grid = hearings.iter().find_map(|hearing| hearing.grid.as_ref());
            let mut bands = BTreeSet::new();
            for (index, hearing) in hearings.iter().enumerate() {
                let channel = channels.get(hearing.channel)?;
                let here = channel.listener.reporter_grid.as_ref();
                let station = || Station {
                    call: call.clone(),
                    band: channel.band,
                    mode: channel.mode,
                    time: time_from_ms(hearing.last_ms),
                    snr_db: hearing.snr_db,
                    grid: grid.cloned(),
                    reporter_grid: here.cloned(),
                    distance_km: here.zip(grid).map(|(here, there)| here.distance_km(there).round() as u32),
                };
                if bands.insert(channel.band) {
                    stations.push(station());
                }
                if index == 0 && grid.is_some() {
                    farthest.push(station());
                }
            }
        }
        farthest.sort_unstable_by(|a, b| (b.distance_km, &a.call).cmp(&(a.distance_km, &b.call)));
        farthest.truncate(FARTHEST);
        stations.sort_unstable_by(|a, b| (b.time, &a.call).cmp(&(a.time, &b.call)));
        let calls_on =
            |band| OpenBand { band, calls: stations.iter().filter(|heard| heard.band == Some(band)).count() };
        let bands = Band::all().map(calls_on).filter(|open| open.calls > 0).collect();
        stations.truncate(limit);
        Ok(Heard { unique_calls, bands, farthest, stations })
    }

    /// The receivers side by side, from the filter's start until now.
    pub fn compare_receivers(&self, filter: &Filter) -> Result<Vec<Comparison>, StoreError> {
        let mut channels = Channels::new(&self.connection);
        let mut receivers = Vec::<Comparison>::new();
        let mut receiver_of = HashMap::new();
        for (_, channel, spots) in self.hourly_counts(filter, &mut channels)? {
            let name = channels.get(channel)?.listener.receiver.as_deref().unwrap_or_default();
            let index = receivers.iter().position(|known| known.receiver == name).unwrap_or_else(|| {
                receivers.push(Comparison { receiver: name.to_owned(), ..Comparison::default() });
                receivers.len() - 1
            });
            receivers[index].spots += spots;
            receiver_of.insert(channel, index);
        }
        for hearings in self.hearings(filter, &mut channels)?.values() {
            let hearers: BTreeSet<_> =
                hearings.iter().filter_map(|hearing| receiver_of.get(&hearing.channel)).collect();
            for &&index in &hearers {
                receivers[index].unique_calls += 1;
                receivers[index].exclusive_calls += usize::from(hearers.len() == 1);
            }
        }
        let latest = self.spots(filter, Order::NewestFirst, None, COMPARED_SPOTS)?;
        let advantages = snr_advantages(latest.iter().map(|entry| &entry.record));
        for receiver in &mut receivers {
            receiver.snr_advantage_db = advantages.get(receiver.receiver.as_str()).and_then(|mean| mean.value());
        }
        receivers.sort_unstable_by(|a, b| a.receiver.cmp(&b.receiver));
        Ok(receivers)
    }

    /// Each channel's noise floor over a range that has a start.
    pub fn noise_series(&self, filter: &Filter) -> Result<Vec<NoiseSeries>, StoreError> {
        let (first_ms, last_ms) = filter.range_ms().into_inner();
        let span_ms = last_ms.min(Utc::now().timestamp_millis()) - first_ms;
        let step_ms = (span_ms / NOISE_POINTS / NOISE_PERIOD_MS + 1).max(1) * NOISE_PERIOD_MS;

        let mut sums = HashMap::<_, Vec<(i64, [Mean; 2], u32)>>::new();
        self.for_each_noise(filter, |noise| {
            let (levels, unit) = noise.levels();
            let start_ms = noise.time.timestamp_millis() / step_ms * step_ms;
            let points = sums.entry((noise.dial_hz, noise.receiver, unit)).or_default();
            if points.last().is_none_or(|last| last.0 != start_ms) {
                points.push((start_ms, Default::default(), 0));
            }
            if let Some((_, means, overloads)) = points.last_mut() {
                means.iter_mut().zip(levels).for_each(|(mean, level)| mean.add(level));
                *overloads = overloads.saturating_add(noise.overloads);
            }
            Ok::<_, StoreError>(())
        })?;

        let point = |(start_ms, [fft, rms], overloads): (_, [Mean; 2], _)| NoisePoint {
            time: time_from_ms(start_ms),
            fft: fft.value(),
            rms: rms.value(),
            overloads,
        };
        let series = BTreeMap::from_iter(sums).into_iter().map(|((dial_hz, receiver, unit), points)| NoiseSeries {
            receiver,
            dial_hz,
            band: Band::containing(dial_hz),
            unit,
            points: points.into_iter().map(point).collect(),
        });
        Ok(series.collect())
    }

    /// Hour, channel and number of spots.
    fn hourly_counts(&self, filter: &Filter, channels: &mut Channels) -> rusqlite::Result<Vec<(i64, i64, i64)>> {
        let range_ms = filter.range_ms();
        let mut select = self.connection.prepare_cached("SELECT * FROM activity WHERE hour BETWEEN ? AND ?")?;
        let mut counts = Vec::new();
        for row in select.query_map([range_ms.start() / HOUR_MS, range_ms.end() / HOUR_MS], |row| row.try_into())? {
            let (hour, channel, spots) = row?;
            if filter.allows_channel(channels.get(channel)?) {
                counts.push((hour, channel, spots));
            }
        }
        Ok(counts)
    }

    fn hearings(&self, filter: &Filter, channels: &mut Channels) -> rusqlite::Result<HashMap<String, Vec<Hearing>>> {
        let mut select = self.connection.prepare_cached(
            "SELECT call, channel, last_ms, snr_db, grid FROM heard
             WHERE day >= ?1 AND last_ms >= ?2 AND (?3 IS NULL OR call = ?3)",
        )?;
        let since_ms = *filter.range_ms().start();
        let mut rows = select.query(params![since_ms / DAY_MS, since_ms, filter.sender()])?;
        let mut calls = HashMap::<String, Vec<Hearing>>::new();
        while let Some(row) = rows.next()? {
            let channel = row.get(1)?;
            if filter.allows_channel(channels.get(channel)?) {
                let grid = row.get_ref(4)?.as_str_or_null()?.and_then(|grid| grid.parse().ok());
                let hearing = Hearing { channel, last_ms: row.get(2)?, snr_db: row.get(3)?, grid };
                calls.entry(row.get(0)?).or_default().push(hearing);
            }
        }
        Ok(calls)
    }
}

fn snr_advantages<'a>(spots: impl Iterator<Item = &'a Spot>) -> HashMap<&'a str, Mean> {
    let mut transmissions = HashMap::<_, BTreeMap<&str, f64>>::new();
    for spot in spots.filter(|spot| spot.call.is_some()) {
        let copies = transmissions.entry((spot.time, spot.band, spot.mode, &spot.message)).or_default();
        copies.insert(spot.listener.receiver.as_deref().unwrap_or_default(), spot.snr_db);
    }
    let mut advantages = HashMap::<_, Mean>::new();
    for copies in transmissions.values().filter(|copies| copies.len() > 1) {
        let total_db: f64 = copies.values().sum();
        for (&receiver, &snr_db) in copies {
            let others_db = (total_db - snr_db) / (copies.len() - 1) as f64;
            advantages.entry(receiver).or_default().add(Some(snr_db - others_db));
        }
    }
    advantages
}
