//! The description of a mode.

use std::ops::Range;

use super::passband::Passband;
use super::scheme::Scheme;
use super::scheme::fsk64::Fsk64;
use super::transmission::Modulation;
use crate::ham::family::Family;

pub(crate) struct ModeSpec {
    /// In lower case, as users type it.
    pub name: String,
    pub family: Family,
    pub period_s: f64,
    /// Whether its stations repeat one message in any slot, and do not take turns in contacts.
    pub is_beacon: bool,
    /// The audio that is searched unless the user asks for another range.
    pub passband: Passband,
    /// The samples that a decoder needs, from the start of the slot. Successive windows may overlap.
    pub window_s: Range<f64>,
    pub scheme: Scheme,
}

impl ModeSpec {
    /// A 64-tone mode, whose passband and window follow from its signal.
    pub(super) fn fsk64(name: String, family: Family, period_s: f64, fsk64: Fsk64) -> Self {
        const PASSBAND: Passband = Passband { low_hz: 200.0, high_hz: 3000.0 };
        /// The passband of a very wide submode is extended until the lowest tone can be this high.
        const USUAL_HZ: f64 = 1000.0;

        let Modulation { symbol_s, start_s, .. } = fsk64.modulation;
        let end_s = start_s + fsk64.symbols() as f64 * symbol_s;
        let high_hz = PASSBAND.high_hz.max(((USUAL_HZ + fsk64.width() / symbol_s) / 100.0).ceil() * 100.0);
        Self {
            name,
            family,
            period_s,
            is_beacon: false,
            passband: Passband { high_hz, ..PASSBAND },
            window_s: start_s + fsk64.dt_s.start..end_s + fsk64.dt_s.end,
            scheme: Scheme::Fsk64(fsk64),
        }
    }

    /// A mode that repeats a short message all slot long, so that a brief reflection may hold all of it.
    pub(super) fn meteor_scatter(name: &str, family: Family, period_s: f64, scheme: Scheme) -> Self {
        let passband = Passband { low_hz: 100.0, high_hz: 2900.0 };
        Self { name: name.into(), family, period_s, is_beacon: false, passband, window_s: 0.0..period_s, scheme }
    }
}
