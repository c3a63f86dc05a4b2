//! From a demodulation to a payload that can be trusted.
//!
//! The symbols' probabilities owe nothing to the codeword c that is tested, so they serve for [`acceptance`] as they are:
//!
//! ```text
//! evidence = Σ ln(64 P[k, c[k]])
//! ```

use super::effort::FecEffort;
use super::metric::Demodulated;
use crate::decode::apriori::acceptance::{self, ByMemory, Evidence, Verdict};
use crate::decode::apriori::expectation::ApContext;
use crate::decode::apriori::prior;
use crate::fec::gf64::qra::{Q65, QRA64};
use crate::fec::gf64::{Codeword, SYMBOL_BITS, SymbolProbs, VALUES, belief, reed_solomon};
use crate::modes::scheme::fsk64::Gf64Code;

/// The margins in nats. Each nat more makes false decodes e times rarer, and costs about 0.06 dB.
const MARGINS: ByMemory<f32> = ByMemory { unaided: 10.0, aided: 11.0 };
/// A codeword that sends one tone more often than this could owe its evidence to a carrier.
const MAX_REPEATS: usize = 7;
/// The chance that is left to a message of an unusual type, against one of the usual type.
const UNUSUAL: f32 = 0.03;

pub(super) struct Solver<'a> {
    code: Gf64Code,
    ap: &'a ApContext<'a>,
    /// In the order of the codeword.
    probs: Vec<SymbolProbs>,
}

impl<'a> Solver<'a> {
    pub fn new(code: Gf64Code, demod: &Demodulated, ap: &'a ApContext<'a>) -> Self {
        Self { code, ap, probs: code.deinterleave(&demod.probs) }
    }

    /// Decodes without supposing anything that is remembered.
    pub fn solve(&self, fec_effort: FecEffort) -> Option<Verdict> {
        let (mask, bits) = prior::usual_bits(self.code.format());
        self.search(mask, bits, UNUSUAL, fec_effort)
    }

    /// Tries the messages that may be repeated here, and then the calls that fit best.
    pub fn solve_from_memory(&self, fec_effort: FecEffort) -> Option<Verdict> {
        self.ap.repeats().find_map(|payload| self.accept(&self.code.encode(payload))).or_else(|| {
            let ap_masks = self.ap.ap_masks(&self.llrs());
            ap_masks.into_iter().find_map(|ap_mask| self.search(ap_mask.mask, ap_mask.bits, 0.0, fec_effort))
        })
    }

    /// How much better than chance the demodulation predicts `word`.
    pub fn evidence(&self, word: &Codeword) -> Evidence {
        let nats: Vec<f32> = self.odds(word).map(f32::ln).collect();
        let parts = prior::parts(self.code.format()).map(|mask| {
            let shares = self.code.message(mask).into_iter().map(|mask| mask.count_ones() as f32 / SYMBOL_BITS as f32);
            shares.zip(&nats).map(|(share, nats)| share * nats).sum::<f32>()
        });
        Evidence { parts, parity: nats.iter().sum::<f32>() - parts.iter().sum::<f32>() }
    }

    pub fn accept(&self, word: &Codeword) -> Option<Verdict> {
        // Most offers are hopeless, and a product is quicker than a sum of logarithms.
        let odds: f64 = self.odds(word).map(f64::from).product();
        if odds < f64::from(MARGINS.unaided).exp() {
            return None;
        }
        let payload = self.code.payload(word)?;
        let prior_costs = acceptance::prior_costs(self.code.format(), payload, self.ap)?;
        let (evidence, handicap) = (self.evidence(word), carrier_bias(word));
        acceptance::verdict(payload, prior_costs.map(|prior_cost| evidence.margin(prior_cost) - handicap), MARGINS)
    }

    /// Decodes with the chance of each symbol's value multiplied by `otherwise` if it lacks `bits` under `mask`.
    fn search(&self, mask: u128, bits: u128, otherwise: f32, fec_effort: FecEffort) -> Option<Verdict> {
        let mut probs = self.probs.clone();
        // The bits that belong to the payload; the rest are padding.
        let used = self.code.message(u128::MAX >> (128 - self.code.format().bits()));
        let known = self.code.message(mask).into_iter().zip(self.code.message(bits)).zip(used);
        for (probs, ((mask, bits), used)) in probs.iter_mut().zip(known) {
            for (value, prob) in (0..).zip(probs.iter_mut()) {
                *prob *= f32::from(value & !used == 0) * if (value ^ bits) & mask == 0 { 1.0 } else { otherwise };
            }
            let total: f32 = probs.iter().sum();
            probs.iter_mut().for_each(|prob| *prob /= total);
        }
        let mut verdict = None;
        let offer = &mut |word: &Codeword| {
            verdict = self.accept(word);
            verdict.is_some()
        };
        let FecEffort { trials, rounds, guesses } = fec_effort;
        match self.code {
            Gf64Code::Jt65 => reed_solomon::decode(&probs, trials, offer),
            Gf64Code::Q65 => belief::decode(&Q65, &probs, rounds, guesses, offer),
            Gf64Code::Qra64 => belief::decode(&QRA64, &probs, rounds, guesses, offer),
        }
        verdict
    }

    /// The payload's bits in sending order, in nats for 0.
    fn llrs(&self) -> Vec<f32> {
        let llr = |index: usize| {
            let (probs, bit) = (&self.probs[index / SYMBOL_BITS], SYMBOL_BITS - 1 - index % SYMBOL_BITS);
            let one: f32 = (0..VALUES).filter(|value| value >> bit & 1 == 1).map(|value| probs[value]).sum();
            ((1.0 - one) / one).ln()
        };
        (0..self.code.format().bits()).map(llr).collect()
    }

    fn odds(&self, word: &Codeword) -> impl Iterator<Item = f32> {
        self.probs.iter().zip(*word).map(|(probs, value)| probs[usize::from(value)] * VALUES as f32)
    }
}

/// The evidence that a codeword could draw from a carrier, in nats.
fn carrier_bias(word: &Codeword) -> f32 {
    let mut counts = [0usize; VALUES];
    word.iter().for_each(|&value| counts[usize::from(value)] += 1);
    counts.iter().map(|count| count.saturating_sub(MAX_REPEATS)).sum::<usize>() as f32 * (VALUES as f32).ln()
}
