//! The evidence for a codeword under each fading model, and its [`acceptance`].
//!
//! ```text
//! evidence = Σ ln(2^bits[k] P(the codeword's tone in symbol k | the signal, the codeword's tones before k))
//! ```
//!
//! The sum is kept apart for each part of the payload and for the parity, and the best model counts. Contenders are
//! ranked with likelihoods that ignore the codeword. Cost: O(symbols) for each, and a tracker pass for the best.

use super::demodulate::Demodulated;
use super::margins::{ASSISTED_MARGIN, BEACON_SIBLING_MARGIN, CONCLUSIVE_MARGIN, SIBLING_MARGIN};
use crate::decode::apriori::acceptance::{self, ByMemory, Evidence, Verdict};
use crate::decode::apriori::expectation::ApContext;
use crate::decode::apriori::prior::{self, PriorCost};
use crate::dsp::lanes::*;
use crate::fec::Word;
use crate::modes::scheme::fsk::{BinaryCode, Fsk, FskFrame, MAX_BITS_PER_SYMBOL};

/// Knowing the tones improves the tracking, so the exact evidence may exceed the first estimate by about this much.
const TRACKING_ALLOWANCE: f32 = 10.0;
/// The index of the parity symbols' evidence, after that of the payload's parts.
const PARITY: usize = 3;

/// The bits of one symbol that belong to one part.
pub(super) struct BitGroup {
    symbol: usize,
    part: usize,
    bit_count: f32,
    /// Marks in the symbol's value these bits and those of its earlier shares.
    mask: usize,
    is_first: bool,
}

/// The frame's bits, symbol by symbol and within each by part.
pub(super) fn bit_groups(fsk: &Fsk) -> Vec<BitGroup> {
    let (parts, payload_bits) = (prior::parts(fsk.format), fsk.format.bits());
    let part_of = |bit: usize| {
        let index = match fsk.code {
            BinaryCode::Ldpc { .. } => bit,
            BinaryCode::Convolutional(_) => bit / 2,
        };
        let mask = payload_bits.checked_sub(index + 1).map_or(0, |place| 1 << place);
        parts.iter().position(|part| part & mask != 0).unwrap_or(PARITY)
    };
    let mut bit_groups = Vec::new();
    for (index, symbol) in fsk.frame.symbols.iter().enumerate() {
        let mut earlier = 0;
        for part in 0..=PARITY {
            let own = symbol.bits.iter().fold(0usize, |mask, &bit| mask << 1 | usize::from(part_of(bit) == part));
            if own != 0 {
                bit_groups.push(BitGroup {
                    symbol: index,
                    part,
                    bit_count: own.count_ones() as f32,
                    mask: earlier | own,
                    is_first: earlier == 0,
                });
                earlier |= own;
            }
        }
    }
    bit_groups
}

pub(super) struct AcceptanceTest<'a> {
    demod: &'a Demodulated<'a>,
    ap: &'a ApContext<'a>,
    bit_groups: &'a [BitGroup],
    unaided_margin: f32,
    tested: Vec<u128>,
    /// The message that has passed by the most, with its margin.
    best: Option<(Verdict, f32)>,
}

/// A valid message that awaits the exact test.
struct Contender {
    payload: u128,
    codeword: Word,
    prior_costs: ByMemory<PriorCost>,
    estimate: f32,
}

impl<'a> AcceptanceTest<'a> {
    pub fn new(
        demod: &'a Demodulated<'a>,
        ap: &'a ApContext<'a>,
        bit_groups: &'a [BitGroup],
        unaided_margin: f32,
    ) -> Self {
        Self { demod, ap, bit_groups, unaided_margin, tested: Vec::new(), best: None }
    }

    /// The best message that has passed.
    pub fn best(&self) -> Option<Verdict> {
        self.best.map(|(verdict, _)| verdict)
    }

    /// Tests the most promising of `payloads`. Gives a verdict only if it is beyond doubt.
    pub fn offer(&mut self, payloads: impl IntoIterator<Item = u128>) -> Option<Verdict> {
        let contenders = payloads.into_iter().filter_map(|payload| self.contender(payload));
        let contender = contenders.max_by(|a, b| a.estimate.total_cmp(&b.estimate))?;
        let fsk = self.demod.fsk;
        let evidence = self.evidence(contender.codeword, &self.demod.likelihoods_given_past(contender.codeword));

        self.tested.push(contender.payload);

        let handicap = carrier_bias(fsk, contender.codeword);
        let margins = contender.prior_costs.map(|prior_cost| margin(&evidence, prior_cost) - handicap);
        let is_beacon = prior::parts(fsk.format)[prior::ADDRESSEE] == 0;
        let needed = ByMemory {
            unaided: self.unaided_margin,
            aided: if is_beacon { BEACON_SIBLING_MARGIN } else { SIBLING_MARGIN },
        };
        let whole =
            on_best_model(&evidence, Evidence::total) - handicap - contender.prior_costs.aided.iter().sum::<f32>();
        if let Some(verdict) = acceptance::verdict(contender.payload, margins, needed)
            && (!verdict.assisted || whole >= ASSISTED_MARGIN)
            && self.best.is_none_or(|(_, margin)| margins.aided > margin)
        {
            self.best = Some((verdict, margins.aided));
        }
        self.best.and_then(|(verdict, margin)| (margin >= CONCLUSIVE_MARGIN).then_some(verdict))
    }

    fn contender(&self, payload: u128) -> Option<Contender> {
        let fsk = self.demod.fsk;
        let codeword = fsk.code.encode(payload);
        let evidence = self.evidence(codeword, &self.demod.likelihoods);
        if self.tested.contains(&payload) || margin(&evidence, [0.0; 3]) < 0.0 {
            return None;
        }
        let prior_costs = acceptance::prior_costs(fsk.format, payload, self.ap)?;
        let estimate = margin(&evidence, prior_costs.aided);
        (estimate > SIBLING_MARGIN - TRACKING_ALLOWANCE).then_some(Contender {
            payload,
            codeword,
            prior_costs,
            estimate,
        })
    }

    /// The evidence from each part and from the parity, under every fading model.
    fn evidence(&self, codeword: Word, likelihoods: &[Lanes]) -> [Lanes; 4] {
        vectorised!(sum_evidence(&self.demod.fsk.frame, self.bit_groups, codeword, likelihoods))
    }
}

#[simd]
fn sum_evidence<S: Simd>(
    simd: S,
    frame: &FskFrame,
    bit_groups: &[BitGroup],
    codeword: Word,
    likelihoods: &[Lanes],
) -> [Lanes; 4] {
    let picks: Vec<usize> = frame.picks(codeword).collect();
    let (mut sums, mut given) = ([Lanes::default(); 4], splat(simd, 0.0));
    for group in bit_groups {
        let choices = &frame.symbols[group.symbol].choices;
        let value = picks[group.symbol] - choices.start;
        let mut prob = likelihoods[choices.start + value].load(simd);
        if group.mask != choices.len() - 1 {
            for other in (0..choices.len()).filter(|&other| other != value && (other ^ value) & group.mask == 0) {
                prob += likelihoods[choices.start + other].load(simd);
            }
        }
        let gained = if group.is_first { ln(prob) } else { ln(prob) - given };
        given = ln(prob);
        sums[group.part] = (sums[group.part].load(simd) + gained + group.bit_count * std::f32::consts::LN_2).into();
    }
    sums
}

/// What the parity symbols of `demod` say for `payload` under its best fading model, in nats.
pub(super) fn parity_evidence(demod: &Demodulated<'_>, bit_groups: &[BitGroup], payload: u128) -> f32 {
    let codeword = demod.fsk.code.encode(payload);
    vectorised!(sum_evidence(&demod.fsk.frame, bit_groups, codeword, &demod.likelihoods))[PARITY][demod.models[0].0]
}

fn margin(evidence: &[Lanes; 4], prior_cost: PriorCost) -> f32 {
    on_best_model(evidence, |evidence| evidence.margin(prior_cost))
}

fn on_best_model([parts @ .., parity]: &[Lanes; 4], score: impl Fn(&Evidence) -> f32) -> f32 {
    let on_model = |lane: usize| Evidence { parts: parts.each_ref().map(|part| part[lane]), parity: parity[lane] };
    (0..LANES).map(|lane| score(&on_model(lane))).fold(f32::MIN, f32::max)
}

/// The evidence that a codeword could draw from a steady carrier, by using some tones more than chance would.
fn carrier_bias(fsk: &Fsk, codeword: Word) -> f32 {
    let mut counts = [0.0f32; 1 << MAX_BITS_PER_SYMBOL];
    let mut choices = 1;
    for (pick, symbol) in
        fsk.frame.picks(codeword).zip(&fsk.frame.symbols).filter(|(_, symbol)| symbol.choices.len() > 1)
    {
        counts[pick - symbol.choices.start] += 1.0;
        choices = symbol.choices.len();
    }
    let even = counts.iter().sum::<f32>() / choices as f32;
    let divergence: f32 = counts.iter().filter(|&&count| count > 0.0).map(|count| count * (count / even).ln()).sum();
    (divergence - choices as f32).max(0.0)
}
