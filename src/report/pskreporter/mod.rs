//! Uploads to PSK Reporter.

mod ipfix;
mod stream;

use std::collections::HashMap;
use std::io::{self, ErrorKind};
use std::net::{SocketAddr, UdpSocket};
use std::str::FromStr;
use std::thread;
use std::time::Duration;

use anyhow::Context as _;
use chrono::{TimeDelta, Utc};
use serde::Deserialize;

use super::outbox::{Policy, reporter_of};
use super::rules::{MAX_AGE, Repeats, Rules, Withheld};
use super::seconds::Seconds;
use super::uploader::{Failure, Receipt, Service, Uploader};
use super::wsprnet::BeaconIdentity;
use super::{Context, SOFTWARE};
use crate::message::is_plausible_call;
use crate::plumbing::address::{Address, is_loopback, udp_socket_for};
use crate::plumbing::text::deserialize_from_text;
use crate::spot::Spot;
use ipfix::Exporter;
use stream::ReportStream;

const NAME: &str = "pskreporter";

/// Small enough to cross any tunnel in one piece. Fragments are often dropped.
const MAX_DATAGRAM_BYTES: usize = 952;
const MAX_TCP_MESSAGE_BYTES: usize = 25_000;
/// A hub that has seen more reporters than this gives them all new ids.
const MAX_EXPORTERS: usize = 4096;

/// Both as in the client that the service's operator publishes.
const REPEAT_HOLD: TimeDelta = TimeDelta::minutes(20);
const USUAL_MAX_AGE: TimeDelta = TimeDelta::seconds(3000);
const MIN_PUBLIC_INTERVAL: Duration = Duration::from_secs(120);

/// The gap after a datagram. It spreads out a backlog, and gives a refusal the time to come back.
const PUBLIC_PAUSE: Duration = Duration::from_millis(200);
const LOOPBACK_PAUSE: Duration = Duration::from_millis(2);

/// The `[pskreporter]` section of the configuration.
#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Settings {
    pub enabled: bool,
    pub address: Address,
    pub transport: Transport,
    /// Whether to upload spots that relied on the decoder's memory.
    pub assisted: bool,
    pub interval_s: Seconds,
    pub max_age_s: MaxAge,
    pub antenna: String,
    pub rig: String,
}

/// How old a spot may be when it is sent.
#[derive(Clone, Copy, Debug)]
pub(crate) struct MaxAge(TimeDelta);

impl FromStr for MaxAge {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let age =
            text.parse().ok().and_then(TimeDelta::try_seconds).filter(|age| (USUAL_MAX_AGE..=MAX_AGE).contains(age));
        age.map(Self).ok_or("give a whole number of seconds from 3000 to 604800, which is a week")
    }
}

deserialize_from_text!(MaxAge);

#[derive(Clone, Copy, Debug, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Transport {
    #[serde(alias = "UDP")]
    Udp,
    #[serde(alias = "TCP")]
    Tcp,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            enabled: false,
            address: Address::new("report.pskreporter.info", 4739),
            transport: Transport::Udp,
            assisted: true,
            interval_s: Seconds::new(300),
            max_age_s: MaxAge(USUAL_MAX_AGE),
            antenna: String::new(),
            rig: String::new(),
        }
    }
}

impl Settings {
    fn is_public(&self) -> bool {
        !is_loopback(&self.address.host)
    }

    /// It is short enough for a spot of the longest slot not to grow too old while it waits.
    fn interval(&self) -> Duration {
        let max_interval = (self.max_age_s.0 / 3).to_std().unwrap_or_default();
        self.interval_s.0.min(max_interval).max(if self.is_public() { MIN_PUBLIC_INTERVAL } else { Duration::ZERO })
    }
}

pub(crate) fn start(settings: &Settings, beacon: Option<&BeaconIdentity>, context: Context) -> anyhow::Result<()> {
    if !settings.enabled {
        context.store.forget_cursor(NAME);
        return Ok(());
    }
    let policy = Policy {
        name: NAME,
        rules: Rules {
            public: settings.is_public(),
            upload_assisted: settings.assisted,
            beacon_call: beacon.map(|beacon| beacon.call.clone()),
            max_age: settings.max_age_s.0,
        },
        rule_against: |spot| {
            spot.call.as_deref().is_some_and(|call| !is_plausible_call(call)).then_some(Withheld::ImplausibleCall)
        },
        wants_only_one: |spot, other| spot.mode == other.mode,
        repeats: Some(Repeats::new(REPEAT_HOLD)),
    };
    let service = PskReporter {
        settings: settings.clone(),
        exporters: HashMap::new(),
        socket: None,
        stream: ReportStream::default(),
    };
    Ok(Uploader::new(service, policy, settings.interval(), context).spawn(context)?)
}

struct PskReporter {
    settings: Settings,
    exporters: HashMap<String, Exporter>,
    /// Kept, because the server knows a client by its port.
    socket: Option<UdpSocket>,
    stream: ReportStream,
}

impl Service for PskReporter {
    fn send(&mut self, spots: &[Spot]) -> Result<Receipt, Failure> {
        let (address, transport) = (self.settings.address.clone(), self.settings.transport);
        let max_bytes = match transport {
            Transport::Udp => MAX_DATAGRAM_BYTES,
            Transport::Tcp => MAX_TCP_MESSAGE_BYTES,
        };
        let (message, sent) = self.exporter_for(&spots[0]).message(spots, max_bytes, Utc::now());
        let outcome = match transport {
            Transport::Udp => address.resolve().and_then(|server| self.send_datagram(server, &message)),
            Transport::Tcp => self.stream.send(&address, &message),
        };
        outcome.with_context(|| format!("cannot reach {address}"))?;
        let exporter = self.exporter_for(&spots[0]);
        exporter.sequence = exporter.sequence.wrapping_add(sent as u32);
        Ok(Receipt { sent, added: sent, reply: format!("sent {sent} spots") })
    }
}

impl PskReporter {
    fn exporter_for(&mut self, spot: &Spot) -> &mut Exporter {
        if self.exporters.len() > MAX_EXPORTERS {
            self.exporters.clear();
        }
        self.exporters.entry(reporter_of(spot)).or_insert_with(|| Exporter {
            domain: fastrand::u32(1..),
            sequence: 0,
            software: SOFTWARE,
            antenna: self.settings.antenna.clone(),
            rig: self.settings.rig.clone(),
        })
    }

    /// The server never answers. The only signs of an outage are a failed look-up, no route, or a refusal.
    fn send_datagram(&mut self, server: SocketAddr, message: &[u8]) -> io::Result<()> {
        let socket = self.socket.take().map_or_else(|| udp_socket_for(server), Ok)?;
        let outcome = socket.connect(server).and_then(|()| socket.send(message)).and_then(|_| {
            thread::sleep(if server.ip().is_loopback() { LOOPBACK_PAUSE } else { PUBLIC_PAUSE });
            socket.take_error()?.map_or(Ok(()), Err)
        });
        // After any other failure this machine may have a new address, which takes a new socket.
        if outcome.as_ref().err().is_none_or(|error| error.kind() == ErrorKind::ConnectionRefused) {
            self.socket = Some(socket);
        }
        outcome
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_default_address_is_public_and_off() {
        assert!(Settings::default().is_public() && !Settings::default().enabled);
        assert!(!Settings { address: Address::new("127.0.0.1", 4739), ..Settings::default() }.is_public());
    }

    #[test]
    fn the_age_limit_can_only_be_raised_and_bounds_the_interval() {
        let read = |text: &str| toml::from_str::<Settings>(text).map(|settings| settings.interval().as_secs());
        assert_eq!([read("interval_s = 3600"), read("interval_s = 3600\nmax_age_s = 86400")], [Ok(1000), Ok(3600)]);
        assert!(["2999", "604801", "-1", "nan", "inf"].iter().all(|age| read(&format!("max_age_s = {age}")).is_err()));
    }
}
