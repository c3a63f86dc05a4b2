//! The connection to the broker, and its renewal.

use std::fs;
use std::sync::Arc;
use std::thread;
use std::time::Duration;

use anyhow::{Context as _, anyhow, ensure};
use crossbeam_channel::{Receiver, RecvTimeoutError, bounded};
use rumqttc::{
    Client, ConnectReturnCode, ConnectionError, Event, MqttOptions, Outgoing, Packet, QoS, TlsConfiguration, Transport,
};
use rustls::pki_types::CertificateDer;
use rustls::pki_types::pem::PemObject;
use rustls::{ClientConfig, RootCertStore};
use serde::Serialize;

use super::Settings;
use crate::backoff::Backoff;
use crate::health::{Probe, State};
use crate::report::{POLL, install_tls_provider};
use crate::worker::Stop;

const KEEP_ALIVE: Duration = Duration::from_secs(30);
const MAX_PACKET_BYTES: usize = 4 << 20;
/// Packets that may wait in each direction. When the inbound queue is full, the broker is made to wait.
const QUEUE_PACKETS: usize = 1024;

/// Reads the files that the settings name, so that a mistake in them shows at the start.
pub(super) fn options(settings: &Settings, client_id: &str) -> anyhow::Result<MqttOptions> {
    let mut options = MqttOptions::new(client_id, &settings.address.host, settings.address.port);
    options.set_keep_alive(KEEP_ALIVE).set_max_packet_size(MAX_PACKET_BYTES, MAX_PACKET_BYTES);

    let password = match &settings.password_file {
        Some(path) => Some(
            fs::read_to_string(path)
                .with_context(|| format!("cannot read mqtt.password_file, {}", path.display()))?
                .trim_end_matches(['\r', '\n'])
                .to_owned(),
        ),
        None => settings.password.as_ref().map(|password| password.0.clone()),
    };
    ensure!(password.is_none() || settings.username.is_some(), "an MQTT password needs mqtt.username beside it");
    if let Some(username) = &settings.username {
        options.set_credentials(username, password.unwrap_or_default());
    }

    if settings.tls || settings.ca_file.is_some() {
        let config = ClientConfig::builder_with_provider(install_tls_provider())
            .with_safe_default_protocol_versions()?
            .with_root_certificates(trusted_roots(settings)?)
            .with_no_client_auth();
        options.set_transport(Transport::Tls(TlsConfiguration::Rustls(Arc::new(config))));
    }
    Ok(options)
}

fn trusted_roots(settings: &Settings) -> anyhow::Result<RootCertStore> {
    let certificates = match &settings.ca_file {
        Some(path) => CertificateDer::pem_file_iter(path)
            .and_then(Iterator::collect)
            .with_context(|| format!("cannot read mqtt.ca_file, {}", path.display()))?,
        None => rustls_native_certs::load_native_certs().certs,
    };
    let mut roots = RootCertStore::empty();
    roots.add_parsable_certificates(certificates);
    ensure!(!roots.is_empty(), "found no certificate to trust; set mqtt.ca_file to a PEM file that holds one");
    Ok(roots)
}

/// Runs `session` on one connection after another, until it returns `Ok` or the stop comes.
pub(super) fn keep_connected(
    options: &MqttOptions,
    probe: &Probe,
    stop: &Stop,
    mut session: impl FnMut(&Link) -> anyhow::Result<()>,
) {
    let (host, port) = options.broker_address();
    let mut backoff = Backoff::new(Duration::from_millis(500), Duration::from_secs(30));
    loop {
        let outcome = Link::connect(options.clone()).and_then(|link| {
            backoff.reset();
            probe.clear("the connection");
            probe.describe(format!("connected to {host}:{port}"));
            session(&link).map(|()| link.close())
        });
        let Err(error) = outcome else { return };
        probe.count("failures_total", 1.0);
        probe.raise("the connection", State::Degraded, format!("broker {host}:{port}: {error}; retrying"));
        if !stop.sleep(backoff.next_wait()) {
            return;
        }
    }
}

/// One connection. It is never resumed, since the store knows better than the library what must be sent again.
pub(super) struct Link {
    client: Client,
    incoming: Receiver<anyhow::Result<Packet>>,
}

impl Link {
    fn connect(options: MqttOptions) -> anyhow::Result<Self> {
        let (client, mut connection) = Client::new(options, QUEUE_PACKETS);
        let (sender, incoming) = bounded(QUEUE_PACKETS);
        thread::Builder::new().name("mqtt-link".to_owned()).spawn(move || {
            for event in connection.iter() {
                let packet = match event {
                    Ok(Event::Incoming(packet)) => Ok(packet),
                    Ok(Event::Outgoing(Outgoing::Disconnect)) => return,
                    Ok(Event::Outgoing(_)) => continue,
                    Err(error) => Err(explain(error)),
                };
                let has_failed = packet.is_err();
                if sender.send(packet).is_err() || has_failed {
                    return;
                }
            }
        })?;
        // The library reports either the broker's welcome or a failure, within its own time limit.
        incoming.recv()??;
        Ok(Self { client, incoming })
    }

    /// The next packet, if one comes soon.
    pub fn receive(&self) -> anyhow::Result<Option<Packet>> {
        match self.incoming.recv_timeout(POLL) {
            Ok(packet) => packet.map(Some),
            Err(RecvTimeoutError::Timeout) => Ok(None),
            Err(RecvTimeoutError::Disconnected) => Err(anyhow!("the connection has ended")),
        }
    }

    pub fn subscribe(&self, filter: String) -> anyhow::Result<()> {
        self.client.try_subscribe(filter, QoS::AtLeastOnce).map_err(|_| anyhow!("the connection has ended"))
    }

    pub fn publish(&self, topic: String, retain: bool, payload: &impl Serialize) -> anyhow::Result<()> {
        let payload = serde_json::to_vec(payload)?;
        self.client
            .try_publish(topic, QoS::AtLeastOnce, retain, payload)
            .map_err(|_| anyhow!("the connection has ended"))
    }

    /// Says goodbye, so that the broker does not publish the will.
    fn close(self) {
        if self.client.try_disconnect().is_ok() {
            while self.incoming.recv_timeout(Duration::from_secs(1)).is_ok() {}
        }
    }
}

fn explain(error: ConnectionError) -> anyhow::Error {
    match error {
        ConnectionError::ConnectionRefused(
            ConnectReturnCode::BadUserNamePassword | ConnectReturnCode::NotAuthorized,
        ) => {
            anyhow!("the login was refused; check mqtt.username and the password")
        }
        ConnectionError::Tls(error) => anyhow!("TLS failed ({error}); check mqtt.address and mqtt.ca_file"),
        ConnectionError::Io(error) => anyhow!("{error}"),
        other => anyhow!("{other}"),
    }
}
