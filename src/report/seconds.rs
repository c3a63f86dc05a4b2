//! Lengths of time from the configuration.

use std::time::Duration;

use serde::Deserialize;

/// A number of seconds that is neither zero nor absurd.
#[derive(Clone, Copy, Debug, Deserialize)]
#[serde(try_from = "f64")]
pub(crate) struct Seconds(pub(super) Duration);

impl Seconds {
    pub(super) const fn new(seconds: u64) -> Self {
        Self(Duration::from_secs(seconds))
    }
}

impl TryFrom<f64> for Seconds {
    type Error = &'static str;

    fn try_from(seconds: f64) -> Result<Self, Self::Error> {
        let sane = (0.01..=86_400.0).contains(&seconds);
        sane.then(|| Self(Duration::from_secs_f64(seconds))).ok_or("give a number of seconds from 0.01 to 86400")
    }
}
