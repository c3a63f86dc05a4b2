//! MQTT: a station publishes its journals to a broker, and a hub gathers those of many stations.
//!
//! | Topic under `PREFIX/STATION/` | From    | Holds                                                    |
//! |-------------------------------|---------|----------------------------------------------------------|
//! | `spots`, `noise`              | station | one [`Published`] row                                    |
//! | `health`                      | station | each change, and a retained [`Heartbeat`]                |
//! | `resend`                      | hub     | a [`Resend`]: the request for rows that it has missed    |
//! | `replay`                      | station | a [`Backfill`]: the answer                                 |
//!
//! QoS 1 gets a row to the broker. But a broker forgets when it crashes or its queue for an absent hub fills, so each
//! row also names the one before it, and a hub that sees a gap asks the station.

mod connection;
pub(crate) mod gatherer;
mod link;
pub(crate) mod publisher;

use std::collections::BTreeMap;
use std::fmt;
use std::path::PathBuf;

use serde::{Deserialize, Deserializer, Serialize, de};

use crate::plumbing::address::Address;
use crate::store::{Entry, HealthReport};

const HEALTH_TOPIC: &str = "health";
const RESEND_TOPIC: &str = "resend";
const REPLAY_TOPIC: &str = "replay";

/// What a station's health topic holds once it has left.
const OFFLINE: &str = r#"{"ok":false,"offline":true}"#;

/// The `[mqtt]` section of the configuration.
#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Settings {
    pub enabled: bool,
    pub address: Address,
    pub username: Option<String>,
    pub password: Option<Secret>,
    /// Holds the password, which then need not be in the configuration.
    pub password_file: Option<PathBuf>,
    pub tls: bool,
    /// Certificates to trust in place of the system's, in PEM form. Implies `tls`.
    pub ca_file: Option<PathBuf>,
    pub prefix: TopicName,
    /// This station's name in topics; by default its call and the identity of its database.
    pub station: Option<TopicName>,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            enabled: false,
            address: Address::new("127.0.0.1", 1883),
            username: None,
            password: None,
            password_file: None,
            tls: false,
            ca_file: None,
            prefix: TopicName("bandskim".to_owned()),
            station: None,
        }
    }
}

/// Text that is never shown.
#[derive(Clone)]
pub(crate) struct Secret(String);

impl<'de> Deserialize<'de> for Secret {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        // The usual complaint about a value of the wrong type would quote it.
        String::deserialize(deserializer).map(Self).map_err(|_| de::Error::custom("put the password in quotes"))
    }
}

impl fmt::Debug for Secret {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("(hidden)")
    }
}

/// One level of a topic.
#[derive(Clone, Debug, Deserialize)]
#[serde(try_from = "String")]
pub(crate) struct TopicName(String);

impl TryFrom<String> for TopicName {
    type Error = &'static str;

    fn try_from(name: String) -> Result<Self, Self::Error> {
        let fits = (1..=64).contains(&name.len()) && name.chars().all(|c| c.is_alphanumeric() || "-_.".contains(c));
        fits.then_some(Self(name)).ok_or("use up to 64 letters, digits, dots, dashes and underscores")
    }
}

/// A row of a journal, as it goes out.
#[derive(Serialize, Deserialize)]
struct Published<R> {
    #[serde(flatten)]
    entry: Entry<R>,
    previous_id: i64,
    /// Ids begin anew with a new database.
    database: String,
}

#[derive(Serialize, Deserialize)]
struct Heartbeat {
    #[serde(flatten)]
    report: HealthReport,
    database: String,
    /// The last id that the broker has taken from each journal.
    #[serde(default)]
    published: BTreeMap<String, i64>,
}

#[derive(Serialize, Deserialize)]
struct Resend {
    journal: String,
    after: i64,
}

/// All that a journal has to give from the id after `after` up to `end`.
#[derive(Serialize, Deserialize)]
struct Backfill {
    database: String,
    journal: String,
    after: i64,
    end: i64,
    rows: Vec<serde_json::Value>,
    /// About how many rows follow `end`.
    left: Option<u64>,
}
