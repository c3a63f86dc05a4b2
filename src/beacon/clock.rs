//! Whether the time of day is fit to transmit by.

use std::io;
use std::time::Instant;

use anyhow::{Context, Result, bail, ensure};
use chrono::{Datelike, Utc};

use crate::plumbing::health::ClockVerdict;
use crate::plumbing::units::unix_s;

/// A computer without a battery wakes up in some earlier year.
const EARLIEST_YEAR: i32 = 2025;
/// A larger step means that the clock was, or now is, too wrong for a beacon.
const MAX_STEP_S: f64 = 1.0;

pub(super) fn now_s() -> f64 {
    unix_s(Utc::now())
}

/// Keeps the beacon silent while the clock is known to be wrong, or has to be synchronised and is not.
pub(super) struct Interlock {
    verdict: Box<dyn Fn() -> ClockVerdict + Send>,
    require_ntp: bool,
    /// How far ahead the receivers last found the clock, if that was too far.
    offset_s: Option<f64>,
}

impl Interlock {
    pub fn new(verdict: impl Fn() -> ClockVerdict + Send + 'static, require_ntp: bool) -> Self {
        Self { verdict: Box::new(verdict), require_ntp, offset_s: None }
    }

    /// A verdict lapses when the bands fall silent, which does not mend a clock. So this must be called often.
    pub fn observe(&mut self) {
        self.observe_with(|| is_synchronised().unwrap_or(false));
    }

    fn observe_with(&mut self, is_synchronised: impl Fn() -> bool) {
        self.offset_s = match (self.verdict)() {
            ClockVerdict::Off { offset_s } => Some(offset_s),
            ClockVerdict::InStep => None,
            ClockVerdict::Unchecked => self.offset_s.filter(|_| !is_synchronised()),
        };
    }

    pub fn check(&mut self) -> Result<()> {
        let year = Utc::now().year();
        ensure!(year >= EARLIEST_YEAR, "the clock says that it is {year}; set it, best by NTP");
        self.observe();
        if let Some(offset_s) = self.offset_s {
            let way = if offset_s > 0.0 { "fast" } else { "slow" };
            bail!("the receivers find the clock wrong: {:.1} s {way}; keep it set with NTP or GPS", offset_s.abs());
        }
        if self.require_ntp {
            let cure = "require_ntp is set, but the kernel cannot be asked about its clock; allow the call adjtimex";
            ensure!(is_synchronised().context(cure)?, "the clock is not synchronised, and require_ntp is set");
        }
        Ok(())
    }
}

#[cfg(target_os = "linux")]
#[expect(unsafe_code, reason = "only adjtimex tells this")]
fn is_synchronised() -> io::Result<bool> {
    // SAFETY: a timex is made of integers, and one of zeros asks for the state without changing anything.
    match unsafe { libc::adjtimex(&mut std::mem::zeroed()) } {
        ..0 => Err(io::Error::last_os_error()),
        state => Ok(state != libc::TIME_ERROR),
    }
}

#[cfg(not(target_os = "linux"))]
fn is_synchronised() -> io::Result<bool> {
    Err(io::ErrorKind::Unsupported.into())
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
        ensure!(step_s.abs() <= MAX_STEP_S, "the clock jumped by {step_s:+.1} s");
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
    fn a_wrong_clock_stays_wrong_until_the_receivers_or_the_kernel_find_it_right() {
        use ClockVerdict::{InStep, Off, Unchecked};
        let (mut interlock, off) = (Interlock::new(|| Unchecked, false), Off { offset_s: -2.4 });
        for (verdict, is_synchronised, is_wrong) in [
            (Unchecked, false, false),
            (off, true, true),
            (Unchecked, false, true),
            (InStep, false, false),
            (off, false, true),
            (Unchecked, true, false),
        ] {
            interlock.verdict = Box::new(move || verdict);
            interlock.observe_with(|| is_synchronised);
            assert_eq!(interlock.offset_s.is_some(), is_wrong, "{verdict:?}");
        }
        let refusal = Interlock::new(move || off, false).check().unwrap_err().to_string();
        assert!(refusal.starts_with("the receivers find the clock wrong: 2.4 s slow"), "{refusal}");
    }
}
