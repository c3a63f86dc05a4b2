//! A station's side of MQTT.

use std::collections::{BTreeMap, VecDeque};
use std::time::{Duration, Instant};

use anyhow::ensure;
use serde::{Deserialize, Serialize};

use super::connection::{Packet, Publication};
use super::link::{self, Link};
use super::{Backfill, HEALTH_TOPIC, Heartbeat, OFFLINE, Published, REPLAY_TOPIC, RESEND_TOPIC, Resend, Settings};
use crate::plumbing::backoff::Backoff;
use crate::plumbing::health::{Health, Kind, Probe};
use crate::plumbing::worker::Stop;
use crate::report::Context;
use crate::spot::{Noise, Spot};
use crate::store::{Cursor, HealthReport, Record, Store};

const JOURNALS: [&str; 3] = [Spot::TABLE, Noise::TABLE, HealthReport::TABLE];

/// Rows that are sent before waiting for the broker to confirm them, or sent in one replay.
const ROWS_AT_ONCE: usize = 500;
const ACK_TIMEOUT: Duration = Duration::from_secs(60);
const HEARTBEAT_PERIOD: Duration = Duration::from_secs(30);
/// Hubs ask again, so a flood of requests can be cut short.
const MAX_WAITING_REQUESTS: usize = 16;
/// The waits before a topic that the broker has refused is tried again.
const FIRST_RETRY: Duration = Duration::from_secs(1);
const MAX_RETRY: Duration = Duration::from_secs(300);

pub(crate) fn start(settings: &Settings, call: &str, context: Context) -> anyhow::Result<()> {
    if !settings.enabled {
        JOURNALS.iter().for_each(|journal| context.store.forget_cursor(&cursor_name(journal)));
        return Ok(());
    }
    let store = context.store.clone();
    let station = match &settings.station {
        Some(name) => name.0.clone(),
        None => format!("{}-{}", call.replace('/', "-"), store.identity()),
    };
    let topic = format!("{}/{station}", settings.prefix.0);
    // A broker evicts a client when another comes with the same id, and a cloned card has the same identity.
    let client_id = format!("bandskim-{}{:06x}", store.identity(), fastrand::u32(..1 << 24));
    let mut options = link::options(settings, &client_id)?;
    options.will = Some(Publication { topic: format!("{topic}/{HEALTH_TOPIC}"), payload: OFFLINE.into() });

    let probe = context.health.probe(Kind::Uploader, "mqtt");
    let mut publisher = Publisher {
        topic,
        store,
        health: context.health.clone(),
        probe: probe.clone(),
        requests: VecDeque::new(),
        retries: BTreeMap::new(),
        presence: Presence { client_id },
        owes_presence: true,
    };
    // Opening the cursors now means that they miss nothing while the broker is away.
    publisher.cursor::<Spot>();
    publisher.cursor::<Noise>();
    publisher.cursor::<HealthReport>();

    let (store, figures) = (context.store.clone(), probe.clone());
    context.workers.spawn("mqtt-figures", move |stop| {
        while stop.sleep(Duration::from_secs(1)) {
            let cursor = store.open_cursor::<Spot>(&cursor_name(Spot::TABLE));
            figures.figure("uploaded_total", cursor.uploaded() as f64);
            figures.figure("pending", store.count_after::<Spot>(cursor.position) as f64);
        }
    })?;
    let work = move |stop| link::keep_connected(&options, &probe, &stop, |link| publisher.session(link, &stop));
    Ok(context.workers.spawn("mqtt", work)?)
}

fn cursor_name(journal: &str) -> String {
    if journal == Spot::TABLE { "mqtt".to_owned() } else { format!("mqtt {journal}") }
}

/// Said on the station's own `resend` topic, the one that it may both write and read, to find a namesake.
#[derive(PartialEq, Serialize, Deserialize)]
struct Presence {
    client_id: String,
}

struct Republication {
    backoff: Backoff,
    wait: Duration,
    since: Instant,
}

struct Publisher {
    topic: String,
    store: Store,
    health: Health,
    probe: Probe,
    requests: VecDeque<Resend>,
    /// For each topic that the broker refuses.
    retries: BTreeMap<&'static str, Republication>,
    presence: Presence,
    owes_presence: bool,
}

impl Publisher {
    fn session(&mut self, link: &Link, stop: &Stop) -> anyhow::Result<()> {
        link.subscribe(format!("{}/{RESEND_TOPIC}", self.topic))?;
        // Some brokers hang up at a refusal, so the other topics must have their time first.
        self.retries.values_mut().for_each(|retry| retry.since = Instant::now());
        let mut last_beat: Option<Instant> = None;
        loop {
            let is_stopping = stop.is_requested();
            let health_changed = self.publish_next::<HealthReport>(link)?;
            let mut is_busy = self.publish_next::<Spot>(link)? | self.publish_next::<Noise>(link)? | health_changed;
            if health_changed || last_beat.is_none_or(|beat| beat.elapsed() >= HEARTBEAT_PERIOD) {
                last_beat = Some(Instant::now());
                self.publish_one(link, HEALTH_TOPIC, true, &self.heartbeat())?;
                if std::mem::take(&mut self.owes_presence) {
                    link.mention(format!("{}/{RESEND_TOPIC}", self.topic), &self.presence)?;
                    self.await_acks(link, RESEND_TOPIC, 1)?;
                }
            }
            if let Some(request) = self.requests.pop_front() {
                is_busy |= !is_stopping;
                match request.journal.as_str() {
                    Spot::TABLE => self.replay::<Spot>(link, request.after)?,
                    Noise::TABLE => self.replay::<Noise>(link, request.after)?,
                    _ => {}
                }
            }
            if !is_busy && is_stopping {
                let offline: serde_json::Value = serde_json::from_str(OFFLINE)?;
                return self.publish_one(link, HEALTH_TOPIC, true, &offline);
            } else if !is_busy {
                self.receive(link)?;
            }
        }
    }

    fn cursor<R: Record>(&self) -> Cursor {
        self.store.open_cursor::<R>(&cursor_name(R::TABLE))
    }

    /// Publishes the rows that follow a journal's cursor, and moves it once the broker has them. Returns whether it moved.
    fn publish_next<R: Record>(&mut self, link: &Link) -> anyhow::Result<bool> {
        if self.is_postponed(R::TABLE) {
            return Ok(false);
        }
        let mut cursor = self.cursor::<R>();
        let rows = if self.retries.contains_key(R::TABLE) { 1 } else { ROWS_AT_ONCE };
        let page = self.store.after::<R>(cursor.position, rows)?;
        if page.end == cursor.position {
            return Ok(false);
        }
        let mut ids = vec![cursor.position];
        for entry in page.entries {
            let previous_id = ids[ids.len() - 1];
            ids.push(entry.id);
            let row = Published { entry, previous_id, database: self.store.identity().to_owned() };
            link.publish(format!("{}/{}", self.topic, R::TABLE), false, &row)?;
        }
        let count = ids.len() - 1;
        let taken = self.await_acks(link, R::TABLE, count)?;
        cursor.position = if taken == count { page.end } else { ids[taken] };
        cursor.count(Cursor::UPLOADED, taken);
        self.store.save_cursor(&cursor);
        Ok(cursor.position != ids[0])
    }

    fn is_postponed(&self, topic: &str) -> bool {
        self.retries.get(topic).is_some_and(|retry| retry.since.elapsed() < retry.wait)
    }

    fn postpone(&mut self, topic: &'static str) {
        let mut backoff =
            self.retries.remove(topic).map_or(Backoff::new(FIRST_RETRY, MAX_RETRY), |retry| retry.backoff);
        self.retries.insert(topic, Republication { wait: backoff.next_wait(), backoff, since: Instant::now() });
    }

    /// Gives out nothing from before publishing was turned on.
    fn replay<R: Record>(&mut self, link: &Link, after: i64) -> anyhow::Result<()> {
        let page = self.store.after::<R>(after.max(self.cursor::<R>().start), ROWS_AT_ONCE)?;
        let replay = Backfill {
            database: self.store.identity().to_owned(),
            journal: R::TABLE.to_owned(),
            after,
            end: page.end,
            left: Some(self.store.count_after::<R>(page.end)),
            rows: page.entries.iter().map(serde_json::to_value).collect::<Result<_, _>>()?,
        };
        self.publish_one(link, REPLAY_TOPIC, false, &replay)
    }

    fn heartbeat(&self) -> Heartbeat {
        let published = [self.cursor::<Spot>(), self.cursor::<Noise>()].map(|cursor| (cursor.journal, cursor.position));
        Heartbeat {
            report: HealthReport::of(&self.health),
            database: self.store.identity().to_owned(),
            published: published.into(),
        }
    }

    fn publish_one(
        &mut self,
        link: &Link,
        topic: &'static str,
        retain: bool,
        payload: &impl Serialize,
    ) -> anyhow::Result<()> {
        if self.is_postponed(topic) {
            return Ok(());
        }
        link.publish(format!("{}/{topic}", self.topic), retain, payload)?;
        self.await_acks(link, topic, 1).map(drop)
    }

    /// Waits for the answers to `count` publications. Returns how many the broker took before it refused one.
    fn await_acks(&mut self, link: &Link, topic: &'static str, count: usize) -> anyhow::Result<usize> {
        let (began, mut answers, mut taken) = (Instant::now(), 0, 0);
        while answers < count {
            ensure!(began.elapsed() < ACK_TIMEOUT, "it does not confirm what it is sent");
            let Some(is_taken) = self.receive(link)? else { continue };
            if answers == taken && is_taken {
                self.retries.remove(topic);
                taken += 1;
            } else if answers == taken {
                self.postpone(topic);
            }
            answers += 1;
        }
        Ok(taken)
    }

    /// Waits briefly for a packet. If that answers a publication, returns whether the broker took it.
    fn receive(&mut self, link: &Link) -> anyhow::Result<Option<bool>> {
        match link.receive()? {
            Some(Packet::PubAck(answer)) => return Ok(Some(answer.is_ok())),
            Some(Packet::Publish(message)) => self.take(&message.payload),
            _ => {}
        }
        Ok(None)
    }

    fn take(&mut self, payload: &[u8]) {
        if serde_json::from_slice(payload).is_ok_and(|other: Presence| other != self.presence) {
            // Each answers with its next heartbeat, so that both keep the warning up.
            self.owes_presence = true;
            let reason = format!("another station publishes as {}; give each its own mqtt.station", self.topic);
            self.probe.incident("its name", reason);
        } else if self.requests.len() < MAX_WAITING_REQUESTS {
            self.requests.extend(serde_json::from_slice(payload));
        }
    }
}
