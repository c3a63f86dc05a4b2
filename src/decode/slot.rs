//! What a decoder takes and gives.

use std::fmt;
use std::str::FromStr;
use std::sync::Arc;
use std::time::Instant;

use chrono::{DateTime, Utc};
use num_complex::Complex32;
use serde::{Deserialize, Serialize};

use crate::message::Message;
use crate::modes::{ChannelId, Mode, Passband};

/// One period of one mode on one channel.
#[derive(Clone, Debug)]
pub(crate) struct Slot {
    pub mode: Mode,
    pub start: DateTime<Utc>,
    pub dial_hz: Option<u64>,
    pub passband: Passband,
    /// Its name; empty for a file.
    pub receiver: Arc<str>,
    /// Complex baseband at the passband's rate, from the start of the mode's window. Zero where nothing was received.
    pub samples: Vec<Complex32>,
}

impl Slot {
    pub fn channel(&self) -> ChannelId {
        ChannelId { mode: self.mode, receiver: self.receiver.clone(), dial_hz: self.dial_hz }
    }

    /// How many of the mode's periods have passed since a slot that began at `earlier`.
    pub(super) fn periods_since(&self, earlier: DateTime<Utc>) -> i64 {
        ((self.start - earlier).as_seconds_f64() / self.mode.period_s()).round() as i64
    }
}

/// How hard a decoder looks.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(rename_all = "lowercase", try_from = "String")]
#[non_exhaustive]
pub enum Depth {
    /// Most signals, for the least work.
    Fast,
    /// Nearly all that can be decoded.
    #[default]
    Normal,
    /// The last few signals, for several times the work.
    Deep,
}

impl fmt::Display for Depth {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.pad(match self {
            Self::Fast => "fast",
            Self::Normal => "normal",
            Self::Deep => "deep",
        })
    }
}

impl FromStr for Depth {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        [Self::Fast, Self::Normal, Self::Deep]
            .into_iter()
            .find(|depth| depth.to_string().eq_ignore_ascii_case(text.trim()))
            .ok_or_else(|| format!("{text:?} is not a depth; use fast, normal or deep"))
    }
}

impl TryFrom<String> for Depth {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        text.parse()
    }
}

/// What a decoder may spend on a slot.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Budget {
    pub depth: Depth,
    /// The decoder returns what it has by then.
    pub deadline: Option<Instant>,
}

impl Budget {
    pub fn is_spent(&self) -> bool {
        self.deadline.is_some_and(|deadline| Instant::now() >= deadline)
    }
}

/// A message that was heard.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Decode {
    pub audio_hz: f64,
    /// Over the noise in 2500 Hz.
    pub snr_db: f32,
    pub dt_s: f32,
    /// From the start of the transmission to its end.
    pub drift_hz: f32,
    /// The Doppler spread: the width that holds the middle half of the power. Beacon modes only.
    pub spread_hz: Option<f32>,
    /// Whether the signal alone would have been too weak, without what was remembered from earlier slots.
    pub assisted: bool,
    /// For text sent without a code: the share of its characters that is expected to be right.
    pub quality: Option<f32>,
    pub message: Message,
}

#[cfg(test)]
impl Decode {
    pub fn example(message: Message) -> Self {
        Self {
            audio_hz: 1500.0,
            snr_db: -12.0,
            dt_s: 0.3,
            drift_hz: 0.0,
            spread_hz: None,
            assisted: false,
            quality: None,
            message,
        }
    }
}
