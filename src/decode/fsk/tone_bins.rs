//! The complex amplitude of every tone in every symbol of one candidate: a bank of matched filters.
//!
//! ```text
//! z[k, t] = mean over symbol k of r(τ) exp(-j2π (t (τ - k) + freq τ' + drift τ'² / 2K))
//! ```
//!
//! τ is the time in symbols from the signal's start, and τ' that from the middle of its K symbols. With tones one baud
//! apart and a continuous phase, every tone starts a symbol at the same phase. So the bins that hold the signal all share
//! one slowly changing gain, whatever was sent. Cost: 16 + 8 × tones complex products a symbol, for 16 symbols at once.

use std::f32::consts::TAU;
use std::sync::LazyLock;

use num_complex::Complex32;

use crate::decode::spectrum::{Narrowband, SlotSpectrum, SyncPoint};
use crate::dsp::lanes::*;
use crate::modes::scheme::fsk::Fsk;

/// The width of a candidate's band in tones, and so its samples a symbol.
const WIDTH: usize = 16;
pub(super) const MAX_TONES: usize = 9;
/// The weakest signal that is assumed, over the noise in one bin.
const MIN_SNR: f32 = 0.6;
/// No model fits a real signal better than this, so more SNR would only make decisions rash.
pub(super) const MAX_SNR: f32 = 40.0;
/// Each bin is taken to hold this share of its symbol's power, so that a signal without any noise still has an SNR.
const MIN_LEAK: f32 = 1e-4;
/// The mean of 8x / (7 + x), the robust stand-in for a power x, when x is Gaussian noise of unit power.
const ROBUST_MEAN: f32 = 0.9;

static TWIDDLES: LazyLock<[Complex32; WIDTH]> =
    LazyLock::new(|| std::array::from_fn(|turn| Complex32::cis(-TAU * turn as f32 / WIDTH as f32)));

/// One row for each tone, each padded with zeros to whole vectors.
pub(super) struct ToneBins {
    pub values: Vec<Complex32>,
    pub tone_count: usize,
    pub symbol_count: usize,
    /// For each symbol, 1 if it was received and otherwise 0.
    pub received: Vec<f32>,
}

/// A first demodulation of the bins, which takes no notice of their phases.
pub(super) struct Levels {
    /// The noise power in a bin.
    pub noise: f32,
    /// The signal's power over that.
    pub snr: f32,
    /// The same from all symbols, which has less chance in it but includes interference.
    pub data_snr: f32,
    /// For each bin, the chance that it holds the signal.
    pub probs: Vec<f32>,
}

pub(super) fn cut(spectrum: &SlotSpectrum, fsk: &Fsk, point: SyncPoint) -> Narrowband {
    let mut band = spectrum.cut(point.freq + (fsk.modulation.tone_count - 1) as f64 / 2.0, WIDTH);
    band.samples.extend_from_within(..WIDTH);
    band
}

/// For each bin, 1 if its symbol may take its tone and otherwise 0.
pub(super) fn allowed(fsk: &Fsk) -> Vec<f32> {
    marks(fsk, fsk.frame.symbols.iter().map(|symbol| fsk.frame.tones_of(symbol)))
}

/// For each bin, 1 if it is among the `tones` of its symbol and otherwise 0.
pub(super) fn marks<'a>(fsk: &Fsk, tones: impl Iterator<Item = &'a [u8]>) -> Vec<f32> {
    let stride = fsk.frame.symbols.len().next_multiple_of(LANES);
    let mut marks = vec![0.0; fsk.modulation.tone_count * stride];
    for (symbol, tones) in tones.enumerate() {
        tones.iter().for_each(|&tone| marks[usize::from(tone) * stride + symbol] = 1.0);
    }
    marks
}

impl ToneBins {
    /// `band` comes from [`cut`], at or near `point`.
    pub fn new(spectrum: &SlotSpectrum, band: &Narrowband, fsk: &Fsk, point: SyncPoint) -> Self {
        let (tone_count, symbol_count) = (fsk.modulation.tone_count, fsk.frame.symbols.len());
        let stride = symbol_count.next_multiple_of(LANES);
        let received = |symbol| f32::from(symbol < symbol_count && spectrum.has_symbol(point.time + symbol as f32));
        let values = vec![Complex32::ZERO; tone_count * stride];
        let mut bins = Self { values, tone_count, symbol_count, received: (0..stride).map(received).collect() };
        vectorised!(correlate(&mut bins, band, point));
        bins
    }

    /// The distance from one tone's row to the next.
    pub fn stride(&self) -> usize {
        self.received.len()
    }

    /// `allowed` marks the bins that may hold the signal.
    pub fn levels(&self, allowed: &[f32]) -> Levels {
        vectorised!(estimate_levels(self, allowed))
    }

    /// How much stronger the best of the `allowed` bins of each symbol is than the others, in all.
    pub fn contrast(&self, allowed: &[f32], levels: &Levels) -> f32 {
        vectorised!(sum_contrast(self, allowed, (levels.noise * (2.0 + levels.snr)).recip()))
    }
}

#[simd]
fn correlate<S: Simd>(simd: S, bins: &mut ToneBins, band: &Narrowband, point: SyncPoint) {
    let first_sample = (point.time * WIDTH as f32).ceil();
    let late = first_sample / WIDTH as f32 - point.time;
    let period = band.samples.len() - WIDTH;
    let mut next = (first_sample as isize).rem_euclid(period as isize) as usize;
    let (offset, count, stride) = ((point.freq - band.centre) as f32, bins.symbol_count as f32, bins.stride());
    let twists = Phasor::from_turns(ramp(simd) * -late);
    let twiddles = &*TWIDDLES;
    let mut block = [Complex32::ZERO; WIDTH * LANES];
    for first in (0..stride).step_by(LANES) {
        for lane in 0..LANES {
            for (index, &sample) in band.samples[next..next + WIDTH].iter().enumerate() {
                block[index * LANES + lane] = sample;
            }
            next = if next + WIDTH < period { next + WIDTH } else { next + WIDTH - period };
        }
        let time = ramp(simd) + (first as f32 + late - count / 2.0);
        let mut rotor = Phasor::from_turns(-time * time.mul_add(point.drift / (2.0 * count), offset))
            * (load_at(simd, &bins.received, first) * (1.0 / WIDTH as f32));
        let step = Phasor::from_turns((time + 0.5).mul_add(point.drift / count, offset) * (-1.0 / WIDTH as f32));
        let mut steady = [rotor; WIDTH];
        for (index, sample) in steady.iter_mut().enumerate() {
            *sample = Phasor::load_at(simd, &block, index * LANES) * rotor;
            rotor = rotor * step;
        }
        // One butterfly halves the work: even tones see the sum of the two halves, odd tones their difference.
        for index in 0..WIDTH / 2 {
            let (early, late) = (steady[index], steady[index + WIDTH / 2]);
            (steady[index], steady[index + WIDTH / 2]) = (early + late, early - late);
        }
        for tone in 0..bins.tone_count {
            let mut sum = Phasor::zero(simd);
            for index in 0..WIDTH / 2 {
                sum = sum.plus_product(
                    steady[tone % 2 * WIDTH / 2 + index],
                    Phasor::splat(simd, twiddles[tone * index % WIDTH]),
                );
            }
            let twist = Phasor::splat(simd, Complex32::new(twists.re[tone], twists.im[tone]));
            (sum * twist).store_at(&mut bins.values, tone * stride + first);
        }
    }
}

/// Expectation-maximisation, with heavy-tailed likelihoods. The signal's power is taken from the sync symbols alone,
/// because in the others a stronger neighbour would pass for it.
#[simd]
fn estimate_levels<S: Simd>(simd: S, bins: &ToneBins, allowed: &[f32]) -> Levels {
    let (stride, tones, zero) = (bins.stride(), bins.tone_count, splat(simd, 0.0));
    let mut powers = vec![0.0; bins.values.len()];
    let mut logs = zero;
    for first in (0..stride).step_by(LANES) {
        let (column, mut leak) = ((first..powers.len()).step_by(stride), splat(simd, 1e-18));
        for at in column.clone() {
            leak = Phasor::load_at(simd, &bins.values, at).power().mul_add(MIN_LEAK, leak);
        }
        for at in column {
            let power = Phasor::load_at(simd, &bins.values, at).power() + leak;
            store_at(power, &mut powers, at);
            logs = ln(power).mul_add(load_at(simd, &bins.received, first), logs);
        }
    }
    let received = bins.received.iter().sum::<f32>().max(1.0);
    let noise = 1.5 * (logs.reduce_sum() / (received * tones as f32)).exp();
    let mut levels = Levels { noise, snr: 4.0, data_snr: 0.0, probs: vec![0.0; powers.len()] };
    for _ in 0..3 {
        let shrink = 1.0 / (1.0 + levels.snr.min(MAX_SNR));
        let [mut noise, mut signal, mut sync_count, mut all] = [zero; 4];
        for first in (0..stride).step_by(LANES) {
            let [mut power, mut fit] = [[zero; MAX_TONES]; 2];
            let (mut total, mut choices, mut chosen) = (zero, zero, zero);
            for tone in 0..tones {
                let at = tone * stride + first;
                power[tone] = load_at(simd, &powers, at) * levels.noise.recip();
                let ratio = (power[tone] + 7.0) / power[tone].mul_add(shrink, 7.0);
                let fourth = ratio * ratio * (ratio * ratio);
                fit[tone] = fourth * fourth * load_at(simd, allowed, at);
                total += fit[tone];
                choices += load_at(simd, allowed, at);
            }
            let received = load_at(simd, &bins.received, first);
            let scale = received / total.max(1e-9);
            for tone in 0..tones {
                let prob = fit[tone] * scale;
                store_at(prob, &mut levels.probs, tone * stride + first);
                noise += (received - prob) * power[tone] * 8.0 / (power[tone] + 7.0);
                chosen += prob * power[tone].min(5.0 * (1.0 + levels.snr));
            }
            let is_sync = choices.simd_lt(tones as f32).select(received, zero);
            all += chosen;
            signal += chosen * is_sync;
            sync_count += is_sync;
        }
        let change = (noise.reduce_sum() / (received * (tones - 1) as f32 * ROBUST_MEAN)).max(1e-3);
        levels.noise *= change;
        levels.data_snr = all.reduce_sum() / received / change - 1.0;
        levels.snr = (signal.reduce_sum() / sync_count.reduce_sum().max(1.0) / change - 1.0).max(MIN_SNR);
    }
    levels
}

#[simd]
fn sum_contrast<S: Simd>(simd: S, bins: &ToneBins, allowed: &[f32], scale: f32) -> f32 {
    let mut sum = splat(simd, 0.0);
    for first in (0..bins.stride()).step_by(LANES) {
        let (mut best, mut all) = (splat(simd, 0.0), splat(simd, 0.0));
        for at in (first..bins.values.len()).step_by(bins.stride()) {
            let strength = ln(Phasor::load_at(simd, &bins.values, at).power().mul_add(scale, 1.0));
            best = best.max(strength * load_at(simd, allowed, at));
            all += strength;
        }
        sum += best - all * (1.0 / bins.tone_count as f32);
    }
    sum.reduce_sum()
}
