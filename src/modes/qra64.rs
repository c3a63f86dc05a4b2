//! QRA64: 84 symbols of 64 tones in a slot of a minute. Three Costas arrays frame a repeat-accumulate code.

use super::scheme::fsk64::{DT_S, Fsk64, Fsk64Frame, Gf64Code, SUBMODES, modulation};
use super::spec::ModeSpec;
use crate::ham::family::Family;

const COSTAS: [u8; 7] = [20, 50, 60, 0, 40, 10, 30];

pub(super) fn specs() -> impl Iterator<Item = ModeSpec> {
    SUBMODES.into_iter().map(spec)
}

fn spec((letter, spacing): (char, f64)) -> ModeSpec {
    let sync = COSTAS.map(Some);
    let fsk64 = Fsk64 {
        modulation: modulation(6912.0 / 12_000.0, spacing, 64, 1.0),
        code: Gf64Code::Qra64,
        frames: vec![Fsk64Frame::new([&sync[..], &[None; 32], &sync, &[None; 31], &sync].concat(), 0)],
        shorthands: Vec::new(),
        dt_s: DT_S,
    };
    ModeSpec::fsk64(format!("qra64{letter}"), Family::Qra64, 60.0, fsk64)
}
