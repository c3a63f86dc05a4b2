//! The rate 1/2, constraint length 32 convolutional code of Layland and Lushbaugh, and its sequential decoder.
//!
//! The decoder is the stack algorithm, which always extends the path with the best Fano metric:
//!
//! ```text
//! metric = Σ ln(2 P(coded bit | its LLR)) - BIAS
//! ```
//!
//! Cost: O(log steps) a step. The steps grow without bound as the signal weakens, so the caller limits them.

use std::cmp::Ordering;
use std::collections::BinaryHeap;
use std::f32::consts::LN_2;

use super::{LinearCode, Word};

/// As WSJT-X defines them for WSPR, JT4 and JT9.
const GENERATORS: [u32; 2] = [0xf2d0_5351, 0xe461_3c47];
/// Zeros that follow the payload and empty the register.
const TAIL_BITS: usize = 31;
/// What a path pays for each coded bit, in nats. Less than the code rate keeps the search moving at low SNR.
const BIAS: f32 = 0.42 * LN_2;

/// The code for a payload of this length, before any interleaving.
pub(crate) fn code(payload_bits: usize) -> LinearCode {
    let steps = payload_bits + TAIL_BITS;
    LinearCode::new(payload_bits, 2 * steps, |payload| {
        let registers = (1..=steps).map(|step| (payload << TAIL_BITS >> (steps - step)) as u32);
        Word::from_bits(registers.flat_map(|register| output(register).map(|bit| bit == 1)))
    })
}

/// Where the interleaver sends each of `length` coded bits: the bit-reversed bytes that are in range.
pub(crate) fn interleaver(length: usize) -> impl Iterator<Item = usize> {
    (0..=u8::MAX).map(|byte| usize::from(byte.reverse_bits())).filter(move |&place| place < length)
}

fn output(register: u32) -> [usize; 2] {
    GENERATORS.map(|taps| (register & taps).count_ones() as usize & 1)
}

struct Node {
    metric: f32,
    steps: usize,
    input: u128,
}

impl Ord for Node {
    fn cmp(&self, other: &Self) -> Ordering {
        self.metric.total_cmp(&other.metric)
    }
}

impl PartialOrd for Node {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Node {
    fn eq(&self, other: &Self) -> bool {
        self.cmp(other).is_eq()
    }
}

impl Eq for Node {}

/// The stack algorithm: extends the best path so far until one reaches the end, or gives up after `max_steps`.
pub(crate) fn decode(llrs: &[f32], max_steps: usize) -> Option<u128> {
    let steps = llrs.len() / 2;
    let worth = |llr: f32| LN_2 - BIAS - (-llr.clamp(-30.0, 30.0)).exp().ln_1p();
    let metrics: Vec<[f32; 2]> = llrs.iter().map(|&llr| [worth(llr), worth(-llr)]).collect();
    let extend = |path: &Node, bit: u128| {
        let input = path.input << 1 | bit;
        let [first, second] = output(input as u32);
        let metric = path.metric + metrics[2 * path.steps][first] + metrics[2 * path.steps + 1][second];
        Node { metric, steps: path.steps + 1, input }
    };
    let mut stack = BinaryHeap::from([Node { metric: 0.0, steps: 0, input: 0 }]);
    for _ in 0..max_steps {
        let path = stack.pop()?;
        if path.steps == steps {
            return Some(path.input >> TAIL_BITS);
        }
        stack.push(extend(&path, 0));
        if path.steps < steps - TAIL_BITS {
            stack.push(extend(&path, 1));
        }
    }
    None
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn scattered_errors_are_corrected() {
        let mut rng = fastrand::Rng::with_seed(4);
        for payload_bits in [50, 72].repeat(20) {
            let code = code(payload_bits);
            let payload = rng.u128(..1 << payload_bits);
            let mut word = code.encode(payload);
            (0..8).for_each(|_| word.flip(rng.usize(..code.length())));
            let llr: Vec<f32> = (0..code.length()).map(|bit| if word.bit(bit) { -3.0 } else { 3.0 }).collect();
            assert_eq!(decode(&llr, 100_000), Some(payload));
        }
    }
}
