//! Made-up stations that call, make contacts and send beacons.

use fastrand::Rng;

use crate::modes::{self, Mode, Transmission};

/// Prefixes, each with a locator in its area.
const AREAS: [(&str, &str); 40] = [
    ("K1", "FN42"),
    ("W2", "FN21"),
    ("N3", "FM19"),
    ("K4", "EM74"),
    ("W5", "EM12"),
    ("K6", "DM06"),
    ("W7", "CN85"),
    ("N8", "EN80"),
    ("K9", "EN51"),
    ("W0", "DN70"),
    ("VE3", "FN04"),
    ("VE7", "CO80"),
    ("XE1", "EK09"),
    ("KL7", "BP52"),
    ("PY2", "GG56"),
    ("LU7", "FF84"),
    ("CE3", "FF46"),
    ("HK3", "FJ24"),
    ("G4", "IO92"),
    ("F5", "JN17"),
    ("DL1", "JO50"),
    ("PA3", "JO22"),
    ("EA4", "IN80"),
    ("IK2", "JN45"),
    ("SP9", "JO90"),
    ("SM5", "JO89"),
    ("OH2", "KP20"),
    ("OK1", "JO70"),
    ("YO3", "KN34"),
    ("SV1", "KM18"),
    ("UA3", "KO85"),
    ("ZS6", "KG43"),
    ("CN8", "IM63"),
    ("VU2", "MK82"),
    ("JA1", "PM96"),
    ("HL2", "PM37"),
    ("YB1", "OI33"),
    ("VK2", "QF46"),
    ("VK6", "OF87"),
    ("ZL2", "RE79"),
];
/// A station stays for this many of its transmissions: the length of a contact.
const STAY: i64 = 6;
/// The audio in which stations gather, where the mode's passband is wider.
const BUSY_HZ: (f64, f64) = (300.0, 2800.0);

/// What is on the air.
#[derive(Clone, Debug)]
pub(crate) struct Scene {
    /// Unix time of the first sample.
    pub start_s: f64,
    pub traffic: Vec<Traffic>,
}

/// The stations of one mode on one dial.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Traffic {
    pub dial_hz: u64,
    pub mode: Mode,
    /// How many send in each slot.
    pub signals: usize,
    pub seed: u64,
}

pub(crate) struct Signal {
    pub transmission: Transmission,
    pub audio_hz: f64,
    pub snr_db: f64,
    pub dt_s: f64,
}

impl Traffic {
    /// As many signals as make a lively band in this mode.
    pub fn lively(dial_hz: u64, mode: Mode, seed: u64) -> Self {
        let signals = match mode {
            Mode::FT8 => 12,
            Mode::FT4 | Mode::WSPR => 4,
            _ => 1,
        };
        Self { dial_hz, mode, signals, seed }
    }

    /// The range of audio that the signals share.
    pub(super) fn audio_hz(&self) -> (f64, f64) {
        let passband = self.mode.passband();
        let margin_hz = 0.07 * (passband.high_hz - passband.low_hz).min(BUSY_HZ.1);
        ((passband.low_hz + margin_hz).max(BUSY_HZ.0), (passband.high_hz - margin_hz).min(BUSY_HZ.1))
    }

    /// What is sent in a slot, counted from 1970. The same slot always gives the same.
    pub fn signals_in(&self, slot: i64) -> Vec<Signal> {
        (0..self.signals).filter_map(|seat| self.signal(slot, seat)).collect()
    }

    /// Each seat is a share of the audio, taken by one station in even slots and by another in odd ones.
    fn signal(&self, slot: i64, seat: usize) -> Option<Signal> {
        let turn = slot.div_euclid(2) + seat as i64;
        let identity = [self.dial_hz, self.mode.period_s() as u64, seat as u64, slot as u64 % 2, (turn / STAY) as u64];
        let name = self.mode.family().name().bytes().map(u64::from);
        let seed = identity.into_iter().chain(name).fold(self.seed, |seed, part| Rng::with_seed(seed ^ part).u64(..));
        let mut random = Rng::with_seed(seed);
        let ((call, grid), (other, _)) = (station(&mut random), station(&mut random));
        let report = random.i32(-22..8);
        let text = match turn % STAY {
            _ if self.mode.is_beacon() => format!("{call} {grid} {}", [23, 30, 33, 37][random.usize(..4)]),
            0..=2 => format!("CQ {call} {grid}"),
            3 => format!("{other} {call} {report:+03}"),
            4 => format!("{other} {call} RR73"),
            _ => format!("{other} {call} {grid}"),
        };
        let transmission = modes::encode(self.mode, &text).ok()?;
        if self.mode.is_meteor_scatter() {
            let (audio_hz, snr_db) = (1400.0 + 200.0 * random.f64(), 6.0 * random.f64());
            return Some(Signal { transmission, audio_hz, snr_db, dt_s: 0.0 });
        }
        let (low_hz, high_hz) = self.audio_hz();
        let seat_hz = (high_hz - low_hz - transmission.bandwidth_hz()).max(0.0) / self.signals as f64;
        // A mode's threshold falls as its transmissions lengthen; these start a few dB above it.
        let weakest_db = -16.0 - 10.0 * (transmission.duration_s() / 12.6).log10();
        Some(Signal {
            audio_hz: low_hz + seat_hz * (seat as f64 + 0.7 * random.f64()),
            snr_db: weakest_db + 22.0 * random.f64() * random.f64() + 2.0 * Rng::with_seed(seed ^ slot as u64).f64(),
            dt_s: 0.5 * random.f64() - 0.2,
            transmission,
        })
    }
}

/// A call and its locator.
fn station(random: &mut Rng) -> (String, String) {
    let (prefix, grid) = AREAS[random.usize(..AREAS.len())];
    let suffix: String = (0..3).map(|_| random.uppercase()).collect();
    let nearby = |digit: char| (digit.to_digit(10).unwrap_or(0) + random.u32(..3)).saturating_sub(1).min(9).to_string();
    (format!("{prefix}{suffix}"), format!("{}{}", &grid[..2], grid[2..].chars().map(nearby).collect::<String>()))
}
