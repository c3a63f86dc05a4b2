//! What recording programs put in their file names.

use chrono::NaiveDateTime;

use super::{Facts, Start};
use crate::modes::Mode;
use crate::plumbing::units::Hz;

/// Whose clock a time in a name follows.
#[derive(Clone, Copy, PartialEq)]
enum Zone {
    Utc,
    Local,
}

/// Shapes of times (`#` a digit, `@` a letter) with their layouts, most telling first.
const TIMES: [(&str, &str, Zone); 8] = [
    ("########_######z", "%Y%m%d_%H%M%Sz", Zone::Utc), // SDR#, HDSDR, SDRuno
    ("########t######z", "%Y%m%dt%H%M%Sz", Zone::Utc), // kiwirecorder
    ("########_######", "%Y%m%d_%H%M%S", Zone::Local), // SDRconnect; Gqrx, whose time is UTC
    ("##-##-##_##-##-####", "%H-%M-%S_%d-%m-%Y", Zone::Local), // SDR++
    ("##-@@@-#### ######.###", "%d-%b-%Y %H%M%S%.3f", Zone::Local), // SDR Console
    ("##-@@@-#### ######", "%d-%b-%Y %H%M%S", Zone::Local), // older SDR Console
    ("######_######", "%y%m%d_%H%M%S", Zone::Utc),     // WSJT-X, short periods
    ("######_####", "%y%m%d_%H%M", Zone::Utc),         // WSJT-X, a minute and longer
];

pub(super) fn facts(file_name: &str) -> Facts {
    let name = file_name.to_ascii_lowercase();
    let stem = name.rsplit_once('.').map_or(name.as_str(), |(stem, _)| stem);
    let words: Vec<&str> = stem.split(['_', ' ']).collect();
    let has = |wanted: &[&str]| words.iter().any(|word| wanted.contains(word));
    let mut facts = Facts {
        mode: words.iter().find_map(|word| word.parse::<Mode>().ok()),
        is_iq: match (has(&["af", "audio", "usb"]), has(&["iq", "rf", "baseband", "sdruno"])) {
            (true, _) => Some(false),
            (_, true) => Some(true),
            _ => None,
        },
        ..Facts::default()
    };
    if let Some(word) = words.iter().find(|word| word.ends_with("hz") && word.parse::<Hz>().is_ok()) {
        facts.centre_hz = word.parse().ok().map(|Hz(hz)| hz);
        let is_scaled = word.ends_with("khz") || word.ends_with("mhz");
        facts.centre_is_rounded = is_scaled && facts.centre_hz.is_some_and(|hz| hz % 1e3 == 0.0);
    }
    let Some((time, zone, shape, after)) = find_time(stem) else { return facts };
    let is_gqrx = words[0] == "gqrx";
    facts.start = Some(if zone == Zone::Utc || is_gqrx { Start::Utc(time.and_utc()) } else { Start::Local(time) });
    let mut numbers = after.split('_').skip(1).map_while(|word| word.parse::<u64>().ok()).map(|number| number as f64);
    if is_gqrx || shape.contains('t') {
        facts.centre_hz = numbers.next().or(facts.centre_hz);
        facts.rate_hz = numbers.next().filter(|_| is_gqrx);
    } else if shape.starts_with("######_") {
        facts.is_iq.get_or_insert(false);
    } else if shape.contains('@') {
        facts.is_iq.get_or_insert(true);
    }
    facts
}

/// The first valid time of a known shape, and the text after it.
fn find_time(stem: &str) -> Option<(NaiveDateTime, Zone, &'static str, &str)> {
    let is_digit_at =
        |index: Option<usize>| index.and_then(|at| stem.as_bytes().get(at)).is_some_and(u8::is_ascii_digit);
    TIMES.iter().find_map(|&(shape, layout, zone)| {
        (0..stem.len()).find_map(|start| {
            let end = start + shape.len();
            let text = stem.get(start..end)?;
            let fits = text.bytes().zip(shape.bytes()).all(|(byte, wanted)| match wanted {
                b'#' => byte.is_ascii_digit(),
                b'@' => byte.is_ascii_alphabetic(),
                _ => byte == wanted,
            });
            if !fits || is_digit_at(start.checked_sub(1)) || is_digit_at(Some(end)) {
                return None;
            }
            Some((NaiveDateTime::parse_from_str(text, layout).ok()?, zone, shape, &stem[end..]))
        })
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::plumbing::units::parse_time;

    #[test]
    fn each_program_s_names_are_understood_in_either_case() {
        let noon = parse_time("2026-01-31T12:00:00Z").unwrap();
        let (utc, local) = (Some(Start::Utc(noon)), Some(Start::Local(noon.naive_utc())));
        let cases = [
            ("SDRSharp_20260131_120000Z_14095600Hz_IQ.wav", utc, Some(14_095_600.0), Some(true)),
            ("HDSDR_20260131_120000Z_14096kHz_RF.wav", utc, Some(14_096_000.0), Some(true)),
            ("HDSDR_20260131_120000Z_14074kHz_AF.wav", utc, Some(14_074_000.0), Some(false)),
            ("SDRuno_20260131_120000Z_14096kHz.wav", utc, Some(14_096_000.0), Some(true)),
            ("SDRconnect_IQ_20260131_120000_14095600HZ.wav", local, Some(14_095_600.0), Some(true)),
            ("31-Jan-2026 120000.000 14.096MHz 000.wav", local, Some(14_096_000.0), Some(true)),
            ("baseband_14095600Hz_12-00-00_31-01-2026.wav", local, Some(14_095_600.0), Some(true)),
            ("gqrx_20260131_120000_14095600_2400000_fc.raw", utc, Some(14_095_600.0), None),
            ("20260131T120000Z_14095600_STATION_iq.wav", utc, Some(14_095_600.0), Some(true)),
            ("20260131T120000Z_14095600_usb.wav", utc, Some(14_095_600.0), Some(false)),
            ("260131_120000.wav", utc, None, Some(false)),
            ("K1ABC_260131_1200.wav", utc, None, Some(false)),
            ("000000_000002.wav", None, None, None),
            ("grabación.wav", None, None, None),
        ];
        for (name, start, centre_hz, is_iq) in cases {
            for name in [name.to_owned(), name.to_uppercase(), name.to_lowercase()] {
                let facts = facts(&name);
                assert_eq!((facts.start, facts.centre_hz, facts.is_iq), (start, centre_hz, is_iq), "{name}");
            }
        }
        assert_eq!(facts("gqrx_20260131_120000_14095600_2400000_fc.raw").rate_hz, Some(2.4e6));
        assert_eq!(facts("night_WSPR.flac").mode, Some(Mode::WSPR));
    }
}
