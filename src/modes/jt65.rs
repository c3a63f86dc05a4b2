//! JT65, Q65 and QRA64, in all their periods and submodes.

use std::ops::Range;

use super::{Code, Frame, Mary};
use crate::modes::Passband;
use crate::modes::table::Row;
use crate::modes::transmission::Modulation;

/// A clock may be two seconds off, and an echo from the Moon comes up to three seconds late.
const DT_S: Range<f64> = -2.0..6.0;
const PASSBAND: Passband = Passband { low_hz: 200.0, high_hz: 3000.0 };
/// The passband of a very wide submode is extended until the lowest tone can be this high.
const USUAL_HZ: f64 = 1000.0;

const JT65_SYNC: &[u8; 126] = b"\
    100110001111110101000101100100011100111101\
    101111000110101011001101010100100000011000\
    000011010010110101010011001001000011111111";
/// Each message with the tone that alternates with tone 0, every so many symbols.
const JT65_SHORTHANDS: [(&str, u8); 3] = [("RO", 20), ("RRR", 30), ("73", 40)];
pub(super) const SHORTHAND_HOLD: usize = 4;
/// This makes 147 symbols with the padding, the fewest that are a whole number of samples.
const JT65_WINDOW_S: Range<f64> = -0.4..53.8;

/// Each period, with the samples of a symbol at 12 kHz and the start of the first.
const Q65_PERIODS: [(u16, u16, f64); 5] =
    [(15, 1800, 0.5), (30, 3600, 0.5), (60, 7200, 1.0), (120, 16000, 1.0), (300, 41472, 1.0)];
const Q65_SYNC: [usize; 22] = [0, 8, 11, 12, 14, 21, 22, 25, 26, 32, 34, 37, 45, 49, 54, 59, 61, 65, 68, 73, 75, 84];

const QRA64_SYNC: [u8; 7] = [20, 50, 60, 0, 40, 10, 30];

pub(in crate::modes) fn rows() -> impl Iterator<Item = Row> {
    let submodes = || ('a'..='e').zip([1.0, 2.0, 4.0, 8.0, 16.0]);
    let q65 = Q65_PERIODS.into_iter().flat_map(move |period| submodes().map(move |submode| q65(period, submode)));
    submodes().take(3).map(jt65).chain(q65).chain(submodes().map(qra64))
}

fn jt65((letter, spacing): (char, f64)) -> Row {
    let frame = |sync: u8| Frame::new(JT65_SYNC.iter().map(|&digit| (digit == sync).then_some(0)), 2);
    let shorthand = |(word, tone): (&'static str, u8)| {
        Frame::known((0..JT65_SYNC.len()).map(|symbol| (symbol / SHORTHAND_HOLD % 2) as u8 * tone)).saying(word)
    };
    let mary = Mary {
        modulation: modulation(4096.0 / 11025.0, spacing, 66, 1.0),
        code: Code::Jt65,
        frames: vec![frame(b'1'), frame(b'0').saying("OOO")],
        shorthands: JT65_SHORTHANDS.map(shorthand).into(),
        dt_s: DT_S,
    };
    Row { window_s: JT65_WINDOW_S, ..row(format!("jt65{letter}"), "JT65", 60.0, mary) }
}

fn q65((period_s, samples, start_s): (u16, u16, f64), (letter, spacing): (char, f64)) -> Row {
    let mary = Mary {
        modulation: modulation(f64::from(samples) / 12_000.0, spacing, 65, start_s),
        code: Code::Q65,
        frames: vec![Frame::new((0..85).map(|symbol| Q65_SYNC.contains(&symbol).then_some(0)), 1)],
        shorthands: Vec::new(),
        dt_s: DT_S,
    };
    row(format!("q65-{period_s}{letter}"), "Q65", period_s.into(), mary)
}

fn qra64((letter, spacing): (char, f64)) -> Row {
    let sync = QRA64_SYNC.map(Some);
    let mary = Mary {
        modulation: modulation(6912.0 / 12_000.0, spacing, 64, 1.0),
        code: Code::Qra64,
        frames: vec![Frame::new([&sync[..], &[None; 32], &sync, &[None; 31], &sync].concat(), 0)],
        shorthands: Vec::new(),
        dt_s: DT_S,
    };
    row(format!("qra64{letter}"), "QRA64", 60.0, mary)
}

fn modulation(symbol_s: f64, spacing: f64, tone_count: usize, start_s: f64) -> Modulation {
    // The edges are short enough to leave the first and last symbols their energy.
    Modulation { symbol_s, spacing, tone_count, start_s, bt: f64::INFINITY, ramp: 0.03, reported_tone: 0.0 }
}

fn row(name: String, family: &'static str, period_s: f64, mary: Mary) -> Row {
    let Modulation { symbol_s, start_s, .. } = mary.modulation;
    let end_s = start_s + mary.symbols() as f64 * symbol_s;
    let high_hz = PASSBAND.high_hz.max(((USUAL_HZ + mary.width() / symbol_s) / 100.0).ceil() * 100.0);
    Row {
        name,
        family,
        period_s,
        is_beacon: false,
        passband: Passband { high_hz, ..PASSBAND },
        window_s: start_s + mary.dt_s.start..end_s + mary.dt_s.end,
        protocol: Box::new(mary),
    }
}
