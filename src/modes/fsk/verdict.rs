//! The acceptance test that stands between a codeword and a spot.
//!
//! A decoder that looks hard enough finds a codeword in anything, so neither a CRC nor convergence is trusted.
//! Instead each symbol is predicted from the signal and from the codeword's earlier symbols alone. The evidence is
//! how much better than chance the codeword does, in nats. Those predictions are a probability distribution over all
//! sequences of tones, whatever the signal is, so an unrelated codeword reaches evidence E with a chance of at most
//! exp(-E). Summed over all messages, each weighted by its own probability, the chance that any wrong one exceeds its
//! surprise by a margin M is at most exp(-M).
//!
//! A wrong message can share a part, such as a call, with the true one. So the symbols of a part may pay for that
//! part's surprise and no more; the margin must come from the parity symbols.

use chrono::DateTime;

use super::reading::Reading;
use super::{Code, Frame, Fsk};
use crate::dsp::lanes::*;
use crate::fec::Word;
use crate::message::CallBook;
use crate::modes::expectation::Outlook;
use crate::modes::surprise::{self, Surprise};

/// The margin in nats for a message that memory makes much likelier, by at least [`LEAST_ASSISTANCE`]. Few messages are
/// that likely, and they name a station that is known to be on the air. All symbols count towards it.
pub(super) const ASSISTED_MARGIN: f32 = 13.0;
const LEAST_ASSISTANCE: f32 = 5.0;
/// Such a message must also beat its siblings, the same station's other messages, with each part paying only for itself.
/// A station in a contact moves on to one often, and a beacon seldom.
const SIBLING_MARGIN: f32 = 7.5;
const BEACON_SIBLING_MARGIN: f32 = 5.0;
/// A message with less margin than this is kept only if no better one turns up.
const CONCLUSIVE_MARGIN: f32 = 20.0;
/// Knowing the tones improves the tracking, so the exact evidence may exceed the first estimate by about this much.
const TRACKING_ALLOWANCE: f32 = 10.0;
/// The index of the parity symbols' evidence, after that of the payload's parts.
const PARITY: usize = 3;

#[derive(Clone, Copy, Debug)]
pub(in crate::modes) struct Verdict {
    pub payload: u128,
    pub assisted: bool,
}

/// The bits of one symbol that belong to one part.
pub(super) struct Share {
    symbol: usize,
    part: usize,
    bit_count: f32,
    /// Marks in the symbol's value these bits and those of its earlier shares.
    mask: usize,
    is_first: bool,
}

/// The frame's bits, symbol by symbol and within each by part.
pub(super) fn shares(fsk: &Fsk) -> Vec<Share> {
    let (parts, payload_bits) = (surprise::parts(fsk.format), fsk.format.bits());
    let part_of = |bit: usize| {
        let index = match fsk.code {
            Code::Ldpc { .. } => bit,
            Code::Convolutional(_) => bit / 2,
        };
        let mask = payload_bits.checked_sub(index + 1).map_or(0, |place| 1 << place);
        parts.iter().position(|part| part & mask != 0).unwrap_or(PARITY)
    };
    let mut shares = Vec::new();
    for (index, symbol) in fsk.frame.symbols.iter().enumerate() {
        let mut earlier = 0;
        for part in 0..=PARITY {
            let own = symbol.bits.iter().fold(0usize, |mask, &bit| mask << 1 | usize::from(part_of(bit) == part));
            if own != 0 {
                shares.push(Share {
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
    shares
}

pub(super) struct Judge<'a> {
    reading: &'a Reading<'a>,
    outlook: &'a Outlook<'a>,
    shares: &'a [Share],
    tested: Vec<u128>,
    /// The message that has passed by the most, with its margin.
    best: Option<(Verdict, f32)>,
}

/// A valid message that awaits the exact test.
struct Suspect {
    payload: u128,
    codeword: Word,
    unaided: Surprise,
    aided: Surprise,
    estimate: f32,
}

impl<'a> Judge<'a> {
    pub fn new(reading: &'a Reading<'a>, outlook: &'a Outlook<'a>, shares: &'a [Share]) -> Self {
        Self { reading, outlook, shares, tested: Vec::new(), best: None }
    }

    /// The best message that has passed.
    pub fn best(&self) -> Option<Verdict> {
        self.best.map(|(verdict, _)| verdict)
    }

    /// Tests the most promising of `payloads`. Gives a verdict only if it is beyond doubt.
    pub fn test(&mut self, payloads: impl IntoIterator<Item = u128>) -> Option<Verdict> {
        let suspects = payloads.into_iter().filter_map(|payload| self.suspect(payload));
        let suspect = suspects.max_by(|a, b| a.estimate.total_cmp(&b.estimate))?;
        let fsk = self.reading.fsk;
        let evidence = self.evidence(suspect.codeword, &self.reading.likelihoods_given_past(suspect.codeword));

        let handicap = monotony(fsk, suspect.codeword);
        let [unaided, aided] = [suspect.unaided, suspect.aided].map(|surprise| margin(&evidence, surprise) - handicap);
        let assisted = unaided < fsk.margin;
        self.tested.push(suspect.payload);
        let is_beacon = surprise::parts(fsk.format)[surprise::ADDRESSEE] == 0;
        let whole = (0..LANES).map(|lane| evidence.iter().map(|part| part[lane]).sum()).fold(f32::MIN, f32::max);
        let passes = !assisted
            || (aided
                >= (unaided + LEAST_ASSISTANCE).max(if is_beacon { BEACON_SIBLING_MARGIN } else { SIBLING_MARGIN })
                && whole - handicap - suspect.aided.iter().sum::<f32>() >= ASSISTED_MARGIN);
        if passes && self.best.is_none_or(|(_, margin)| aided > margin) {
            self.best = Some((Verdict { payload: suspect.payload, assisted }, aided));
        }
        self.best.and_then(|(verdict, margin)| (margin >= CONCLUSIVE_MARGIN).then_some(verdict))
    }

    fn suspect(&self, payload: u128) -> Option<Suspect> {
        let fsk = self.reading.fsk;
        let codeword = fsk.code.encode(payload);
        let evidence = self.evidence(codeword, &self.reading.likelihoods);
        if self.tested.contains(&payload) || margin(&evidence, [0.0; 3]) < 0.0 {
            return None;
        }
        let message = fsk.format.unpack(payload, &CallBook::default(), DateTime::UNIX_EPOCH)?;
        let unaided = surprise::of(fsk.format, payload, &message);
        let aided = self.outlook.surprise(payload, unaided);
        let estimate = margin(&evidence, aided);
        (estimate > SIBLING_MARGIN - TRACKING_ALLOWANCE).then_some(Suspect {
            payload,
            codeword,
            unaided,
            aided,
            estimate,
        })
    }

    /// The evidence from each part and from the parity, on every path.
    fn evidence(&self, codeword: Word, likelihoods: &[Lanes]) -> [Lanes; 4] {
        vectorised!(sum_evidence(&self.reading.fsk.frame, self.shares, codeword, likelihoods))
    }
}

#[simd]
fn sum_evidence<S: Simd>(
    simd: S,
    frame: &Frame,
    shares: &[Share],
    codeword: Word,
    likelihoods: &[Lanes],
) -> [Lanes; 4] {
    let picks: Vec<usize> = frame.picks(codeword).collect();
    let (mut sums, mut given) = ([Lanes::default(); 4], splat(simd, 0.0));
    for share in shares {
        let choices = &frame.symbols[share.symbol].choices;
        let value = picks[share.symbol] - choices.start;
        let mut chance = likelihoods[choices.start + value].load(simd);
        if share.mask != choices.len() - 1 {
            for other in (0..choices.len()).filter(|&other| other != value && (other ^ value) & share.mask == 0) {
                chance += likelihoods[choices.start + other].load(simd);
            }
        }
        let gained = if share.is_first { ln(chance) } else { ln(chance) - given };
        given = ln(chance);
        sums[share.part] = (sums[share.part].load(simd) + gained + share.bit_count * std::f32::consts::LN_2).into();
    }
    sums
}

/// What the parity symbols of `reading` say for `payload` on its best path, in nats.
pub(super) fn parity_evidence(reading: &Reading<'_>, shares: &[Share], payload: u128) -> f32 {
    let codeword = reading.fsk.code.encode(payload);
    vectorised!(sum_evidence(&reading.fsk.frame, shares, codeword, &reading.likelihoods))[PARITY][reading.paths[0].0]
}

/// The margin on the best path.
fn margin(evidence: &[Lanes; 4], surprise: Surprise) -> f32 {
    let unpaid = |lane: usize| (0..PARITY).map(|part| (surprise[part] - evidence[part][lane]).max(0.0)).sum::<f32>();
    (0..LANES).map(|lane| evidence[PARITY][lane] - unpaid(lane)).fold(f32::MIN, f32::max)
}

/// The evidence that a codeword could draw from a steady carrier, by using some tones more than chance would.
fn monotony(fsk: &Fsk, codeword: Word) -> f32 {
    let mut counts = [0.0f32; 1 << super::frame::MOST_BITS_A_SYMBOL];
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
