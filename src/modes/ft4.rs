//! FT4: 105 symbols of four tones in a slot of 7.5 s.

use super::ft8;
use super::scheme::Scheme;
use super::scheme::fsk::{BinaryCode, Fsk, FskFrame};
use super::spec::ModeSpec;
use super::transmission::Modulation;
use crate::fec::ldpc::LDPC_174_91;
use crate::ham::family::Family;
use crate::message::MessageFormat;

pub(super) const GRAY: [u8; 4] = [0, 1, 3, 2];
/// Added to the payload, so that a CQ does not begin with a long run of one tone.
pub(super) const SCRAMBLING: u128 = 0x094b_d136_9611_4f2a_b7c5;
/// The first and last symbols, during which the amplitude rises and falls.
const RAMP: [u8; 1] = [0];

pub(super) fn spec() -> ModeSpec {
    let frame = [[1, 0, 2, 3], [2, 3, 1, 0], [3, 2, 0, 1]]
        .iter()
        .fold(FskFrame::default().sync(&RAMP).sync(&[0, 1, 3, 2]), |frame, sync| frame.data(29, &GRAY).sync(sync))
        .sync(&RAMP);
    let fsk = Fsk {
        modulation: Modulation {
            symbol_s: 0.048,
            spacing: 1.0,
            tone_count: 4,
            start_s: 0.452,
            bt: 1.0,
            ramp: 1.0,
            reported_tone: 0.0,
        },
        frame,
        code: BinaryCode::Ldpc { ldpc: &LDPC_174_91, scrambling: SCRAMBLING },
        format: MessageFormat::Wsjt77,
        dt_s: -1.1..1.5,
        max_drift_hz: 3.0,
    };
    ModeSpec {
        name: "ft4".into(),
        family: Family::Ft4,
        period_s: 7.5,
        is_beacon: false,
        passband: ft8::PASSBAND,
        window_s: -0.6..7.0,
        scheme: Scheme::Fsk(fsk),
    }
}
