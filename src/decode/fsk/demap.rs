//! Soft demapping, between the likelihoods Λ of tones and the odds, P(0) / P(1), of the bits that choose them.
//!
//! ```text
//! odds[i] = Σ Λ[v] P(v's other bits) over the values v with bit i = 0, divided by the same sum for bit i = 1
//! ```
//!
//! These are extrinsic, so they can take turns with the code's decoder (BICM-ID). Cost: O(bits × tones), in 16 lanes.

use crate::dsp::lanes::*;
use crate::modes::scheme::fsk::{FskFrame, MAX_BITS_PER_SYMBOL, Symbol};

const MAX_CHOICES: usize = 1 << MAX_BITS_PER_SYMBOL;

/// The odds of each codeword bit from its symbol's likelihoods and from the `known` odds of the symbol's other bits.
pub(super) fn bit_odds(frame: &FskFrame, likelihoods: &[Lanes], known: &[Lanes]) -> Vec<Lanes> {
    vectorised!(to_bits(frame, likelihoods, known))
}

/// The chance of each of the frame's choices, from the odds of the bits.
pub(super) fn choice_priors(frame: &FskFrame, odds: &[Lanes]) -> Vec<Lanes> {
    vectorised!(to_choices(frame, odds))
}

/// How much the likelihoods tell of what was sent, in nats.
pub(super) fn information(frame: &FskFrame, likelihoods: &[Lanes]) -> Lanes {
    vectorised!(sum_information(frame, likelihoods))
}

/// Adds the logarithm of each of `odds` to `sums`.
pub(super) fn add_logarithms(sums: &mut [Lanes], odds: &[Lanes]) {
    vectorised!(accumulate(sums, odds));
}

#[inline(always)]
fn bounded<S: Simd>(simd: S, odds: &Lanes) -> Real<S> {
    odds.load(simd).max(1e-3).min(1e3)
}

/// The chance of each value of a symbol's bits.
#[inline(always)]
fn probs<S: Simd>(simd: S, symbol: &Symbol, odds: &[Lanes]) -> [Real<S>; MAX_CHOICES] {
    let mut probs = [splat(simd, 1.0); MAX_CHOICES];
    for (place, &bit) in symbol.bits.iter().rev().enumerate() {
        let one = (bounded(simd, &odds[bit]) + 1.0).recip();
        for value in 0..1 << place {
            probs[value | 1 << place] = probs[value] * one;
            probs[value] *= -one + 1.0;
        }
    }
    probs
}

#[simd]
fn to_choices<S: Simd>(simd: S, frame: &FskFrame, odds: &[Lanes]) -> Vec<Lanes> {
    let mut priors = Vec::with_capacity(frame.choices.len());
    for symbol in &frame.symbols {
        for &prob in &probs(simd, symbol, odds)[..symbol.choices.len()] {
            priors.push(prob.into());
        }
    }
    priors
}

#[simd]
fn to_bits<S: Simd>(simd: S, frame: &FskFrame, likelihoods: &[Lanes], known: &[Lanes]) -> Vec<Lanes> {
    let mut odds = vec![Lanes::all(1.0); known.len()];
    for symbol in &frame.symbols {
        let mut joint = probs(simd, symbol, known);
        for (joint, likelihood) in joint.iter_mut().zip(&likelihoods[symbol.choices.clone()]) {
            *joint *= likelihood.load(simd);
        }
        for (place, &bit) in symbol.bits.iter().rev().enumerate() {
            let (mut zero, mut one) = (splat(simd, 0.0), splat(simd, 0.0));
            for (value, &joint) in joint[..symbol.choices.len()].iter().enumerate() {
                *(if value >> place & 1 == 0 { &mut zero } else { &mut one }) += joint;
            }
            odds[bit] = (zero / (one * bounded(simd, &known[bit]))).into();
        }
    }
    odds
}

#[simd]
fn sum_information<S: Simd>(simd: S, frame: &FskFrame, likelihoods: &[Lanes]) -> Lanes {
    let mut sum = splat(simd, frame.bit_count() as f32 * std::f32::consts::LN_2);
    for likelihood in likelihoods {
        sum = ln(likelihood.load(simd)).mul_add(likelihood.load(simd), sum);
    }
    sum.into()
}

#[simd]
fn accumulate<S: Simd>(simd: S, sums: &mut [Lanes], odds: &[Lanes]) {
    for (sum, odds) in sums.iter_mut().zip(odds) {
        *sum = (sum.load(simd) + ln(odds.load(simd))).into();
    }
}
