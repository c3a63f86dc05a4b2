//! The test that stands between a codeword and a spot, in every coded mode: a likelihood-ratio test against a prior.
//!
//! A decoder that looks hard enough finds a codeword in anything, so neither a CRC nor convergence is trusted. Instead
//! each symbol is predicted from the signal, and at most from the codeword's earlier symbols. In nats, for a message m
//! with the codeword c, on symbols that each take one of M values:
//!
//! ```text
//! evidence(c) = Σ ln(M P(c[k] | signal, c[..k]))
//! cost(m)     = -ln P(m)
//! margin      = evidence(parity) - Σ max(0, cost(part) - evidence(part))        over addressee, sender and rest
//! ```
//!
//! The predictions are a probability distribution over all sequences of tones, whatever the signal is. So by Markov's
//! inequality an unrelated codeword reaches evidence E with a chance of at most exp(-E). The margin is at most
//! evidence - cost, and the P(m) sum to about one, so by the union bound:
//!
//! ```text
//! P(any wrong message reaches a margin of μ) <= Σ P(m) exp(-μ) = exp(-μ)
//! ```
//!
//! Each decoder sets the margins that it needs. Cost: one encoding, one unpacking and O(symbols) for each codeword.

use chrono::DateTime;

use super::expectation::ApContext;
use super::prior::{self, PriorCost};
use crate::message::{CallBook, MessageFormat};

/// Memory must make a message this much likelier, in nats, to earn it the assisted margin. Few messages are that
/// likely, and they name a station that is known to be on the air. Less would lend that margin to near strangers.
const MIN_ASSISTANCE: f32 = 5.0;

/// A message that has passed.
#[derive(Clone, Copy, Debug)]
pub(in crate::decode) struct Verdict {
    pub payload: u128,
    pub assisted: bool,
}

/// What the symbols of each part of the payload say for a codeword, and what the others do, in nats.
#[derive(Clone, Copy)]
pub(in crate::decode) struct Evidence {
    pub parts: [f32; 3],
    pub parity: f32,
}

impl Evidence {
    pub fn total(&self) -> f32 {
        self.parts.iter().sum::<f32>() + self.parity
    }

    /// A wrong message can share a part, such as a call, with the true one. So the symbols of a part may pay for that
    /// part's prior cost and no more; the margin must come from the parity.
    pub fn margin(&self, prior_cost: PriorCost) -> f32 {
        self.parity - prior_cost.iter().zip(self.parts).map(|(due, paid)| (due - paid).max(0.0)).sum::<f32>()
    }
}

/// A value for a message as a stranger's, and one given what is remembered.
#[derive(Clone, Copy)]
pub(in crate::decode) struct ByMemory<T> {
    pub unaided: T,
    pub aided: T,
}

impl<T> ByMemory<T> {
    pub fn map<U>(self, convert: impl Fn(T) -> U) -> ByMemory<U> {
        ByMemory { unaided: convert(self.unaided), aided: convert(self.aided) }
    }
}

/// `None` for bits that no encoder sends.
pub(in crate::decode) fn prior_costs(
    format: MessageFormat,
    payload: u128,
    ap: &ApContext<'_>,
) -> Option<ByMemory<PriorCost>> {
    let message = format.unpack(payload, &CallBook::default(), DateTime::UNIX_EPOCH)?;
    let unaided = prior::of(format, payload, &message);
    Some(ByMemory { unaided, aided: ap.prior_cost(payload, unaided) })
}

/// Whether a payload with these `margins` passes in a mode that asks for the `needed` ones.
pub(in crate::decode) fn verdict(payload: u128, margins: ByMemory<f32>, needed: ByMemory<f32>) -> Option<Verdict> {
    let assisted = margins.unaided < needed.unaided;
    let passes = !assisted || margins.aided >= needed.aided.max(margins.unaided + MIN_ASSISTANCE);
    passes.then_some(Verdict { payload, assisted })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_clear_call_cannot_vouch_for_a_doubtful_report() {
        let evidence = Evidence { parts: [60.0, 60.0, 1.0], parity: 12.0 };
        assert_eq!(evidence.margin([18.0, 18.0, 6.0]), 7.0);
    }

    #[test]
    fn memory_counts_only_where_it_is_needed_and_makes_a_difference() {
        let needed = ByMemory { unaided: 10.0, aided: 11.0 };
        let assisted = |unaided, aided| verdict(0, ByMemory { unaided, aided }, needed).map(|verdict| verdict.assisted);
        assert_eq!([assisted(10.0, 30.0), assisted(-9.0, 11.0)], [Some(false), Some(true)]);
        assert_eq!([assisted(-9.0, 10.5), assisted(9.0, 12.0)], [None, None]);
    }
}
