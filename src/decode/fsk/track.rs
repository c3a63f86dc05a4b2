//! Following the complex gain of the path through a whole transmission, without knowing what was sent.
//!
//! A Kalman filter holds the gain and its slope. At each symbol it weighs every tone that may have been sent, and
//! keeps the mean and variance of that mixture. One filter runs forwards and one backwards; together they predict
//! each symbol's gain from all the other symbols, which makes the demodulation coherent. Each lane assumes its own
//! [`Path`].

use std::f32::consts::FRAC_1_SQRT_2;
use std::sync::LazyLock;

use super::Frame;
use super::clutter::{Observation, Observations};
use crate::dsp::lanes::*;

/// The Doppler bandwidths that are tried, in radians a symbol. At the last, no phase carries over.
const BANDWIDTHS: [f32; 8] = [0.004, 0.025, 0.06, 0.12, 0.22, 0.4, 0.8, 20.0];
/// Noise is Student's t with these degrees of freedom: nearly Gaussian, or with the heavy tails of interference.
const CLEAN_FREEDOM: f32 = 16.0;
const CLUTTERED_FREEDOM: f32 = 4.0;
/// No tone is ever ruled out: a collision can put a clean, wrong tone in any symbol.
const LEAST_LIKELIHOOD: f32 = 1e-5;
const LEAST_CLUTTERED_LIKELIHOOD: f32 = 3e-3;

/// What a lane assumes: one of the bandwidths, in a clean band or a cluttered one.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Path(pub usize);

impl Path {
    pub fn is_cluttered(self) -> bool {
        self.0 >= BANDWIDTHS.len()
    }
}

/// A path for each lane.
pub(super) struct Paths {
    /// Carries gain and slope from one symbol to the next, by rows.
    transition: [Lanes; 4],
    is_cluttered: Lanes,
}

/// Each path once, in order.
pub(super) static EVERY_PATH: LazyLock<Paths> = LazyLock::new(|| {
    // The gain is white noise through a second-order Butterworth filter, scaled so that its slope has its variance.
    let transition = |lane: usize| {
        let angle = BANDWIDTHS[lane % BANDWIDTHS.len()] * FRAC_1_SQRT_2;
        let ((sine, cosine), decay) = (angle.sin_cos(), (-angle).exp());
        [cosine + sine, sine / FRAC_1_SQRT_2, -sine / FRAC_1_SQRT_2, cosine - sine].map(|entry| entry * decay)
    };
    Paths {
        transition: std::array::from_fn(|entry| Lanes::each(|lane| transition(lane)[entry])),
        is_cluttered: Lanes::each(|lane| f32::from(Path(lane).is_cluttered())),
    }
});

impl Paths {
    pub fn new(paths: &[Path; LANES]) -> Self {
        Self {
            transition: EVERY_PATH.transition.map(|entry| select(&entry, paths)),
            is_cluttered: select(&EVERY_PATH.is_cluttered, paths),
        }
    }
}

/// From a value for every path, those of `paths`.
pub(super) fn select(values: &Lanes, paths: &[Path; LANES]) -> Lanes {
    Lanes::each(|lane| values[paths[lane].0 % LANES])
}

/// What one filter expected of each symbol before it saw it.
pub(super) struct Pass {
    beliefs: Vec<[Lanes; 7]>,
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
pub(super) struct Tracker<'a> {
    pub frame: &'a Frame,
    pub observations: &'a Observations,
    pub paths: &'a Paths,
}

impl Tracker<'_> {
    /// `priors` has a weight for each of the frame's choices; without it all are alike.
    pub fn pass(self, direction: Direction, priors: Option<&[Lanes]>) -> Pass {
        vectorised!(filter(self, direction, priors))
    }

    /// The likelihood of each of the frame's choices. Those of a symbol sum to 1.
    pub fn likelihoods(self, forwards: &Pass, backwards: &Pass) -> Vec<Lanes> {
        vectorised!(combine(self, forwards, backwards))
    }
}

/// A Gaussian belief about the gain and its slope.
#[derive(Clone, Copy)]
struct Belief<S: Simd> {
    gain: Phasor<S>,
    slope: Phasor<S>,
    /// Of the gain, of both, and of the slope.
    covariance: [Real<S>; 3],
}

impl<S: Simd> Belief<S> {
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
struct Fit<S: Simd> {
    /// Over that of noise alone.
    likelihood: Real<S>,
    error: Phasor<S>,
    /// The inverse variance of the error, lowered for an outlier.
    weight: Real<S>,
}

#[inline(always)]
fn fit<S: Simd>(simd: S, seen: &Observation, gain: Phasor<S>, variance: Real<S>, is_cluttered: Real<S>) -> Fit<S> {
    let freedom = is_cluttered.mul_add(CLUTTERED_FREEDOM - CLEAN_FREEDOM, CLEAN_FREEDOM);
    let noise = is_cluttered.mul_add(seen.clutter - seen.noise, seen.noise);
    let boost = is_cluttered.mul_add(seen.boost - 1.0, 1.0);
    let error = Phasor::splat(simd, seen.value) * boost - gain;
    let spread = variance + noise;
    let inverse = (freedom.mul_add(spread, error.power()) * noise).recip();
    let base = freedom.mul_add(noise, boost * boost * seen.power) * inverse;
    let ratio = (base * spread).max(0.05).min(80.0);
    let fourth = ratio * ratio * (ratio * ratio);
    let power = is_cluttered.simd_gt(0.0).select(fourth, fourth * fourth * (fourth * fourth));
    Fit { likelihood: power * (base * noise).min(100.0), error, weight: (freedom + 1.0) * inverse * noise }
}

#[simd]
fn filter<S: Simd>(simd: S, tracker: Tracker<'_>, direction: Direction, priors: Option<&[Lanes]>) -> Pass {
    let Tracker { frame, observations, paths } = tracker;
    let (zero, power, is_cluttered) =
        (splat(simd, 0.0), splat(simd, observations.power), paths.is_cluttered.load(simd));
    let [f00, f01, f10, f11] = [0, 1, 2, 3].map(|entry| paths.transition[entry].load(simd));
    let mut belief = Belief { gain: Phasor::zero(simd), slope: Phasor::zero(simd), covariance: [power, zero, power] };
    let mut beliefs = Vec::with_capacity(frame.symbols.len());
    let mut total_fit = zero;
    for step in 0..frame.symbols.len() {
        let symbol =
            &frame.symbols[if direction == Direction::Forwards { step } else { frame.symbols.len() - 1 - step }];
        beliefs.push(belief.store());
        let [a, b, c] = belief.covariance;

        // The first two derivatives of the logarithm of the mixture's likelihood.
        let (mut total, mut pull, mut curvature) = (splat(simd, 1e-35), Phasor::zero(simd), zero);
        for choice in symbol.choices.clone() {
            let Fit { likelihood, error, weight } =
                fit(simd, &observations.choices[choice], belief.gain, a, is_cluttered);
            let share = priors.map_or(likelihood, |priors| likelihood * priors[choice].load(simd));
            total += share;
            pull = pull.plus_scaled(error, share * weight);
            curvature = (share * weight).mul_add(-(weight * error.power()) + 1.0, curvature);
        }
        total_fit += ln(total);
        let pull = pull * total.recip();
        // An ambiguous symbol may add doubt, but never beyond knowing nothing.
        let learnt = (curvature * total.recip() + pull.power()).max((a - power).min(0.0) * 0.3 / (a * a));

        let (gain, slope) = (belief.gain.plus_scaled(pull, a), belief.slope.plus_scaled(pull, b));
        let [a, b, c] = [a - a * a * learnt - power, b - a * b * learnt, c - b * b * learnt - power];
        let (upper, lower) = ([f00 * a + f01 * b, f00 * b + f01 * c], [f10 * a + f11 * b, f10 * b + f11 * c]);
        belief = Belief {
            gain: (gain * f00).plus_scaled(slope, f01),
            slope: (gain * f10).plus_scaled(slope, f11),
            covariance: [
                (upper[0] * f00 + upper[1] * f01 + power).max(power * 1e-4),
                upper[0] * f10 + upper[1] * f11,
                (lower[0] * f10 + lower[1] * f11 + power).max(power * 1e-4),
            ],
        };
    }
    Pass { beliefs, fit: total_fit.into() }
}

#[simd]
fn combine<S: Simd>(simd: S, tracker: Tracker<'_>, forwards: &Pass, backwards: &Pass) -> Vec<Lanes> {
    let Tracker { frame, observations, paths } = tracker;
    let (prior, is_cluttered) = (observations.power.recip(), paths.is_cluttered.load(simd));
    let least = is_cluttered.mul_add(LEAST_CLUTTERED_LIKELIHOOD, LEAST_LIKELIHOOD);
    let mut likelihoods = vec![Lanes::all(1.0); frame.choices.len()];
    let beliefs = forwards.beliefs.iter().zip(backwards.beliefs.iter().rev());
    for (symbol, (before, after)) in frame.symbols.iter().zip(beliefs).filter(|(symbol, _)| symbol.choices.len() > 1) {
        let (before, after) = (Belief::load(simd, before).inverted(), Belief::load(simd, after).inverted());
        // Seen backwards the slope changes sign, and both filters have counted the prior.
        let ([a, b, c], [d, e, f]) = (before.covariance, after.covariance);
        let covariance = [(a + d - prior).max(prior), b - e, (c + f - prior).max(prior)];
        let both = Belief { gain: before.gain + after.gain, slope: before.slope - after.slope, covariance }.inverted();
        let mut total = splat(simd, 1e-35);
        for choice in symbol.choices.clone() {
            let fit = fit(simd, &observations.choices[choice], both.gain, both.covariance[0], is_cluttered);
            likelihoods[choice] = fit.likelihood.into();
            total += fit.likelihood;
        }
        let scale = total.recip();
        for likelihood in &mut likelihoods[symbol.choices.clone()] {
            *likelihood = likelihood.load(simd).mul_add(scale, least).into();
        }
    }
    likelihoods
}
