//! The link to the broker: its renewal, and what the broker refuses.

use std::cell::RefCell;
use std::collections::{BTreeMap, VecDeque};
use std::fs;
use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::{Context as _, anyhow, ensure};
use crossbeam_channel::RecvTimeoutError;
use rumqttc::{TlsConfiguration, Transport};
use rustls::pki_types::CertificateDer;
use rustls::pki_types::pem::PemObject;
use rustls::{ClientConfig, RootCertStore};
use serde::Serialize;

use super::Settings;
use super::connection::{self, Client, ENDED, Incoming, Options, Packet};
use crate::plumbing::backoff::Backoff;
use crate::plumbing::health::{Probe, State};
use crate::plumbing::text::listed;
use crate::plumbing::worker::Stop;
use crate::report::{POLL, install_tls_provider};

const FIRST_RETRY: Duration = Duration::from_millis(500);
const MAX_RETRY: Duration = Duration::from_secs(30);
/// A connection that ends sooner counts as a failure. It is longer than a rival with the same id stays away.
const MIN_LIFE: Duration = Duration::from_secs(60);
/// So many short connections in a row are no chance.
const MAX_SHORT_LIVES: u32 = 3;

/// A refused publication is forgotten if it is not repeated for this long.
const REFUSAL_SHOWN: Duration = Duration::from_secs(600);

const CONNECTION: &str = "the connection";
const PERMISSION: &str = "its permission";

/// Reads the files that the settings name, so that a mistake in them shows at the start.
pub(super) fn options(settings: &Settings, client_id: &str) -> anyhow::Result<Options> {
    let password = match &settings.password_file {
        Some(path) => Some(
            fs::read_to_string(path)
                .with_context(|| format!("cannot read mqtt.password_file, {}", path.display()))?
                .trim_start_matches('\u{FEFF}')
                .trim_end_matches(['\r', '\n'])
                .to_owned(),
        ),
        None => settings.password.as_ref().map(|password| password.0.clone()),
    };
    ensure!(password.is_none() || settings.username.is_some(), "an MQTT password needs mqtt.username beside it");

    let transport = if settings.tls || settings.ca_file.is_some() {
        let config = ClientConfig::builder_with_provider(install_tls_provider())
            .with_safe_default_protocol_versions()?
            .with_root_certificates(trusted_roots(settings)?)
            .with_no_client_auth();
        Transport::Tls(TlsConfiguration::Rustls(Arc::new(config)))
    } else {
        Transport::Tcp
    };
    Ok(Options {
        address: settings.address.clone(),
        client_id: client_id.to_owned(),
        login: settings.username.clone().map(|name| (name, password.unwrap_or_default())),
        transport,
        will: None,
        is_clean_session: true,
    })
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
    options: &Options,
    probe: &Probe,
    stop: &Stop,
    mut session: impl FnMut(&Link) -> anyhow::Result<()>,
) {
    let (mut backoff, mut short_lives) = (Backoff::new(FIRST_RETRY, MAX_RETRY), 0);
    let refusals = RefCell::default();
    loop {
        let mut connected = None;
        let outcome = Link::connect(options, probe, &refusals).and_then(|link| {
            connected = Some(Instant::now());
            session(&link).map(|()| link.close())
        });
        let Err(error) = outcome else { return };
        probe.count("failures_total", 1.0);
        probe.raise(CONNECTION, State::Degraded, format!("broker {}: {error}; retrying", options.address));

        let has_lasted = connected.map(|since| since.elapsed() >= MIN_LIFE);
        short_lives = if has_lasted == Some(false) { short_lives + 1 } else { 0 };
        if has_lasted == Some(true) {
            backoff.reset();
        } else if short_lives >= MAX_SHORT_LIVES && refusals.borrow().is_empty() {
            probe.incident("staying connected", "the broker keeps ending the connection; its log may say why");
        }
        if !stop.sleep(backoff.next_wait()) {
            return;
        }
    }
}

/// One connection. It is never resumed, since the store knows better than the library what must be sent again.
pub(super) struct Link<'a> {
    client: Client,
    incoming: Incoming,
    probe: Probe,
    requests: RefCell<Requests>,
    refusals: &'a RefCell<Refusals>,
}

/// Each request that was refused, with the time if it was a publication, and the reason. They outlast the connection,
/// which some brokers end at a refusal.
type Refusals = BTreeMap<String, (Option<Instant>, String)>;

/// What was asked of the broker, in words. It answers each kind in order.
#[derive(Default)]
struct Requests {
    publications: VecDeque<Option<String>>,
    subscriptions: VecDeque<String>,
}

impl<'a> Link<'a> {
    fn connect(options: &Options, probe: &Probe, refusals: &'a RefCell<Refusals>) -> anyhow::Result<Self> {
        let (client, incoming) = connection::connect(options)?;
        let caveat = match client {
            Client::V5(_) => "",
            Client::V3(_) => " by MQTT 3.1.1, which does not tell what the broker refuses",
        };
        probe.describe(format!("connected to {}{caveat}", options.address));
        probe.clear(CONNECTION);
        Ok(Self { client, incoming, probe: probe.clone(), requests: RefCell::default(), refusals })
    }

    /// The next packet, if one comes soon.
    pub fn receive(&self) -> anyhow::Result<Option<Packet>> {
        let packet = match self.incoming.recv_timeout(POLL) {
            Ok(packet) => packet?,
            Err(RecvTimeoutError::Timeout) => return Ok(None),
            Err(RecvTimeoutError::Disconnected) => return Err(anyhow!(ENDED)),
        };
        self.note_answer(&packet);
        Ok(Some(packet))
    }

    pub fn subscribe(&self, filter: String) -> anyhow::Result<()> {
        self.client.subscribe(&filter)?;
        self.requests.borrow_mut().subscriptions.push_back(format!("reading {filter}"));
        Ok(())
    }

    pub fn publish(&self, topic: String, retain: bool, payload: &impl Serialize) -> anyhow::Result<()> {
        self.client.publish(&topic, retain, serde_json::to_vec(payload)?)?;
        self.requests.borrow_mut().publications.push_back(Some(format!("writing {topic}")));
        Ok(())
    }

    /// Publishes what can be done without, so that its refusal is no fault.
    pub fn mention(&self, topic: String, payload: &impl Serialize) -> anyhow::Result<()> {
        self.client.publish(&topic, false, serde_json::to_vec(payload)?)?;
        self.requests.borrow_mut().publications.push_back(None);
        Ok(())
    }

    fn note_answer(&self, packet: &Packet) {
        let Requests { publications, subscriptions } = &mut *self.requests.borrow_mut();
        let answered = match packet {
            Packet::PubAck(answer) => publications.pop_front().flatten().zip(Some(answer)),
            Packet::SubAck(answer) => subscriptions.pop_front().zip(Some(answer)),
            _ => None,
        };
        let refusals = &mut *self.refusals.borrow_mut();
        match answered {
            Some((request, Err(reason))) => {
                let time = matches!(packet, Packet::PubAck(_)).then(Instant::now);
                refusals.insert(request, (time, reason.clone()))
            }
            Some((request, Ok(()))) => refusals.remove(&request),
            None => None,
        };
        refusals.retain(|_, (time, _)| time.is_none_or(|time| time.elapsed() < REFUSAL_SHOWN));
        if refusals.is_empty() {
            return self.probe.clear(PERMISSION);
        }
        let requests = listed(refusals.iter().take(4).map(|(request, (_, reason))| format!("{request} ({reason})")));
        self.probe.raise(PERMISSION, State::Degraded, format!("the broker refuses {requests}; check its access list"));
    }

    /// Says goodbye, so that the broker does not publish the will.
    fn close(self) {
        if self.client.disconnect() {
            while self.incoming.recv_timeout(Duration::from_secs(1)).is_ok() {}
        }
    }
}
