//! How the user wants a radio's channel set up.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Controls {
    pub channel: usize,
    pub antenna: Option<String>,
    pub gain: Option<Gain>,
    pub bandwidth_hz: Option<f64>,
    pub settings: BTreeMap<String, String>,
    pub stream: BTreeMap<String, String>,
    pub clock: Clock,
}

/// `30`, `"auto"`, or the stages by name.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(untagged, expecting = "gain must be a number of dB, \"auto\", or a table like { LNA = 24, VGA = 10 }")]
pub(crate) enum Gain {
    Db(f64),
    Automatic(Automatic),
    Stages(BTreeMap<String, f64>),
}

impl Gain {
    pub fn is_finite(&self) -> bool {
        match self {
            Self::Db(db) => db.is_finite(),
            Self::Automatic(_) => true,
            Self::Stages(stages) => stages.values().all(|db| db.is_finite()),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) enum Automatic {
    #[serde(rename = "auto", alias = "AUTO", alias = "Auto", alias = "agc", alias = "AGC")]
    Auto,
}

/// What tells the time of the samples.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Clock {
    /// The computer's clock, as they arrive.
    #[default]
    System,
    /// The radio's own time stamps, which must be UTC.
    Device,
}

/// A switch, however it is written.
pub(super) fn parse_flag(text: &str) -> Option<bool> {
    match text.to_lowercase().as_str() {
        "true" | "1" | "on" | "yes" => Some(true),
        "false" | "0" | "off" | "no" => Some(false),
        _ => None,
    }
}
