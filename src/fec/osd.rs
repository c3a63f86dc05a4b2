//! Ordered-statistics decoding (OSD): the codewords nearest to a soft word, for any linear code.
//!
//! ```text
//! cost(codeword) = Σ |LLR[i]|        over the bits i in which it disagrees with the LLR's sign
//! ```
//!
//! The K most reliable independent bits form a basis that fixes one codeword; the others differ from it in a few basis
//! bits. Instead of trying each such pattern, the search meets in the middle (box and match): it files pairs of flips by
//! their effect on the next most reliable bits, and looks up the partners that make those bits agree with what was
//! received. Order w so tries the patterns of up to w errors among these n = K + MATCHED_BITS bits.
//!
//! Cost: O(K × length) word operations for the basis, n² / 2 filed pairs, and n, n² / 2 or up to n³ / 6 look-ups at
//! orders 3, 4 and 5. One pattern in 2^MATCHED_BITS is costed.

use super::{LinearCode, Word};
use crate::dsp::lanes::*;

/// How many codewords are returned.
const LIST: usize = 12;
/// Bits beyond the basis that partners must agree on. More of them means fewer, but less likely, matches.
const MATCHED_BITS: usize = 12;
const NO_ENTRY: u16 = u16::MAX;
/// LLRs this sure are known beforehand, and are never flipped.
pub(crate) const CERTAIN: f32 = 1000.0;

/// The most wrong bits that the basis and the matched bits may hold. Each step costs several times more.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum OsdOrder {
    Three,
    Four,
    Five,
}

/// The payloads of the likeliest codewords that were found, best first.
pub(crate) fn decode(code: &LinearCode, llrs: &[f32], order: OsdOrder) -> Vec<u128> {
    vectorised!(search(code, llrs, order))
}

/// A change to the first codeword.
#[derive(Clone, Copy, Default)]
struct ErrorPattern {
    /// The bits outside the basis that it changes, most reliable first.
    parity: Word,
    payload: u128,
    /// The reliability of the basis bits that it flips.
    cost: f32,
}

impl ErrorPattern {
    #[inline(always)]
    fn with(&self, other: &Self) -> Self {
        Self { parity: self.parity ^ other.parity, payload: self.payload ^ other.payload, cost: self.cost + other.cost }
    }
}

/// One bit that may be wrong: its pattern, and the matched bits that it accounts for.
#[derive(Clone, Copy)]
struct Flip {
    pattern: ErrorPattern,
    key: u16,
    reliability: f32,
}

/// The code, rewritten around the most reliable basis.
struct Basis {
    /// The codeword that agrees with the basis bits; its `parity` marks where it disagrees with the others.
    first: ErrorPattern,
    /// From most to least reliable, and last one that changes nothing.
    flips: Vec<Flip>,
    /// Of the bits outside the basis, in order.
    reliabilities: Vec<Lanes>,
}

impl Basis {
    #[inline(always)]
    fn new(code: &LinearCode, llrs: &[f32]) -> Self {
        let size = code.payload_bits();
        let mut ranking: Vec<u32> =
            (0..code.length()).map(|bit| llrs[bit].abs().to_bits() & !0xff | bit as u32).collect();
        ranking.sort_unstable_by(|a, b| b.cmp(a));
        let bit_at = |rank: usize| (ranking[rank] & 0xff) as usize;

        // Row reduction, on columns: those of the code in order of reliability, then the identity for the payload.
        let mut columns: Vec<u128> =
            (0..ranking.len()).map(|rank| code.column(bit_at(rank))).chain((0..size).map(|place| 1 << place)).collect();
        let (mut pivots, mut others, mut used) = (Vec::with_capacity(size), Vec::with_capacity(ranking.len()), 0u128);
        for rank in 0..ranking.len() {
            let free = columns[rank] & !used;
            if free == 0 {
                others.push(rank);
                continue;
            }
            let row = free.trailing_zeros();
            let cleared = columns[rank] ^ 1 << row;
            for column in &mut columns[rank..] {
                *column ^= cleared & (*column >> row & 1).wrapping_neg();
            }
            used |= 1 << row;
            pivots.push((row as usize, llrs[bit_at(rank)]));
        }

        let mut rows = vec![ErrorPattern::default(); size];
        let mut reliabilities = vec![Lanes::default(); others.len().div_ceil(LANES)];
        let mut first = ErrorPattern::default();
        for (place, &rank) in others.iter().enumerate() {
            for_each_one(columns[rank], |row| rows[row].parity.flip(place));
            reliabilities[place / LANES][place % LANES] = llrs[bit_at(rank)].abs();
            if llrs[bit_at(rank)] < 0.0 {
                first.parity.flip(place);
            }
        }
        for (place, &column) in columns[ranking.len()..].iter().enumerate() {
            for_each_one(column, |row| rows[row].payload |= 1 << place);
        }
        let mut flips = Vec::with_capacity(size + MATCHED_BITS + 1);
        for (row, llr) in pivots {
            if llr < 0.0 {
                first = first.with(&rows[row]);
            }
            if llr.abs() < CERTAIN {
                let pattern = ErrorPattern { cost: llr.abs(), ..rows[row] };
                flips.push(Flip { pattern, key: key(&pattern), reliability: llr.abs() });
            }
        }
        let unchanged = |key, reliability| Flip { pattern: ErrorPattern::default(), key, reliability };
        flips.extend((0..MATCHED_BITS).map(|place| unchanged(1 << place, reliabilities[0][place])));
        flips.push(unchanged(0, 0.0));
        Self { first, flips, reliabilities }
    }
}

#[inline(always)]
fn for_each_one(number: u128, mut visit: impl FnMut(usize)) {
    for (offset, mut half) in [(0, number as u64), (64, (number >> 64) as u64)] {
        while half != 0 {
            visit(offset + half.trailing_zeros() as usize);
            half &= half - 1;
        }
    }
}

#[inline(always)]
fn key(pattern: &ErrorPattern) -> u16 {
    pattern.parity.0[0] as u16 & ((1 << MATCHED_BITS) - 1)
}

/// A filed pair of flips, in a chain of those with the same key.
#[derive(Clone, Copy)]
struct FiledPair {
    flips: [u8; 2],
    next: u16,
}

struct ListSearch<'a> {
    basis: &'a Basis,
    chains: Vec<u16>,
    entries: Vec<FiledPair>,
    /// Cost and payload, cheapest first.
    best: Vec<(f32, u128)>,
    /// The cost to beat.
    limit: f32,
}

impl ListSearch<'_> {
    #[inline(always)]
    fn file(&mut self, flips: [usize; 2]) {
        let key = self.basis.flips[flips[0]].key ^ self.basis.flips[flips[1]].key;
        let next = std::mem::replace(&mut self.chains[usize::from(key)], self.entries.len() as u16);
        self.entries.push(FiledPair { flips: flips.map(|flip| flip as u8), next });
    }

    /// Tries `start` and one more flip with each filed pair that brings the matched bits into agreement.
    #[inline(always)]
    fn look_up<S: Simd>(&mut self, simd: S, start: &ErrorPattern, start_key: u16, last: &Flip) {
        let mut link = self.chains[usize::from(start_key ^ last.key)];
        while link != NO_ENTRY {
            let FiledPair { flips: [a, b], next } = self.entries[usize::from(link)];
            let flips = &self.basis.flips;
            let pair = flips[usize::from(a)].pattern.with(&flips[usize::from(b)].pattern);
            self.consider(simd, &start.with(&last.pattern).with(&pair));
            link = next;
        }
    }

    #[inline(always)]
    fn consider<S: Simd>(&mut self, simd: S, pattern: &ErrorPattern) {
        let zero = splat(simd, 0.0);
        let mut sum = zero;
        for (group, reliabilities) in self.basis.reliabilities.iter().enumerate() {
            let wrong = pattern.parity.0[group / 4 % 4] >> (group % 4 * LANES);
            sum += fearless_simd::mask32x16::from_bitmask(simd, wrong).select(reliabilities.load(simd), zero);
        }
        let cost = pattern.cost + sum.reduce_sum();
        if cost < self.limit && self.best.iter().all(|&(_, payload)| payload != pattern.payload) {
            self.best.truncate(LIST - 1);
            self.best.insert(self.best.partition_point(|&(other, _)| other < cost), (cost, pattern.payload));
            if self.best.len() == LIST {
                self.limit = self.best[LIST - 1].0;
            }
        }
    }
}

#[simd]
fn search<S: Simd>(simd: S, code: &LinearCode, llrs: &[f32], order: OsdOrder) -> Vec<u128> {
    let basis = Basis::new(code, llrs);
    let flips = &basis.flips;
    let nothing = flips.len() - 1;
    let mut search = ListSearch {
        basis: &basis,
        chains: vec![NO_ENTRY; 1 << MATCHED_BITS],
        entries: Vec::with_capacity(flips.len() * flips.len() / 2),
        best: Vec::with_capacity(LIST),
        limit: f32::INFINITY,
    };
    search.consider(simd, &basis.first);
    search.file([nothing; 2]);
    // A pattern is split into its two most reliable flips, which are filed, and the rest, which begin at `third`.
    for (third, flip) in flips.iter().enumerate() {
        let (start, start_key) = (basis.first.with(&flip.pattern), key(&basis.first) ^ flip.key);
        search.look_up(simd, &start, start_key, &flips[nothing]);
        if third == nothing {
            break;
        }
        for (fourth, next) in flips[..nothing].iter().enumerate().skip(third + 1).filter(|_| order >= OsdOrder::Four) {
            search.look_up(simd, &start, start_key, next);
            if order == OsdOrder::Five && 5.0 * next.reliability < search.limit {
                let (longer, longer_key) = (start.with(&next.pattern), start_key ^ next.key);
                for fifth in &flips[fourth + 1..nothing] {
                    search.look_up(simd, &longer, longer_key, fifth);
                }
            }
        }
        for partner in (0..third).chain([nothing]) {
            search.file([third, partner]);
        }
    }
    search.best.iter().map(|&(_, payload)| payload).collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::fec::convolutional;
    use crate::fec::ldpc::LDPC_174_91;

    #[test]
    fn each_order_corrects_that_many_of_the_surest_bits() {
        let mut rng = fastrand::Rng::with_seed(5);
        for code in [&LDPC_174_91.code, &convolutional::code(50)] {
            for (order, errors) in [(OsdOrder::Three, 3), (OsdOrder::Four, 4), (OsdOrder::Five, 5)].repeat(5) {
                let payload = rng.u128(..1 << code.payload_bits());
                let word = code.encode(payload);
                let mut llr: Vec<f32> =
                    (0..code.length()).map(|bit| (1.0 + rng.f32()) * if word.bit(bit) { -1.0 } else { 1.0 }).collect();
                for bit in rng.choose_multiple(0..code.length(), errors) {
                    llr[bit] = -2.1 * llr[bit].signum();
                }
                assert_eq!(decode(code, &llr, order)[0], payload);
            }
        }
    }
}
