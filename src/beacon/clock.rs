//! Whether the time of day is fit to transmit by.

use std::time::Instant;

use anyhow::{Result, bail, ensure};
use chrono::{Datelike, Utc};

use crate::health::{Health, Kind, State};
use crate::units::unix_s;

/// A computer without a battery wakes up in some earlier year.
const EARLIEST_YEAR: i32 = 2025;
/// A larger step means that the clock was, or now is, too wrong for a beacon.
const MOST_STEP_S: f64 = 1.0;

pub(super) fn now_s() -> f64 {
    unix_s(Utc::now())
}

/// Fails if the clock is known to be wrong, or if it has to be synchronised and is not.
pub(super) fn check(health: &Health, require_ntp: bool) -> Result<()> {
    let year = Utc::now().year();
    ensure!(year >= EARLIEST_YEAR, "the clock says that it is {year}; set it, best by NTP");
    let verdict = health.snapshot().into_iter().find(|part| part.kind == Kind::Station && part.name == "clock");
    if let Some(verdict) = verdict.filter(|verdict| verdict.state != State::Ok) {
        bail!("the receivers find the clock wrong: {}", verdict.reason);
    }
    ensure!(!require_ntp || is_synchronised(), "the clock is not synchronised, and require_ntp is set");
    Ok(())
}

#[cfg(target_os = "linux")]
#[expect(unsafe_code, reason = "only adjtimex tells this")]
fn is_synchronised() -> bool {
    // SAFETY: a timex is made of integers, and one of zeros asks for the state without changing anything.
    let state = unsafe { libc::adjtimex(&mut std::mem::zeroed()) };
    (0..libc::TIME_ERROR).contains(&state)
}

#[cfg(not(target_os = "linux"))]
fn is_synchronised() -> bool {
    false
}

/// One moment by both the time of day and the steady clock.
pub(super) struct Anchor {
    unix_s: f64,
    instant: Instant,
}

impl Anchor {
    pub fn now() -> Self {
        Self { unix_s: now_s(), instant: Instant::now() }
    }

    /// Fails if the time of day has been set since.
    pub fn check(&self) -> Result<()> {
        let now = Self::now();
        let step_s = now.unix_s - self.unix_s - (now.instant - self.instant).as_secs_f64();
        ensure!(step_s.abs() <= MOST_STEP_S, "the clock jumped by {step_s:+.1} s");
        Ok(())
    }

    pub fn instant_of(&self, unix_s: f64) -> Instant {
        let distance = std::time::Duration::from_secs_f64((unix_s - self.unix_s).abs());
        if unix_s >= self.unix_s {
            self.instant + distance
        } else {
            self.instant.checked_sub(distance).unwrap_or(self.instant)
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_receivers_verdict_is_heeded_until_it_clears() {
        let health = Health::default();
        let probe = health.probe(Kind::Station, "clock");
        probe.raise("the time", State::Degraded, "2.4 s slow");
        assert_eq!(check(&health, false).unwrap_err().to_string(), "the receivers find the clock wrong: 2.4 s slow");
        probe.clear("the time");
        assert!(check(&health, false).is_ok());
    }
}
