//! Notices a stream that is no reception: zeros, DC, or one buffer over and over.
//!
//! Noise never repeats. So a rolling hash marks the last 64 values, and the stream is searched for the mark. If it
//! comes again after P values, it is expected after every further P, and only those places need be looked at.

/// Each step shifts the oldest value's part out of the hash.
const WINDOW: u64 = 64;
/// The longest buffer that is noticed, in seconds and in values.
const MAX_PERIOD: (f64, u64) = (6.0, 1 << 22);
/// Searches are spaced so that they hash no more than this many values a second.
const MAX_VALUES_PER_S: f64 = 500e3;
/// A short period is confirmed only at multiples at least this far apart.
const MIN_STRIDE: u64 = 4096;
/// It must hold for this long, and for this many strides.
const MIN_REPETITION: (f64, u32) = (3.0, 2);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Repetition {
    /// Zeros or DC.
    Constant,
    /// With a period of this many samples.
    Buffer(u64),
}

#[derive(Clone, Copy)]
enum SearchPhase {
    Marking,
    Searching { from: u64 },
    Confirming { from: u64, period: u64, strides: u32 },
}

pub(super) struct RepetitionWatch {
    values_per_s: f64,
    values_per_sample: u64,
    position: u64,
    /// Where the hash is next looked at.
    due: u64,
    hash: u64,
    mark: u64,
    stage: SearchPhase,
    has_searched: bool,
}

impl RepetitionWatch {
    pub fn new(rate_hz: f64, values_per_sample: usize) -> Self {
        let (values_per_s, values_per_sample) = (rate_hz * values_per_sample as f64, values_per_sample as u64);
        Self {
            values_per_s,
            values_per_sample,
            position: 0,
            due: WINDOW,
            hash: 0,
            mark: 0,
            stage: SearchPhase::Marking,
            has_searched: false,
        }
    }

    pub fn take(&mut self, mut values: &[f32]) {
        loop {
            let skipped = (self.due - self.position).saturating_sub(WINDOW).min(values.len() as u64);
            self.position += skipped;
            let Some((value, rest)) = values[skipped as usize..].split_first() else { return };
            // The sum makes -0 and 0 alike. The low bits of a converted integer are zero, so the high ones are folded in.
            let mixed = u64::from((value + 0.0).to_bits()).wrapping_mul(0x9E37_79B9_7F4A_7C15);
            self.hash = (self.hash << 1).wrapping_add(mixed ^ mixed >> 32);
            (values, self.position) = (rest, self.position + 1);
            if self.position == self.due {
                self.advance();
            }
        }
    }

    fn advance(&mut self) {
        let (is_mark, position) = (self.hash == self.mark, self.position);
        let stride = |period: u64| MIN_STRIDE.next_multiple_of(period);
        let max_period = ((MAX_PERIOD.0 * self.values_per_s) as u64).min(MAX_PERIOD.1);
        let step;
        (self.stage, step) = match self.stage {
            SearchPhase::Marking => {
                self.mark = self.hash;
                (SearchPhase::Searching { from: position }, 1)
            }
            SearchPhase::Searching { from } if is_mark => {
                (SearchPhase::Confirming { from, period: position - from, strides: 0 }, stride(position - from))
            }
            SearchPhase::Searching { from } if position - from < max_period => (self.stage, 1),
            SearchPhase::Confirming { from, period, strides } if is_mark => {
                (SearchPhase::Confirming { from, period, strides: strides.saturating_add(1) }, stride(period))
            }
            SearchPhase::Searching { .. } => {
                let rest = max_period as f64 * (self.values_per_s / MAX_VALUES_PER_S - 1.0);
                (SearchPhase::Marking, (rest as u64).max(1))
            }
            SearchPhase::Confirming { .. } => (SearchPhase::Marking, 1),
        };
        self.has_searched |= matches!(self.stage, SearchPhase::Marking);
        self.due = position + step;
    }

    /// Whether any search has come to nothing.
    pub fn has_searched(&self) -> bool {
        self.has_searched
    }

    pub fn repetition(&self) -> Option<Repetition> {
        let SearchPhase::Confirming { from, period, strides } = self.stage else { return None };
        let has_held = (self.position - from) as f64 >= MIN_REPETITION.0 * self.values_per_s;
        (has_held && strides >= MIN_REPETITION.1).then(|| match period.div_ceil(self.values_per_sample) {
            1 => Repetition::Constant,
            samples => Repetition::Buffer(samples),
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// What is found in each second of IQ at 48 kS/s.
    fn findings(values: impl Iterator<Item = f32>, seconds: usize) -> Vec<Option<Repetition>> {
        let (mut channel, values) = (RepetitionWatch::new(48e3, 2), Vec::from_iter(values.take(seconds * 96_000)));
        let second = |values: &[f32]| {
            values.chunks(1918).for_each(|piece| channel.take(piece));
            channel.repetition()
        };
        values.chunks(96_000).map(second).collect()
    }

    /// An 8-bit converter with next to no input: one value in `rarity` differs.
    fn faint_noise(rarity: u32) -> impl Iterator<Item = f32> {
        let mut random = fastrand::Rng::with_seed(rarity.into());
        std::iter::repeat_with(move || if random.u32(..rarity) == 0 { 1.0 / 256.0 } else { -1.0 / 256.0 })
    }

    #[test]
    fn zeros_dc_and_buffers_are_found_soon_after_they_begin_and_only_while_they_last() {
        let buffer = |samples: usize| Vec::from_iter(faint_noise(3).take(2 * samples));
        let cases = [
            (vec![0.0], Repetition::Constant),
            (vec![0.25, -0.1], Repetition::Constant),
            (buffer(1021), Repetition::Buffer(1021)),
            (buffer(131_072), Repetition::Buffer(131_072)),
        ];
        for (period, repetition) in cases {
            let stuck = period.into_iter().cycle().take(20 * 96_000);
            let found = findings(faint_noise(2).take(100_000).chain(stuck).chain(faint_noise(2)), 26);
            assert_eq!((found[2], found[16], found[20], found[25]), (None, Some(repetition), Some(repetition), None));
        }
    }

    #[test]
    fn the_faintest_noise_is_no_repetition() {
        for rarity in [2, 30, 300] {
            assert!(findings(faint_noise(rarity), 60).iter().all(Option::is_none), "one in {rarity}");
        }
    }
}
