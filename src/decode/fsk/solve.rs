//! From a demodulation to a message: the decoders of each kind of code, cheapest first.

use super::demap;
use super::demodulate::Demodulated;
use super::effort::Effort;
use super::evidence::{AcceptanceTest, BitGroup};
use super::margins::ASSISTED_MARGIN;
use super::track::{self, Direction, FadingModel, FadingModels, GainTracker};
use crate::decode::apriori::acceptance::Verdict;
use crate::decode::apriori::expectation::{ApContext, ApMask};
use crate::decode::apriori::prior;
use crate::dsp::lanes::*;
use crate::fec::belief::LdpcDecoder;
use crate::fec::ldpc::Ldpc;
use crate::fec::osd::{self, OsdOrder};
use crate::fec::{Word, convolutional};
use crate::modes::scheme::fsk::BinaryCode;

/// Lanes come in groups that suppose the same of the message, each lane with another fading model.
const GROUP: usize = 4;
/// The odds of a bit that nearly all messages share, and of one under an AP mask.
const USUAL_ODDS: f32 = 30.0;
const AP_ODDS: f32 = 1e4;
/// An operator who answers late changes the message after it has begun, so that its start belongs to another.
const IGNORED_BITS: [usize; GROUP] = [0, 21, 42, 63];
/// Sweeps of belief propagation between one tracking of the gain and the next.
const SWEEPS_PER_ROUND: usize = 4;
/// A demodulation with less information than this, in nats, cannot confirm even a remembered message.
const MIN_INFORMATION: f32 = 14.0;
/// Steps that sequential decoding may take before ordered statistics do better.
const SEQUENTIAL_STEPS: usize = 1500;

pub(super) struct Solver<'a> {
    pub demod: &'a Demodulated<'a>,
    pub ap: &'a ApContext<'a>,
    pub bit_groups: &'a [BitGroup],
    pub effort: &'a Effort,
    /// That which a stranger's message needs.
    pub margin: f32,
}

impl Solver<'_> {
    pub fn solve(&self) -> Option<Verdict> {
        if self.demod.best_information() < MIN_INFORMATION {
            return None;
        }
        let mut test = AcceptanceTest::new(self.demod, self.ap, self.bit_groups, self.margin);
        let llrs = self.demod.llrs();
        let found = match self.demod.fsk.code {
            BinaryCode::Ldpc { ldpc, .. } => self.solve_ldpc(ldpc, &llrs, &mut test),
            BinaryCode::Convolutional(_) => self.solve_convolutional(&llrs, &mut test),
        };
        found.or_else(|| test.offer(self.ap.repeats())).or(test.best())
    }

    /// Whether `model` tells enough for a message that needs this much evidence to stand a chance.
    fn is_hopeful(&self, model: FadingModel, evidence: f32) -> bool {
        self.demod.information[model.0] >= evidence + self.effort.information_margin
    }

    fn solve_convolutional(&self, llrs: &[Lanes], test: &mut AcceptanceTest<'_>) -> Option<Verdict> {
        let fsk = self.demod.fsk;
        let models = self.demod.models[..self.effort.models].iter();
        let hopeful = models.filter(|&&model| self.is_hopeful(model, prior::min_cost(fsk.format) + self.margin));
        let demods: Vec<Vec<f32>> =
            hopeful.map(|model| lane_of(&llrs[..fsk.code.linear().length()], model.0)).collect();
        test.offer(convolutional::decode(demods.first()?, SEQUENTIAL_STEPS)).or_else(|| {
            demods.iter().find_map(|llrs| test.offer(osd::decode(fsk.code.linear(), llrs, self.effort.order)))
        })
    }

    /// Belief propagation in turn with the tracker, each helping the other; then ordered statistics.
    fn solve_ldpc(&self, ldpc: &Ldpc, llrs: &[Lanes], test: &mut AcceptanceTest<'_>) -> Option<Verdict> {
        let (demod, fsk) = (self.demod, self.demod.fsk);
        let (frame, scrambling) = (&fsk.frame, fsk.code.scrambling());
        let hypotheses = self.hypotheses(llrs);
        let is_hopeful = |lane: &Hypothesis| {
            self.is_hopeful(
                lane.model,
                lane.ap_mask.cost_left + if lane.odds == AP_ODDS { ASSISTED_MARGIN } else { self.margin },
            )
        };
        if !hypotheses.iter().any(is_hopeful) {
            return None;
        }
        let models = hypotheses.map(|lane| lane.model);
        let tracker = GainTracker { models: &FadingModels::new(&models), ..demod.tracking.as_ref()?.0 };
        let mut likelihoods: Vec<Lanes> = demod.likelihoods.iter().map(|all| track::select(all, &models)).collect();
        let prior = self.prior_odds(&hypotheses);
        let mut known = prior.clone();
        let mut beliefs = LdpcDecoder::new(ldpc);
        let mut summed = vec![Lanes::default(); known.len()];
        let mut snapshots = Vec::new();
        let mut settled = 0u16;
        for round in 0..self.effort.rounds {
            if round > 0 {
                known = times(beliefs.extrinsic(), &prior);
                let priors = demap::choice_priors(frame, &known);
                let [forwards, backwards] =
                    [Direction::Forwards, Direction::Backwards].map(|way| tracker.pass(way, Some(&priors)));
                likelihoods = tracker.likelihoods(&forwards, &backwards);
            }
            let mut received_odds = times(demap::bit_odds(frame, &likelihoods, &known), &prior);
            for (index, lane) in hypotheses.iter().enumerate() {
                received_odds[..lane.ignored_bits].iter_mut().for_each(|odds| odds[index] = 1.0);
            }
            beliefs.set_channel(&received_odds);
            if round == 0 {
                demap::add_logarithms(&mut summed, &received_odds);
            }
            for _ in 0..SWEEPS_PER_ROUND {
                let fresh = beliefs.iterate() & !settled;
                settled |= fresh;
                let mut payloads: Vec<u128> =
                    (0..LANES).filter(|lane| fresh >> lane & 1 == 1).filter_map(|lane| beliefs.payload(lane)).collect();
                payloads.dedup();
                if let Some(verdict) = test.offer(payloads.iter().map(|payload| payload ^ scrambling)) {
                    return Some(verdict);
                }
                demap::add_logarithms(&mut summed, beliefs.odds());
            }
            if self.effort.snapshots >> round & 1 == 1 {
                snapshots.push(summed.clone());
            }
        }

        let leaders = hypotheses
            .iter()
            .enumerate()
            .filter(|(index, lane)| lane.leads && index % GROUP < self.effort.models && is_hopeful(lane));
        snapshots.iter().find_map(|summed| {
            leaders.clone().find_map(|(index, lane)| {
                let mut llrs = lane_of(summed, index);
                if lane.odds == AP_ODDS {
                    self.each_ap_bit(lane.ap_mask, |bit, is_one| {
                        llrs[bit] = if is_one { -osd::CERTAIN } else { osd::CERTAIN }
                    });
                }
                let payloads = osd::decode(
                    &ldpc.code,
                    &llrs,
                    if lane.odds == AP_ODDS { OsdOrder::Three } else { self.effort.order },
                );
                test.offer(payloads.iter().map(|payload| payload ^ scrambling))
            })
        })
    }

    /// What each lane supposes. The first group takes the message to be of the usual kind, and the next ones try
    /// AP masks from memory. Groups left over try worse models. The last supposes nothing, and may ignore the start.
    fn hypotheses(&self, llrs: &[Lanes]) -> [Hypothesis; LANES] {
        let fsk = self.demod.fsk;
        let scrambling = Word::from_number(fsk.code.scrambling(), fsk.format.bits());
        let model = self.demod.models[1].0;
        let payload_bits: Vec<f32> = (0..fsk.format.bits())
            .map(|bit| if scrambling.bit(bit) { -llrs[bit][model] } else { llrs[bit][model] })
            .collect();
        let ap_masks = if self.effort.uses_ap { self.ap.ap_masks(&payload_bits) } else { Vec::new() };
        let (mask, bits) = prior::usual_bits(fsk.format);
        let usual = ApMask { mask, bits, cost_left: prior::min_cost(fsk.format) };
        let plain =
            Hypothesis { model: self.demod.models[1], ap_mask: usual, odds: USUAL_ODDS, leads: false, ignored_bits: 0 };
        std::array::from_fn(|lane| {
            let (group, model) = (lane / GROUP, self.demod.models[lane % GROUP]);
            match group.checked_sub(1).map(|index| ap_masks.get(index)) {
                None => Hypothesis { model, leads: true, ..plain },
                Some(Some(&ap_mask)) if lane < LANES - GROUP => {
                    Hypothesis { model, ap_mask, odds: AP_ODDS, leads: true, ..plain }
                }
                Some(_) if lane >= LANES - GROUP => {
                    Hypothesis { odds: 1.0, ignored_bits: IGNORED_BITS[lane % GROUP], ..plain }
                }
                Some(_) => Hypothesis { model: self.demod.models[lane - ap_masks.len() * GROUP], ..plain },
            }
        })
    }

    fn prior_odds(&self, hypotheses: &[Hypothesis; LANES]) -> Vec<Lanes> {
        let mut odds = vec![Lanes::all(1.0); self.demod.fsk.frame.bit_count()];
        for (index, lane) in hypotheses.iter().enumerate() {
            self.each_ap_bit(lane.ap_mask, |bit, is_one| {
                odds[bit][index] = if is_one { lane.odds.recip() } else { lane.odds }
            });
        }
        odds
    }

    /// Visits each codeword bit that `ap_mask` fixes, with its value.
    fn each_ap_bit(&self, ap_mask: ApMask, mut visit: impl FnMut(usize, bool)) {
        let fsk = self.demod.fsk;
        let (bits, mut left) = (ap_mask.bits ^ fsk.code.scrambling(), ap_mask.mask);
        while left != 0 {
            let place = left.trailing_zeros();
            visit(fsk.format.bits() - 1 - place as usize, bits >> place & 1 == 1);
            left &= left - 1;
        }
    }
}

/// What one lane supposes of the fading model and the message.
#[derive(Clone, Copy)]
struct Hypothesis {
    model: FadingModel,
    ap_mask: ApMask,
    /// How firmly the AP mask is held.
    odds: f32,
    /// Whether it is worth ordered statistics too.
    leads: bool,
    /// The first bits of the codeword, for which the signal is disbelieved.
    ignored_bits: usize,
}

fn lane_of(values: &[Lanes], lane: usize) -> Vec<f32> {
    values.iter().map(|values| values[lane]).collect()
}

fn times(mut odds: Vec<Lanes>, factors: &[Lanes]) -> Vec<Lanes> {
    for (odds, factors) in odds.iter_mut().zip(factors) {
        *odds = Lanes::each(|lane| odds[lane] * factors[lane]);
    }
    odds
}
