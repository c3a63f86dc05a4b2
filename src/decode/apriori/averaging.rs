//! Averaging over periods: a station that repeats itself is decoded from what several slots say together.
//!
//! The noise of different periods is independent, so their log-likelihoods add:
//!
//! ```text
//! L[k, v] = L_own[k, v] + L_1[k, v] + ... + L_n[k, v]        for symbol k and column v
//! ```
//!
//! The sum is decoded for n = 1, 2, ... until it gives a message. Its sender may have moved on, so the slot at hand
//! must also speak for that message by itself. Cost: one run of the code's decoder for each earlier period.

use chrono::{DateTime, Utc};

use super::acceptance::Verdict;
use crate::decode::slot::Slot;
use crate::decode::spectrum::SyncPoint;

/// A decoder's tuning of the average.
pub(in crate::decode) struct Averaging {
    /// How long a trace is kept. Longer reaches weaker signals, but mixes in more messages that have since changed.
    pub periods: i64,
    /// The evidence that the slot at hand must give, in nats. Less reports more stations that have moved on.
    pub min_own_evidence: f32,
}

/// What was demodulated at a sync point where nothing decoded.
pub(in crate::decode) struct Trace<const N: usize> {
    pub point: SyncPoint,
    /// Which of the mode's sync patterns it had.
    pub frame: usize,
    pub log_likelihoods: Vec<[f32; N]>,
}

/// The traces of one channel, each with the start of its slot.
#[derive(Default)]
pub(in crate::decode) struct Traces<const N: usize>(Vec<(DateTime<Utc>, Trace<N>)>);

impl Averaging {
    /// The traces from before `slot`, each with whether it had the same turn as `slot`. Those that had come first,
    /// and the newer before the older.
    pub fn earlier<'a, const N: usize>(&self, traces: &'a Traces<N>, slot: &Slot) -> Vec<(&'a Trace<N>, bool)> {
        let mut aged = Vec::from_iter(traces.0.iter().map(|(start, trace)| (slot.periods_since(*start), trace)));
        aged.retain(|(age, _)| (1..=self.periods).contains(age));
        aged.sort_by_key(|&(age, _)| (age % 2, age));
        aged.into_iter().map(|(age, trace)| (trace, age % 2 == 0)).collect()
    }

    /// Forgets the traces that are too old or `is_spent`, and adds the `new` ones of `slot`.
    pub fn update<const N: usize>(
        &self,
        traces: &mut Traces<N>,
        slot: &Slot,
        new: impl Iterator<Item = Trace<N>>,
        is_spent: impl Fn(&Trace<N>) -> bool,
    ) {
        traces.0.retain(|(start, trace)| (1..=self.periods).contains(&slot.periods_since(*start)) && !is_spent(trace));
        traces.0.extend(new.map(|trace| (slot.start, trace)));
    }

    /// Adds one of `earlier` after another to `sums`, which are the slot's own, until `solve` finds a payload.
    pub fn decode<'a, const N: usize>(
        &self,
        mut sums: Vec<[f32; N]>,
        mut earlier: impl Iterator<Item = &'a Trace<N>>,
        solve: impl Fn(&[[f32; N]]) -> Option<Verdict>,
        own_evidence: impl FnOnce(u128) -> f32,
    ) -> Option<Verdict> {
        let Verdict { payload, .. } = earlier.find_map(|trace| {
            sums.as_flattened_mut()
                .iter_mut()
                .zip(trace.log_likelihoods.as_flattened())
                .for_each(|(sum, term)| *sum += term);
            solve(&sums)
        })?;
        (own_evidence(payload) > self.min_own_evidence).then_some(Verdict { payload, assisted: true })
    }
}
