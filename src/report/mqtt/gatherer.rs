//! A hub's side of MQTT.
//!
//! For each journal of each station, a cursor holds the id up to which the hub has *every* row. It is committed
//! together with the rows. Rows beyond a gap are stored too, and the store drops them when they come again.
//! While the store has no room, the cursors stand still, and the stations keep the rows.

mod door;
#[cfg(test)]
mod tests;

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use chrono::{DateTime, TimeDelta, Utc};
use serde::de::DeserializeOwned;
use serde_json::Value;

use super::connection::Packet;
use super::link::{self, Link};
use super::{Backfill, HEALTH_TOPIC, Heartbeat, Published, REPLAY_TOPIC, RESEND_TOPIC, Resend, Settings, TopicName};
use crate::modes::Mode;
use crate::plumbing::health::{Health, Kind, Probe, State};
use crate::plumbing::worker::Stop;
use crate::report::Context;
use crate::spot::{Implausible, MAX_CLOCK_SKEW, Noise, Spot};
use crate::store::{Batch, Cursor, Entry, MIN_LEAP, Record, Store, StoreError};
use door::Refusal;

/// How long rows gather before they are committed.
const COMMIT_PERIOD: Duration = Duration::from_millis(500);
const ASK_AGAIN_AFTER: Duration = Duration::from_secs(5);
/// Four missed heartbeats.
const SILENCE: Duration = Duration::from_secs(120);
/// Bounds on what a stranger on the broker can make the hub hold.
const MAX_STATIONS: usize = 4096;
const MAX_TEXT_BYTES: usize = 128;
const RESUMED_AT_ONCE: usize = 5000;

pub(crate) fn start(settings: &Settings, context: Context) -> anyhow::Result<()> {
    let mut options = link::options(settings, &format!("bandskim-hub-{}", context.store.identity()))?;
    // The broker then keeps what it can while the hub is away, which also covers a station that leaves meanwhile.
    options.set_clean_session(false);
    let probe = context.health.probe(Kind::Feed, "mqtt");
    let mut gatherer = Gatherer::new(&settings.prefix.0, context.store, context.health, &probe);
    let work = move |stop| {
        if let Err(error) = gatherer.resume_postponed(&stop) {
            probe.incident("the postponed spots", format!("cannot read the spots of modes that were unknown: {error}"));
        }
        link::keep_connected(&options, &probe, &stop, |link| gatherer.session(link, &stop));
    };
    Ok(context.workers.spawn("mqtt", work)?)
}

struct Gatherer {
    prefix: String,
    store: Store,
    health: Health,
    probe: Probe,
    stations: BTreeMap<String, RemoteStation>,
    batch: Batch,
    has_room: bool,
    /// The last look at the clock, by which a step in it is seen.
    clock: (Instant, DateTime<Utc>),
}

struct RemoteStation {
    probe: Probe,
    last_word: Instant,
    is_online: bool,
    database: String,
    journals: BTreeMap<&'static str, CatchUp>,
}

#[derive(Default)]
struct CatchUp {
    cursor: Cursor,
    /// The highest id that the station is known to have published.
    latest: i64,
    asked: Option<Instant>,
    /// How many rows the station said were left after its last replay.
    left: Option<u64>,
    /// The position before the first row that was refused for its date. It may be the hub's clock that is wrong.
    before_the_future: Option<i64>,
}

impl Gatherer {
    fn new(prefix: &str, store: &Store, health: &Health, probe: &Probe) -> Self {
        let (prefix, store, health, probe) = (prefix.to_owned(), store.clone(), health.clone(), probe.clone());
        let (has_room, clock) = (store.has_room(), (Instant::now(), Utc::now()));
        Self { prefix, store, health, probe, stations: BTreeMap::new(), batch: Batch::default(), has_room, clock }
    }

    /// Takes in the spots whose modes an earlier release did not know.
    fn resume_postponed(&mut self, stop: &Stop) -> Result<(), StoreError> {
        for mode in Mode::all() {
            let mut position = 0;
            while self.has_room && !stop.is_requested() {
                let page = self.store.postponed(mode, position, RESUMED_AT_ONCE)?;
                let Some(last) = page.last() else { break };
                position = last.id;
                for Entry { id, record } in page {
                    let row = parse(record.json.as_bytes()).unwrap_or_default();
                    match door::admit_spot(&record.station, row, record.arrived) {
                        Ok(spot) => self.batch.spots.push(spot),
                        Err(_) => self.probe.count("refused_total", 1.0),
                    }
                    self.batch.resumed.push(id);
                }
                self.commit();
            }
        }
        Ok(())
    }

    fn session(&mut self, link: &Link, stop: &Stop) -> anyhow::Result<()> {
        for topic in [Spot::TABLE, Noise::TABLE, HEALTH_TOPIC, REPLAY_TOPIC] {
            link.subscribe(format!("{}/+/{topic}", self.prefix))?;
        }
        loop {
            let is_stopping = stop.is_requested();
            let outcome = self.listen(link);
            self.commit();
            outcome?;
            if is_stopping {
                return Ok(());
            }
            self.watch_the_clock();
            self.stations.values().for_each(RemoteStation::show_state);
            for (station, request) in self.due_requests() {
                link.publish(format!("{}/{station}/{RESEND_TOPIC}", self.prefix), false, &request)?;
            }
        }
    }

    fn listen(&mut self, link: &Link) -> anyhow::Result<()> {
        let began = Instant::now();
        while began.elapsed() < COMMIT_PERIOD {
            if let Some(Packet::Publish(message)) = link.receive()?
                && self.take(&message.topic, &message.payload).is_none()
            {
                self.probe.count("unreadable_total", 1.0);
            }
        }
        Ok(())
    }

    fn commit(&mut self) {
        let mut batch = std::mem::take(&mut self.batch);
        let cursors =
            self.stations.values().flat_map(|station| station.journals.values()).map(|progress| &progress.cursor);
        batch.cursors =
            cursors.filter(|&cursor| self.store.cursor(&cursor.name).as_ref() != Some(cursor)).cloned().collect();
        let Batch { spots, noise, cursors, postponed, resumed, .. } = &batch;
        if spots.len() + noise.len() + cursors.len() + postponed.len() + resumed.len() > 0 {
            self.store.commit(batch);
        }
        self.has_room = self.store.has_room();
    }

    /// When the hub's clock has been put forward, what seemed to lie in the future is asked for again.
    fn watch_the_clock(&mut self) {
        let (then, time_then) = std::mem::replace(&mut self.clock, (Instant::now(), Utc::now()));
        let passed = TimeDelta::from_std(self.clock.0 - then).unwrap_or_default();
        if self.clock.1 - time_then - passed < MAX_CLOCK_SKEW / 2 {
            return;
        }
        for progress in self.stations.values_mut().flat_map(|station| station.journals.values_mut()) {
            let position = &mut progress.cursor.position;
            *position = progress.before_the_future.take().unwrap_or(i64::MAX).min(*position);
        }
    }

    /// `None` if the message is not one of bandskim's.
    fn take(&mut self, topic: &str, payload: &[u8]) -> Option<()> {
        let [_, name, subject] = topic.split('/').collect::<Vec<_>>()[..] else { return None };
        let name = &TopicName::try_from(name.to_owned()).ok()?.0;
        match subject {
            HEALTH_TOPIC => self.take_health(name, parse(payload)?),
            REPLAY_TOPIC => self.take_rows(name, parse(payload)?, true),
            journal => {
                let Published::<Value> { entry, previous_id, database } = parse(payload)?;
                let (journal, rows) = (journal.to_owned(), vec![entry.record]);
                let stretch = Backfill { database, journal, after: previous_id, end: entry.id, rows, left: None };
                self.take_rows(name, stretch, false)
            }
        }
    }

    fn take_rows(&mut self, name: &str, stretch: Backfill, was_asked_for: bool) -> Option<()> {
        self.station(name, &stretch.database)?;
        let RemoteStation { probe, journals, .. } = self.stations.get_mut(name)?;
        let progress = journals.get_mut(stretch.journal.as_str())?;
        progress.latest = progress.latest.max(stretch.end);
        if !self.has_room {
            return Some(());
        }
        if (stretch.after..stretch.end).contains(&progress.cursor.position) {
            (progress.cursor.position, progress.left) = (stretch.end, stretch.left);
            progress.asked = progress.asked.filter(|_| !was_asked_for);
        }
        let now = Utc::now();
        for row in stretch.rows {
            let outcome = match stretch.journal.as_str() {
                Spot::TABLE => door::admit_spot(name, row, now).map(|spot| self.batch.spots.push(spot)),
                _ => door::admit_noise(name, row, now).map(|noise| self.batch.noise.push(noise)),
            };
            match outcome {
                Ok(()) => self.probe.count("rows_total", 1.0),
                Err(Refusal::UnknownMode(spot)) => {
                    [&self.probe, probe].into_iter().for_each(|part| part.count("postponed_total", 1.0));
                    let reason =
                        format!("its spots in {:?} wait for a hub that knows the mode; upgrade this one", spot.mode);
                    probe.incident("its modes", reason);
                    self.batch.postponed.push(spot);
                }
                Err(refusal) => {
                    [&self.probe, probe].into_iter().for_each(|part| part.count("refused_total", 1.0));
                    self.probe.count("unreadable_total", matches!(refusal, Refusal::Unreadable).into());
                    let mut cure = "check the program that publishes it";
                    if matches!(refusal, Refusal::Implausible(Implausible::Future)) {
                        progress.before_the_future.get_or_insert(stretch.after);
                        cure = "check the station's clock and the hub's";
                    }
                    probe.incident(
                        "its rows",
                        format!("a row of its {} was refused: {refusal}; {cure}", stretch.journal),
                    );
                }
            }
        }
        Some(())
    }

    fn take_health(&mut self, name: &str, message: Value) -> Option<()> {
        if message["offline"] == true {
            let database = self.stations.get(name).map(|station| station.database.clone()).unwrap_or_default();
            self.station(name, &database)?.is_online = false;
            return Some(());
        }
        let heartbeat: Heartbeat = serde_json::from_value(message).ok()?;
        let station = self.station(name, &heartbeat.database)?;
        for (journal, progress) in &mut station.journals {
            progress.latest = progress.latest.max(heartbeat.published.get(*journal).copied().unwrap_or(0));
        }
        let text = |part: &Value, key| part[key].as_str().unwrap_or_default().chars().take(200).collect::<String>();
        let troubled = heartbeat.report.parts.as_array()?.iter().filter(|part| part["state"] != "ok");
        let troubles: Vec<_> =
            troubled.take(3).map(|part| format!("{}: {}", text(part, "name"), text(part, "reason"))).collect();
        if troubles.is_empty() {
            station.probe.clear("its health");
        } else {
            station.probe.raise("its health", State::Degraded, troubles.join("; "));
        }
        Some(())
    }

    /// The station that has just spoken, with cursors for the database that it named.
    fn station(&mut self, name: &str, database: &str) -> Option<&mut RemoteStation> {
        if database.len() > MAX_TEXT_BYTES || self.stations.len() >= MAX_STATIONS && !self.stations.contains_key(name) {
            return None;
        }
        let station = self.stations.entry(name.to_owned()).or_insert_with(|| RemoteStation {
            probe: self.health.probe(Kind::Station, name),
            last_word: Instant::now(),
            is_online: true,
            database: String::new(),
            journals: BTreeMap::new(),
        });
        if station.database != database {
            station.database = database.to_owned();
            station.journals = BTreeMap::from([Spot::TABLE, Noise::TABLE].map(|journal| {
                let name = format!("{name}/{database}/{journal}");
                let fresh = Cursor { name, journal: "remote".to_owned(), ..Cursor::default() };
                (journal, CatchUp { cursor: self.store.cursor(&fresh.name).unwrap_or(fresh), ..CatchUp::default() })
            }));
        }
        (station.last_word, station.is_online) = (Instant::now(), true);
        Some(station)
    }

    fn due_requests(&mut self) -> Vec<(String, Resend)> {
        let mut requests = Vec::new();
        for (name, station) in self.stations.iter_mut().filter(|(_, station)| station.is_online && self.has_room) {
            for (&journal, progress) in &mut station.journals {
                let after = progress.cursor.position;
                if after < progress.latest && progress.asked.is_none_or(|asked| asked.elapsed() >= ASK_AGAIN_AFTER) {
                    progress.asked = Some(Instant::now());
                    requests.push((name.clone(), Resend { journal: journal.to_owned(), after }));
                }
            }
        }
        requests
    }
}

impl CatchUp {
    /// Ids leap when a station restarts, and across a leap they tell only that something is missing.
    fn missing(&self) -> f64 {
        match self.latest.saturating_sub(self.cursor.position) {
            ..=0 => 0.0,
            ids @ ..MIN_LEAP => ids as f64,
            _ => self.left.unwrap_or(0).max(1) as f64,
        }
    }
}

impl RemoteStation {
    fn show_state(&self) {
        let missing: f64 = self.journals.values().map(CatchUp::missing).sum();
        self.probe.figure("pending", missing);
        self.probe.describe(if missing > 0.0 { "catching up" } else { "up to date" });
        if self.is_online && self.last_word.elapsed() < SILENCE {
            self.probe.clear("the link");
        } else {
            self.probe.raise("the link", State::Degraded, "offline; its spots will follow when it returns");
        }
    }
}

fn parse<T: DeserializeOwned>(payload: &[u8]) -> Option<T> {
    serde_json::from_slice(payload).ok()
}
