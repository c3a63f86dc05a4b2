//! Q65: 85 symbols in slots of 15 to 300 s. 22 are the sync tone, and 63 carry a repeat-accumulate code on 64 tones.

use super::scheme::fsk64::{DT_S, Fsk64, Fsk64Frame, Gf64Code, SUBMODES, modulation};
use super::spec::ModeSpec;
use crate::ham::family::Family;

/// Each period, with the samples of a symbol at 12 kHz and the start of the first.
const PERIODS: [(u16, u16, f64); 5] =
    [(15, 1800, 0.5), (30, 3600, 0.5), (60, 7200, 1.0), (120, 16000, 1.0), (300, 41472, 1.0)];
const SYNC: [usize; 22] = [0, 8, 11, 12, 14, 21, 22, 25, 26, 32, 34, 37, 45, 49, 54, 59, 61, 65, 68, 73, 75, 84];

pub(super) fn specs() -> impl Iterator<Item = ModeSpec> {
    PERIODS.into_iter().flat_map(|period| SUBMODES.map(|submode| spec(period, submode)))
}

fn spec((period_s, samples, start_s): (u16, u16, f64), (letter, spacing): (char, f64)) -> ModeSpec {
    let fsk64 = Fsk64 {
        modulation: modulation(f64::from(samples) / 12_000.0, spacing, 65, start_s),
        code: Gf64Code::Q65,
        frames: vec![Fsk64Frame::new((0..85).map(|symbol| SYNC.contains(&symbol).then_some(0)), 1)],
        shorthands: Vec::new(),
        dt_s: DT_S,
    };
    ModeSpec::fsk64(format!("q65-{period_s}{letter}"), Family::Q65, period_s.into(), fsk64)
}
