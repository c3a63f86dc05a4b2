//! Notices a receiver that decodes nothing on bands that are never empty.

use crate::ham::bandplan::{self, Band};
use crate::modes::Mode;

/// Channels that someone is always heard on, sooner or later.
struct Crowd {
    modes: &'static [Mode],
    bands: &'static [&'static str],
    /// The listening that it takes, for a receiver that has never decoded and for one that has. The second outlasts
    /// the fade-out after a usual flare.
    patience_min: (f64, f64),
}

const CROWDS: [Crowd; 3] = [
    Crowd { modes: &[Mode::FT8], bands: &["40m", "30m", "20m"], patience_min: (5.0, 30.0) },
    Crowd { modes: &[Mode::WSPR, Mode::FT4], bands: &["40m", "30m", "20m"], patience_min: (14.0, 60.0) },
    // These close for a part of each day.
    Crowd { modes: &[Mode::FT8, Mode::WSPR], bands: &["80m", "17m", "15m"], patience_min: (1440.0, 1440.0) },
];

#[derive(Default)]
pub(super) struct Deafness {
    has_decoded: bool,
    /// For each crowd: how long it has been listened to in vain, and up to what Unix time.
    silences_s: [(f64, f64); CROWDS.len()],
}

impl Deafness {
    pub fn hear(&mut self) {
        *self = Self { has_decoded: true, ..Self::default() };
    }

    /// Takes a slot without a decode. Returns the minutes of silence, if they are too many.
    pub fn miss(&mut self, mode: Mode, dial_hz: u64, start_s: f64) -> Option<f64> {
        let is_usual =
            |dial: &bandplan::UsualDial| dial.preferred && dial.dial_hz == dial_hz && dial.family == mode.family();
        let band = Band::containing(dial_hz).filter(|_| bandplan::all_dials().iter().any(is_usual))?;
        let index =
            CROWDS.iter().position(|crowd| crowd.modes.contains(&mode) && crowd.bands.contains(&band.name()))?;
        let ((silence_s, until_s), end_s) = (&mut self.silences_s[index], start_s + mode.period_s());
        // Channels that are heard at once count once. A slot from long before means that the clock was set back.
        if end_s > *until_s || end_s < *until_s - 600.0 {
            *silence_s += (end_s - *until_s).abs().min(mode.period_s());
            *until_s = end_s;
        }
        let (fresh_min, proven_min) = CROWDS[index].patience_min;
        Some(*silence_s / 60.0).filter(|&minutes| minutes >= if self.has_decoded { proven_min } else { fresh_min })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// After how many minutes of empty slots on these dials a receiver is called deaf, within two days.
    fn minutes_to_alarm(deafness: &mut Deafness, mode: Mode, dials_hz: &[u64]) -> Option<f64> {
        let starts_s =
            (0..).map(|slot| 1.8e9 + f64::from(slot) * mode.period_s()).take_while(|&s| s < 1.8e9 + 172_800.0);
        starts_s.flat_map(|s| dials_hz.iter().map(move |&hz| (s, hz))).find_map(|(s, hz)| deafness.miss(mode, hz, s))
    }

    #[test]
    fn silence_is_a_fault_only_where_someone_is_always_heard() {
        let fresh = |mode, dials_hz: &[u64]| minutes_to_alarm(&mut Deafness::default(), mode, dials_hz);
        assert_eq!(fresh(Mode::FT8, &[7_074_000, 14_074_000]), Some(5.0));
        assert_eq!(fresh(Mode::WSPR, &[14_095_600]), Some(14.0));
        assert_eq!(fresh(Mode::FT8, &[3_573_000]), Some(1440.0));
        assert_eq!(fresh(Mode::WSPR, &[136_000, 144_489_000]), None);
        assert_eq!(fresh(Mode::FT8, &[14_090_000, 28_074_000, 144_174_000]), None);
        let mut proven = Deafness::default();
        proven.hear();
        assert_eq!(minutes_to_alarm(&mut proven, Mode::FT8, &[14_074_000]), Some(30.0));
    }
}
