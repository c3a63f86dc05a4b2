//! What no receiver can have heard. The limits are wide: they catch a wrong clock or a broken program, and never a
//! strange signal.

use std::ops::RangeInclusive;

use chrono::{DateTime, TimeDelta, Utc};

use super::{Noise, Spot};

/// A slot is decoded after it began, so its start lies ahead only by the difference of two clocks.
pub(crate) const MAX_CLOCK_SKEW: TimeDelta = TimeDelta::minutes(1);
const MAX_TEXT_BYTES: usize = 128;
/// The most that a beacon's message can state.
const MAX_DBM: u8 = 60;
const DIAL_HZ: RangeInclusive<u64> = 1000..=1_000_000_000_000;
/// The widest passband, with room for the Moon's Doppler shift on the highest bands.
const AUDIO_HZ: RangeInclusive<f64> = 0.0..=1e6;
const SNR_DB: RangeInclusive<f64> = -80.0..=150.0;
const MAX_DRIFT_OR_SPREAD_HZ: f64 = 6000.0;
const MAX_LEVEL_DB: f64 = 450.0;

#[derive(Clone, Copy, Debug, PartialEq, thiserror::Error)]
pub(crate) enum Implausible {
    #[error("it is dated in the future")]
    Future,
    #[error("its {0} is impossible")]
    Field(&'static str),
}

impl Spot {
    pub fn check(&self, now: DateTime<Utc>) -> Result<(), Implausible> {
        let is_short = |text: &Option<String>| text.as_ref().is_none_or(|text| text.len() <= MAX_TEXT_BYTES);
        check_fields([
            ("dial_hz", self.dial_hz.is_none_or(|dial_hz| DIAL_HZ.contains(&dial_hz))),
            ("audio_hz", AUDIO_HZ.contains(&self.audio_hz)),
            ("snr_db", SNR_DB.contains(&self.snr_db)),
            ("dt_s", self.dt_s.abs() <= 2.0 * self.mode.period_s()),
            ("drift_hz", self.drift_hz.abs() <= MAX_DRIFT_OR_SPREAD_HZ),
            ("spread_hz", self.spread_hz.is_none_or(|hz| (0.0..=MAX_DRIFT_OR_SPREAD_HZ).contains(&hz))),
            ("dbm", self.dbm.is_none_or(|dbm| dbm <= MAX_DBM)),
            ("quality", self.quality.is_none_or(|quality| (0.0..=1.0).contains(&quality))),
            ("message", self.message.len() <= MAX_TEXT_BYTES),
            ("call", is_short(&self.call)),
            ("grid", is_short(&self.grid)),
            ("receiver", is_short(&self.listener.receiver)),
            ("reporter", is_short(&self.listener.reporter)),
        ])?;
        check_time(self.time, now)
    }
}

impl Noise {
    pub fn check(&self, now: DateTime<Utc>) -> Result<(), Implausible> {
        self.check_levels()?;
        check_fields([
            // A sound card whose dial is unknown has 0.
            ("dial_hz", self.dial_hz == 0 || DIAL_HZ.contains(&self.dial_hz)),
            ("passband", self.low_hz.is_some() == self.high_hz.is_some() && self.low_hz <= self.high_hz),
            ("receiver", self.receiver.len() <= MAX_TEXT_BYTES),
        ])?;
        check_time(self.time, now)
    }

    pub fn check_levels(&self) -> Result<(), Implausible> {
        let is_possible = |level: Option<f64>| level.is_none_or(|db| db.abs() <= MAX_LEVEL_DB);
        check_fields([
            ("fft_dbfs_hz", is_possible(self.fft_dbfs_hz)),
            ("rms_dbfs_hz", is_possible(self.rms_dbfs_hz)),
            ("calibration_db", is_possible(self.calibration_db)),
        ])
    }
}

fn check_fields(verdicts: impl IntoIterator<Item = (&'static str, bool)>) -> Result<(), Implausible> {
    verdicts.into_iter().find(|(_, is_possible)| !is_possible).map_or(Ok(()), |(name, _)| Err(Implausible::Field(name)))
}

fn check_time(time: DateTime<Utc>, now: DateTime<Utc>) -> Result<(), Implausible> {
    check_fields([("time", time >= DateTime::UNIX_EPOCH)])?;
    if time > now + MAX_CLOCK_SKEW { Err(Implausible::Future) } else { Ok(()) }
}
