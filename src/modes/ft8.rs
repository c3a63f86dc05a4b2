//! FT8: 79 symbols of eight tones in a slot of 15 s.

use super::passband::Passband;
use super::scheme::Scheme;
use super::scheme::fsk::{BinaryCode, Fsk, FskFrame};
use super::spec::ModeSpec;
use super::transmission::Modulation;
use crate::fec::ldpc::LDPC_174_91;
use crate::ham::family::Family;
use crate::message::MessageFormat;

const COSTAS: [u8; 7] = [3, 1, 4, 0, 6, 5, 2];
const GRAY: [u8; 8] = [0, 1, 3, 2, 5, 6, 4, 7];

pub(super) const PASSBAND: Passband = Passband { low_hz: 100.0, high_hz: 4000.0 };

pub(super) fn spec() -> ModeSpec {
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
        frame: FskFrame::default().sync(&COSTAS).data(29, &GRAY).sync(&COSTAS).data(29, &GRAY).sync(&COSTAS),
        code: BinaryCode::Ldpc { ldpc: &LDPC_174_91, scrambling: 0 },
        format: MessageFormat::Wsjt77,
        dt_s: -2.6..2.6,
        max_drift_hz: 6.0,
    };
    ModeSpec {
        name: "ft8".into(),
        family: Family::Ft8,
        period_s: 15.0,
        is_beacon: false,
        passband: PASSBAND,
        window_s: -2.0..15.7,
        scheme: Scheme::Fsk(fsk),
    }
}
