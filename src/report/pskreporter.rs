//! Uploads to PSK Reporter.

use std::io::{self, ErrorKind, Read, Write};
use std::net::{Shutdown, SocketAddr, TcpStream, UdpSocket};
use std::thread;
use std::time::Duration;

use anyhow::Context as _;
use chrono::{TimeDelta, Utc};
use serde::Deserialize;

use super::ipfix::Exporter;
use super::rules::{Repeats, Rules, Withheld};
use super::seconds::Seconds;
use super::uploader::{Receipt, Service, Uploader};
use super::wsprnet::Beacon;
use super::{Context, SOFTWARE};
use crate::address::{Address, is_loopback, udp_socket_for};
use crate::message::is_plausible_call;
use crate::spot::Spot;

/// Small enough to cross any tunnel in one piece. Fragments are often dropped.
const MAX_DATAGRAM_BYTES: usize = 952;
const MAX_TCP_MESSAGE_BYTES: usize = 25_000;
const TCP_TIMEOUT: Duration = Duration::from_secs(10);

/// The service asks to hear of a station no more often than this.
const REPEAT_HOLD: TimeDelta = TimeDelta::minutes(5);
const SHORTEST_PUBLIC_INTERVAL: Duration = Duration::from_secs(120);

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
    pub antenna: String,
    pub rig: String,
}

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
            antenna: String::new(),
            rig: String::new(),
        }
    }
}

impl Settings {
    fn is_public(&self) -> bool {
        !is_loopback(&self.address.host)
    }

    fn interval(&self) -> Duration {
        self.interval_s.0.max(if self.is_public() { SHORTEST_PUBLIC_INTERVAL } else { Duration::ZERO })
    }
}

pub(crate) fn start(settings: &Settings, beacon: Option<&Beacon>, context: Context) -> anyhow::Result<()> {
    if !settings.enabled {
        context.store.forget_cursor(PskReporter::NAME);
        return Ok(());
    }
    let beacon_call = beacon.map(|beacon| beacon.call.clone());
    let rules = Rules { public: settings.is_public(), upload_assisted: settings.assisted, beacon_call };
    let service = PskReporter {
        address: settings.address.clone(),
        transport: settings.transport,
        exporter: Exporter {
            domain: fastrand::u32(1..),
            sequence: 0,
            software: SOFTWARE,
            antenna: settings.antenna.clone(),
            rig: settings.rig.clone(),
        },
        repeats: Repeats::new(REPEAT_HOLD),
        socket: None,
    };
    Ok(Uploader::new(service, rules, context).spawn(settings.interval(), context)?)
}

struct PskReporter {
    address: Address,
    transport: Transport,
    exporter: Exporter,
    repeats: Repeats,
    /// Kept, because the server knows a client by its port.
    socket: Option<UdpSocket>,
}

impl Service for PskReporter {
    const NAME: &str = "pskreporter";

    fn rule_against(&self, spot: &Spot) -> Option<Withheld> {
        spot.call.as_deref().is_some_and(|call| !is_plausible_call(call)).then_some(Withheld::ImplausibleCall)
    }

    fn wants_only_one(&self, spot: &Spot, other: &Spot) -> bool {
        spot.mode == other.mode
    }

    fn is_repeat(&mut self, spot: &Spot) -> bool {
        self.repeats.is_repeat(spot)
    }

    fn send(&mut self, spots: &[Spot]) -> anyhow::Result<Receipt> {
        let max_bytes = match self.transport {
            Transport::Udp => MAX_DATAGRAM_BYTES,
            Transport::Tcp => MAX_TCP_MESSAGE_BYTES,
        };
        let (message, sent) = self.exporter.message(spots, max_bytes, Utc::now());
        let outcome = self.address.resolve().and_then(|server| match self.transport {
            Transport::Udp => self.send_datagram(server, &message),
            Transport::Tcp => send_stream(server, &message),
        });
        outcome.with_context(|| format!("cannot reach {}", self.address))?;
        self.exporter.sequence = self.exporter.sequence.wrapping_add(sent as u32);
        Ok(Receipt { sent, reply: format!("sent {sent} spots") })
    }
}

impl PskReporter {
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

/// One connection for each message: on an idle one that has died unnoticed, a write would succeed and be lost.
fn send_stream(server: SocketAddr, message: &[u8]) -> io::Result<()> {
    let mut stream = TcpStream::connect_timeout(&server, TCP_TIMEOUT)?;
    stream.set_write_timeout(Some(TCP_TIMEOUT))?;
    stream.set_read_timeout(Some(TCP_TIMEOUT))?;
    stream.write_all(message)?;
    stream.shutdown(Shutdown::Write)?;
    // A server that drops the message unread resets the connection. One that is slow to close has it all the same.
    match stream.read(&mut [0]) {
        Err(error) if !matches!(error.kind(), ErrorKind::WouldBlock | ErrorKind::TimedOut) => Err(error),
        _ => Ok(()),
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
}
