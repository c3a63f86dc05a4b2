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
use super::track::Direction;
use super::{Code, Fsk, demap};
use crate::dsp::lanes::*;
use crate::fec::Word;
use crate::message::CallBook;
use crate::modes::expectation::Outlook;
use crate::modes::surprise::{self, Surprise};

/// The margins in nats. Each nat more makes false decodes e times rarer, and costs about 0.06 dB. Memory gets the
/// larger one because it offers a likely message at every place that a station has left.
const MARGIN: f32 = 6.0;
const ASSISTED_MARGIN: f32 = 9.0;
/// Knowing the tones improves the tracking, so the exact evidence may exceed the first estimate by about this much.
const TRACKING_ALLOWANCE: f32 = 12.0;
/// The index of the parity symbols' evidence, after that of the payload's parts.
const PARITY: usize = 3;

#[derive(Clone, Copy, Debug)]
pub(super) struct Verdict {
    pub payload: u128,
    pub assisted: bool,
}

/// For each symbol, the part of the payload that it carries, or [`PARITY`].
pub(super) fn symbol_parts(fsk: &Fsk) -> Vec<usize> {
    let (parts, payload_bits) = (surprise::parts(fsk.format), fsk.format.bits());
    let part_of = |bit: usize| {
        let index = match fsk.code {
            Code::Ldpc { .. } => bit,
            Code::Convolutional(_) => bit / 2,
        };
        let mask = payload_bits.checked_sub(index + 1).map_or(0, |place| 1 << place);
        parts.iter().position(|part| part & mask != 0).unwrap_or(PARITY)
    };
    fsk.frame.symbols.iter().map(|symbol| symbol.bits.first().map_or(PARITY, |&bit| part_of(bit))).collect()
}

pub(super) struct Judge<'a> {
    reading: &'a Reading<'a>,
    outlook: &'a Outlook<'a>,
    symbol_parts: &'a [usize],
    /// The logarithms of the reading's likelihoods.
    scores: Vec<Lanes>,
    rejected: Vec<u128>,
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
    pub fn new(reading: &'a Reading<'a>, outlook: &'a Outlook<'a>, symbol_parts: &'a [usize]) -> Self {
        let mut scores = vec![Lanes::default(); reading.likelihoods.len()];
        demap::add_logarithms(&mut scores, &reading.likelihoods, 1.0);
        Self { reading, outlook, symbol_parts, scores, rejected: Vec::new() }
    }

    /// Tests the most promising of `payloads`.
    pub fn best_of(&mut self, payloads: impl IntoIterator<Item = u128>) -> Option<Verdict> {
        let suspects = payloads.into_iter().filter_map(|payload| self.suspect(payload));
        let suspect = suspects.max_by(|a, b| a.estimate.total_cmp(&b.estimate))?;
        let fsk = self.reading.fsk;
        let mut picked = vec![Lanes::default(); fsk.frame.choices.len()];
        fsk.frame.picks(suspect.codeword).for_each(|pick| picked[pick] = Lanes::all(1.0));
        let forwards = self.reading.tracker.pass(Direction::Forwards, Some(&picked));
        let likelihoods = self.reading.tracker.likelihoods(&forwards, &self.reading.backwards);
        picked.fill(Lanes::default());
        demap::add_logarithms(&mut picked, &likelihoods, 1.0);
        let evidence = self.evidence(suspect.codeword, &picked);

        let handicap = monotony(fsk, suspect.codeword);
        let [unaided, aided] = [suspect.unaided, suspect.aided].map(|surprise| margin(&evidence, surprise) - handicap);
        let assisted = unaided < MARGIN;
        if assisted && aided < ASSISTED_MARGIN {
            self.rejected.push(suspect.payload);
            return None;
        }
        Some(Verdict { payload: suspect.payload, assisted })
    }

    fn suspect(&self, payload: u128) -> Option<Suspect> {
        let fsk = self.reading.fsk;
        let codeword = fsk.code.encode(payload);
        let evidence = self.evidence(codeword, &self.scores);
        if self.rejected.contains(&payload) || margin(&evidence, [0.0; 3]) < 0.0 {
            return None;
        }
        let message = fsk.format.unpack(payload, &CallBook::default(), DateTime::UNIX_EPOCH)?;
        let unaided = surprise::of(fsk.format, payload, &message);
        let aided = self.outlook.surprise(payload, unaided);
        let estimate = margin(&evidence, aided);
        (estimate > MARGIN - TRACKING_ALLOWANCE).then_some(Suspect { payload, codeword, unaided, aided, estimate })
    }

    /// The evidence from each part and from the parity, on every path.
    fn evidence(&self, codeword: Word, scores: &[Lanes]) -> [Lanes; 4] {
        vectorised!(sum_evidence(self, codeword, scores))
    }
}

#[simd]
fn sum_evidence<S: Simd>(simd: S, judge: &Judge<'_>, codeword: Word, scores: &[Lanes]) -> [Lanes; 4] {
    let frame = &judge.reading.fsk.frame;
    let mut sums = [Lanes::default(); 4];
    for ((pick, symbol), &part) in frame.picks(codeword).zip(&frame.symbols).zip(judge.symbol_parts) {
        let chance = symbol.bits.len() as f32 * std::f32::consts::LN_2;
        sums[part] = (sums[part].load(simd) + scores[pick].load(simd) + chance).into();
    }
    sums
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
