//! A hub's side of MQTT.
//!
//! For each journal of each station, a cursor holds the id up to which the hub has *every* row. It is committed
//! together with the rows. Rows beyond a gap are stored too, and the store drops them when they come again.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use chrono::DateTime;
use rumqttc::Packet;
use serde::de::DeserializeOwned;
use serde_json::Value;

use super::link::{self, Link};
use super::{HEALTH_TOPIC, Heartbeat, Published, REPLAY_TOPIC, RESEND_TOPIC, Replay, Resend, Settings, TopicName};
use crate::health::{Health, Kind, Probe, State};
use crate::report::Context;
use crate::spot::{Noise, Spot};
use crate::store::{Batch, Cursor, Record, Store};
use crate::worker::Stop;

/// How long rows gather before they are committed.
const COMMIT_PERIOD: Duration = Duration::from_millis(500);
const ASK_AGAIN_AFTER: Duration = Duration::from_secs(5);
/// Four missed heartbeats.
const SILENCE: Duration = Duration::from_secs(120);
/// Bounds on what a stranger on the broker can make the hub hold.
const MAX_STATIONS: usize = 4096;
const MAX_TEXT_BYTES: usize = 128;

pub(crate) fn start(settings: &Settings, context: Context) -> anyhow::Result<()> {
    let mut options = link::options(settings, &format!("bandskim-hub-{}", context.store.identity()))?;
    // The broker then keeps what it can while the hub is away, which also covers a station that leaves meanwhile.
    options.set_clean_session(false);
    let probe = context.health.probe(Kind::Feed, "mqtt");
    let mut gatherer = Gatherer::new(&settings.prefix.0, context.store, context.health, &probe);
    let work = move |stop| link::keep_connected(&options, &probe, &stop, |link| gatherer.session(link, &stop));
    Ok(context.workers.spawn("mqtt", work)?)
}

struct Gatherer {
    prefix: String,
    store: Store,
    health: Health,
    probe: Probe,
    stations: BTreeMap<String, Station>,
    batch: Batch,
}

struct Station {
    probe: Probe,
    last_word: Instant,
    is_online: bool,
    database: String,
    journals: BTreeMap<&'static str, Progress>,
}

struct Progress {
    cursor: Cursor,
    /// The highest id that the station is known to have published.
    latest: i64,
    asked: Option<Instant>,
}

impl Gatherer {
    fn new(prefix: &str, store: &Store, health: &Health, probe: &Probe) -> Self {
        let (prefix, store, health, probe) = (prefix.to_owned(), store.clone(), health.clone(), probe.clone());
        Self { prefix, store, health, probe, stations: BTreeMap::new(), batch: Batch::default() }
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
            self.stations.values().for_each(Station::show_state);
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
        if !(batch.spots.is_empty() && batch.noise.is_empty() && batch.cursors.is_empty()) {
            self.store.commit(batch);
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
                self.take_rows(name, Replay { database, journal, after: previous_id, end: entry.id, rows }, false)
            }
        }
    }

    fn take_rows(&mut self, name: &str, stretch: Replay, was_asked_for: bool) -> Option<()> {
        let progress = self.station(name, &stretch.database)?.journals.get_mut(stretch.journal.as_str())?;
        progress.latest = progress.latest.max(stretch.end);
        if (stretch.after..stretch.end).contains(&progress.cursor.position) {
            progress.cursor.position = stretch.end;
            progress.asked = progress.asked.filter(|_| !was_asked_for);
        }
        // A row that cannot be read, such as one of a mode that this release lacks, must not hold up the others.
        for row in stretch.rows {
            let stored = match stretch.journal.as_str() {
                Spot::TABLE => adopt_spot(name, row).map(|spot| self.batch.spots.push(spot)),
                _ => adopt_noise(name, row).map(|noise| self.batch.noise.push(noise)),
            };
            self.probe.count(if stored.is_some() { "rows_total" } else { "unreadable_total" }, 1.0);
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
    fn station(&mut self, name: &str, database: &str) -> Option<&mut Station> {
        if database.len() > MAX_TEXT_BYTES || self.stations.len() >= MAX_STATIONS && !self.stations.contains_key(name) {
            return None;
        }
        let station = self.stations.entry(name.to_owned()).or_insert_with(|| Station {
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
                (journal, Progress { cursor: self.store.cursor(&fresh.name).unwrap_or(fresh), latest: 0, asked: None })
            }));
        }
        (station.last_word, station.is_online) = (Instant::now(), true);
        Some(station)
    }

    fn due_requests(&mut self) -> Vec<(String, Resend)> {
        let mut requests = Vec::new();
        for (name, station) in self.stations.iter_mut().filter(|(_, station)| station.is_online) {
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

impl Station {
    fn show_state(&self) {
        let behind = |progress: &Progress| progress.latest.saturating_sub(progress.cursor.position).max(0) as f64;
        let missing: f64 = self.journals.values().map(behind).sum();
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

/// A station's spot as the hub stores it, if it is sane.
fn adopt_spot(station: &str, row: Value) -> Option<Spot> {
    let mut spot: Spot = serde_json::from_value(row).ok()?;
    let texts = [&spot.call, &spot.grid, &spot.listener.receiver, &spot.listener.reporter];
    let is_sane = texts.into_iter().flatten().chain([&spot.message]).all(|text| text.len() <= MAX_TEXT_BYTES);
    spot.listener.receiver = Some(format!("{station}/{}", spot.listener.receiver.unwrap_or_default()));
    (is_sane && spot.time >= DateTime::UNIX_EPOCH).then(|| Spot { file: None, ..spot }.derived())
}

fn adopt_noise(station: &str, row: Value) -> Option<Noise> {
    let noise: Noise = serde_json::from_value(row).ok()?;
    (noise.receiver.len() <= MAX_TEXT_BYTES)
        .then(|| Noise { receiver: format!("{station}/{}", noise.receiver), ..noise })
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;
    use crate::store::Entry;

    fn row(id: i64) -> Entry<Spot> {
        let time = format!("2026-03-14T12:{id:02}:00Z");
        Entry { id, record: Spot::example(&time, "ft8", 14_074_000, "CQ K1ABC FN42", -10.0) }
    }

    fn send_live(gatherer: &mut Gatherer, id: i64) {
        let message = json!(Published { entry: row(id), previous_id: id - 1, database: "d1".to_owned() });
        gatherer.take("bandskim/north/spots", message.to_string().as_bytes()).unwrap();
        gatherer.commit();
    }

    fn gatherer(store: &Store) -> Gatherer {
        let health = Health::default();
        Gatherer::new("bandskim", store, &health, &health.probe(Kind::Feed, "mqtt"))
    }

    #[test]
    fn a_gap_is_remembered_across_a_restart_and_filled_once() {
        let (store, _directory) = Store::temporary(&Health::default());
        let mut first = gatherer(&store);
        [1, 1, 4].into_iter().for_each(|id| send_live(&mut first, id));

        let mut second = gatherer(&store);
        send_live(&mut second, 5);
        assert_eq!(json!(second.due_requests()), json!([["north", {"journal": "spots", "after": 1}]]));
        let rows = json!([row(2), row(3), {"mode": "from the future"}, row(4), row(5)]);
        let replay = json!({"database": "d1", "journal": "spots", "after": 1, "end": 5, "rows": rows});
        second.take("bandskim/north/replay", replay.to_string().as_bytes()).unwrap();
        second.commit();

        assert!(second.due_requests().is_empty());
        let stored = store.after::<Spot>(0, 100).unwrap().entries;
        assert_eq!(stored.len(), 5);
        assert_eq!(stored[0].record.listener.receiver.as_deref(), Some("north/hf"));
    }

    #[test]
    fn other_messages_are_ignored() {
        let (store, _directory) = Store::temporary(&Health::default());
        for (topic, payload) in [("bandskim/north/spots", "{}"), ("bandskim/north/health", "on"), ("bandskim", "{}")] {
            assert_eq!(gatherer(&store).take(topic, payload.as_bytes()), None);
        }
    }
}
