//! FST4 and its beacon form FST4W: 160 symbols of four tones, in slots from 15 s to half an hour.

use super::ft4::{GRAY, SCRAMBLING};
use super::passband::Passband;
use super::scheme::Scheme;
use super::scheme::fsk::{BinaryCode, Fsk, FskFrame};
use super::spec::ModeSpec;
use super::transmission::Modulation;
use super::wspr;
use crate::fec::ldpc::{LDPC_240_74, LDPC_240_101};
use crate::ham::family::Family;
use crate::message::MessageFormat;

const SYNC: [[u8; 8]; 2] = [[0, 1, 3, 2, 1, 0, 2, 3], [2, 3, 1, 0, 3, 2, 0, 1]];
const SYMBOLS: f64 = 160.0;
/// Each period in seconds, with its samples a symbol at 12 kHz.
const PERIODS: [(u32, u32); 7] =
    [(15, 720), (30, 1680), (60, 3888), (120, 8200), (300, 21504), (900, 66560), (1800, 134_400)];
const MIN_BEACON_S: u32 = 120;
/// The drift that is followed, in tones and in hertz. The mode is meant for steady oscillators.
const MAX_DRIFT: f64 = 1.5;
const MAX_DRIFT_HZ: f64 = 5.0;

pub(super) fn specs() -> impl Iterator<Item = ModeSpec> {
    let beacons = PERIODS.into_iter().filter(|&(period_s, _)| period_s >= MIN_BEACON_S);
    beacons.map(|period| spec(period, true)).chain(PERIODS.map(|period| spec(period, false)))
}

fn spec((period_s, symbol_samples): (u32, u32), is_beacon: bool) -> ModeSpec {
    let symbol_s = f64::from(symbol_samples) / 12_000.0;
    let start_s = if period_s == 15 { 0.5 } else { 1.0 };
    let (family, code, format) = if is_beacon {
        (Family::Fst4w, BinaryCode::Ldpc { ldpc: &LDPC_240_74, scrambling: 0 }, MessageFormat::Beacon50)
    } else {
        (Family::Fst4, BinaryCode::Ldpc { ldpc: &LDPC_240_101, scrambling: SCRAMBLING }, MessageFormat::Wsjt77)
    };
    // The longer the period, the narrower the range in which its few users gather.
    let passband = match period_s {
        _ if is_beacon => wspr::PASSBAND,
        ..=30 => Passband { low_hz: 300.0, high_hz: 2700.0 },
        31..=300 => Passband { low_hz: 600.0, high_hz: 1800.0 },
        _ => Passband { low_hz: 1000.0, high_hz: 1600.0 },
    };
    let dt_s = -2.0..3.0;
    let window_s = start_s + dt_s.start..start_s + dt_s.end + SYMBOLS * symbol_s;
    let fsk = Fsk {
        modulation: Modulation {
            symbol_s,
            spacing: 1.0,
            tone_count: 4,
            start_s,
            bt: 2.0,
            ramp: 0.25,
            reported_tone: 0.0,
        },
        frame: (1..5)
            .fold(FskFrame::default().sync(&SYNC[0]), |frame, block| frame.data(30, &GRAY).sync(&SYNC[block % 2])),
        code,
        format,
        dt_s,
        max_drift_hz: MAX_DRIFT_HZ.min(MAX_DRIFT / symbol_s),
    };
    ModeSpec {
        name: format!("{}-{period_s}", family.name().to_lowercase()),
        family,
        period_s: period_s.into(),
        is_beacon,
        passband,
        window_s,
        scheme: Scheme::Fsk(fsk),
    }
}
