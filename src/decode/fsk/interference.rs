//! The bins of a candidate as the tracker sees them: in units of the noise, with an estimate of local interference.

use num_complex::Complex32;

use super::tone_bins::{Levels, MAX_SNR, ToneBins};
use crate::dsp::lanes::*;
use crate::modes::scheme::fsk::FskFrame;

/// Stands for the noise of a symbol that was not received.
const ERASED: f32 = 1e7;
/// Symbols on each side whose bins tell of the interference in a bin.
const REACH: usize = 3;
/// What counts towards a bin's noise: the mean of all bins, each adjacent tone, each other tone of its symbol, each
/// nearby symbol of its tone, and its tone over the whole transmission.
const MEAN_WEIGHT: f32 = 2.0;
const ADJACENT_WEIGHT: f32 = 1.0;
const SYMBOL_WEIGHT: f32 = 0.25;
const NEARBY_WEIGHT: f32 = 0.4;
const TONE_WEIGHT: f32 = 3.0;
/// A bin this many times stronger than the signal holds someone else's.
const FOREIGN: f32 = 7.0;
/// How much of the signal's strength in one symbol carries over to the next. More averages longer.
const PERSISTENCE: f32 = 0.86;

/// One tone that one symbol may take.
#[derive(Clone, Copy)]
pub(super) struct Observation {
    pub value: Complex32,
    pub power: f32,
    /// The noise power if the band is clean.
    pub noise: f32,
    /// The noise power if other signals are taken into account.
    pub interference: f32,
    /// What the value must be multiplied by to undo slow changes of the signal's strength.
    pub boost: f32,
}

/// An observation for each of the frame's choices.
pub(super) struct Observations {
    pub choices: Vec<Observation>,
    /// The signal's mean power.
    pub power: f32,
}

impl Observations {
    pub fn new(bins: &ToneBins, levels: &Levels, frame: &FskFrame) -> Self {
        let interference = vectorised!(local_noise(bins, levels));
        let strengths = strengths(bins, levels);
        let cap = (levels.snr / MAX_SNR).max(1.0);
        let scale = (levels.noise * cap).sqrt().recip();
        let mut choices = Vec::with_capacity(frame.choices.len());
        for (index, symbol) in frame.symbols.iter().enumerate() {
            let noise = if bins.received[index] > 0.0 { 1.0 } else { ERASED };
            let boost = strengths[index].recip().sqrt();
            choices.extend(frame.tones_of(symbol).iter().map(|&tone| {
                let at = usize::from(tone) * bins.stride() + index;
                let value = bins.values[at] * scale;
                Observation {
                    value,
                    power: value.norm_sqr(),
                    noise,
                    interference: noise * (interference[at] / cap).max(0.5) * boost * boost,
                    boost,
                }
            }));
        }
        Self { choices, power: levels.snr / cap }
    }
}

/// The signal's power around each symbol, over its mean. A station may start late, or fade for half a minute.
fn strengths(bins: &ToneBins, levels: &Levels) -> Vec<f32> {
    let ceiling = levels.noise * FOREIGN * (1.0 + levels.snr);
    let mut excess = vec![0.0; bins.stride()];
    let even = 1.0 / bins.tone_count as f32;
    for (values, probs) in bins.values.chunks(bins.stride()).zip(levels.probs.chunks(bins.stride())) {
        for ((excess, value), prob) in excess.iter_mut().zip(values).zip(probs) {
            *excess += (prob - even) * value.norm_sqr().min(ceiling);
        }
    }
    let spread = |mut values: Vec<f32>| {
        for _ in 0..2 {
            values.iter_mut().fold(0.0, |last, value| {
                *value += PERSISTENCE * last;
                *value
            });
            values.reverse();
        }
        values
    };
    let mean = (excess.iter().sum::<f32>() / bins.received.iter().sum::<f32>().max(1.0)).max(0.1 * levels.noise);
    let (sums, counts) = (spread(excess), spread(bins.received.clone()));
    sums.iter().zip(counts).map(|(sum, count)| (sum / (count * mean + 1e-30)).clamp(0.03, 10.0)).collect()
}

/// The noise in each bin, over its mean: a weighted mean of what the signal does not explain in the bins around it.
#[simd]
fn local_noise<S: Simd>(simd: S, bins: &ToneBins, levels: &Levels) -> Vec<f32> {
    let (stride, tones, zero) = (bins.stride(), bins.tone_count, splat(simd, 0.0));
    // Rows of the excess over the mean noise, with a blank border all round.
    let width = stride + 2 * LANES;
    let mut excess = vec![0.0; (tones + 2) * width];
    let mut symbol_sums = vec![0.0; stride];
    let mut interference = vec![0.0; bins.values.len()];
    let mut row_means = Vec::with_capacity(tones);
    let ceiling = FOREIGN * (1.0 + levels.snr);
    for tone in 0..tones {
        let mut row_sum = zero;
        for first in (0..stride).step_by(LANES) {
            let at = tone * stride + first;
            let power = Phasor::load_at(simd, &bins.values, at).power() * levels.noise.recip();
            let over = (power * (1.0 / ceiling)).min(100.0);
            let over = over * over * (over * over);
            let foreign = over / (over + 1.0);
            store_at(power * foreign, &mut interference, at);
            let is_noise = load_at(simd, &bins.received, first) - load_at(simd, &levels.probs, at) * (-foreign + 1.0);
            let bin = (power.min(ceiling) - 1.0) * is_noise;
            store_at(bin, &mut excess, (tone + 1) * width + LANES + first);
            store_at(load_at(simd, &symbol_sums, first) + bin, &mut symbol_sums, first);
            row_sum += bin;
        }
        row_means.push(row_sum.reduce_sum() / bins.symbol_count as f32);
    }
    let total = MEAN_WEIGHT
        + 2.0 * ADJACENT_WEIGHT
        + (tones - 1) as f32 * SYMBOL_WEIGHT
        + (2 * REACH) as f32 * NEARBY_WEIGHT
        + TONE_WEIGHT;
    for (tone, row_mean) in row_means.into_iter().enumerate() {
        for first in (0..stride).step_by(LANES) {
            let centre = (tone + 1) * width + LANES + first;
            let mut along = zero;
            for distance in 1..=REACH {
                along += load_at(simd, &excess, centre - distance) + load_at(simd, &excess, centre + distance);
            }
            let adjacent = load_at(simd, &excess, centre - width) + load_at(simd, &excess, centre + width);
            let across = load_at(simd, &symbol_sums, first) - load_at(simd, &excess, centre);
            let sum =
                adjacent * ADJACENT_WEIGHT + across * SYMBOL_WEIGHT + along * NEARBY_WEIGHT + row_mean * TONE_WEIGHT;
            let at = tone * stride + first;
            store_at(sum.mul_add(1.0 / total, 1.0) + load_at(simd, &interference, at), &mut interference, at);
        }
    }
    interference
}
