//! WSPR: 162 symbols of four tones in a slot of two minutes. Each symbol holds a sync bit and a code bit.

use std::sync::LazyLock;

use super::passband::Passband;
use super::scheme::Scheme;
use super::scheme::fsk::{BinaryCode, Fsk, FskFrame};
use super::spec::ModeSpec;
use super::transmission::Modulation;
use crate::fec::{LinearCode, convolutional};
use crate::ham::family::Family;
use crate::message::MessageFormat;

const SYNC: &str = "110000001000111000100101111000000010010100000010110011\
                    010001101000011010101010010010110001101010001000001001\
                    001110110011010001110000010100110000000110101100011000";

pub(super) const PASSBAND: Passband = Passband { low_hz: 1390.0, high_hz: 1610.0 };

static CODE: LazyLock<LinearCode> = LazyLock::new(|| convolutional::code(MessageFormat::Wspr50.bits()));

pub(super) fn spec() -> ModeSpec {
    let frame = SYNC
        .bytes()
        .map(|digit| digit - b'0')
        .fold(FskFrame::default(), |frame, sync| frame.data(1, &[sync, sync + 2]));
    let fsk = Fsk {
        modulation: Modulation {
            symbol_s: 8192.0 / 12_000.0,
            spacing: 1.0,
            tone_count: 4,
            start_s: 1.0,
            bt: f64::INFINITY,
            ramp: 0.0,
            reported_tone: 1.5,
        },
        frame: frame.interleaved(convolutional::interleaver(SYNC.len())),
        code: BinaryCode::Convolutional(&CODE),
        format: MessageFormat::Wspr50,
        dt_s: -4.0..6.0,
        // Four hertz a minute.
        max_drift_hz: 7.5,
    };
    ModeSpec {
        name: "wspr".into(),
        family: Family::Wspr,
        period_s: 120.0,
        is_beacon: true,
        passband: PASSBAND,
        window_s: -3.0..117.6,
        scheme: Scheme::Fsk(fsk),
    }
}
