//! The meteor-scatter modes, which repeat a short message all slot long so that a brief reflection may hold all of it.

mod baseband;
mod msk144;
mod plain;
#[cfg(test)]
mod tests;

use super::table::Row;
use super::{Mode, Passband, Protocol};
use msk144::Msk144;
use plain::{FSK441, JT6M, Plain};

/// The frequency that all three modes report for a station that is exactly on the dial.
const CENTRE_HZ: f64 = 1500.0;
const PASSBAND: Passband = Passband { low_hz: 100.0, high_hz: 2900.0 };

pub(super) fn rows() -> impl Iterator<Item = Row> {
    let msk144 = |name, period_s| row(name, "MSK144", period_s, Msk144 { period_s });
    let plain = |name, family, script, period_s| row(name, family, period_s, Plain { script, period_s });
    [
        msk144("msk144", 15.0),
        msk144("msk144-5", 5.0),
        msk144("msk144-10", 10.0),
        msk144("msk144-30", 30.0),
        plain("fsk441", "FSK441", &FSK441, 30.0),
        plain("fsk441-15", "FSK441", &FSK441, 15.0),
        plain("jt6m", "JT6M", &JT6M, 30.0),
    ]
    .into_iter()
}

fn row(name: &str, family: &'static str, period_s: f64, protocol: impl Protocol + 'static) -> Row {
    Row {
        name: name.into(),
        family,
        period_s,
        is_beacon: false,
        passband: PASSBAND,
        window_s: 0.0..period_s,
        protocol: Box::new(protocol),
    }
}

impl Mode {
    /// Such a mode has no DT, but reports when in the slot it was heard. Its stations all send near 1500 Hz.
    pub(crate) fn is_meteor_scatter(self) -> bool {
        matches!(self.family(), "MSK144" | "FSK441" | "JT6M")
    }
}
