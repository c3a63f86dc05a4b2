//! Belief propagation for a repeat-accumulate code.
//!
//! The distribution of a sum of symbols is the convolution of theirs, which the Walsh-Hadamard transform turns into
//! a product. A round runs along the chain of parity symbols and back, and updates an input at each step, so that
//! news spreads through the whole word at once.

use super::qra::Qra;
use super::{Chances, TIMES_POWER, VALUES};
use crate::dsp::lanes::*;
use crate::dsp::stats::greatest;

/// No value is ever ruled out, so that rounding cannot make a distribution vanish.
const LEAST_CHANCE: f32 = 1e-6;
/// An input that is believed this firmly gains nothing from being supposed.
const SETTLED: f32 = 0.9;
const UNIFORM: Chances = [1.0; VALUES];

pub(super) struct Propagation<'a> {
    code: &'a Qra,
    parity: &'a [Chances],
    /// Of each input: the product of what was received and of all its verdicts.
    beliefs: Vec<Chances>,
    /// What each step last said of its input.
    verdicts: Vec<Chances>,
    /// The transformed distribution of the sum before each step, as the steps before it see it.
    from_start: Vec<Chances>,
    /// The same for the sum after each step, as the steps after it see it.
    from_end: Vec<Chances>,
}

impl<'a> Propagation<'a> {
    pub fn new(code: &'a Qra, chances: &'a [Chances]) -> Self {
        let (message, parity) = chances.split_at(code.message_symbols);
        let mut beliefs = message.to_vec();
        beliefs.resize(code.inputs(), UNIFORM);
        // The sum begins and ends at zero, whose transform is all ones.
        let mut from_end = vec![UNIFORM; code.sources.len()];
        for (transform, chances) in from_end.iter_mut().zip(parity) {
            *transform = vectorised!(transformed(chances));
        }
        let blank = vec![UNIFORM; code.sources.len()];
        Self { code, parity, beliefs, verdicts: blank.clone(), from_start: blank, from_end }
    }

    pub fn suppose(&mut self, input: usize, value: usize) {
        self.beliefs[input] = std::array::from_fn(|other| f32::from(other == value));
    }

    pub fn round(&mut self) {
        vectorised!(round(self));
    }

    pub fn likeliest(&self) -> Vec<u8> {
        self.beliefs[..self.code.message_symbols].iter().map(|belief| greatest(*belief).0 as u8).collect()
    }

    /// Inputs with values that they may well have, the most telling first.
    pub fn guesses(&self) -> Vec<(usize, usize)> {
        let mut guesses = Vec::new();
        for (input, belief) in self.beliefs.iter().enumerate() {
            let steps = self.code.sources.iter().filter(|&&source| usize::from(source) == input).count();
            let open = belief.iter().enumerate().filter(|&(_, &chance)| chance < SETTLED);
            guesses
                .extend(open.map(|(value, chance)| (chance * (1.0 - chance) * (steps * steps) as f32, input, value)));
        }
        guesses.sort_unstable_by(|a, b| b.0.total_cmp(&a.0));
        guesses.into_iter().map(|(_, input, value)| (input, value)).collect()
    }
}

#[derive(Clone, Copy)]
struct Distribution<S: Simd>([Real<S>; VALUES / LANES]);

impl<S: Simd> Distribution<S> {
    #[inline(always)]
    fn load(simd: S, chances: &Chances) -> Self {
        Self([
            load_at(simd, chances, 0),
            load_at(simd, chances, 16),
            load_at(simd, chances, 32),
            load_at(simd, chances, 48),
        ])
    }

    #[inline(always)]
    fn store(self) -> Chances {
        let mut chances = [0.0; VALUES];
        for (quarter, vector) in self.0.into_iter().enumerate() {
            store_at(vector, &mut chances, quarter * LANES);
        }
        chances
    }

    #[inline(always)]
    fn times(self, other: Self) -> Self {
        let ([a, b, c, d], [e, f, g, h]) = (self.0, other.0);
        Self([a * e, b * f, c * g, d * h])
    }

    #[inline(always)]
    fn over(self, other: Self) -> Self {
        let ([a, b, c, d], [e, f, g, h]) = (self.0, other.0);
        Self([a / e, b / f, c / g, d / h])
    }

    /// Scaled to sum to 1, with `least` as a floor.
    #[inline(always)]
    fn normalised(self, least: f32) -> Self {
        let [a, b, c, d] = self.0;
        let scale = (a + b + c + d).reduce_sum().max(f32::MIN_POSITIVE).recip();
        Self([(a * scale).max(least), (b * scale).max(least), (c * scale).max(least), (d * scale).max(least)])
    }

    /// The Walsh-Hadamard transform, which is its own inverse but for a factor.
    #[inline(always)]
    fn transformed(self) -> Self {
        let [mut a, mut b, mut c, mut d] = self.0;
        // Each shuffle brings the next bit of the index within a vector to where it tells two vectors apart.
        for _ in 0..=LANES.ilog2() {
            let ((e, f), (g, h)) = ((a + b).interleave(a - b), (c + d).interleave(c - d));
            [a, b, c, d] = [e, f, g, h];
        }
        Self([a + c, b + d, a - c, b - d])
    }
}

#[simd]
fn transformed<S: Simd>(simd: S, chances: &Chances) -> Chances {
    Distribution::load(simd, chances).normalised(LEAST_CHANCE).transformed().store()
}

#[simd]
fn round<S: Simd>(simd: S, state: &mut Propagation<'_>) {
    let steps = state.verdicts.len();
    for step in 0..steps - 1 {
        let before = Distribution::load(simd, &state.from_start[step]);
        let after = before.times(exchange(simd, state, step)).transformed();
        let after = after.times(Distribution::load(simd, &state.parity[step]));
        state.from_start[step + 1] = after.normalised(LEAST_CHANCE).transformed().store();
    }
    for step in (1..steps).rev() {
        let after = Distribution::load(simd, &state.from_end[step]);
        let before = after.times(exchange(simd, state, step)).transformed();
        let before = before.times(Distribution::load(simd, &state.parity[step - 1]));
        state.from_end[step - 1] = before.normalised(LEAST_CHANCE).transformed().store();
    }
}

/// Tells a step's input what the sums around it say, and returns the transform of what the step adds.
#[inline(always)]
fn exchange<S: Simd>(simd: S, state: &mut Propagation<'_>, step: usize) -> Distribution<S> {
    let input = usize::from(state.code.sources[step]);
    let products = &TIMES_POWER[usize::from(state.code.exponents[step])];
    let others = Distribution::load(simd, &state.beliefs[input]).over(Distribution::load(simd, &state.verdicts[step]));
    let others = others.normalised(0.0);

    let sums = Distribution::load(simd, &state.from_start[step]).times(Distribution::load(simd, &state.from_end[step]));
    let (difference, of_input) = (sums.transformed().normalised(LEAST_CHANCE).store(), others.store());
    let mut added = [0.0; VALUES];
    for (value, (verdict, &product)) in state.verdicts[step].iter_mut().zip(products).enumerate() {
        *verdict = difference[usize::from(product) % VALUES];
        added[usize::from(product) % VALUES] = of_input[value];
    }
    state.beliefs[input] = others.times(Distribution::load(simd, &state.verdicts[step])).normalised(1e-30).store();
    Distribution::load(simd, &added).transformed()
}
