//! Overviews for the dashboard. They read the summary tables, and only a bounded number of spots.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use chrono::{DateTime, Utc};
use rusqlite::params;
use serde::Serialize;

use super::channel::{StoredChannel, StoredChannels};
use super::{DAY_MS, Filter, HOUR_MS, Reader, SortOrder, StoreError, time_from_ms};
use crate::ham::bandplan::Band;
use crate::ham::geo::Locator;
use crate::modes::Mode;
use crate::plumbing::units::rounded;
use crate::spot::Spot;

const FARTHEST: usize = 10;

/// The latest spots on which receivers' SNRs are compared. More would steady the mean and slow the answer.
const COMPARED_SPOTS: usize = 3000;

/// The spots on one band in one hour.
#[derive(Debug, PartialEq, Serialize)]
pub(crate) struct Activity {
    pub time: DateTime<Utc>,
    pub band: Option<Band>,
    pub spots: i64,
}

/// Who was heard since some moment.
#[derive(Debug, Serialize)]
pub(crate) struct HeardSummary {
    pub unique_calls: usize,
    pub bands: Vec<OpenBand>,
    /// Each call once, by distance.
    pub farthest: Vec<HeardStation>,
    /// Each call once for each band, the latest first.
    pub stations: Vec<HeardStation>,
}

#[derive(Debug, Serialize)]
pub(crate) struct OpenBand {
    pub band: Band,
    pub calls: usize,
}

/// The last time that a call was heard on a band.
#[derive(Debug, Serialize)]
pub(crate) struct HeardStation {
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

#[derive(Clone, Copy, Default)]
pub(super) struct Mean {
    sum: f64,
    count: u32,
}

impl Mean {
    pub fn add(&mut self, value: Option<f64>) {
        self.sum += value.unwrap_or(0.0);
        self.count += u32::from(value.is_some());
    }

    pub fn value(self) -> Option<f64> {
        (self.count > 0).then(|| rounded(self.sum / f64::from(self.count), 1))
    }
}

/// What the table `heard` knows of one call.
struct Sender {
    call: String,
    /// The locator from the last day on which it sent one.
    grid: Option<Locator>,
    /// One for each channel, the latest first.
    hearings: Vec<Hearing>,
}

struct Hearing {
    channel: i64,
    last_ms: i64,
    snr_db: f64,
}

impl Sender {
    fn distance_km(&self, channel: &StoredChannel) -> Option<u32> {
        Some(channel.listener.reporter_grid.as_ref()?.distance_km(self.grid.as_ref()?).round() as u32)
    }

    fn station(&self, hearing: &Hearing, channel: &StoredChannel) -> HeardStation {
        HeardStation {
            call: self.call.clone(),
            band: channel.band,
            mode: channel.id.mode,
            time: time_from_ms(hearing.last_ms),
            snr_db: hearing.snr_db,
            grid: self.grid.clone(),
            reporter_grid: channel.listener.reporter_grid.clone(),
            distance_km: self.distance_km(channel),
        }
    }
}

impl Reader {
    /// The bands and the modes of all spots that were ever stored.
    pub fn bands_and_modes(&self) -> Result<(BTreeSet<Band>, BTreeSet<Mode>), StoreError> {
        let mut channels = StoredChannels::new(&self.connection);
        let (mut bands, mut modes) = (BTreeSet::new(), BTreeSet::new());
        for id in self.connection.prepare("SELECT id FROM channels")?.query_map([], |row| row.get(0))? {
            let channel = channels.get(id?)?;
            bands.extend(channel.band);
            modes.insert(channel.id.mode);
        }
        Ok((bands, modes))
    }

    /// Spots by hour and band, for every hour that the filter's range touches. The filter's call does not apply.
    pub fn activity(&self, filter: &Filter) -> Result<Vec<Activity>, StoreError> {
        let mut channels = StoredChannels::new(&self.connection);
        let mut counts = BTreeMap::<_, i64>::new();
        for (hour, channel, spots) in self.hourly_counts(filter, &mut channels)? {
            *counts.entry((hour, channels.get(channel)?.band)).or_default() += spots;
        }
        let activity = |((hour, band), spots)| Activity { time: time_from_ms(hour * HOUR_MS), band, spots };
        Ok(counts.into_iter().map(activity).collect())
    }

    /// Who was heard from the filter's start until now, with at most `limit` stations listed.
    pub fn heard(&self, filter: &Filter, limit: usize) -> Result<HeardSummary, StoreError> {
        let mut channels = StoredChannels::new(&self.connection);
        let senders = self.senders(filter, &mut channels)?;
        let (mut by_time, mut by_distance, mut calls_on) = (Vec::new(), Vec::new(), BTreeMap::new());
        let mut bands = Vec::new();
        for sender in &senders {
            bands.clear();
            for hearing in &sender.hearings {
                let channel = channels.get(hearing.channel)?;
                if bands.is_empty() {
                    by_distance.extend(sender.distance_km(channel).map(|km| (i64::from(km), sender, hearing)));
                }
                if !bands.contains(&channel.band) {
                    bands.push(channel.band);
                    by_time.push((hearing.last_ms, sender, hearing));
                    *calls_on.entry(channel.band).or_default() += 1;
                }
            }
        }
        Ok(HeardSummary {
            unique_calls: senders.len(),
            bands: calls_on.into_iter().filter_map(|(band, calls)| Some(OpenBand { band: band?, calls })).collect(),
            farthest: highest(by_distance, FARTHEST, &mut channels)?,
            stations: highest(by_time, limit, &mut channels)?,
        })
    }

    /// The receivers side by side, from the filter's start until now.
    pub fn compare_receivers(&self, filter: &Filter) -> Result<Vec<Comparison>, StoreError> {
        let mut channels = StoredChannels::new(&self.connection);
        let mut receivers = Vec::<Comparison>::new();
        let mut receiver_of = BTreeMap::new();
        for (_, channel, spots) in self.hourly_counts(filter, &mut channels)? {
            let name = channels.get(channel)?.listener.receiver.as_deref().unwrap_or_default();
            let index = receivers.iter().position(|known| known.receiver == name).unwrap_or_else(|| {
                receivers.push(Comparison { receiver: name.to_owned(), ..Comparison::default() });
                receivers.len() - 1
            });
            receivers[index].spots += spots;
            receiver_of.insert(channel, index);
        }
        let mut hearers = Vec::<usize>::new();
        for sender in self.senders(filter, &mut channels)? {
            hearers.clear();
            hearers.extend(sender.hearings.iter().filter_map(|hearing| receiver_of.get(&hearing.channel)));
            hearers.sort_unstable();
            hearers.dedup();
            for &index in &hearers {
                receivers[index].unique_calls += 1;
                receivers[index].exclusive_calls += usize::from(hearers.len() == 1);
            }
        }
        let latest = self.spots(filter, SortOrder::NewestFirst, None, COMPARED_SPOTS)?;
        let advantages = snr_advantages(latest.iter().map(|entry| &entry.record));
        for receiver in &mut receivers {
            receiver.snr_advantage_db = advantages.get(receiver.receiver.as_str()).and_then(|mean| mean.value());
        }
        receivers.sort_unstable_by(|a, b| a.receiver.cmp(&b.receiver));
        Ok(receivers)
    }

    /// Hour, channel and number of spots.
    fn hourly_counts(&self, filter: &Filter, channels: &mut StoredChannels) -> rusqlite::Result<Vec<(i64, i64, i64)>> {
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

    /// A busy week has 150,000 rows. Those of one call and day follow each other, and most need no allocation.
    fn senders(&self, filter: &Filter, channels: &mut StoredChannels) -> rusqlite::Result<Vec<Sender>> {
        let mut select = self.connection.prepare_cached(
            "SELECT call, channel, last_ms, snr_db, grid FROM heard
             WHERE day >= ?1 AND last_ms >= ?2 AND (?3 IS NULL OR call = ?3) ORDER BY day DESC, call DESC",
        )?;
        let since_ms = *filter.range_ms().start();
        let mut rows = select.query(params![since_ms / DAY_MS, since_ms, filter.sender()])?;
        let (mut senders, mut index_of, mut index) = (Vec::<Sender>::new(), HashMap::new(), 0);
        while let Some(row) = rows.next()? {
            let (call, channel) = (row.get_ref(0)?.as_str()?, row.get(1)?);
            if !filter.allows_channel(channels.get(channel)?) {
                continue;
            }
            if senders.get(index).is_none_or(|sender| sender.call != call) {
                index = *index_of.entry(call.to_owned()).or_insert_with(|| {
                    senders.push(Sender { call: call.to_owned(), grid: None, hearings: Vec::new() });
                    senders.len() - 1
                });
            }
            let sender = &mut senders[index];
            if sender.grid.is_none() {
                sender.grid = row.get_ref(4)?.as_str_or_null()?.and_then(|grid| grid.parse().ok());
            }
            if sender.hearings.iter().all(|later| later.channel != channel) {
                sender.hearings.push(Hearing { channel, last_ms: row.get(2)?, snr_db: row.get(3)? });
            }
        }
        senders.iter_mut().for_each(|sender| sender.hearings.sort_unstable_by_key(|hearing| -hearing.last_ms));
        Ok(senders)
    }
}

/// The `count` stations with the highest scores, in that order.
fn highest(
    mut scored: Vec<(i64, &Sender, &Hearing)>,
    count: usize,
    channels: &mut StoredChannels,
) -> rusqlite::Result<Vec<HeardStation>> {
    let order = |a: &(i64, &Sender, _), b: &(i64, &Sender, _)| b.0.cmp(&a.0).then_with(|| a.1.call.cmp(&b.1.call));
    if count < scored.len() {
        scored.select_nth_unstable_by(count, order);
        scored.truncate(count);
    }
    scored.sort_unstable_by(order);
    scored.into_iter().map(|(_, sender, hearing)| Ok(sender.station(hearing, channels.get(hearing.channel)?))).collect()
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
