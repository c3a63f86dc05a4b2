//! Finds the stretches of a slot that are worth decoding, without knowing any station's timing or frequency.
//!
//! A ping that is strong enough for one frame stands out by its power. A weaker, longer one shows by repeating: its
//! frames add up in phase once each is turned by the right angle, and the power of that sum follows from the products
//! of the signal with itself at lags of whole frames.
//!
//! ```text
//! R[l]    = Σ x[n + l frame] conj(x[n])        over the bits n of the burst
//! gain(θ) = Re Σ R[l] exp(-j2π θ l)            over the lags l >= 1; it peaks at the carrier's advance in a frame
//! ```
//!
//! Cost: O(bits × lags) for running sums of the products, and then one short FFT for each burst.

use std::f64::consts::TAU;
use std::ops::Range;

use num_complex::{Complex32, Complex64};

use super::oqpsk::{PULSE, SAMPLES_PER_BIT, samples_in};
use crate::dsp::fft;
use crate::dsp::samples::narrow;
use crate::dsp::stats::{argmax, peak_offset, quantile};
use crate::modes::scheme::msk::MskFrame;

/// A burst may begin at this many places in a frame, or in as many frames as it is long.
const STEPS: usize = 8;
/// Angles tried for each frame of a burst.
const ANGLES_PER_FRAME: usize = 4;
/// Neighbouring bits overlap, which raises the variance of a sum over bits by this factor.
const OVERLAP: f32 = 1.2;
/// In standard deviations of noise. Lower finds hardly more that will decode, and lets in more noise to work on.
const MIN_STRENGTH: f32 = 3.6;

/// Whole frames' worth of samples. It need not begin where a frame does.
#[derive(Clone, Debug)]
pub(super) struct Burst {
    pub samples: Range<usize>,
    pub frames: usize,
    /// How far the carrier's phase advances from one frame to the next. Unknown for a single frame.
    pub turns: Option<f64>,
    strength: f32,
}

impl Burst {
    /// Its frames added up in phase.
    pub fn folded(&self, samples: &[Complex32]) -> Vec<Complex32> {
        let mut sum = vec![Complex32::ZERO; self.samples.len() / self.frames];
        for (index, frame) in samples[self.samples.clone()].chunks(sum.len()).enumerate() {
            let back = Complex32::cis((-TAU * self.turns.unwrap_or(0.0) * index as f64) as f32);
            sum.iter_mut().zip(frame).for_each(|(sum, sample)| *sum += sample * back);
        }
        sum
    }
}

pub(super) struct BurstFinder {
    frame: &'static MskFrame,
    /// For each lag in frames, the running sum of products at every step.
    sums: Vec<Vec<Complex64>>,
    /// The usual power of a bit.
    floor: f32,
}

impl BurstFinder {
    pub fn new(samples: &[Complex32], frame: &'static MskFrame, max_frames: usize) -> Self {
        let matched = |x: &[Complex32]| x[2] + (x[1] + x[3]) * PULSE[0] + (x[0] + x[4]) * PULSE[1];
        let bits: Vec<Complex32> = samples.windows(5).step_by(SAMPLES_PER_BIT).map(matched).collect();
        let step = frame.bits / STEPS;
        let running = |lag: usize| {
            let later = bits.get(lag * frame.bits..).unwrap_or_default();
            let mut sum = Complex64::ZERO;
            let sums = later.chunks_exact(step).zip(bits.chunks_exact(step)).map(|(later, earlier)| {
                let product: Complex32 = later.iter().zip(earlier).map(|(a, b)| a * b.conj()).sum();
                sum += Complex64::new(product.re.into(), product.im.into());
                sum
            });
            [Complex64::ZERO].into_iter().chain(sums).collect()
        };
        let mut finder = Self { frame, sums: (0..max_frames).map(running).collect(), floor: 0.0 };
        let mut powers: Vec<f32> = finder.starts(1).step_by(STEPS).map(|start| finder.power(start, 1)).collect();
        let gap = 0.01 * quantile(&mut powers, 0.75);
        powers.retain(|&power| power > gap);
        finder.floor = quantile(&mut powers, 0.5);
        finder
    }

    /// The bursts of this many frames, strongest first. They overlap.
    pub fn bursts(&self, frames: usize) -> Vec<Burst> {
        let mut bursts: Vec<Burst> = self.starts(frames).map(|start| self.burst(start, frames)).collect();
        bursts.retain(|burst| burst.strength > MIN_STRENGTH);
        bursts.sort_by(|a, b| b.strength.total_cmp(&a.strength));
        bursts
    }

    fn starts(&self, frames: usize) -> impl Iterator<Item = usize> {
        (0..self.sums[0].len().saturating_sub(frames * STEPS)).step_by(frames)
    }

    fn burst(&self, start: usize, frames: usize) -> Burst {
        let (bits, power) = (self.frame.bits as f32, self.power(start, frames));
        let first = start * samples_in(self.frame) / STEPS;
        let samples = first..first + frames * samples_in(self.frame);
        if frames == 1 {
            return Burst {
                samples,
                frames,
                turns: None,
                strength: (power / self.floor - 1.0) * (bits / OVERLAP).sqrt(),
            };
        }
        let angles = ANGLES_PER_FRAME * frames;
        let mut gains = vec![Complex32::ZERO; angles];
        (1..frames).for_each(|lag| gains[lag] = self.products(start, frames - lag, lag));
        fft::forward(&mut gains, angles);
        let (best, gain) = argmax(gains.iter().map(|gain| gain.re));
        let offset = peak_offset(gains[(best + angles - 1) % angles].re, gain, gains[(best + 1) % angles].re);
        let pairs = (frames * (frames - 1) / 2) as f32;
        let strength = gain / (power.max(self.floor) * (pairs * bits * OVERLAP / 2.0).sqrt());
        Burst { samples, frames, turns: Some(f64::from(best as f32 + offset) / angles as f64), strength }
    }

    fn power(&self, start: usize, frames: usize) -> f32 {
        self.products(start, frames, 0).re / (frames * self.frame.bits) as f32
    }

    fn products(&self, start: usize, frames: usize, lag: usize) -> Complex32 {
        narrow(self.sums[lag][start + frames * STEPS] - self.sums[lag][start])
    }
}
