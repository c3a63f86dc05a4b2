//! JT65: 126 symbols in a slot of a minute. Half are the sync tone, and half carry a Reed-Solomon word on 64 tones.

use std::ops::Range;

use super::scheme::fsk64::{DT_S, Fsk64, Fsk64Frame, Gf64Code, SUBMODES, modulation};
use super::spec::ModeSpec;
use crate::ham::family::Family;

const SYNC: &[u8; 126] = b"\
    100110001111110101000101100100011100111101\
    101111000110101011001101010100100000011000\
    000011010010110101010011001001000011111111";
/// Each message with the tone that alternates with tone 0, every so many symbols.
const SHORTHANDS: [(&str, u8); 3] = [("RO", 20), ("RRR", 30), ("73", 40)];
pub(crate) const SHORTHAND_HOLD: usize = 4;
/// This makes 147 symbols with the padding, the fewest that are a whole number of samples.
const WINDOW_S: Range<f64> = -0.4..53.8;

pub(super) fn specs() -> impl Iterator<Item = ModeSpec> {
    SUBMODES.into_iter().take(3).map(spec)
}

fn spec((letter, spacing): (char, f64)) -> ModeSpec {
    let frame = |sync: u8| Fsk64Frame::new(SYNC.iter().map(|&digit| (digit == sync).then_some(0)), 2);
    let shorthand = |(word, tone): (&'static str, u8)| {
        Fsk64Frame::known((0..SYNC.len()).map(|symbol| (symbol / SHORTHAND_HOLD % 2) as u8 * tone)).saying(word)
    };
    let fsk64 = Fsk64 {
        modulation: modulation(4096.0 / 11025.0, spacing, 66, 1.0),
        code: Gf64Code::Jt65,
        frames: vec![frame(b'1'), frame(b'0').saying("OOO")],
        shorthands: SHORTHANDS.map(shorthand).into(),
        dt_s: DT_S,
    };
    ModeSpec { window_s: WINDOW_S, ..ModeSpec::fsk64(format!("jt65{letter}"), Family::Jt65, 60.0, fsk64) }
}
