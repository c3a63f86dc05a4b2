//! MSK144: a frame of 72 ms, or a short one of 20 ms, sent again and again at 2000 bits a second.
//!
//! The decoder finds bursts, folds each into one frame, locks to that, reads its bits and solves the code.

mod bursts;
mod demodulate;
mod long;
mod oqpsk;
mod replica;
mod short;
mod sync;

use std::ops::Range;

use num_complex::Complex32;

use super::baseband;
use crate::decode::apriori::acceptance::Verdict;
use crate::decode::apriori::memory::Memory;
use crate::decode::reception::Reception;
use crate::decode::slot::{Budget, Decode, Depth, Slot};
use crate::fec::Word;
use crate::fec::osd::OsdOrder;
use crate::modes::METEOR_CENTRE_HZ;
use crate::modes::scheme::msk::{self, LONG, MskFrame, SHORT};
use bursts::{Burst, BurstFinder};
use demodulate::Demodulated;
use oqpsk::{RATE_HZ, samples_in};
use replica::Replica;

/// The numbers of frames that are folded. Few trails keep their phase for longer.
const FOLDS: [usize; 10] = [1, 2, 3, 4, 6, 8, 12, 16, 24, 32];
/// A station is expected this near to its last frequency: each trail drifts with its own wind.
const SAME_STATION_HZ: f64 = 30.0;

pub(in crate::decode) fn decode(slot: &Slot, memory: &Memory, budget: Budget) -> Vec<Decode> {
    let samples = baseband::resampled(slot, RATE_HZ);
    if samples.len() < samples_in(&LONG) {
        return Vec::new();
    }
    let effort = Effort::at(budget.depth);
    let mut search =
        SlotDecoder { white: baseband::whitened(&samples), samples, cancelled: Vec::new(), effort, budget };

    let expectations = memory.recall(slot, msk::FORMAT);
    let receptions = search.run(&LONG, |demod| {
        let ap = expectations.at(|old| (old.audio_hz - METEOR_CENTRE_HZ - demod.lock.freq_hz).abs() < SAME_STATION_HZ);
        let verdict = long::solve(&demod.code_bits(), &ap, effort.order)?;
        Some(Solution { verdict, codeword: msk::long_codeword(verdict.payload) })
    });
    let mut decodes = memory.learn(slot, msk::FORMAT, &receptions);

    memory.with_contacts(slot, |contacts| {
        contacts.update(decodes.iter().map(|decode| &decode.message), slot.start);
        let receptions = search.run(&SHORT, |demod| {
            let verdict = short::solve(demod, contacts)?;
            Some(Solution { verdict, codeword: msk::short::codeword(verdict.payload as u16) })
        });
        decodes.extend(receptions.iter().map(|reception| reception.of(contacts.spell(reception.payload as u16))));
    });
    decodes
}

#[derive(Clone, Copy)]
struct Effort {
    max_frames: usize,
    /// Bursts of each length that may fail in one pass. It bounds the work that interference can cause.
    failures: usize,
    locks: usize,
    order: OsdOrder,
    passes: usize,
}

impl Effort {
    fn at(depth: Depth) -> Self {
        match depth {
            Depth::Fast => Self { max_frames: 8, failures: 12, locks: 1, order: OsdOrder::Three, passes: 1 },
            Depth::Normal => Self { max_frames: 16, failures: 24, locks: 3, order: OsdOrder::Four, passes: 2 },
            Depth::Deep => Self { max_frames: 32, failures: 64, locks: 6, order: OsdOrder::Five, passes: 3 },
        }
    }
}

struct Solution {
    verdict: Verdict,
    codeword: Word,
}

struct SlotDecoder {
    /// What is left of the slot.
    samples: Vec<Complex32>,
    /// The same at the beginning of the pass, whitened.
    white: Vec<Complex32>,
    /// Where pings have been taken out.
    cancelled: Vec<Range<usize>>,
    effort: Effort,
    budget: Budget,
}

impl SlotDecoder {
    /// The best reception of each payload.
    fn run(&mut self, frame: &'static MskFrame, solve: impl Fn(&Demodulated) -> Option<Solution>) -> Vec<Reception> {
        let mut receptions = Vec::new();
        // Short frames are not sought in the remains of long ones.
        let taken = std::mem::take(&mut self.cancelled);
        let mut changed: Option<Vec<Range<usize>>> = None;
        for pass in 1..=self.effort.passes {
            let is_fresh = |burst: &Burst| {
                !overlaps(&taken, burst) && changed.as_ref().is_none_or(|changed| overlaps(changed, burst))
            };
            let cancelled = self.pass(frame, is_fresh, &solve, &mut receptions);
            self.cancelled.extend_from_slice(&cancelled);
            if cancelled.is_empty() || pass == self.effort.passes || self.budget.is_spent() {
                break;
            }
            self.white = baseband::whitened(&self.samples);
            changed = Some(cancelled);
        }
        receptions
            .sort_by(|a, b| (a.payload, a.assisted).cmp(&(b.payload, b.assisted)).then(b.snr_db.total_cmp(&a.snr_db)));
        receptions.dedup_by_key(|reception| reception.payload);
        receptions
    }

    /// Tries the bursts, shortest first. Returns the stretches in which it cancelled a ping.
    fn pass(
        &mut self,
        frame: &'static MskFrame,
        is_fresh: impl Fn(&Burst) -> bool,
        solve: impl Fn(&Demodulated) -> Option<Solution>,
        receptions: &mut Vec<Reception>,
    ) -> Vec<Range<usize>> {
        let Effort { max_frames, failures, locks, .. } = self.effort;
        let finder = BurstFinder::new(&self.white, frame, max_frames);
        let mut cancelled = Vec::new();
        for frames in FOLDS.into_iter().filter(|&frames| frames <= max_frames) {
            let mut failed: Vec<usize> = Vec::new();
            for burst in finder.bursts(frames) {
                if failed.len() == failures || self.budget.is_spent() {
                    break;
                }
                let was_tried =
                    failed.iter().any(|start| start.abs_diff(burst.samples.start) < burst.samples.len() / 4);
                if was_tried || !is_fresh(&burst) || overlaps(&cancelled, &burst) {
                    continue;
                }
                let locks = sync::locks(frame, &burst.folded(&self.white), burst.turns, locks);
                let mut demods = locks.into_iter().map(|lock| Demodulated::new(frame, &self.white, &burst, lock));
                let Some((solution, demod)) = demods.find_map(|demod| Some((solve(&demod)?, demod))) else {
                    failed.push(burst.samples.start);
                    continue;
                };
                receptions.push(reception(&burst, &demod, &solution));
                let start = burst.samples.start + demod.lock.start.round() as usize;
                let replica =
                    Replica::new(&frame.transmission(String::new(), solution.codeword), demod.lock.freq_hz, start);
                cancelled.push(replica.cancel(&mut self.samples, burst.samples));
            }
        }
        cancelled
    }
}

fn overlaps(stretches: &[Range<usize>], burst: &Burst) -> bool {
    stretches.iter().any(|stretch| stretch.start < burst.samples.end && burst.samples.start < stretch.end)
}

fn reception(burst: &Burst, demod: &Demodulated, solution: &Solution) -> Reception {
    Reception {
        payload: solution.verdict.payload,
        audio_hz: METEOR_CENTRE_HZ + demod.lock.freq_hz,
        snr_db: demod.snr_db(solution.codeword),
        dt_s: (burst.samples.start.midpoint(burst.samples.end) as f64 / RATE_HZ) as f32,
        drift_hz: 0.0,
        spread_hz: None,
        assisted: solution.verdict.assisted,
    }
}
