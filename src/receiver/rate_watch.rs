//! Counts samples against the computer's clock, to notice a radio that runs at another rate than it should.

/// Samples are counted over this long.
const WINDOW_S: f64 = 10.0;
/// A rate that is further than this from the nominal one is a fault, not an oscillator's error.
const TOLERANCE: f64 = 0.03;
/// A wait for a block that is longer by this much than the block is a stall, which says nothing of the rate.
const MIN_STALL_S: f64 = 1.0;

#[derive(Clone, Copy, Debug)]
pub(super) struct Rate {
    /// The measured rate over the nominal one.
    pub ratio: f64,
    pub is_wrong: bool,
}

/// Both times are seconds: of the stream, and of the monotonic clock.
#[derive(Default)]
pub(super) struct RateWatch {
    opened: Option<(f64, f64)>,
    latest: (f64, f64),
    /// The stalls of this window, and those before it that the source may yet catch up on.
    stalled_s: f64,
    owed_s: f64,
    has_overflowed: bool,
    /// The last window's error, if it was beyond the tolerance.
    suspicion: Option<f64>,
}

impl RateWatch {
    /// For a stream that resumes after this long.
    pub fn owing(owed_s: f64) -> Self {
        Self { owed_s, ..Self::default() }
    }

    /// An overflow explains a shortfall, and is reported as what it is.
    pub fn overflow(&mut self) {
        self.has_overflowed = true;
    }

    pub fn observe(&mut self, stream_s: f64, monotonic_s: f64) -> Option<Rate> {
        let before = std::mem::replace(&mut self.latest, (stream_s, monotonic_s));
        let opened = self.opened.replace(self.opened.unwrap_or(self.latest))?;
        self.stalled_s +=
            Some((monotonic_s - before.1) - (stream_s - before.0)).filter(|&s| s > MIN_STALL_S).unwrap_or(0.0);
        let (given_s, elapsed_s) = (stream_s - opened.0, monotonic_s - opened.1);
        if elapsed_s < WINDOW_S {
            return None;
        }
        self.opened = Some(self.latest);
        let stalled_s = std::mem::take(&mut self.stalled_s);
        let excused_s = (given_s - elapsed_s).clamp(-stalled_s, self.owed_s);
        // What is not caught up on at once was lost.
        self.owed_s = if excused_s.abs() > TOLERANCE * elapsed_s { self.owed_s - excused_s } else { 0.0 };
        let ratio = (given_s - excused_s) / elapsed_s;
        let is_explained = std::mem::take(&mut self.has_overflowed) && ratio < 1.0;
        let error = Some(ratio - 1.0).filter(|error| error.abs() > TOLERANCE && !is_explained);
        // One window can be bent by a gap, or by a backlog at the start.
        let is_wrong = std::mem::replace(&mut self.suspicion, error).zip(error).is_some_and(|(a, b)| a * b > 0.0);
        Some(Rate { ratio, is_wrong })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The rates that are called wrong in two minutes, if the block that ends at each time arrives at `arrival_s`.
    fn alarms(arrival_s: impl Fn(f64) -> f64) -> Vec<f64> {
        let mut channel = RateWatch::default();
        let rates =
            (1..6000).filter_map(|block| channel.observe(f64::from(block) * 0.02, arrival_s(f64::from(block) * 0.02)));
        rates.filter(|rate| rate.is_wrong).map(|rate| (rate.ratio * 100.0).round() / 100.0).collect()
    }

    #[test]
    fn a_wrong_rate_is_measured() {
        assert_eq!(alarms(|stream_s| stream_s / 0.9), [0.9; 12]);
        assert_eq!(alarms(|stream_s| stream_s / 2.0), [2.0; 4]);
    }

    #[test]
    fn neither_a_stall_nor_the_catching_up_is_a_wrong_rate() {
        for speed in [1.0, 1.3, 2.0, 50.0] {
            let resumed = |stream_s: f64| if stream_s < 14.0 { stream_s } else { 39.0 + (stream_s - 14.0) / speed };
            assert_eq!(alarms(|stream_s| resumed(stream_s).max(stream_s)), [0.0; 0], "at {speed} times");
        }
    }
}
