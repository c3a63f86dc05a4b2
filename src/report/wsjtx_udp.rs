//! WSJT-X's UDP protocol, for programs such as GridTracker and the RBN Aggregator.
//!
//! A decode message names no dial: listeners take that from the last status with the same id. So each mode on each
//! dial of each receiver poses as one WSJT-X, and sends its status ahead of its decodes. Nothing is ever read.

use std::collections::BTreeMap;
use std::io;
use std::net::{SocketAddr, UdpSocket};
use std::thread;
use std::time::{Duration, Instant};

use chrono::Timelike;
use serde::Deserialize;

use super::{Context, POLL, Tail, is_news};
use crate::address::{Address, udp_socket_for};
use crate::family::Family;
use crate::health::{Kind, Probe, State};
use crate::modes::Mode;
use crate::scope::Scope;
use crate::spot::{Listener, Spot};
use crate::worker::Stop;

const MAGIC: u32 = 0xadbc_cbda;
const SCHEMA: u32 = 2;
const HIGHEST_SCHEMA: u32 = 3;
const NOT_APPLICABLE: u32 = u32::MAX;

const HEARTBEAT: u32 = 0;
const STATUS: u32 = 1;
const DECODE: u32 = 2;
const CLOSE: u32 = 6;
const WSPR_DECODE: u32 = 10;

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
}

impl Default for Settings {
    fn default() -> Self {
        Self { enabled: false, addresses: vec![Address::new("127.0.0.1", 2237)] }
    }
}

/// The channels in `scope` are announced under the call and locator of `station` until they have spots.
pub(crate) fn start(settings: &Settings, scope: &Scope, station: Listener, context: Context) -> io::Result<()> {
    if !settings.enabled {
        return Ok(());
    }
    let feed = Feed {
        targets: settings.addresses.iter().map(|address| (address.clone(), None)).collect(),
        instances: BTreeMap::new(),
        probe: context.health.probe(Kind::Feed, "wsjtx_udp"),
    };
    let (tail, scope) = (Tail::new(context.store), scope.clone());
    context.workers.spawn("wsjtx-udp", move |stop| feed.run(tail, &scope, &station, &stop))
}

/// One WSJT-X that bandskim poses as.
#[derive(Clone)]
struct Instance {
    listener: Listener,
    dial_hz: u64,
    mode: Mode,
}

struct Feed {
    /// Each address, with the way to it once that is found.
    targets: Vec<(Address, Option<(UdpSocket, SocketAddr)>)>,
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
            if !going_on {
                break;
            }
        }
        self.instances.values().for_each(|instance| self.send(&instance.datagram(CLOSE)));
    }

    fn beat(&mut self) {
        self.probe.describe(format!("sending to {} listeners", self.targets.len()));
        let mut failure = None;
        for (address, route) in self.targets.iter_mut().filter(|(_, route)| route.is_none()) {
            match address.resolve().and_then(|peer| Ok((udp_socket_for(peer)?, peer))) {
                Ok(found) => *route = Some(found),
                Err(error) => failure = Some(format!("cannot find {address}: {error}")),
            }
        }
        match failure {
            Some(reason) => self.probe.raise("the address", State::Degraded, reason),
            None => self.probe.clear("the address"),
        }
        self.instances.values().for_each(|instance| self.announce(instance));
    }

    fn introduce(&mut self, instance: &Instance) {
        if !self.instances.contains_key(&instance.id()) {
            self.announce(instance);
            self.instances.insert(instance.id(), instance.clone());
        }
    }

    fn announce(&self, instance: &Instance) {
        self.send(&instance.heartbeat());
        self.send(&instance.status());
    }

    fn send_spots(&mut self, spots: &[Spot]) {
        let same_channel = |a: &Spot, b: &Spot| (&a.listener, a.dial_hz, a.mode) == (&b.listener, b.dial_hz, b.mode);
        for run in spots.chunk_by(same_channel).filter(|run| run.iter().any(is_news)) {
            let Spot { listener, dial_hz: Some(dial_hz), mode, .. } = run[0].clone() else { continue };
            let instance = Instance { listener, dial_hz, mode };
            self.introduce(&instance);
            self.send(&instance.status());
            for spot in run.iter().filter(|spot| is_news(spot)) {
                self.send(&instance.decode(spot));
                self.probe.count("spots_total", 1.0);
            }
            self.instances.insert(instance.id(), instance);
        }
    }

    fn send(&self, datagram: &Datagram) {
        for (socket, peer) in self.targets.iter().filter_map(|(_, route)| route.as_ref()) {
            if socket.send_to(&datagram.0, peer).is_err() {
                self.probe.count("failures_total", 1.0);
            }
        }
        thread::sleep(PAUSE);
    }
}

impl Instance {
    fn id(&self) -> String {
        let receiver = self.listener.receiver.as_deref().unwrap_or_default();
        format!("bandskim {receiver} {} {}", self.dial_hz as f64 / 1e3, self.mode.to_string().to_uppercase())
    }

    fn datagram(&self, kind: u32) -> Datagram {
        Datagram(Vec::new()).u32(MAGIC).u32(SCHEMA).u32(kind).text(&self.id())
    }

    fn heartbeat(&self) -> Datagram {
        self.datagram(HEARTBEAT).u32(HIGHEST_SCHEMA).text(env!("CARGO_PKG_VERSION")).text("bandskim")
    }

    fn status(&self) -> Datagram {
        let (mode, centre_hz) = (self.mode.family().name(), 1500);
        let period_s = if self.mode.period_s().fract() == 0.0 { self.mode.period_s() as u32 } else { NOT_APPLICABLE };
        self.datagram(STATUS)
            .bytes(self.dial_hz.to_be_bytes())
            .text(mode)
            .text("") // the other station's call
            .text("") // the report for it
            .text(mode)
            .bytes([0, 0, 0]) // allowed to transmit, transmitting, decoding
            .u32(centre_hz)
            .u32(centre_hz)
            .text(self.listener.reporter.as_deref().unwrap_or_default())
            .text(self.listener.reporter_grid.as_ref().map_or("", |grid| grid.as_str()))
            .text("") // the other station's locator
            .bytes([0]) // watchdog
            .text("") // submode
            .bytes([0, 0]) // fast mode, special operation
            .u32(NOT_APPLICABLE) // tolerance
            .u32(period_s)
            .text("bandskim")
            .text("") // the message being sent
    }

    /// A simulated signal is marked as not coming from the air, which tells listeners not to pass it on.
    fn decode(&self, spot: &Spot) -> Datagram {
        let is_wspr = spot.mode == Mode::WSPR;
        let start = (self.datagram(if is_wspr { WSPR_DECODE } else { DECODE }))
            .bytes([1]) // new
            .u32(spot.time.num_seconds_from_midnight() * 1000 + spot.time.timestamp_subsec_millis())
            .i32(spot.snr_db)
            .bytes(spot.dt_s.to_be_bytes());
        let body = if is_wspr {
            start
                .bytes((spot.freq_hz.unwrap_or_default().round() as u64).to_be_bytes())
                .i32(spot.drift_hz)
                .text(spot.message.split(' ').next().unwrap_or_default())
                .text(spot.grid.as_deref().unwrap_or_default())
                .i32(f64::from(spot.dbm.unwrap_or_default()))
        } else {
            let low_confidence = spot.call_guessed;
            start.i32(spot.audio_hz).text(symbol(spot.mode)).text(&spot.message).bytes([low_confidence.into()])
        };
        body.bytes([spot.listener.simulated.into()])
    }
}

fn symbol(mode: Mode) -> &'static str {
    match mode.family() {
        Family::Ft8 => "~",
        Family::Ft4 => "+",
        Family::Jt65 => "#",
        Family::Jt9 => "@",
        Family::Jt4 => "$",
        Family::Q65 | Family::Qra64 => ":",
        Family::Msk144 => "&",
        Family::Fst4 | Family::Fst4w => "`",
        other => other.name(),
    }
}

/// Fields as Qt's `QDataStream` writes them.
struct Datagram(Vec<u8>);

impl Datagram {
    fn bytes(mut self, bytes: impl AsRef<[u8]>) -> Self {
        self.0.extend(bytes.as_ref());
        self
    }

    fn u32(self, value: u32) -> Self {
        self.bytes(value.to_be_bytes())
    }

    fn i32(self, value: f64) -> Self {
        self.bytes((value.round() as i32).to_be_bytes())
    }

    fn text(self, text: &str) -> Self {
        self.u32(text.len() as u32).bytes(text)
    }
}
