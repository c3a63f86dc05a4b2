//! From a reading to a message: the decoders of each kind of code, cheapest first.

use super::effort::Effort;
use super::judge::{ASSISTED_MARGIN, Judge, Share};
use super::reading::Reading;
use super::track::{self, Direction, Path, Paths, Tracker};
use super::{Code, demap};
use crate::dsp::lanes::*;
use crate::fec::belief::Beliefs;
use crate::fec::ldpc::Ldpc;
use crate::fec::osd::{self, Order};
use crate::fec::{Word, convolutional};
use crate::modes::acceptance::Verdict;
use crate::modes::expectation::{Hint, Outlook};
use crate::modes::surprise;

/// Lanes come in groups that suppose the same of the message, each lane on another path.
const GROUP: usize = 4;
/// The odds of a bit that nearly all messages share, and of a hinted one.
const USUAL_ODDS: f32 = 30.0;
const HINTED_ODDS: f32 = 1e4;
/// An operator who answers late changes the message after it has begun, so that its start belongs to another.
const IGNORED_BITS: [usize; GROUP] = [0, 21, 42, 63];
/// Sweeps of belief propagation between one tracking of the gain and the next.
const SWEEPS_A_ROUND: usize = 4;
/// A reading with less information than this, in nats, cannot confirm even a remembered message.
const LEAST_INFORMATION: f32 = 14.0;
/// Steps that sequential decoding may take before ordered statistics do better.
const SEQUENTIAL_STEPS: usize = 1500;

pub(super) struct Solver<'a> {
    pub reading: &'a Reading<'a>,
    pub outlook: &'a Outlook<'a>,
    pub shares: &'a [Share],
    pub effort: &'a Effort,
}

impl Solver<'_> {
    pub fn solve(&self) -> Option<Verdict> {
        if self.reading.best_information() < LEAST_INFORMATION {
            return None;
        }
        let mut judge = Judge::new(self.reading, self.outlook, self.shares);
        let soft_bits = self.reading.soft_bits();
        let found = match self.reading.fsk.code {
            Code::Ldpc { ldpc, .. } => self.solve_ldpc(ldpc, &soft_bits, &mut judge),
            Code::Convolutional(_) => self.solve_convolutional(&soft_bits, &mut judge),
        };
        found.or_else(|| judge.test(self.outlook.repeats())).or(judge.best())
    }

    /// Whether `path` tells enough for a message that needs this much evidence to stand a chance.
    fn is_hopeful(&self, path: Path, evidence: f32) -> bool {
        self.reading.information[path.0] >= evidence + self.effort.information_margin
    }

    fn solve_convolutional(&self, soft_bits: &[Lanes], judge: &mut Judge<'_>) -> Option<Verdict> {
        let fsk = self.reading.fsk;
        let paths = self.reading.paths[..self.effort.paths].iter();
        let hopeful = paths.filter(|&&path| self.is_hopeful(path, surprise::least(fsk.format) + fsk.margin));
        let readings: Vec<Vec<f32>> =
            hopeful.map(|path| lane_of(&soft_bits[..fsk.code.linear().length()], path.0)).collect();
        judge.test(convolutional::decode(readings.first()?, SEQUENTIAL_STEPS)).or_else(|| {
            readings
                .iter()
                .find_map(|soft_bits| judge.test(osd::decode(fsk.code.linear(), soft_bits, self.effort.order)))
        })
    }

    /// Belief propagation in turn with the tracker, each helping the other; then ordered statistics.
    fn solve_ldpc(&self, ldpc: &Ldpc, soft_bits: &[Lanes], judge: &mut Judge<'_>) -> Option<Verdict> {
        let (reading, fsk) = (self.reading, self.reading.fsk);
        let (frame, scrambling) = (&fsk.frame, fsk.code.scrambling());
        let suppositions = self.suppositions(soft_bits);
        let is_hopeful = |lane: &Lane| {
            self.is_hopeful(
                lane.path,
                lane.hint.surprise_left + if lane.odds == HINTED_ODDS { ASSISTED_MARGIN } else { fsk.margin },
            )
        };
        if !suppositions.iter().any(is_hopeful) {
            return None;
        }
        let paths = suppositions.map(|lane| lane.path);
        let tracker = Tracker { paths: &Paths::new(&paths), ..reading.tracking.as_ref()?.0 };
        let mut likelihoods: Vec<Lanes> = reading.likelihoods.iter().map(|all| track::select(all, &paths)).collect();
        let supposed = self.supposed_odds(&suppositions);
        let mut known = supposed.clone();
        let mut beliefs = Beliefs::new(ldpc);
        let mut summed = vec![Lanes::default(); known.len()];
        let mut snapshots = Vec::new();
        let mut settled = 0u16;
        for round in 0..self.effort.rounds {
            if round > 0 {
                known = times(beliefs.extrinsic(), &supposed);
                let priors = demap::choice_priors(frame, &known);
                let [forwards, backwards] =
                    [Direction::Forwards, Direction::Backwards].map(|way| tracker.pass(way, Some(&priors)));
                likelihoods = tracker.likelihoods(&forwards, &backwards);
            }
            let mut heard = times(demap::bit_odds(frame, &likelihoods, &known), &supposed);
            for (index, lane) in suppositions.iter().enumerate() {
                heard[..lane.ignored_bits].iter_mut().for_each(|odds| odds[index] = 1.0);
            }
            beliefs.hear(&heard);
            if round == 0 {
                demap::add_logarithms(&mut summed, &heard);
            }
            for _ in 0..SWEEPS_A_ROUND {
                let fresh = beliefs.iterate() & !settled;
                settled |= fresh;
                let mut payloads: Vec<u128> =
                    (0..LANES).filter(|lane| fresh >> lane & 1 == 1).filter_map(|lane| beliefs.payload(lane)).collect();
                payloads.dedup();
                if let Some(verdict) = judge.test(payloads.iter().map(|payload| payload ^ scrambling)) {
                    return Some(verdict);
                }
                demap::add_logarithms(&mut summed, beliefs.odds());
            }
            if self.effort.snapshots >> round & 1 == 1 {
                snapshots.push(summed.clone());
            }
        }

        let leaders = suppositions
            .iter()
            .enumerate()
            .filter(|(index, lane)| lane.leads && index % GROUP < self.effort.paths && is_hopeful(lane));
        snapshots.iter().find_map(|summed| {
            leaders.clone().find_map(|(index, lane)| {
                let mut soft_bits = lane_of(summed, index);
                if lane.odds == HINTED_ODDS {
                    self.each_hinted_bit(lane.hint, |bit, is_one| {
                        soft_bits[bit] = if is_one { -osd::CERTAIN } else { osd::CERTAIN }
                    });
                }
                let payloads = osd::decode(
                    &ldpc.code,
                    &soft_bits,
                    if lane.odds == HINTED_ODDS { Order::Three } else { self.effort.order },
                );
                judge.test(payloads.iter().map(|payload| payload ^ scrambling))
            })
        })
    }

    /// What each lane supposes. The first group takes the message to be of the usual kind, and the next ones try
    /// hints from memory. Groups left over try worse paths. The last supposes nothing, and may ignore the start.
    fn suppositions(&self, soft_bits: &[Lanes]) -> [Lane; LANES] {
        let fsk = self.reading.fsk;
        let scrambling = Word::from_number(fsk.code.scrambling(), fsk.format.bits());
        let path = self.reading.paths[1].0;
        let payload_bits: Vec<f32> = (0..fsk.format.bits())
            .map(|bit| if scrambling.bit(bit) { -soft_bits[bit][path] } else { soft_bits[bit][path] })
            .collect();
        let hints = if self.effort.uses_hints { self.outlook.hints(&payload_bits) } else { Vec::new() };
        let (mask, bits) = surprise::usual_bits(fsk.format);
        let usual = Hint { mask, bits, surprise_left: surprise::least(fsk.format) };
        let plain = Lane { path: self.reading.paths[1], hint: usual, odds: USUAL_ODDS, leads: false, ignored_bits: 0 };
        std::array::from_fn(|lane| {
            let (group, path) = (lane / GROUP, self.reading.paths[lane % GROUP]);
            match group.checked_sub(1).map(|index| hints.get(index)) {
                None => Lane { path, leads: true, ..plain },
                Some(Some(&hint)) if lane < LANES - GROUP => {
                    Lane { path, hint, odds: HINTED_ODDS, leads: true, ..plain }
                }
                Some(_) if lane >= LANES - GROUP => {
                    Lane { odds: 1.0, ignored_bits: IGNORED_BITS[lane % GROUP], ..plain }
                }
                Some(_) => Lane { path: self.reading.paths[lane - hints.len() * GROUP], ..plain },
            }
        })
    }

    fn supposed_odds(&self, suppositions: &[Lane; LANES]) -> Vec<Lanes> {
        let mut odds = vec![Lanes::all(1.0); self.reading.fsk.frame.bit_count()];
        for (index, lane) in suppositions.iter().enumerate() {
            self.each_hinted_bit(lane.hint, |bit, is_one| {
                odds[bit][index] = if is_one { lane.odds.recip() } else { lane.odds }
            });
        }
        odds
    }

    /// Visits each codeword bit that `hint` fixes, with its value.
    fn each_hinted_bit(&self, hint: Hint, mut visit: impl FnMut(usize, bool)) {
        let fsk = self.reading.fsk;
        let (bits, mut left) = (hint.bits ^ fsk.code.scrambling(), hint.mask);
        while left != 0 {
            let place = left.trailing_zeros();
            visit(fsk.format.bits() - 1 - place as usize, bits >> place & 1 == 1);
            left &= left - 1;
        }
    }
}

/// What one lane supposes of the path and the message.
#[derive(Clone, Copy)]
struct Lane {
    path: Path,
    hint: Hint,
    /// How firmly the hint is held.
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
