//! From a reading to a payload that can be trusted.
//!
//! A reading owes nothing to the codeword that is tested, so its chances serve for [`acceptance`] as they are.

use super::Code;
use super::effort::Persistence;
use super::metric::Reading;
use crate::fec::gf64::{Chances, Codeword, SYMBOL_BITS, VALUES};
use crate::modes::acceptance::{self, ByMemory, Evidence, Verdict};
use crate::modes::expectation::Outlook;
use crate::modes::surprise;

/// The margins in nats. Each nat more makes false decodes e times rarer, and costs about 0.06 dB.
const MARGINS: ByMemory<f32> = ByMemory { unaided: 10.0, aided: 11.0 };
/// A codeword that sends one tone more often than this could owe its evidence to a carrier.
const MOST_REPEATS: usize = 7;
/// The chance that is left to a message of an unusual type, against one of the usual type.
const UNUSUAL: f32 = 0.03;

pub(super) struct Solver<'a> {
    code: Code,
    outlook: &'a Outlook<'a>,
    /// In the order of the codeword.
    chances: Vec<Chances>,
}

impl<'a> Solver<'a> {
    pub fn new(code: Code, reading: &Reading, outlook: &'a Outlook<'a>) -> Self {
        Self { code, outlook, chances: code.unscramble(&reading.chances) }
    }

    /// Decodes without supposing anything that is remembered.
    pub fn solve(&self, persistence: Persistence) -> Option<Verdict> {
        let (mask, bits) = surprise::usual_bits(self.code.format());
        self.search(mask, bits, UNUSUAL, persistence)
    }

    /// Tries the messages that may be repeated here, and then the calls that fit best.
    pub fn solve_from_memory(&self, persistence: Persistence) -> Option<Verdict> {
        self.outlook.repeats().find_map(|payload| self.judge(&self.code.encode(payload))).or_else(|| {
            let hints = self.outlook.hints(&self.soft_bits());
            hints.into_iter().find_map(|hint| self.search(hint.mask, hint.bits, 0.0, persistence))
        })
    }

    /// How much better than chance the reading predicts `word`.
    pub fn evidence(&self, word: &Codeword) -> Evidence {
        let nats: Vec<f32> = self.odds(word).map(f32::ln).collect();
        let parts = surprise::parts(self.code.format()).map(|mask| {
            let shares = self.code.message(mask).into_iter().map(|mask| mask.count_ones() as f32 / SYMBOL_BITS as f32);
            shares.zip(&nats).map(|(share, nats)| share * nats).sum::<f32>()
        });
        Evidence { parts, parity: nats.iter().sum::<f32>() - parts.iter().sum::<f32>() }
    }

    pub fn judge(&self, word: &Codeword) -> Option<Verdict> {
        // Most offers are hopeless, and a product is quicker than a sum of logarithms.
        let odds: f64 = self.odds(word).map(f64::from).product();
        if odds < f64::from(MARGINS.unaided).exp() {
            return None;
        }
        let payload = self.code.payload(word)?;
        let surprises = acceptance::surprises(self.code.format(), payload, self.outlook)?;
        let (evidence, handicap) = (self.evidence(word), monotony(word));
        acceptance::verdict(payload, surprises.map(|surprise| evidence.margin(surprise) - handicap), MARGINS)
    }

    /// Decodes with the chance of each symbol's value multiplied by `otherwise` if it lacks `bits` under `mask`.
    fn search(&self, mask: u128, bits: u128, otherwise: f32, persistence: Persistence) -> Option<Verdict> {
        let mut chances = self.chances.clone();
        // The bits that belong to the payload; the rest are padding.
        let used = self.code.message(u128::MAX >> (128 - self.code.format().bits()));
        let known = self.code.message(mask).into_iter().zip(self.code.message(bits)).zip(used);
        for (chances, ((mask, bits), used)) in chances.iter_mut().zip(known) {
            for (value, chance) in (0..).zip(chances.iter_mut()) {
                *chance *= f32::from(value & !used == 0) * if (value ^ bits) & mask == 0 { 1.0 } else { otherwise };
            }
            let total: f32 = chances.iter().sum();
            chances.iter_mut().for_each(|chance| *chance /= total);
        }
        let mut verdict = None;
        self.code.decode(&chances, persistence, &mut |word| {
            verdict = self.judge(word);
            verdict.is_some()
        });
        verdict
    }

    /// The payload's bits in sending order, in nats for 0.
    fn soft_bits(&self) -> Vec<f32> {
        let soft = |index: usize| {
            let (chances, bit) = (&self.chances[index / SYMBOL_BITS], SYMBOL_BITS - 1 - index % SYMBOL_BITS);
            let one: f32 = (0..VALUES).filter(|value| value >> bit & 1 == 1).map(|value| chances[value]).sum();
            ((1.0 - one) / one).ln()
        };
        (0..self.code.format().bits()).map(soft).collect()
    }

    fn odds(&self, word: &Codeword) -> impl Iterator<Item = f32> {
        self.chances.iter().zip(*word).map(|(chances, value)| chances[usize::from(value)] * VALUES as f32)
    }
}

/// The evidence that a codeword could draw from a carrier, in nats.
fn monotony(word: &Codeword) -> f32 {
    let mut counts = [0usize; VALUES];
    word.iter().for_each(|&value| counts[usize::from(value)] += 1);
    counts.iter().map(|count| count.saturating_sub(MOST_REPEATS)).sum::<usize>() as f32 * (VALUES as f32).ln()
}
