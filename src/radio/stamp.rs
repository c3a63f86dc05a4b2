//! The time of a block of samples.

use chrono::Utc;
use rustix::time::{ClockId, clock_gettime};
use serde::{Deserialize, Serialize};

use crate::plumbing::units::unix_s;

/// A radio's time that is further than this from the computer's cannot be live.
const MAX_DEVICE_OFFSET_S: f64 = 60.0;
const MAX_READING_S: f64 = 0.005;

/// What is known of the time of a block of samples.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) enum Stamp {
    /// When its last sample arrived, by the wall clock and by `CLOCK_MONOTONIC`, which all processes share.
    Arrival { unix_s: f64, monotonic_s: f64 },
    /// The Unix time of its first sample, by the radio's own clock.
    Device(f64),
    /// The same for samples that are not live, and so can wait for the station.
    Replay(f64),
}

impl Stamp {
    pub fn now() -> Self {
        let monotonic_s = || {
            let time = clock_gettime(ClockId::Monotonic);
            time.tv_sec as f64 + time.tv_nsec as f64 * 1e-9
        };
        loop {
            // A thread that was held up between the two readings would seem to have seen the clock being set.
            let (before_s, unix_s, after_s) = (monotonic_s(), unix_s(Utc::now()), monotonic_s());
            if after_s - before_s < MAX_READING_S {
                return Self::Arrival { monotonic_s: before_s, unix_s };
            }
        }
    }

    #[cfg_attr(not(feature = "soapysdr"), expect(dead_code, reason = "only SoapySDR has time stamps"))]
    pub fn of_device(time_s: f64) -> Self {
        let is_live = (time_s - unix_s(Utc::now())).abs() < MAX_DEVICE_OFFSET_S;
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
