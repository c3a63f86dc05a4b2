//! JT9: 85 symbols of nine tones in a slot of a minute. The lowest tone is sync.

use std::sync::LazyLock;

use super::Passband;
use super::fsk::{Code, Frame, Fsk};
use super::table::Row;
use super::transmission::Modulation;
use crate::fec::{LinearCode, convolutional};
use crate::message::Format;

const SYMBOLS: usize = 85;
const SYNC_SYMBOLS: [usize; 16] = [0, 1, 4, 9, 15, 22, 32, 34, 50, 51, 54, 59, 65, 72, 82, 84];
const GRAY: [u8; 8] = [1, 2, 4, 3, 7, 8, 6, 5];

/// The code that JT9 shares with JT4.
pub(super) static CODE: LazyLock<LinearCode> = LazyLock::new(|| convolutional::code(Format::Jt72.bits()));
pub(super) const CODED_BITS: usize = 206;

pub(super) fn row() -> Row {
    let frame = (0..SYMBOLS).fold(Frame::default(), |frame, symbol| {
        if SYNC_SYMBOLS.contains(&symbol) { frame.sync(&[0]) } else { frame.data(1, &GRAY) }
    });
    let fsk = Fsk {
        modulation: Modulation {
            symbol_s: 0.576,
            spacing: 1.0,
            tone_count: 9,
            start_s: 1.0,
            bt: f64::INFINITY,
            ramp: 0.0,
            reported_tone: 0.0,
        },
        // One zero after the codeword fills the last symbol.
        frame: frame.interleaved(convolutional::interleaver(CODED_BITS).chain([CODED_BITS])),
        code: Code::Convolutional(&CODE),
        format: Format::Jt72,
        dt_s: -3.0..6.0,
        most_drift_hz: 3.0,
        margin: 12.0,
    };
    Row {
        name: "jt9".into(),
        family: "JT9",
        period_s: 60.0,
        is_beacon: false,
        passband: Passband { low_hz: 200.0, high_hz: 4000.0 },
        window_s: -2.0..56.0,
        protocol: Box::new(fsk),
    }
}
