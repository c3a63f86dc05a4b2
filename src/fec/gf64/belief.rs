//! Belief propagation over GF(64) for a repeat-accumulate code.
//!
//! Each step of the code is a check, `after = before + α^e input`. The distribution of a sum of symbols is the
//! convolution of theirs, which the Walsh-Hadamard transform W turns into a product. Up to a factor:
//!
//! ```text
//! P(after)         = W(W P(before) · W P(α^e input)) · P(after | received)        and likewise backwards
//! message to input = W(W P(before) · W P(after)), read at α^e input
//! ```
//!
//! A round runs along the chain of parity symbols and back, and updates an input at each step, so that what one step
//! learns spreads through the whole word at once. Cost: four transforms of 64 points for each step in each direction.

use super::field::{Codeword, SymbolProbs, TIMES_POWER, VALUES};
use super::qra::Qra;
use crate::dsp::lanes::*;
use crate::dsp::stats::argmax;

/// No value is ever ruled out, so that rounding cannot make a distribution vanish.
const MIN_PROB: f32 = 1e-6;
/// An input that is believed this firmly gains nothing from being pinned.
const SETTLED: f32 = 0.9;
const UNIFORM: SymbolProbs = [1.0; VALUES];

/// Passes messages for up to `rounds` rounds, and offers the likeliest codeword after each until one is taken.
///
/// If it stalls, it pins an input to a likely value and starts again, up to `guesses` times.
pub(crate) fn decode(
    code: &Qra,
    probs: &[SymbolProbs],
    rounds: usize,
    guesses: usize,
    offer: &mut dyn FnMut(&Codeword) -> bool,
) {
    let mut last = Vec::new();
    let mut settle = |decoder: &mut QraDecoder<'_>| {
        (0..rounds).any(|_| {
            decoder.round();
            let message = decoder.likeliest();
            message != last && {
                last = message;
                offer(&code.encode(&last))
            }
        })
    };
    let mut first = QraDecoder::new(code, probs);
    if settle(&mut first) {
        return;
    }
    for (input, value) in first.guesses().into_iter().take(guesses) {
        let mut decoder = QraDecoder::new(code, probs);
        decoder.pin(input, value);
        if settle(&mut decoder) {
            return;
        }
    }
}

struct QraDecoder<'a> {
    code: &'a Qra,
    parity: &'a [SymbolProbs],
    /// Of each input: the product of what was received and of all its messages.
    beliefs: Vec<SymbolProbs>,
    /// What each step last said of its input.
    messages: Vec<SymbolProbs>,
    /// The transformed distribution of the sum before each step, as the steps before it see it.
    from_start: Vec<SymbolProbs>,
    /// The same for the sum after each step, as the steps after it see it.
    from_end: Vec<SymbolProbs>,
}

impl<'a> QraDecoder<'a> {
    fn new(code: &'a Qra, probs: &'a [SymbolProbs]) -> Self {
        let (message, parity) = probs.split_at(code.message_symbols);
        let mut beliefs = message.to_vec();
        beliefs.resize(code.inputs(), UNIFORM);
        // The sum begins and ends at zero, whose transform is all ones.
        let mut from_end = vec![UNIFORM; code.sources.len()];
        for (transform, probs) in from_end.iter_mut().zip(parity) {
            *transform = vectorised!(transformed(probs));
        }
        let blank = vec![UNIFORM; code.sources.len()];
        Self { code, parity, beliefs, messages: blank.clone(), from_start: blank, from_end }
    }

    fn pin(&mut self, input: usize, value: usize) {
        self.beliefs[input] = std::array::from_fn(|other| f32::from(other == value));
    }

    fn round(&mut self) {
        vectorised!(round(self));
    }

    fn likeliest(&self) -> Vec<u8> {
        self.beliefs[..self.code.message_symbols].iter().map(|belief| argmax(*belief).0 as u8).collect()
    }

    /// Inputs with values that they may well have, the most telling first.
    fn guesses(&self) -> Vec<(usize, usize)> {
        let mut guesses = Vec::new();
        for (input, belief) in self.beliefs.iter().enumerate() {
            let steps = self.code.sources.iter().filter(|&&source| usize::from(source) == input).count();
            let open = belief.iter().enumerate().filter(|&(_, &prob)| prob < SETTLED);
            guesses.extend(open.map(|(value, prob)| (prob * (1.0 - prob) * (steps * steps) as f32, input, value)));
        }
        guesses.sort_unstable_by(|a, b| b.0.total_cmp(&a.0));
        guesses.into_iter().map(|(_, input, value)| (input, value)).collect()
    }
}

#[derive(Clone, Copy)]
struct Distribution<S: Simd>([Real<S>; VALUES / LANES]);

impl<S: Simd> Distribution<S> {
    #[inline(always)]
    fn load(simd: S, probs: &SymbolProbs) -> Self {
        Self([load_at(simd, probs, 0), load_at(simd, probs, 16), load_at(simd, probs, 32), load_at(simd, probs, 48)])
    }

    #[inline(always)]
    fn store(self) -> SymbolProbs {
        let mut probs = [0.0; VALUES];
        for (quarter, vector) in self.0.into_iter().enumerate() {
            store_at(vector, &mut probs, quarter * LANES);
        }
        probs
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

    /// Scaled to sum to 1, with `min` as a floor.
    #[inline(always)]
    fn normalised(self, min: f32) -> Self {
        let [a, b, c, d] = self.0;
        let scale = (a + b + c + d).reduce_sum().max(f32::MIN_POSITIVE).recip();
        Self([(a * scale).max(min), (b * scale).max(min), (c * scale).max(min), (d * scale).max(min)])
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
fn transformed<S: Simd>(simd: S, probs: &SymbolProbs) -> SymbolProbs {
    Distribution::load(simd, probs).normalised(MIN_PROB).transformed().store()
}

#[simd]
fn round<S: Simd>(simd: S, state: &mut QraDecoder<'_>) {
    let steps = state.messages.len();
    for step in 0..steps - 1 {
        let before = Distribution::load(simd, &state.from_start[step]);
        let after = before.times(exchange(simd, state, step)).transformed();
        let after = after.times(Distribution::load(simd, &state.parity[step]));
        state.from_start[step + 1] = after.normalised(MIN_PROB).transformed().store();
    }
    for step in (1..steps).rev() {
        let after = Distribution::load(simd, &state.from_end[step]);
        let before = after.times(exchange(simd, state, step)).transformed();
        let before = before.times(Distribution::load(simd, &state.parity[step - 1]));
        state.from_end[step - 1] = before.normalised(MIN_PROB).transformed().store();
    }
}

/// Tells a step's input what the sums around it say, and returns the transform of what the step adds.
#[inline(always)]
fn exchange<S: Simd>(simd: S, state: &mut QraDecoder<'_>, step: usize) -> Distribution<S> {
    let input = usize::from(state.code.sources[step]);
    let products = &TIMES_POWER[usize::from(state.code.exponents[step])];
    let others = Distribution::load(simd, &state.beliefs[input]).over(Distribution::load(simd, &state.messages[step]));
    let others = others.normalised(0.0);

    let sums = Distribution::load(simd, &state.from_start[step]).times(Distribution::load(simd, &state.from_end[step]));
    let (difference, of_input) = (sums.transformed().normalised(MIN_PROB).store(), others.store());
    let mut added = [0.0; VALUES];
    for (value, (message_to_input, &product)) in state.messages[step].iter_mut().zip(products).enumerate() {
        *message_to_input = difference[usize::from(product) % VALUES];
        added[usize::from(product) % VALUES] = of_input[value];
    }
    state.beliefs[input] = others.times(Distribution::load(simd, &state.messages[step])).normalised(1e-30).store();
    Distribution::load(simd, &added).transformed()
}
