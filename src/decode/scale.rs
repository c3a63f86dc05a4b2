//! Between the decoder's units, symbols and tones, and the seconds, hertz and decibels that are reported.

use std::ops::Range;

use super::apriori::acceptance::Verdict;
use super::reception::Reception;
use super::slot::Slot;
use super::spectrum::SyncPoint;
use crate::modes::{Modulation, SNR_BANDWIDTH_HZ};

/// Keeps the SNR of a signal without any noise finite.
const SNR_LIMITS_DB: (f32, f32) = (-60.0, 60.0);

pub(super) struct Scale {
    symbol_s: f64,
    /// The reported frequency of a signal whose lowest tone is at zero.
    zero_hz: f64,
    /// The time at which a signal with no delay begins.
    punctual: f64,
    pub samples_per_symbol: f64,
    pub window_symbols: f64,
    /// Where the lowest tone of a signal in the passband may be.
    pub lowest_tones: Range<f64>,
    /// When a signal may begin.
    pub times: Range<f32>,
    pub max_drift: f32,
}

impl Scale {
    pub fn new(modulation: &Modulation, dt_s: &Range<f64>, max_drift_hz: f64, slot: &Slot) -> Self {
        let (symbol_s, window_s, passband) = (modulation.symbol_s, slot.mode.window_s(), slot.passband);
        let zero_hz = passband.centre_hz() + modulation.reported_tone / symbol_s;
        let punctual = (modulation.start_s - window_s.start) / symbol_s;
        let samples_per_symbol = passband.rate_hz() * symbol_s;
        let lowest_tones = (passband.low_hz - zero_hz) * symbol_s - 0.5..(passband.high_hz - zero_hz) * symbol_s + 0.5;
        Self {
            symbol_s,
            zero_hz,
            punctual,
            samples_per_symbol,
            window_symbols: (window_s.end - window_s.start) / symbol_s,
            lowest_tones,
            times: (punctual + dt_s.start / symbol_s) as f32..(punctual + dt_s.end / symbol_s) as f32,
            max_drift: (max_drift_hz * symbol_s) as f32,
        }
    }

    pub fn point(&self, reception: &Reception) -> SyncPoint {
        SyncPoint {
            time: (self.punctual + f64::from(reception.dt_s) / self.symbol_s) as f32,
            freq: (reception.audio_hz - self.zero_hz) * self.symbol_s,
            drift: reception.drift_hz * self.symbol_s as f32,
        }
    }

    /// Whether `point` is within `tones` and `seconds` of where `reception` was.
    pub fn is_near(&self, point: SyncPoint, reception: &Reception, tones: f64, seconds: f32) -> bool {
        let other = self.point(reception);
        (point.freq - other.freq).abs() < tones
            && (point.time - other.time).abs() < (seconds / self.symbol_s as f32).max(1.0)
    }

    /// `symbol_snr` is the energy of a symbol over the noise density, as a ratio.
    pub fn report(&self, verdict: Verdict, point: SyncPoint, symbol_snr: f32) -> Reception {
        let snr = symbol_snr / (self.symbol_s * SNR_BANDWIDTH_HZ) as f32;
        Reception {
            payload: verdict.payload,
            assisted: verdict.assisted,
            audio_hz: self.zero_hz + point.freq / self.symbol_s,
            snr_db: (10.0 * snr.log10()).max(SNR_LIMITS_DB.0).min(SNR_LIMITS_DB.1),
            dt_s: ((f64::from(point.time) - self.punctual) * self.symbol_s) as f32,
            drift_hz: point.drift / self.symbol_s as f32,
            spread_hz: None,
        }
    }
}
