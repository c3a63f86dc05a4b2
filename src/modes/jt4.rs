//! JT4: 206 symbols of four tones in a slot of a minute. Each symbol holds a sync bit and a code bit, and submodes
//! A to G space the tones ever wider for paths that smear them.

use super::jt9::{CODE, CODED_BITS};
use super::passband::Passband;
use super::scheme::Scheme;
use super::scheme::fsk::{BinaryCode, Fsk, FskFrame};
use super::spec::ModeSpec;
use super::transmission::Modulation;
use crate::fec::convolutional;
use crate::ham::family::Family;
use crate::message::MessageFormat;

const SYNC: &str = "00011000110110010100000001100000000000010110110101\
                    11110100010010011111000101000111101100100011010101\
                    01011111010101101010111001011011110000110110001110\
                    11101110010001101100100011111100110000110001011011\
                    110101";
/// Each submode with its tone spacing in bauds.
const SUBMODES: [(char, f64); 7] =
    [('a', 1.0), ('b', 2.0), ('c', 4.0), ('d', 9.0), ('e', 18.0), ('f', 36.0), ('g', 72.0)];

pub(super) fn specs() -> impl Iterator<Item = ModeSpec> {
    SUBMODES.into_iter().map(|(letter, spacing)| ModeSpec {
        name: format!("jt4{letter}"),
        family: Family::Jt4,
        period_s: 60.0,
        is_beacon: false,
        passband: Passband { low_hz: 200.0, high_hz: 3000.0 },
        window_s: -1.5..54.5,
        scheme: Scheme::SpreadFsk([0, 1].map(|inversion| description(spacing, inversion))),
    })
}

fn description(spacing: f64, inversion: u8) -> Fsk {
    let syncs = SYNC.bytes().map(|digit| (digit - b'0') ^ inversion);
    let frame = syncs.fold(FskFrame::default(), |frame, sync| frame.data(1, &[sync, sync + 2]));
    Fsk {
        modulation: Modulation {
            symbol_s: 8.0 / 35.0,
            spacing,
            tone_count: 4,
            start_s: 1.0,
            bt: f64::INFINITY,
            ramp: 0.0,
            reported_tone: 0.0,
        },
        frame: frame.interleaved(convolutional::interleaver(CODED_BITS)),
        code: BinaryCode::Convolutional(&CODE),
        format: MessageFormat::Jt72,
        // An echo from the Moon is 2.5 s late.
        dt_s: -2.5..6.2,
        max_drift_hz: 0.0,
    }
}
