//! Belief propagation for an LDPC code: the exact sum-product rule, in a layered schedule.
//!
//! Beliefs are kept as odds, P(0) / P(1), so that no step needs a logarithm or an exponential. For each check c in turn,
//! and each of its bits i:
//!
//! ```text
//! q[i]     = total[i] / m[c, i]                     the odds without this check
//! t[i]     = (q[i] - 1) / (q[i] + 1)                which is tanh(LLR / 2)
//! m[c, i]  = (1 + T) / (1 - T)                      T = MAX_TANH Π t[j] over the check's other bits j
//! total[i] = q[i] m[c, i]
//! ```
//!
//! Cost: two divisions for each one in the parity-check matrix, a sweep, for 16 received words at once, one to a lane.

use super::Word;
use super::ldpc::Ldpc;
use crate::dsp::lanes::*;

/// No check is ever surer than this, which keeps all odds far from overflow.
const MAX_TANH: f32 = 0.9995;
const MAX_BITS_PER_CHECK: usize = 12;

pub(crate) struct LdpcDecoder<'a> {
    ldpc: &'a Ldpc,
    /// What the channel says of each bit.
    channel: Vec<Lanes>,
    /// The channel's odds times those from every check.
    total: Vec<Lanes>,
    /// The inverse of what each check last told each of its bits.
    inverse_messages: Vec<Lanes>,
}

impl<'a> LdpcDecoder<'a> {
    pub fn new(ldpc: &'a Ldpc) -> Self {
        let even = vec![Lanes::all(1.0); ldpc.code.length()];
        let edges = ldpc.checks.iter().map(Vec::len).sum();
        Self { ldpc, channel: even.clone(), total: even, inverse_messages: vec![Lanes::all(1.0); edges] }
    }

    /// Replaces the channel's odds, and keeps what the checks have found.
    pub fn set_channel(&mut self, channel: &[Lanes]) {
        vectorised!(replace_channel(self, channel));
    }

    /// Visits every check once. Returns a mask of the lanes that then pass them all.
    pub fn iterate(&mut self) -> u16 {
        vectorised!(sweep(self))
    }

    pub fn odds(&self) -> &[Lanes] {
        &self.total
    }

    /// The odds that the checks alone give each bit.
    pub fn extrinsic(&self) -> Vec<Lanes> {
        vectorised!(divide(&self.total, &self.channel))
    }

    /// The payload that `lane` has reached, if it is a codeword with a good CRC.
    pub fn payload(&self, lane: usize) -> Option<u128> {
        self.ldpc.payload(Word::from_bits(self.total.iter().map(|odds| odds[lane] < 1.0)))
    }
}

#[simd]
fn replace_channel<S: Simd>(simd: S, beliefs: &mut LdpcDecoder<'_>, channel: &[Lanes]) {
    for ((total, old), new) in beliefs.total.iter_mut().zip(&mut beliefs.channel).zip(channel) {
        *total = (total.load(simd) / old.load(simd) * new.load(simd)).into();
        *old = *new;
    }
}

#[simd]
fn divide<S: Simd>(simd: S, above: &[Lanes], below: &[Lanes]) -> Vec<Lanes> {
    let mut quotients = above.to_vec();
    for (quotient, divisor) in quotients.iter_mut().zip(below) {
        *quotient = (quotient.load(simd) / divisor.load(simd)).into();
    }
    quotients
}

#[simd]
fn sweep<S: Simd>(simd: S, beliefs: &mut LdpcDecoder<'_>) -> u16 {
    let one = splat(simd, 1.0);
    let [mut odds, mut tanh, mut before] = [[one; MAX_BITS_PER_CHECK]; 3];
    let mut inverse_messages = beliefs.inverse_messages.as_mut_slice();
    for check in &beliefs.ldpc.checks {
        let (mine, rest) = inverse_messages.split_at_mut(check.len());
        inverse_messages = rest;
        let mut product = splat(simd, MAX_TANH);
        for (edge, &bit) in check.iter().enumerate() {
            odds[edge] = beliefs.total[usize::from(bit)].load(simd) * mine[edge].load(simd);
            tanh[edge] = (odds[edge] - one) / (odds[edge] + one);
            before[edge] = product;
            product *= tanh[edge];
        }
        let mut after = one;
        for (edge, &bit) in check.iter().enumerate().rev() {
            let others = before[edge] * after;
            after *= tanh[edge];
            let (zero, not_zero) = (one + others, one - others);
            let scale = (zero * not_zero).recip();
            mine[edge] = (not_zero * not_zero * scale).into();
            beliefs.total[usize::from(bit)] = (odds[edge] * zero * zero * scale).into();
        }
    }
    let mut failing = 0;
    for check in &beliefs.ldpc.checks {
        let mut parity = 0;
        for &bit in check {
            parity ^= beliefs.total[usize::from(bit)].load(simd).simd_lt(one).to_bitmask() as u16;
        }
        failing |= parity;
        if failing == u16::MAX {
            break;
        }
    }
    !failing
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::fec::ldpc::{LDPC_174_91, LDPC_240_74, LDPC_240_101};

    #[test]
    fn each_lane_fills_the_erasures_of_its_own_codeword() {
        let mut rng = fastrand::Rng::with_seed(3);
        for ldpc in [&*LDPC_174_91, &*LDPC_240_101, &*LDPC_240_74] {
            let payloads: [u128; LANES] = std::array::from_fn(|_| rng.u128(..1 << ldpc.code.payload_bits()));
            let words = payloads.map(|payload| ldpc.code.encode(payload));
            let mut odds = |bit: bool| {
                if rng.f32() < 0.25 {
                    1.0
                } else if bit {
                    0.05
                } else {
                    20.0
                }
            };
            let channel: Vec<Lanes> =
                (0..ldpc.code.length()).map(|bit| Lanes::each(|lane| odds(words[lane].bit(bit)))).collect();
            let mut beliefs = LdpcDecoder::new(ldpc);
            beliefs.set_channel(&channel);
            assert_eq!((0..20).map(|_| beliefs.iterate()).last(), Some(u16::MAX));
            assert!((0..LANES).all(|lane| beliefs.payload(lane) == Some(payloads[lane])));
        }
    }
}
