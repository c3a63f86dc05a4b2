//! Averaging over periods: a station that repeats itself is decoded from what several slots say together.

use chrono::{DateTime, Utc};

use super::metric::Reading;
use crate::modes::Slot;
use crate::modes::spectrum::Place;

/// A reading is kept for this many periods.
const PERIODS_KEPT: i64 = 14;
/// The most readings that a slot leaves, at 16 kB each.
const MOST_A_SLOT: usize = 8;

/// What was read at a place where nothing decoded.
pub(super) struct Trace {
    pub place: Place,
    /// Which of the mode's frames it had.
    pub frame: usize,
    /// How well it spoke for a signal, in nats.
    pub fit: f32,
    pub reading: Reading,
}

/// The traces of one channel, each with the start of its slot.
#[derive(Default)]
pub(super) struct Traces(Vec<(DateTime<Utc>, Trace)>);

impl Traces {
    /// The traces from before `slot`, each with whether it had the same turn as `slot`. Those that had come first,
    /// and the newer before the older.
    pub fn before(&self, slot: &Slot) -> Vec<(&Trace, bool)> {
        let mut aged: Vec<(i64, &Trace)> =
            self.0.iter().map(|(start, trace)| (slot.periods_since(*start), trace)).collect();
        aged.retain(|(age, _)| (1..=PERIODS_KEPT).contains(age));
        aged.sort_by_key(|&(age, _)| (age % 2, age));
        aged.into_iter().map(|(age, trace)| (trace, age % 2 == 0)).collect()
    }

    /// Adds the best of `new`, and forgets the traces that are too old or `is_spent`.
    pub fn update(&mut self, slot: &Slot, mut new: Vec<Trace>, is_spent: impl Fn(&Trace) -> bool) {
        self.0.retain(|(start, trace)| (1..PERIODS_KEPT).contains(&slot.periods_since(*start)) && !is_spent(trace));
        new.retain(|trace| !is_spent(trace));
        new.sort_by(|a, b| b.fit.total_cmp(&a.fit));
        self.0.extend(new.into_iter().take(MOST_A_SLOT).map(|trace| (slot.start, trace)));
    }
}

/// `reading` together with the first of `earlier`, then with the first two, and so on.
pub(super) fn sums<'a>(reading: &Reading, earlier: impl Iterator<Item = &'a Trace>) -> impl Iterator<Item = Reading> {
    let scores = Vec::from_iter(reading.chances.iter().map(|chances| chances.map(f32::ln)));
    earlier.scan(scores, |scores, trace| {
        let chances = trace.reading.chances.as_flattened();
        scores.as_flattened_mut().iter_mut().zip(chances).for_each(|(score, chance)| *score += chance.ln());
        Some(Reading::new(scores.clone()))
    })
}
