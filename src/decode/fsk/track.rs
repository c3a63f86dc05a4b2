//! Tracks a fading path with a Kalman filter on the state x = (gain, slope), without knowing what was sent.
//!
//! ```text
//! x[k+1]  = F x[k] + w         a second-order Butterworth process: cov(x) = S I, so cov(w) = S (I - F F')
//! z[k, t] = gain[k] + n        for the tone t that was sent; noise alone, of power N, for the others
//! ```
//!
//! The noise is Student's t with ν degrees of freedom. With P the covariance of the prediction, e = z - gain and
//! V = N + P[0, 0], each tone has a likelihood ratio over noise, and a weight that falls for an outlier:
//!
//! ```text
//! Λ = (N / V) ((ν + |z|² / N) / (ν + |e|² / V))^(ν + 1)        u = (ν + 1) / (ν V + |e|²)
//! ```
//!
//! The tone is unknown, so the update is assumed-density filtering: the mixture over tones, with p ∝ prior × Λ, is
//! replaced by the Gaussian with the same score and curvature.
//!
//! ```text
//! score     = Σ p u e                              x += P[:, 0] score
//! curvature = Σ p u (1 - u |e|²) + |score|²        P -= P[:, 0] P[0, :] curvature
//! ```
//!
//! One filter runs forwards and one backwards. The two-filter smoother joins their predictions, so each symbol's gain
//! comes from all the other symbols, and Λ at that gain demodulates it coherently.
//!
//! Cost: O(symbols × tones) a pass, for 16 [`FadingModel`]s at once, one to a lane.

use std::f32::consts::FRAC_1_SQRT_2;
use std::sync::LazyLock;

use super::interference::{Observation, Observations};
use crate::dsp::lanes::*;
use crate::modes::scheme::fsk::FskFrame;

/// The Doppler bandwidths that are tried, in radians a symbol. At the last, no phase carries over.
const BANDWIDTHS: [f32; 8] = [0.004, 0.025, 0.06, 0.12, 0.22, 0.4, 0.8, 20.0];
/// Noise is Student's t with these degrees of freedom: nearly Gaussian, or with the heavy tails of interference.
const CLEAN_FREEDOM: f32 = 16.0;
const INTERFERED_FREEDOM: f32 = 4.0;
/// No tone is ever ruled out: a collision can put a clean, wrong tone in any symbol.
const MIN_LIKELIHOOD: f32 = 1e-5;
const MIN_INTERFERED_LIKELIHOOD: f32 = 3e-3;

/// What a lane assumes: one of the bandwidths, in a clean band or one with interference.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct FadingModel(pub usize);

impl FadingModel {
    pub fn has_interference(self) -> bool {
        self.0 >= BANDWIDTHS.len()
    }
}

/// A fading model for each lane.
pub(super) struct FadingModels {
    /// Carries gain and slope from one symbol to the next, by rows.
    transition: [Lanes; 4],
    has_interference: Lanes,
}

/// Each model once, in order.
pub(super) static EVERY_MODEL: LazyLock<FadingModels> = LazyLock::new(|| {
    // The gain is white noise through a second-order Butterworth filter, scaled so that its slope has its variance.
    let transition = |lane: usize| {
        let angle = BANDWIDTHS[lane % BANDWIDTHS.len()] * FRAC_1_SQRT_2;
        let ((sine, cosine), decay) = (angle.sin_cos(), (-angle).exp());
        [cosine + sine, sine / FRAC_1_SQRT_2, -sine / FRAC_1_SQRT_2, cosine - sine].map(|entry| entry * decay)
    };
    FadingModels {
        transition: std::array::from_fn(|entry| Lanes::each(|lane| transition(lane)[entry])),
        has_interference: Lanes::each(|lane| f32::from(FadingModel(lane).has_interference())),
    }
});

impl FadingModels {
    pub fn new(models: &[FadingModel; LANES]) -> Self {
        Self {
            transition: EVERY_MODEL.transition.map(|entry| select(&entry, models)),
            has_interference: select(&EVERY_MODEL.has_interference, models),
        }
    }
}

/// From a value for every model, those of `models`.
pub(super) fn select(values: &Lanes, models: &[FadingModel; LANES]) -> Lanes {
    Lanes::each(|lane| values[models[lane].0 % LANES])
}

/// What one filter expected of each symbol before it saw it.
pub(super) struct FilterPass {
    estimates: Vec<[Lanes; 7]>,
    /// How much likelier the observations are with a signal than without, in nats.
    pub fit: Lanes,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Direction {
    Forwards,
    Backwards,
}

/// The tracker for one candidate.
#[derive(Clone, Copy)]
pub(super) struct GainTracker<'a> {
    pub frame: &'a FskFrame,
    pub observations: &'a Observations,
    pub models: &'a FadingModels,
}

impl GainTracker<'_> {
    /// `priors` has a weight for each of the frame's choices; without it all are alike.
    pub fn pass(self, direction: Direction, priors: Option<&[Lanes]>) -> FilterPass {
        vectorised!(filter(self, direction, priors))
    }

    /// The likelihood of each of the frame's choices. Those of a symbol sum to 1.
    pub fn likelihoods(self, forwards: &FilterPass, backwards: &FilterPass) -> Vec<Lanes> {
        vectorised!(combine(self, forwards, backwards))
    }
}

/// A Gaussian belief about the gain and its slope.
#[derive(Clone, Copy)]
struct Estimate<S: Simd> {
    gain: Phasor<S>,
    slope: Phasor<S>,
    /// Of the gain, of both, and of the slope.
    covariance: [Real<S>; 3],
}

impl<S: Simd> Estimate<S> {
    #[inline(always)]
    fn store(self) -> [Lanes; 7] {
        let Self { gain, slope, covariance: [a, b, c] } = self;
        [gain.re.into(), gain.im.into(), slope.re.into(), slope.im.into(), a.into(), b.into(), c.into()]
    }

    #[inline(always)]
    fn load(simd: S, stored: &[Lanes; 7]) -> Self {
        Self {
            gain: Phasor { re: stored[0].load(simd), im: stored[1].load(simd) },
            slope: Phasor { re: stored[2].load(simd), im: stored[3].load(simd) },
            covariance: [stored[4].load(simd), stored[5].load(simd), stored[6].load(simd)],
        }
    }

    /// The same belief in information form: the inverse covariance, and the means multiplied by it.
    #[inline(always)]
    fn inverted(self) -> Self {
        let [a, b, c] = self.covariance;
        let scale = (a * c - b * b).max(a * c * 1e-4).recip();
        let [a, b, c] = [c * scale, -b * scale, a * scale];
        Self {
            gain: (self.gain * a).plus_scaled(self.slope, b),
            slope: (self.gain * b).plus_scaled(self.slope, c),
            covariance: [a, b, c],
        }
    }
}

/// How one observation fits a predicted gain.
struct Innovation<S: Simd> {
    /// Over that of noise alone.
    likelihood: Real<S>,
    error: Phasor<S>,
    /// The inverse variance of the error, lowered for an outlier.
    weight: Real<S>,
}

#[inline(always)]
fn fit<S: Simd>(
    simd: S,
    seen: &Observation,
    gain: Phasor<S>,
    variance: Real<S>,
    has_interference: Real<S>,
) -> Innovation<S> {
    let freedom = has_interference.mul_add(INTERFERED_FREEDOM - CLEAN_FREEDOM, CLEAN_FREEDOM);
    let noise = has_interference.mul_add(seen.interference - seen.noise, seen.noise);
    let boost = has_interference.mul_add(seen.boost - 1.0, 1.0);
    let error = Phasor::splat(simd, seen.value) * boost - gain;
    let spread = variance + noise;
    let inverse = (freedom.mul_add(spread, error.power()) * noise).recip();
    let base = freedom.mul_add(noise, boost * boost * seen.power) * inverse;
    let ratio = (base * spread).max(0.05).min(80.0);
    let fourth = ratio * ratio * (ratio * ratio);
    let power = has_interference.simd_gt(0.0).select(fourth, fourth * fourth * (fourth * fourth));
    Innovation { likelihood: power * (base * noise).min(100.0), error, weight: (freedom + 1.0) * inverse * noise }
}

#[simd]
fn filter<S: Simd>(simd: S, tracker: GainTracker<'_>, direction: Direction, priors: Option<&[Lanes]>) -> FilterPass {
    let GainTracker { frame, observations, models } = tracker;
    let (zero, power, has_interference) =
        (splat(simd, 0.0), splat(simd, observations.power), models.has_interference.load(simd));
    let [f00, f01, f10, f11] = [0, 1, 2, 3].map(|entry| models.transition[entry].load(simd));
    let mut estimate =
        Estimate { gain: Phasor::zero(simd), slope: Phasor::zero(simd), covariance: [power, zero, power] };
    let mut estimates = Vec::with_capacity(frame.symbols.len());
    let mut total_fit = zero;
    for step in 0..frame.symbols.len() {
        let symbol =
            &frame.symbols[if direction == Direction::Forwards { step } else { frame.symbols.len() - 1 - step }];
        estimates.push(estimate.store());
        let [a, b, c] = estimate.covariance;

        // The first two derivatives of the logarithm of the mixture's likelihood.
        let (mut total, mut score, mut curvature) = (splat(simd, 1e-35), Phasor::zero(simd), zero);
        for choice in symbol.choices.clone() {
            let Innovation { likelihood, error, weight } =
                fit(simd, &observations.choices[choice], estimate.gain, a, has_interference);
            let share = priors.map_or(likelihood, |priors| likelihood * priors[choice].load(simd));
            total += share;
            score = score.plus_scaled(error, share * weight);
            curvature = (share * weight).mul_add(-(weight * error.power()) + 1.0, curvature);
        }
        total_fit += ln(total);
        let score = score * total.recip();
        // An ambiguous symbol may add doubt, but never beyond knowing nothing.
        let learnt = (curvature * total.recip() + score.power()).max((a - power).min(0.0) * 0.3 / (a * a));

        let (gain, slope) = (estimate.gain.plus_scaled(score, a), estimate.slope.plus_scaled(score, b));
        let [a, b, c] = [a - a * a * learnt - power, b - a * b * learnt, c - b * b * learnt - power];
        let (upper, lower) = ([f00 * a + f01 * b, f00 * b + f01 * c], [f10 * a + f11 * b, f10 * b + f11 * c]);
        estimate = Estimate {
            gain: (gain * f00).plus_scaled(slope, f01),
            slope: (gain * f10).plus_scaled(slope, f11),
            covariance: [
                (upper[0] * f00 + upper[1] * f01 + power).max(power * 1e-4),
                upper[0] * f10 + upper[1] * f11,
                (lower[0] * f10 + lower[1] * f11 + power).max(power * 1e-4),
            ],
        };
    }
    FilterPass { estimates, fit: total_fit.into() }
}

#[simd]
fn combine<S: Simd>(simd: S, tracker: GainTracker<'_>, forwards: &FilterPass, backwards: &FilterPass) -> Vec<Lanes> {
    let GainTracker { frame, observations, models } = tracker;
    let (prior, has_interference) = (observations.power.recip(), models.has_interference.load(simd));
    let min = has_interference.mul_add(MIN_INTERFERED_LIKELIHOOD, MIN_LIKELIHOOD);
    let mut likelihoods = vec![Lanes::all(1.0); frame.choices.len()];
    let estimates = forwards.estimates.iter().zip(backwards.estimates.iter().rev());
    for (symbol, (before, after)) in frame.symbols.iter().zip(estimates).filter(|(symbol, _)| symbol.choices.len() > 1)
    {
        let (before, after) = (Estimate::load(simd, before).inverted(), Estimate::load(simd, after).inverted());
        // Seen backwards the slope changes sign, and both filters have counted the prior.
        let ([a, b, c], [d, e, f]) = (before.covariance, after.covariance);
        let covariance = [(a + d - prior).max(prior), b - e, (c + f - prior).max(prior)];
        let both =
            Estimate { gain: before.gain + after.gain, slope: before.slope - after.slope, covariance }.inverted();
        let mut total = splat(simd, 1e-35);
        for choice in symbol.choices.clone() {
            let fit = fit(simd, &observations.choices[choice], both.gain, both.covariance[0], has_interference);
            likelihoods[choice] = fit.likelihood.into();
            total += fit.likelihood;
        }
        let scale = total.recip();
        for likelihood in &mut likelihoods[symbol.choices.clone()] {
            *likelihood = likelihood.load(simd).mul_add(scale, min).into();
        }
    }
    likelihoods
}
