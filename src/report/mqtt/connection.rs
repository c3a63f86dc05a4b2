//! One connection to the broker, in either version of MQTT. The library has a separate set of types for each.

use std::thread;
use std::time::Duration;

use anyhow::anyhow;
use crossbeam_channel::{Receiver, bounded};
use rumqttc::v5::mqttbytes::v5 as packet5;
use rumqttc::{self as v3, Outgoing, Transport, v5};

use crate::plumbing::address::Address;

const KEEP_ALIVE: Duration = Duration::from_secs(30);
const MAX_PACKET_BYTES: u32 = 4 << 20;
/// Packets that may wait in each direction. When the inbound queue is full, the broker is made to wait.
const QUEUE_PACKETS: usize = 1024;
const QOS_3: v3::QoS = v3::QoS::AtLeastOnce;
const QOS_5: v5::mqttbytes::QoS = v5::mqttbytes::QoS::AtLeastOnce;

const LOGIN_REFUSED: &str = "the login was refused; check mqtt.username and the password";
pub(super) const ENDED: &str = "the connection has ended";

#[derive(Clone)]
pub(super) struct Options {
    pub address: Address,
    pub client_id: String,
    /// Name and password.
    pub login: Option<(String, String)>,
    pub transport: Transport,
    /// What the broker publishes and retains if the connection breaks.
    pub will: Option<Publication>,
    pub is_clean_session: bool,
}

impl Options {
    /// With `false`, the broker keeps the subscriptions, and what arrives for them, between connections.
    pub fn set_clean_session(&mut self, is_clean: bool) {
        self.is_clean_session = is_clean;
    }
}

#[derive(Clone)]
pub(super) struct Publication {
    pub topic: String,
    pub payload: Vec<u8>,
}

/// What the broker says. An acknowledgement holds the reason if it is a refusal.
pub(super) enum Packet {
    Welcome,
    Publish(Publication),
    PubAck(Result<(), String>),
    SubAck(Result<(), String>),
}

pub(super) type Incoming = Receiver<anyhow::Result<Packet>>;

/// The sending side. Everything goes at QoS 1.
pub(super) enum Client {
    V5(v5::Client),
    V3(v3::Client),
}

/// What a broker that knows only MQTT 3.1.1 makes of a greeting in MQTT 5: it answers in its own version, or hangs up.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
struct Misunderstood(String);

/// Prefers MQTT 5, because under 3.1.1 a broker confirms even what it throws away.
pub(super) fn connect(options: &Options) -> anyhow::Result<(Client, Incoming)> {
    connect_v5(options).or_else(|error| if error.is::<Misunderstood>() { connect_v3(options) } else { Err(error) })
}

impl Client {
    pub fn subscribe(&self, filter: &str) -> anyhow::Result<()> {
        let is_queued = match self {
            Self::V5(client) => client.try_subscribe(filter, QOS_5).is_ok(),
            Self::V3(client) => client.try_subscribe(filter, QOS_3).is_ok(),
        };
        is_queued.then_some(()).ok_or(anyhow!(ENDED))
    }

    pub fn publish(&self, topic: &str, retain: bool, payload: Vec<u8>) -> anyhow::Result<()> {
        let is_queued = match self {
            Self::V5(client) => client.try_publish(topic, QOS_5, retain, payload).is_ok(),
            Self::V3(client) => client.try_publish(topic, QOS_3, retain, payload).is_ok(),
        };
        is_queued.then_some(()).ok_or(anyhow!(ENDED))
    }

    /// Returns whether there was still a connection to end.
    pub fn disconnect(&self) -> bool {
        match self {
            Self::V5(client) => client.try_disconnect().is_ok(),
            Self::V3(client) => client.try_disconnect().is_ok(),
        }
    }
}

fn connect_v5(wanted: &Options) -> anyhow::Result<(Client, Incoming)> {
    let mut options = v5::MqttOptions::new(&wanted.client_id, &wanted.address.host, wanted.address.port);
    options.set_keep_alive(KEEP_ALIVE).set_max_packet_size(Some(MAX_PACKET_BYTES));
    options.set_transport(wanted.transport.clone()).set_outgoing_inflight_upper_limit(QUEUE_PACKETS as u16);
    options.set_clean_start(wanted.is_clean_session);
    options.set_session_expiry_interval((!wanted.is_clean_session).then_some(u32::MAX));
    if let Some((name, password)) = &wanted.login {
        options.set_credentials(name, password);
    }
    if let Some(will) = wanted.will.clone() {
        options.set_last_will(packet5::LastWill::new(will.topic, will.payload, QOS_5, true, None));
    }
    let (client, mut connection) = v5::Client::new(options, QUEUE_PACKETS);
    let read = |event| match event {
        v5::Event::Incoming(packet) => read_v5(packet).map(Ok),
        v5::Event::Outgoing(sent) => goodbye(&sent),
    };
    let next = move || match connection.recv() {
        Ok(Ok(event)) => read(event).into_iter().collect(),
        // A broker may hang up right after a refusal, which the library then holds back.
        Ok(Err(error)) => {
            connection.eventloop.state.events.drain(..).filter_map(read).chain([Err(explain_v5(error))]).collect()
        }
        Err(_) => vec![Err(anyhow!(ENDED))],
    };
    Ok((Client::V5(client), await_welcome(std::iter::repeat_with(next).flatten())?))
}

fn connect_v3(wanted: &Options) -> anyhow::Result<(Client, Incoming)> {
    let mut options = v3::MqttOptions::new(&wanted.client_id, &wanted.address.host, wanted.address.port);
    options.set_keep_alive(KEEP_ALIVE).set_max_packet_size(MAX_PACKET_BYTES as usize, MAX_PACKET_BYTES as usize);
    options.set_transport(wanted.transport.clone()).set_clean_session(wanted.is_clean_session);
    if let Some((name, password)) = &wanted.login {
        options.set_credentials(name, password);
    }
    if let Some(will) = wanted.will.clone() {
        options.set_last_will(v3::LastWill::new(will.topic, will.payload, QOS_3, true));
    }
    let (client, mut connection) = v3::Client::new(options, QUEUE_PACKETS);
    let packets = std::iter::from_fn(move || connection.recv().ok()).filter_map(|event| match event {
        Ok(v3::Event::Incoming(packet)) => read_v3(packet).map(Ok),
        Ok(v3::Event::Outgoing(sent)) => goodbye(&sent),
        Err(error) => Some(Err(explain_v3(error))),
    });
    Ok((Client::V3(client), await_welcome(packets)?))
}

fn goodbye(sent: &Outgoing) -> Option<anyhow::Result<Packet>> {
    (*sent == Outgoing::Disconnect).then(|| Err(anyhow!(ENDED)))
}

/// Drives the connection from a thread, up to its first failure.
fn await_welcome(packets: impl Iterator<Item = anyhow::Result<Packet>> + Send + 'static) -> anyhow::Result<Incoming> {
    let (sender, incoming) = bounded(QUEUE_PACKETS);
    thread::Builder::new().name("mqtt-link".to_owned()).spawn(move || {
        for packet in packets {
            let has_failed = packet.is_err();
            if sender.send(packet).is_err() || has_failed {
                return;
            }
        }
    })?;
    // The library reports either the broker's welcome or a failure, within its own time limit.
    incoming.recv()??;
    Ok(incoming)
}

fn read_v5(packet: packet5::Packet) -> Option<Packet> {
    use packet5::{PubAckReason, SubscribeReasonCode};
    Some(match packet {
        packet5::Packet::ConnAck(_) => Packet::Welcome,
        packet5::Packet::Publish(message) => Packet::Publish(Publication {
            topic: String::from_utf8_lossy(&message.topic).into_owned(),
            payload: message.payload.into(),
        }),
        packet5::Packet::PubAck(ack) => Packet::PubAck(match ack.reason {
            PubAckReason::Success | PubAckReason::NoMatchingSubscribers => Ok(()),
            reason => Err(format!("{reason:?}")),
        }),
        packet5::Packet::SubAck(ack) => Packet::SubAck(match ack.return_codes.first()? {
            SubscribeReasonCode::Success(_) => Ok(()),
            reason => Err(format!("{reason:?}")),
        }),
        _ => return None,
    })
}

fn read_v3(packet: v3::Packet) -> Option<Packet> {
    Some(match packet {
        v3::Packet::ConnAck(_) => Packet::Welcome,
        v3::Packet::Publish(message) => {
            Packet::Publish(Publication { topic: message.topic, payload: message.payload.into() })
        }
        v3::Packet::PubAck(_) => Packet::PubAck(Ok(())),
        v3::Packet::SubAck(ack) => Packet::SubAck(match ack.return_codes.first()? {
            v3::SubscribeReasonCode::Success(_) => Ok(()),
            reason => Err(format!("{reason:?}")),
        }),
        _ => return None,
    })
}

fn explain_v5(error: v5::ConnectionError) -> anyhow::Error {
    use packet5::ConnectReturnCode::{BadUserNamePassword, NotAuthorized, UnsupportedProtocolVersion};
    use v5::ConnectionError::{ConnectionRefused, Io, MqttState, Tls};
    match error {
        ConnectionRefused(BadUserNamePassword | NotAuthorized) => anyhow!(LOGIN_REFUSED),
        ConnectionRefused(UnsupportedProtocolVersion) | MqttState(_) => Misunderstood(error.to_string()).into(),
        Tls(error) => tls_failure(&error),
        Io(error) => anyhow!("{error}"),
        other => anyhow!("{other}"),
    }
}

fn explain_v3(error: v3::ConnectionError) -> anyhow::Error {
    use v3::ConnectReturnCode::{BadUserNamePassword, NotAuthorized};
    use v3::ConnectionError::{ConnectionRefused, Io, Tls};
    match error {
        ConnectionRefused(BadUserNamePassword | NotAuthorized) => anyhow!(LOGIN_REFUSED),
        Tls(error) => tls_failure(&error),
        Io(error) => anyhow!("{error}"),
        other => anyhow!("{other}"),
    }
}

fn tls_failure(error: &v3::TlsError) -> anyhow::Error {
    anyhow!("TLS failed ({error}); check mqtt.address and mqtt.ca_file")
}
