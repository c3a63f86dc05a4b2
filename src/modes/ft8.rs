//! FT8: 79 symbols of eight tones in a slot of 15 s.

use super::Passband;
use super::fsk::{Code, Frame, Fsk};
use super::table::Row;
use super::transmission::Modulation;
use crate::fec::ldpc::LDPC_174_91;
use crate::message::Format;

const COSTAS: [u8; 7] = [3, 1, 4, 0, 6, 5, 2];
const GRAY: [u8; 8] = [0, 1, 3, 2, 5, 6, 4, 7];

pub(super) const PASSBAND: Passband = Passband { low_hz: 100.0, high_hz: 4000.0 };

pub(super) fn row() -> Row {
    let fsk = Fsk {
        modulation: Modulation {
            symbol_s: 0.16,
            spacing: 1.0,
            tone_count: 8,
            start_s: 0.5,
            bt: 2.0,
            ramp: 0.125,
            reported_tone: 0.0,
        },
        frame: Frame::default().sync(&COSTAS).data(29, &GRAY).sync(&COSTAS).data(29, &GRAY).sync(&COSTAS),
        code: Code::Ldpc { ldpc: &LDPC_174_91, scrambling: 0 },
        format: Format::Wsjt77,
        dt_s: -2.6..2.6,
        most_drift_hz: 6.0,
        // A station on ten busy bands tests some ten million candidates a day.
        margin: 22.0,
    };
    Row {
        name: "ft8".into(),
        family: "FT8",
        period_s: 15.0,
        is_beacon: false,
        passband: PASSBAND,
        window_s: -2.0..15.7,
        protocol: Box::new(fsk),
    }
}
