//! A station's side of MQTT.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use anyhow::ensure;
use rumqttc::{LastWill, Packet, QoS};
use serde::Serialize;

use super::link::{self, Link};
use super::{HEALTH_TOPIC, Heartbeat, OFFLINE, Published, REPLAY_TOPIC, RESEND_TOPIC, Replay, Resend, Settings};
use crate::health::{Health, Kind};
use crate::report::Context;
use crate::spot::{Noise, Spot};
use crate::store::{Cursor, HealthReport, Record, Store};
use crate::worker::Stop;

const JOURNALS: [&str; 3] = [Spot::TABLE, Noise::TABLE, HealthReport::TABLE];

/// Rows that are sent before waiting for the broker to confirm them, or sent in one replay.
const ROWS_AT_ONCE: usize = 500;
const ACK_TIMEOUT: Duration = Duration::from_secs(60);
const HEARTBEAT_PERIOD: Duration = Duration::from_secs(30);
/// Hubs ask again, so a flood of requests can be cut short.
const MAX_WAITING_REQUESTS: usize = 16;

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
    let mut options = link::options(settings, &format!("bandskim-{}", store.identity()))?;
    options.set_last_will(LastWill::new(format!("{topic}/{HEALTH_TOPIC}"), OFFLINE, QoS::AtLeastOnce, true));

    let probe = context.health.probe(Kind::Uploader, "mqtt");
    let mut publisher = Publisher { topic, store, health: context.health.clone(), requests: VecDeque::new() };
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

struct Publisher {
    topic: String,
    store: Store,
    health: Health,
    requests: VecDeque<Resend>,
}

impl Publisher {
    fn session(&mut self, link: &Link, stop: &Stop) -> anyhow::Result<()> {
        link.subscribe(format!("{}/{RESEND_TOPIC}", self.topic))?;
        let mut last_beat: Option<Instant> = None;
        loop {
            let is_stopping = stop.is_requested();
            let health_changed = self.publish_next::<HealthReport>(link)?;
            let mut is_busy = self.publish_next::<Spot>(link)? | self.publish_next::<Noise>(link)? | health_changed;
            if health_changed || last_beat.is_none_or(|beat| beat.elapsed() >= HEARTBEAT_PERIOD) {
                last_beat = Some(Instant::now());
                self.publish_one(link, HEALTH_TOPIC, true, &self.heartbeat())?;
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
        let mut cursor = self.cursor::<R>();
        let page = self.store.after::<R>(cursor.position, ROWS_AT_ONCE)?;
        if page.end == cursor.position {
            return Ok(false);
        }
        let count = page.entries.len();
        for entry in page.entries {
            let previous_id = std::mem::replace(&mut cursor.position, entry.id);
            let row = Published { entry, previous_id, database: self.store.identity().to_owned() };
            link.publish(format!("{}/{}", self.topic, R::TABLE), false, &row)?;
        }
        self.await_acks(link, count)?;
        cursor.position = page.end;
        cursor.count(Cursor::UPLOADED, count);
        self.store.save_cursor(&cursor);
        Ok(true)
    }

    /// Gives out nothing from before publishing was turned on.
    fn replay<R: Record>(&mut self, link: &Link, after: i64) -> anyhow::Result<()> {
        let page = self.store.after::<R>(after.max(self.cursor::<R>().start), ROWS_AT_ONCE)?;
        let replay = Replay {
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

    fn publish_one(&mut self, link: &Link, topic: &str, retain: bool, payload: &impl Serialize) -> anyhow::Result<()> {
        link.publish(format!("{}/{topic}", self.topic), retain, payload)?;
        self.await_acks(link, 1)
    }

    fn await_acks(&mut self, link: &Link, mut count: usize) -> anyhow::Result<()> {
        let began = Instant::now();
        while count > 0 {
            ensure!(began.elapsed() < ACK_TIMEOUT, "it does not confirm what it is sent");
            count -= usize::from(self.receive(link)?);
        }
        Ok(())
    }

    /// Waits briefly for a packet. Returns whether it was a confirmation.
    fn receive(&mut self, link: &Link) -> anyhow::Result<bool> {
        match link.receive()? {
            Some(Packet::PubAck(_)) => return Ok(true),
            Some(Packet::Publish(request)) if self.requests.len() < MAX_WAITING_REQUESTS => {
                self.requests.extend(serde_json::from_slice(&request.payload));
            }
            _ => {}
        }
        Ok(false)
    }
}
