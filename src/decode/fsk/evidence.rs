//! The evidence for a codeword on each path, and its [`acceptance`].

use super::reading::Reading;
use super::{Code, Frame, Fsk};
use crate::dsp::lanes::*;
use crate::fec::Word;
use crate::modes::acceptance::{self, ByMemory, Evidence, Verdict};
use crate::modes::expectation::Outlook;
use crate::modes::surprise::{self, Surprise};

/// The margin in nats for a message that needs memory. All symbols count towards it.
pub(super) const ASSISTED_MARGIN: f32 = 13.0;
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
    surprises: ByMemory<Surprise>,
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

        self.tested.push(suspect.payload);

        let handicap = monotony(fsk, suspect.codeword);
        let margins = suspect.surprises.map(|surprise| margin(&evidence, surprise) - handicap);
        let is_beacon = surprise::parts(fsk.format)[surprise::ADDRESSEE] == 0;
        let needed =
            ByMemory { unaided: fsk.margin, aided: if is_beacon { BEACON_SIBLING_MARGIN } else { SIBLING_MARGIN } };
        let whole = on_best_path(&evidence, Evidence::total) - handicap - suspect.surprises.aided.iter().sum::<f32>();
        if let Some(verdict) = acceptance::verdict(suspect.payload, margins, needed)
            && (!verdict.assisted || whole >= ASSISTED_MARGIN)
            && self.best.is_none_or(|(_, margin)| margins.aided > margin)
        {
            self.best = Some((verdict, margins.aided));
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
        let surprises = acceptance::surprises(fsk.format, payload, self.outlook)?;
        let estimate = margin(&evidence, surprises.aided);
        (estimate > SIBLING_MARGIN - TRACKING_ALLOWANCE).then_some(Suspect { payload, codeword, surprises, estimate })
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

fn margin(evidence: &[Lanes; 4], surprise: Surprise) -> f32 {
    on_best_path(evidence, |evidence| evidence.margin(surprise))
}

fn on_best_path([parts @ .., parity]: &[Lanes; 4], score: impl Fn(&Evidence) -> f32) -> f32 {
    let on_path = |lane: usize| Evidence { parts: parts.each_ref().map(|part| part[lane]), parity: parity[lane] };
    (0..LANES).map(|lane| score(&on_path(lane))).fold(f32::MIN, f32::max)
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
