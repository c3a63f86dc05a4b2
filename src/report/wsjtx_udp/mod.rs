//! WSJT-X's UDP protocol, for programs such as GridTracker and the RBN Aggregator.
//!
//! A decode message names no dial: listeners take that from the last status with the same id. So each mode on each
//! dial of each receiver poses as one WSJT-X, and sends its status ahead of its decodes. Nothing is ever read.

mod datagram;
mod target;

use std::collections::BTreeMap;
use std::io;
use std::thread;
use std::time::{Duration, Instant};

use serde::Deserialize;

use super::{Context, POLL, Tail, is_news};
use crate::plumbing::address::Address;
use crate::plumbing::health::{Kind, Probe, State};
use crate::plumbing::text::listed;
use crate::plumbing::worker::Stop;
use crate::scope::Scope;
use crate::spot::{Listener, Spot};
use datagram::{Datagram, Instance};
use target::{Interface, Target, Ttl};

const HEARTBEAT_PERIOD: Duration = Duration::from_secs(15);
/// Between datagrams, so that a slot of many bands does not overflow a listener's buffer.
const PAUSE: Duration = Duration::from_millis(1);

/// The `[wsjtx_udp]` section of the configuration.
#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Settings {
    pub enabled: bool,
    /// Listeners, or multicast groups.
    pub addresses: Vec<Address>,
    /// Where multicast goes out.
    #[serde(alias = "multicast_interface")]
    pub interface: Interface,
    #[serde(alias = "multicast_ttl")]
    pub ttl: Ttl,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            enabled: false,
            addresses: vec![Address::new("127.0.0.1", 2237)],
            interface: Interface::Loopback,
            ttl: Ttl(1),
        }
    }
}

/// The channels in `scope` are announced under the call and locator of `station` until they have spots.
pub(crate) fn start(settings: &Settings, scope: &Scope, station: Listener, context: Context) -> io::Result<()> {
    if !settings.enabled {
        return Ok(());
    }
    let feed = Feed {
        targets: settings
            .addresses
            .iter()
            .map(|address| Target::new(address, &settings.interface, settings.ttl))
            .collect(),
        instances: BTreeMap::new(),
        probe: context.health.probe(Kind::Feed, "wsjtx_udp"),
    };
    feed.probe.describe(format!("sending to {}", listed(&settings.addresses)));
    let (tail, scope) = (Tail::new(context.store), scope.clone());
    context.workers.spawn("wsjtx-udp", move |stop| feed.run(tail, &scope, &station, &stop))
}

struct Feed {
    targets: Vec<Target>,
    instances: BTreeMap<String, Instance>,
    probe: Probe,
}

impl Feed {
    fn run(mut self, mut tail: Tail, scope: &Scope, station: &Listener, stop: &Stop) {
        let mut last_beat: Option<Instant> = None;
        loop {
            if last_beat.is_none_or(|beat| beat.elapsed() >= HEARTBEAT_PERIOD) {
                last_beat = Some(Instant::now());
                self.beat();
            }
            for channel in scope.channels() {
                for &mode in &channel.modes {
                    let listener = Listener { receiver: Some(channel.receiver.clone()), ..station.clone() };
                    self.introduce(&Instance { listener, dial_hz: channel.dial_hz, mode });
                }
            }
            let going_on = stop.sleep(POLL);
            while let Some(spots) = tail.next_spots() {
                self.send_spots(&spots);
            }
            self.show_failures();
            if !going_on {
                break;
            }
        }
        std::mem::take(&mut self.instances).values().for_each(|instance| _ = self.send(&instance.close()));
    }

    fn beat(&mut self) {
        self.targets.iter_mut().for_each(Target::open);
        self.instances.clone().values().for_each(|instance| self.announce(instance));
    }

    fn introduce(&mut self, instance: &Instance) {
        if !self.instances.contains_key(&instance.id()) {
            self.announce(instance);
            self.instances.insert(instance.id(), instance.clone());
        }
    }

    fn announce(&mut self, instance: &Instance) {
        self.send(&instance.heartbeat());
        self.send(&instance.status(false));
    }

    fn send_spots(&mut self, spots: &[Spot]) {
        let same_channel = |a: &Spot, b: &Spot| (&a.listener, a.dial_hz, a.mode) == (&b.listener, b.dial_hz, b.mode);
        for run in spots.chunk_by(same_channel).filter(|run| run.iter().any(is_news)) {
            let Spot { listener, dial_hz: Some(dial_hz), mode, .. } = run[0].clone() else { continue };
            let instance = Instance { listener, dial_hz, mode };
            self.introduce(&instance);
            self.send(&instance.status(true));
            for spot in run.iter().filter(|spot| is_news(spot)) {
                let is_sent = self.send(&instance.decode(spot));
                self.probe.count("spots_total", is_sent.into());
            }
            // GridTracker shows the decodes only when it sees the decoding end.
            self.send(&instance.status(false));
            self.instances.insert(instance.id(), instance);
        }
    }

    /// Returns whether it went out to any address.
    fn send(&mut self, datagram: &Datagram) -> bool {
        let sent = self.targets.iter_mut().map(|target| usize::from(target.send(&datagram.0))).sum::<usize>();
        self.probe.count("failures_total", (self.targets.len() - sent) as f64);
        thread::sleep(PAUSE);
        sent > 0
    }

    fn show_failures(&self) {
        match self.targets.iter().filter_map(Target::trouble).collect::<Vec<_>>().join("; ") {
            reason if reason.is_empty() => self.probe.clear("sending"),
            reason => self.probe.raise("sending", State::Degraded, reason),
        }
    }
}
