//! JT9: 85 symbols of nine tones in a slot of a minute. The lowest tone is sync.

use std::sync::LazyLock;

use super::passband::Passband;
use super::scheme::Scheme;
use super::scheme::fsk::{BinaryCode, Fsk, FskFrame};
use super::spec::ModeSpec;
use super::transmission::Modulation;
use crate::fec::{LinearCode, convolutional};
use crate::ham::family::Family;
use crate::message::MessageFormat;

const SYMBOLS: usize = 85;
const SYNC_SYMBOLS: [usize; 16] = [0, 1, 4, 9, 15, 22, 32, 34, 50, 51, 54, 59, 65, 72, 82, 84];
const GRAY: [u8; 8] = [1, 2, 4, 3, 7, 8, 6, 5];

/// The code that JT9 shares with JT4.
pub(super) static CODE: LazyLock<LinearCode> = LazyLock::new(|| convolutional::code(MessageFormat::Jt72.bits()));
pub(super) const CODED_BITS: usize = 206;

pub(super) fn spec() -> ModeSpec {
    let frame = (0..SYMBOLS).fold(FskFrame::default(), |frame, symbol| {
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
        code: BinaryCode::Convolutional(&CODE),
        format: MessageFormat::Jt72,
        dt_s: -3.0..6.0,
        max_drift_hz: 3.0,
    };
    ModeSpec {
        name: "jt9".into(),
        family: Family::Jt9,
        period_s: 60.0,
        is_beacon: false,
        passband: Passband { low_hz: 200.0, high_hz: 4000.0 },
        window_s: -2.0..56.0,
        scheme: Scheme::Fsk(fsk),
    }
}
