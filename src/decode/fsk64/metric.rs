//! The likelihood of each tone from power alone, on a path that is steady, fades, or spreads a tone over many bins.
//!
//! With E the symbol's SNR, P[i] the power over the noise in bin i around the tone, and s[i] that bin's share of the
//! Doppler spectrum, the log-likelihood ratio over noise is
//!
//! ```text
//! steady (Rice):        ln I0(2 √(E P[0])) - E
//! fading (Rayleigh):    Σ P[i] E s[i] / (1 + E s[i]) - ln(1 + E s[i])        s[i] ∝ (1 + (i / half width)²)^-2
//! ```
//!
//! Cost: O(symbols × 64 × bins of the spread).

use super::tone_bins::ToneBins;
use crate::dsp::lanes::*;
use crate::dsp::stats::{argmax, quantile};
use crate::fec::gf64::{SymbolProbs, VALUES};
use crate::modes::scheme::fsk64::Fsk64Frame;

/// The half width of the narrowest fading tone in bauds, the factor from each to the next, and that of the widest in
/// tone spacings.
const NARROWEST: f32 = 0.45;
const WIDENING: f32 = 1.75;
const WIDEST: f32 = 6.0;
/// A tone is followed for this many half widths on each side.
const REACH: f32 = 2.0;
/// A signal of one bin is taken to have at least this SNR in a symbol, since weaker ones cannot be decoded.
const MIN_ENERGY: f32 = 1.6;
/// For a stronger signal the noise is taken to be higher, since its own skirts and its misalignment then set the limit.
const MAX_SNR: f32 = 10.0;
/// The chance that a symbol tells nothing, because it was hit by something that the metric does not know of.
const ERASURE_PROB: f32 = 0.01;

/// What is known of the data symbols.
#[derive(Clone)]
pub(super) struct Demodulated {
    /// In sending order. Those of a symbol sum to 1.
    pub probs: Vec<SymbolProbs>,
    /// How much likelier the data symbols are with a signal than without, in nats.
    pub fit: f32,
}

impl Demodulated {
    /// From the logarithm of each tone's likelihood over that of noise alone.
    pub fn new(mut scores: Vec<SymbolProbs>) -> Self {
        let fit = vectorised!(normalise(&mut scores));
        Self { probs: scores, fit }
    }

    pub fn log_probs(&self) -> Vec<[f32; VALUES]> {
        self.probs.iter().map(|probs| probs.map(f32::ln)).collect()
    }
}

#[simd]
fn normalise<S: Simd>(simd: S, scores: &mut [SymbolProbs]) -> f32 {
    let mut fit = 0.0;
    for scores in scores {
        let mut max = load_at(simd, scores, 0);
        for first in (LANES..VALUES).step_by(LANES) {
            max = max.max(load_at(simd, scores, first));
        }
        let (max, mut total) = (max.reduce_max(), splat(simd, 0.0));
        for first in (0..VALUES).step_by(LANES) {
            let odds = exp((load_at(simd, scores, first) - max).max(-30.0));
            total += odds;
            store_at(odds, scores, first);
        }
        let total = total.reduce_sum();
        scores
            .iter_mut()
            .for_each(|odds| *odds = *odds * ((1.0 - ERASURE_PROB) / total) + ERASURE_PROB / VALUES as f32);
        fit += max + (total / VALUES as f32).ln();
    }
    fit
}

/// The logarithm of the Bessel function I0 at twice the root of `product`, within 0.1.
#[inline(always)]
pub(super) fn ln_bessel<S: Simd>(product: Real<S>) -> Real<S> {
    let root = product.mul_add(4.0, 1.0).sqrt();
    root - 1.0 - ln(root) * 0.5
}

/// A model of the path.
#[derive(Clone, Debug)]
pub(super) struct ToneMetric {
    /// 0 for a steady path, and then by rising Doppler spread.
    pub spread: usize,
    /// The SNR of a symbol, against the noise that is supposed.
    pub energy: f32,
    pub noise: f32,
    /// What each bin from `reach` below a tone upwards adds to its score, padded to whole vectors.
    taps: Vec<f32>,
    reach: usize,
    /// The score of silence.
    offset: f32,
    /// The most power that this signal would put into a bin. More is interference, and counts for no more.
    pub ceiling: f32,
}

/// The mean power in the bins around the sync tones.
pub(super) struct DopplerProfile {
    powers: Vec<f32>,
    spacing: usize,
}

impl DopplerProfile {
    pub fn new(bins: &ToneBins, frame: &Fsk64Frame, spacing: usize) -> Self {
        let reach = (REACH * WIDEST) as usize * spacing + 1;
        let rows = bins.sync(frame).map(|(symbol, tone)| &bins.powers_from(symbol, tone, reach)[..=2 * reach]);
        let mut peaks = Vec::from_iter(rows.clone().map(|row| row[reach]));
        // A few symbols that another signal has hit must not set the level.
        let (ceiling, share) = (6.0 * quantile(&mut peaks, 0.5) + 6.0, (peaks.len().max(1) as f32).recip());
        let mut powers = vec![0.0; 2 * reach + 1];
        for row in rows {
            powers.iter_mut().zip(row).for_each(|(mean, power)| *mean += power.min(ceiling) * share);
        }
        Self { powers, spacing }
    }

    /// The fading path that explains the profile best.
    pub fn best(&self) -> ToneMetric {
        let mut metrics: Vec<ToneMetric> = (1..).map_while(|spread| self.metric(spread)).collect();
        metrics.swap_remove(argmax(metrics.iter().map(|metric| self.score(metric, 0))).0)
    }

    /// Whether the sync is stronger a tone or two away. Read from there, a signal can pass for another codeword.
    pub fn is_off_centre(&self, metric: &ToneMetric) -> bool {
        [-2, -1, 1, 2]
            .into_iter()
            .any(|tones| self.score(metric, tones * self.spacing as isize) > self.score(metric, 0))
    }

    fn score(&self, metric: &ToneMetric, shift: isize) -> f32 {
        let first = (self.powers.len() / 2 - metric.reach) as isize + shift;
        let power = |bin: isize| self.powers.get(bin as usize).copied().unwrap_or(1.0);
        metric.offset + (first..).zip(&metric.taps).map(|(bin, tap)| tap * power(bin)).sum::<f32>()
    }

    /// `None` beyond the widest spread.
    pub fn metric(&self, spread: usize) -> Option<ToneMetric> {
        let half_width = NARROWEST * WIDENING.powi(spread as i32 - 1);
        if half_width > WIDEST * self.spacing as f32 {
            return None;
        }
        let reach = if spread == 0 { 0 } else { (REACH * half_width).ceil() as usize };
        // The tails of this shape lie between those of a Gaussian spread and of a Lorentzian one.
        let shape = (0..=2 * reach).map(|bin| (1.0 + ((bin as f32 - reach as f32) / half_width).powi(2)).powi(-2));
        let total: f32 = shape.clone().sum();
        let shape = shape.map(|height| height / total);
        let sharpness: f32 = shape.clone().map(|share| share * share).sum();
        let noise = (self.powers[self.powers.len() / 2] / MAX_SNR).max(1.0);
        let excess = shape
            .clone()
            .zip(&self.powers[self.powers.len() / 2 - reach..])
            .map(|(share, power)| share * (power - 1.0));
        let energy = (excess.sum::<f32>() / (sharpness * noise)).max(MIN_ENERGY * sharpness.powf(-0.4));

        let mut taps: Vec<f32> = shape.clone().map(|share| energy * share / (1.0 + energy * share) / noise).collect();
        taps.resize(taps.len().next_multiple_of(LANES), 0.0);
        let offset = -shape.map(|share| (energy * share).ln_1p()).sum::<f32>();
        Some(ToneMetric { spread, energy, noise, taps, reach, offset, ceiling: (3.0 * energy / total + 8.0) * noise })
    }
}

impl ToneMetric {
    /// About how many bauds a tone covers.
    pub fn width(&self) -> f32 {
        (self.reach as f32 * 0.7).max(1.0)
    }

    /// How much likelier the sync symbols are with a signal than without, in nats.
    pub fn sync_fit(&self, bins: &ToneBins, frame: &Fsk64Frame) -> f32 {
        bins.sync(frame).map(|(symbol, tone)| vectorised!(scores(self, bins, symbol, tone, 1, f32::MAX))[0]).sum()
    }

    pub fn read(&self, bins: &ToneBins, frame: &Fsk64Frame) -> Demodulated {
        self.read_below(bins, frame, f32::MAX)
    }

    /// A demodulation in which bins of more than `limit` belong to another signal, and hide whatever lies under them.
    pub fn read_below(&self, bins: &ToneBins, frame: &Fsk64Frame, limit: f32) -> Demodulated {
        let read = |&symbol: &usize| match bins.is_received[symbol] {
            true => vectorised!(scores(self, bins, symbol, frame.first_data_tone.into(), VALUES, limit)),
            false => [0.0; VALUES],
        };
        Demodulated::new(frame.data.iter().map(read).collect())
    }
}

/// The scores of `count` tones.
#[simd]
fn scores<S: Simd>(
    simd: S,
    metric: &ToneMetric,
    bins: &ToneBins,
    symbol: usize,
    first_tone: usize,
    count: usize,
    limit: f32,
) -> SymbolProbs {
    /// A hidden bin is taken to hold this power, which favours its tone no more than the others.
    const HIDDEN: f32 = 2.0;
    let mut scores = [0.0; VALUES];
    for (tone, score) in scores[..count].iter_mut().enumerate() {
        let (powers, mut sum) = (bins.powers_from(symbol, first_tone + tone, metric.reach), splat(simd, 0.0));
        for first in (0..metric.taps.len()).step_by(LANES) {
            let power = load_at(simd, powers, first);
            let power = power.simd_gt(limit).select(splat(simd, HIDDEN * metric.noise), power.min(metric.ceiling));
            sum = power.mul_add(load_at(simd, &metric.taps, first), sum);
        }
        *score = sum.reduce_sum();
    }
    for first in (0..count).step_by(LANES) {
        let sum = load_at(simd, &scores, first);
        // A steady tone's power has Rice's distribution. Its one tap is undone here.
        let score = if metric.spread == 0 {
            ln_bessel(sum * (1.0 + metric.energy)) - metric.energy
        } else {
            sum + metric.offset
        };
        store_at(score, &mut scores, first);
    }
    scores
}
