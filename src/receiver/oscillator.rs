//! The correction that is applied for a radio's oscillator: the user's, or one that follows the measurement.

use std::path::{Path, PathBuf};
use std::str::FromStr;

use anyhow::Result;
use serde::{Deserialize, Serialize};

use super::drift::PpmEstimate;
use crate::plumbing::text::deserialize_from_text;

/// No oscillator is this far off; a larger figure is probably in hertz.
pub(crate) const MAX_PPM: f64 = 1000.0;

/// The error of an oscillator.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Ppm {
    Fixed(f64),
    /// As it is measured.
    Auto,
}

impl Default for Ppm {
    fn default() -> Self {
        Self::Fixed(0.0)
    }
}

impl FromStr for Ppm {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let automatic = text.eq_ignore_ascii_case("auto").then_some(Self::Auto);
        automatic.or(text.parse().ok().map(Self::Fixed)).ok_or("ppm must be a number like -1.5, or \"auto\"".to_owned())
    }
}

deserialize_from_text!(Ppm);

/// A smaller change is not worth making: 0.3 Hz on 10 m.
const MIN_CHANGE_PPM: f64 = 0.01;
/// No crystal is further off. Such a reading is of a wrong rate, or of lost samples.
const MAX_AUTOMATIC_PPM: f64 = MAX_PPM / 4.0;

pub(super) struct Oscillator {
    applied: PpmEstimate,
    /// With `ppm = "auto"`.
    keeping: Option<Keeping>,
    pending: Option<PpmEstimate>,
}

struct Keeping {
    path: PathBuf,
    radio: String,
}

#[derive(Serialize, Deserialize)]
struct Kept {
    /// Another radio under the same receiver's name starts afresh.
    radio: String,
    #[serde(flatten)]
    estimate: PpmEstimate,
}

impl Oscillator {
    pub fn new(setting: Ppm, data_dir: &Path, receiver: &str, radio: String) -> Self {
        let given = |ppm| PpmEstimate { ppm, uncertainty_ppm: 0.0 };
        if let Ppm::Fixed(ppm) = setting {
            return Self { applied: given(ppm), keeping: None, pending: None };
        }
        let path = data_dir.join("oscillators").join(format!("{receiver}.json"));
        let kept = std::fs::read(&path).ok().and_then(|json| serde_json::from_slice::<Kept>(&json).ok());
        let kept = kept.filter(|kept| kept.radio == radio && kept.estimate.ppm.abs() <= MAX_AUTOMATIC_PPM);
        Self {
            applied: kept.map_or(given(0.0), |kept| kept.estimate),
            keeping: Some(Keeping { path, radio }),
            pending: None,
        }
    }

    pub fn ppm(&self) -> f64 {
        self.applied.ppm
    }

    /// An estimate is taken once it is surer than the error that it corrects, or twice as sure as the one in use.
    pub fn consider(&mut self, estimate: PpmEstimate) {
        let change_ppm = (estimate.ppm - self.applied.ppm).abs();
        let is_surer = estimate.uncertainty_ppm < change_ppm.max(self.applied.uncertainty_ppm / 2.0);
        let is_fit = self.keeping.is_some() && estimate.ppm.abs() <= MAX_AUTOMATIC_PPM && change_ppm > MIN_CHANGE_PPM;
        self.pending = (is_fit && is_surer).then_some(estimate);
    }

    pub fn has_pending(&self) -> bool {
        self.pending.is_some()
    }

    /// Applies what is pending. The error is that of saving it.
    pub fn apply(&mut self) -> Option<(PpmEstimate, Result<()>)> {
        let (estimate, keeping) = self.pending.take().zip(self.keeping.as_ref())?;
        self.applied = estimate;
        Some((estimate, keeping.save(estimate)))
    }
}

impl Keeping {
    fn save(&self, estimate: PpmEstimate) -> Result<()> {
        self.path.parent().map_or(Ok(()), std::fs::create_dir_all)?;
        let fresh = self.path.with_extension("new");
        std::fs::write(&fresh, serde_json::to_vec(&Kept { radio: self.radio.clone(), estimate })?)?;
        Ok(std::fs::rename(fresh, &self.path)?)
    }
}

#[cfg(test)]
mod tests {
    use super::super::drift::Drift;
    use super::super::drift::tests::arrivals;
    use super::*;

    /// The corrections in use at the end of each two minutes of an hour.
    fn follow(oscillator: &mut Oscillator, seed: u64, ppm: f64) -> Vec<f64> {
        let (mut drift, mut arrivals) = (Drift::default(), arrivals(seed, ppm));
        let dwell = |dwell: u32| {
            let of_turn = arrivals.by_ref().take_while(|&(stream_s, _)| stream_s < f64::from(dwell) * 120.0);
            of_turn.for_each(|(stream_s, monotonic_s)| drift.add(stream_s, monotonic_s));
            drift.estimate().into_iter().for_each(|estimate| oscillator.consider(estimate));
            oscillator.apply().into_iter().for_each(|(_, saved)| saved.unwrap());
            oscillator.ppm()
        };
        (1..=30).map(dwell).collect()
    }

    #[test]
    fn the_correction_comes_early_ends_within_a_tenth_and_outlasts_a_restart() {
        let folder = tempfile::tempdir().unwrap();
        let open =
            |setting, seed: u64, radio: &str| Oscillator::new(setting, folder.path(), &seed.to_string(), radio.into());
        let (mut close, mut harmed) = (0, 0);
        for seed in 0..20 {
            let applied = follow(&mut open(Ppm::Auto, seed, "a"), seed, 37.3);
            assert!((applied[1] - 37.3).abs() < 3.0, "{applied:?}");
            close += u32::from((applied[29] - 37.3).abs() < 0.1);
            let restarted = [(Ppm::Auto, "a"), (Ppm::Auto, "b"), (Ppm::Fixed(2.0), "a")];
            let [same, other, fixed] = restarted.map(|(setting, radio)| open(setting, seed, radio).ppm());
            assert!((same - applied[29]).abs() < 1e-9 && (other, fixed) == (0.0, 2.0));
            harmed +=
                u32::from(follow(&mut open(Ppm::Auto, seed, "perfect"), seed, 0.0).iter().any(|ppm| ppm.abs() > 0.3));
        }
        println!("{close} of 20 within 0.1 ppm; {harmed} perfect crystals were ever moved by 0.3");
        assert!(close >= 16 && harmed <= 3);
        assert_eq!(follow(&mut open(Ppm::Fixed(2.0), 0, "a"), 0, 37.3)[29], 2.0);
    }
}
