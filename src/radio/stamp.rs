//! The time of a block of samples.

use std::sync::LazyLock;
use std::time::Instant;

use chrono::Utc;

use crate::units::unix_s;

/// A radio's time that is further than this from the computer's cannot be live.
const MOST_DEVICE_OFFSET_S: f64 = 60.0;

/// What is known of the time of a block of samples.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Stamp {
    /// When its last sample arrived, by the wall clock and by one that is never set.
    Arrival { unix_s: f64, monotonic_s: f64 },
    /// The Unix time of its first sample, by the radio's own clock.
    Device(f64),
    /// The same for samples that are not live, and so can wait for the station.
    Replay(f64),
}

impl Stamp {
    pub fn now() -> Self {
        static START: LazyLock<Instant> = LazyLock::new(Instant::now);
        Self::Arrival { monotonic_s: START.elapsed().as_secs_f64(), unix_s: unix_s(Utc::now()) }
    }

    #[cfg_attr(not(feature = "soapysdr"), expect(dead_code, reason = "only SoapySDR has time stamps"))]
    pub fn of_device(time_s: f64) -> Self {
        let is_live = (time_s - unix_s(Utc::now())).abs() < MOST_DEVICE_OFFSET_S;
        if is_live { Self::Device(time_s) } else { Self::Replay(time_s) }
    }

    /// Roughly the Unix time of the first sample of a block that lasts `block_s`.
    pub fn start_s(self, block_s: f64) -> f64 {
        match self {
            Self::Arrival { unix_s, .. } => unix_s - block_s,
            Self::Device(start_s) | Self::Replay(start_s) => start_s,
        }
    }

    pub fn is_replay(self) -> bool {
        matches!(self, Self::Replay(_))
    }
}
