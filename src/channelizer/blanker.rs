//! Removes impulses, such as static crashes and sparks, before narrow filters can smear them out.

use crate::dsp::format::Sampling;

/// Samples are blanked above this multiple of the mean power. Gaussian noise gets there once in millions of samples;
/// a lower threshold would chop the peaks off strong broadcast stations and spread them over the band.
const THRESHOLD: f32 = 25.0;
/// The mean follows the level over this long: slower than a crash, faster than fading.
const MEMORY_S: f64 = 0.2;
/// The mean is updated after this many samples.
const STRIDE: usize = 64;

pub(crate) struct Blanker {
    width: usize,
    /// The weight of each stride in the mean.
    weight: f32,
    /// Strides since the last silence.
    strides: u32,
    mean_power: f32,
}

impl Blanker {
    pub fn new(rate_hz: f64, sampling: Sampling) -> Self {
        let weight = (STRIDE as f64 / (MEMORY_S * rate_hz)).min(1.0) as f32;
        Self { width: sampling.width(), weight, strides: 0, mean_power: 0.0 }
    }

    /// Takes whole samples.
    pub fn process(&mut self, values: &mut [f32]) {
        for stride in values.chunks_mut(STRIDE * self.width) {
            let limit = if self.strides == 0 { f32::INFINITY } else { THRESHOLD * self.mean_power };
            let mut energy = 0.0;
            for sample in stride.chunks_exact_mut(self.width) {
                let power: f32 = sample.iter().map(|value| value * value).sum();
                // An impulse counts only up to the limit, so that it barely lifts the mean, yet a lasting rise does.
                energy += power.min(limit);
                if power > limit {
                    sample.fill(0.0);
                }
            }
            self.strides = if energy > 0.0 { self.strides.saturating_add(1) } else { 0 };
            let weight = self.weight.max(1.0 / self.strides.max(1) as f32);
            self.mean_power += weight * (energy * self.width as f32 / stride.len() as f32 - self.mean_power);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn noise(len: usize, level: f32) -> Vec<f32> {
        let mut random = fastrand::Rng::with_seed(3);
        (0..len).map(|_| level * ((0..12).map(|_| random.f32()).sum::<f32>() - 6.0)).collect()
    }

    #[test]
    fn crashes_go_and_everything_else_stays() {
        for sampling in [Sampling::Complex, Sampling::Real] {
            let clean = noise(96_000, 0.001);
            let is_crash = |n: usize| n % 2000 >= 1980;
            let mut values: Vec<f32> =
                clean.iter().enumerate().map(|(n, &x)| if is_crash(n) { 0.5 } else { x }).collect();
            Blanker::new(48e3, sampling).process(&mut values);
            assert!((0..clean.len()).all(|n| values[n] == if is_crash(n) { 0.0 } else { clean[n] }));
        }
    }

    #[test]
    fn a_lasting_rise_or_the_end_of_a_silence_is_soon_accepted() {
        let loud = noise(48_000, 0.1);
        let mut values = [noise(48_000, 0.001), loud.clone(), vec![0.0; 640], loud.clone()].concat();
        Blanker::new(48e3, Sampling::Real).process(&mut values);
        assert!(values[60_000..96_000] == loud[12_000..] && values[96_640..] == loud);
    }
}
