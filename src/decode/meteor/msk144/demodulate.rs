//! The LLRs of a burst.
//!
//! A ping's strength and phase change even within a frame. So its gain is followed along it, by turns with the bits,
//! and each repetition of a bit counts by the gain at its moment. That also gathers what lies in the ping's tails.
//!
//! This is expectation-maximisation on the matched filter's outputs y, with σ² the noise along the gain:
//!
//! ```text
//! LLR[i]  = -2 Σ Re(y[n] conj(gain[n])) / σ²        over the repetitions n of bit i
//! gain[n] = y[n] × -tanh(LLR / 2), smoothed
//! ```
//!
//! Cost: O(ROUNDS × the bits of the burst).

use std::f32::consts::{LN_2, PI};
use std::ops::Range;

use num_complex::Complex32;

use super::bursts::Burst;
use super::oqpsk::{SAMPLES_PER_BIT, axis, carrier, samples_in, sign};
use super::sync::Lock;
use crate::dsp::samples::mean_power;
use crate::dsp::smooth::smooth;
use crate::fec::Word;
use crate::modes::SNR_BANDWIDTH_HZ;
use crate::modes::scheme::msk::{BAUD, MskFrame};

/// How much more is read on either side, as a share of the burst. More helps a fading ping, and hurts an abrupt one.
const TAILS: f32 = 0.3;
/// Bits that share one value of the gain, for each frame of the burst.
const BLOCK: usize = 8;
/// Rounds of estimation, and how many of them take the gain to be constant.
const ROUNDS: usize = 5;
const STEADY_ROUNDS: usize = 2;
/// No bit is surer than this, in nats: an impulse can turn any of them.
const MAX_LLR: f32 = 12.0;
const TAPS: usize = 2 * SAMPLES_PER_BIT;

pub(super) struct Demodulated {
    frame: &'static MskFrame,
    pub lock: Lock,
    pub frames: usize,
    /// The matched filter's output for each bit that was sent, with the bit's axis turned to the real one.
    pulses: Vec<Complex32>,
    /// The bit of the frame that the first pulse carries.
    first_bit: usize,
    /// The pulses of the burst itself, between its tails.
    core: Range<usize>,
    /// One for each block of pulses.
    gains: Vec<Complex32>,
    /// Those of the frame, in nats, positive for 0.
    llrs: Vec<f32>,
}

impl Demodulated {
    pub fn new(frame: &'static MskFrame, samples: &[Complex32], burst: &Burst, lock: Lock) -> Self {
        let tail = (TAILS * burst.samples.len() as f32) as usize + SAMPLES_PER_BIT;
        let stretch = burst.samples.start.saturating_sub(tail)..samples.len().min(burst.samples.end + tail);
        let lead = burst.samples.start - stretch.start;
        // Where some bit 0 begins, within the stretch or soon after it.
        let beginning = lock.start + (lead + samples_in(frame) - SAMPLES_PER_BIT) as f32;
        let first_bit = frame.bits - beginning as usize / SAMPLES_PER_BIT % frame.bits;
        let mut pulses = matched(&samples[stretch], lock.freq_hz, beginning % SAMPLES_PER_BIT as f32);
        pulses.iter_mut().zip(first_bit..).for_each(|(pulse, bit)| *pulse *= axis(bit).conj());
        let core = lead / SAMPLES_PER_BIT..pulses.len().min(lead / SAMPLES_PER_BIT + burst.frames * frame.bits);
        let llrs = vec![0.0; frame.bits];
        let mut demod = Self { frame, lock, frames: burst.frames, pulses, first_bit, core, gains: Vec::new(), llrs };
        demod.follow();
        demod
    }

    /// The LLRs of the codeword.
    pub fn code_bits(&self) -> Vec<f32> {
        (0..self.frame.bits).filter(|&bit| self.frame.sync_bit(bit).is_none()).map(|bit| self.llrs[bit]).collect()
    }

    /// How much better than chance the whole frame of `codeword` foretells the signal, in nats.
    pub fn frame_evidence(&self, codeword: Word) -> f32 {
        self.frame.with(codeword).into_iter().zip(&self.llrs).map(|(bit, &llr)| evidence(bit, llr)).sum()
    }

    /// Of the burst, over the noise in 2500 Hz.
    pub fn snr_db(&self, codeword: Word) -> f32 {
        let bits = self.frame.with(codeword);
        let level = |(bit, pulse, gain): (usize, Complex32, Complex32)| {
            sign(bits[bit]) * (pulse * gain.conj()).re / (gain.norm() + 1e-20)
        };
        let levels: Vec<f32> = self.each(self.core.clone()).map(level).collect();
        // Neighbours share their signal, however the ping fades, but not their noise.
        let signal: f32 = levels.windows(2).map(|pair| pair[0] * pair[1]).sum();
        let noise: f32 = levels.windows(2).map(|pair| (pair[1] - pair[0]).powi(2)).sum();
        10.0 * ((signal / (noise + 1e-20)).clamp(0.01, 1e4) * (BAUD / SNR_BANDWIDTH_HZ) as f32).log10()
    }

    /// Some of the pulses, each with its bit of the frame and its gain.
    fn each(&self, places: Range<usize>) -> impl Iterator<Item = (usize, Complex32, Complex32)> {
        let bits = (0..self.frame.bits).cycle().skip((self.first_bit + places.start) % self.frame.bits);
        let gains =
            self.gains.iter().flat_map(|&gain| std::iter::repeat_n(gain, BLOCK * self.frames)).skip(places.start);
        bits.zip(&self.pulses[places]).zip(gains).map(|((bit, &pulse), gain)| (bit, pulse, gain))
    }

    fn follow(&mut self) {
        let (block, all) = (BLOCK * self.frames, 0..self.pulses.len());
        let known: Vec<Option<f32>> = (0..self.frame.bits).map(|bit| self.frame.sync_bit(bit).map(sign)).collect();
        self.gains = vec![Complex32::ZERO; all.end.div_ceil(block)];
        // The first guess is a signal at the threshold, in phase with the sync word.
        let power = mean_power(&self.pulses[self.core.clone()]).max(1e-20);
        let sync: Complex32 =
            self.each(self.core.clone()).map(|(bit, pulse, _)| pulse * known[bit].unwrap_or(0.0)).sum();
        let share = 1.0 / (1.0 + 1.2 * self.frames as f32);
        self.gains.fill(Complex32::from_polar((share * power).sqrt(), sync.arg()));
        let mut variance = 0.5 * (1.0 - share) * power;
        self.weigh_bits(self.core.clone(), variance);

        for round in 0..ROUNDS {
            let expected = |(known, llr): (&Option<f32>, &f32)| known.unwrap_or_else(|| 2.0 / (1.0 + llr.exp()) - 1.0);
            let signs: Vec<f32> = known.iter().zip(&self.llrs).map(expected).collect();
            let places = if round < STEADY_ROUNDS { self.core.clone() } else { all.clone() };
            let measured: Vec<Complex32> =
                self.each(places.clone()).map(|(bit, pulse, _)| pulse * signs[bit]).collect();
            let mean = |values: &[Complex32]| values.iter().sum::<Complex32>() / values.len() as f32;
            if round < STEADY_ROUNDS {
                self.gains.fill(mean(&measured));
            } else {
                let weigh = |values: &[Complex32]| (mean(values), values.len() as f32 / block as f32);
                let (means, weights): (Vec<_>, Vec<_>) = measured.chunks(block).map(weigh).unzip();
                self.gains = smooth(&means, &weights);
            }
            let error = |(bit, pulse, gain): (usize, Complex32, Complex32)| {
                let (along, strength) = ((pulse * gain.conj()).re, gain.norm_sqr() + 1e-20);
                along * along / strength - 2.0 * along * signs[bit] + strength
            };
            variance =
                (self.each(self.core.clone()).map(error).sum::<f32>() / self.core.len() as f32).max(1e-4 * power);
            self.weigh_bits(places, variance);
        }
    }

    fn weigh_bits(&mut self, places: Range<usize>, variance: f32) {
        let mut sums = vec![0.0; self.frame.bits];
        self.each(places).for_each(|(bit, pulse, gain)| sums[bit] += (pulse * gain.conj()).re);
        self.llrs = sums.iter().map(|sum| (-2.0 * sum / variance).clamp(-MAX_LLR, MAX_LLR)).collect();
    }
}

/// How much better than chance a bit of this value foretells its LLR, in nats.
pub(super) fn evidence(bit: bool, llr: f32) -> f32 {
    LN_2 - (sign(bit) * llr).exp().ln_1p()
}

/// The evidence that the right bit may expect.
pub(super) fn information(llr: f32) -> f32 {
    evidence(false, llr.abs()) - llr.abs() / (1.0 + llr.abs().exp())
}

/// The output of the matched filter for each bit, the first of which begins at sample `first`.
fn matched(samples: &[Complex32], freq_hz: f64, first: f32) -> Vec<Complex32> {
    let turned: Vec<Complex32> = samples.iter().zip(carrier(-freq_hz)).map(|(sample, turn)| sample * turn).collect();
    let taps: [f32; TAPS] = std::array::from_fn(|tap| (PI * (tap as f32 + 1.0 - first.fract()) / TAPS as f32).sin());
    let pulses = turned[first as usize + 1..].windows(TAPS).step_by(SAMPLES_PER_BIT);
    pulses.map(|pulse| pulse.iter().zip(taps).map(|(sample, tap)| sample * tap).sum()).collect()
}
