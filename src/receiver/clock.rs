//! Ties a stream's sample count to UTC.
//!
//! Samples arrive some time after they were taken, never before. So the earliest arrivals, not the average ones,
//! trace the true time (minimum-delay filtering, as in NTP), and a stream that stays late has lost samples. For a block
//! that ends at the stream time x and arrives at the Unix time t, with the timeline T(x) = t0 + p (x - x0):
//!
//! ```text
//! lateness  l = t - T(x)
//! anchor    (x0, t0) = (x, t) at once if l < 0, else that of the least l in each window
//! gap       min l over a window, if that exceeds 30 ms or the driver has told of an overflow
//! step      the change in t less the monotonic time
//! ```
//!
//! The pace p comes from [`super::drift`]. Cost: O(1) for each block.

use crate::radio::Stamp;
use crate::slot::Timeline;

/// Arrivals are judged over this long; a stall that clears within it is no gap.
const WINDOW_S: f64 = 2.0;
/// Lateness below this is taken as drift and followed; no decoder minds such an error.
const MIN_GAP_S: f64 = 0.03;
/// The wall clock has been set if it moves this much against the monotonic one.
const MIN_STEP_S: f64 = 0.05;
/// A radio's own time stamps may wander this much without marking a gap.
const STAMP_TOLERANCE_S: f64 = 0.005;
/// Lateness that falls by this much is a backlog being delivered. Any loss lies behind it.
const DRAINED_S: f64 = 1.0;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Finding {
    /// This many seconds of samples were lost.
    Gap(f64),
    /// The clock was set forward by this many seconds, or the machine slept.
    Step(f64),
}

/// A place where samples may have been lost.
struct Suspect {
    stream_s: f64,
    noticed_s: f64,
    first_lateness_s: f64,
    /// The least lateness since, which is the size of the gap.
    lateness_s: f64,
    /// The driver said so, where otherwise the samples may only be held up.
    is_reported: bool,
}

/// The best arrival of the current window.
struct Window {
    opened_s: f64,
    lateness_s: f64,
    /// In stream time and in Unix time.
    point: (f64, f64),
}

#[derive(Default)]
pub(crate) struct SampleClock {
    /// The wall clock less the monotonic one, at the last arrival.
    skew_s: Option<f64>,
    has_overflowed: bool,
    suspect: Option<Suspect>,
    window: Option<Window>,
}

impl SampleClock {
    /// Samples were lost just before the next block.
    pub fn overflow(&mut self) {
        self.has_overflowed = true;
    }

    pub fn is_measuring_gap(&self) -> bool {
        self.suspect.is_some()
    }

    /// Takes the stamp of the block that fills `block_s` of the stream, and corrects the timeline by it.
    pub fn observe(&mut self, timeline: &mut Timeline, block_s: std::ops::Range<f64>, stamp: Stamp) -> Vec<Finding> {
        let is_reported = std::mem::take(&mut self.has_overflowed);
        let Stamp::Arrival { unix_s, monotonic_s } = stamp else {
            return follow(timeline, block_s.start, stamp.start_s(0.0)).into_iter().collect();
        };
        let mut findings = Vec::new();
        let step_s = self.skew_s.replace(unix_s - monotonic_s).map_or(0.0, |before| unix_s - monotonic_s - before);
        if step_s.abs() > MIN_STEP_S {
            self.suspect = None;
            self.insert_break(timeline, block_s.start, step_s);
            findings.push(Finding::Step(step_s));
        }
        if is_reported {
            // Lateness before an overflow was the queue filling up, unless it followed another overflow.
            let earlier = self.suspect.take().filter(|suspect| suspect.is_reported);
            let max_s = unix_s - timeline.unix_s(block_s.end);
            findings.extend(earlier.map(|gap| self.confirm(timeline, gap.stream_s, gap.lateness_s.min(max_s))));
        }

        let lateness_s = unix_s - timeline.unix_s(block_s.end);
        self.suspect.take_if(|suspect| !suspect.is_reported && lateness_s < suspect.first_lateness_s - DRAINED_S);
        if is_reported || lateness_s > MIN_GAP_S {
            self.suspect.get_or_insert(Suspect {
                stream_s: block_s.start,
                noticed_s: monotonic_s,
                first_lateness_s: lateness_s,
                lateness_s,
                is_reported,
            });
        }
        if let Some(mut suspect) = self.suspect.take() {
            suspect.lateness_s = suspect.lateness_s.min(lateness_s);
            let is_real = suspect.is_reported || suspect.lateness_s > MIN_GAP_S;
            if is_real && monotonic_s - suspect.noticed_s < WINDOW_S {
                self.suspect = Some(suspect);
            } else if is_real {
                findings.push(self.confirm(timeline, suspect.stream_s, suspect.lateness_s));
            }
        }
        if self.suspect.is_none() {
            self.track(timeline, (block_s.end, unix_s), monotonic_s);
        }
        timeline.settled_s = self.suspect.as_ref().map_or(f64::INFINITY, |suspect| suspect.stream_s);
        findings
    }

    fn confirm(&mut self, timeline: &mut Timeline, stream_s: f64, gap_s: f64) -> Finding {
        self.insert_break(timeline, stream_s, gap_s.max(0.0));
        Finding::Gap(gap_s.max(0.0))
    }

    /// From `stream_s` on, the stream is later by `jump_s`.
    pub fn insert_break(&mut self, timeline: &mut Timeline, stream_s: f64, jump_s: f64) {
        timeline.resume(stream_s, timeline.unix_s(stream_s) + jump_s);
        self.window = None;
    }

    /// Follows the earliest arrivals: at once when one is earlier than thought possible, else window by window.
    fn track(&mut self, timeline: &mut Timeline, point: (f64, f64), monotonic_s: f64) {
        let lateness_s = point.1 - timeline.unix_s(point.0);
        if lateness_s < 0.0 {
            timeline.adjust(point.0, point.1);
        }
        if lateness_s < -MIN_GAP_S {
            // A backlog is draining.
            self.window = None;
        }
        let window = self.window.get_or_insert(Window { opened_s: monotonic_s, lateness_s, point });
        if lateness_s <= window.lateness_s {
            (window.lateness_s, window.point) = (lateness_s.max(0.0), point);
        }
        if let Some(Window { point, .. }) = self.window.take_if(|window| monotonic_s - window.opened_s >= WINDOW_S) {
            timeline.adjust(point.0, point.1);
        }
    }
}

/// Believes a time stamp that came with the samples.
fn follow(timeline: &mut Timeline, stream_s: f64, unix_s: f64) -> Option<Finding> {
    let jump_s = unix_s - timeline.unix_s(stream_s);
    if jump_s.abs() <= STAMP_TOLERANCE_S {
        timeline.adjust(stream_s, unix_s);
        return None;
    }
    timeline.resume(stream_s, unix_s);
    Some(if jump_s > 0.0 { Finding::Gap(jump_s) } else { Finding::Step(jump_s) })
}

#[cfg(test)]
mod tests {
    use super::*;

    const BLOCK_S: f64 = 0.02;
    const START_S: f64 = 1_773_489_600.0;

    /// A radio and a computer in simulated time. Blocks arrive 2 to 30 ms late.
    struct Rig {
        clock: SampleClock,
        timeline: Timeline,
        random: fastrand::Rng,
        stream_s: f64,
        true_s: f64,
        wall_error_s: f64,
        /// No block arrives before this.
        stalled_until_s: f64,
        findings: Vec<Finding>,
    }

    impl Rig {
        fn new() -> Self {
            Self {
                clock: SampleClock::default(),
                timeline: Timeline::starting_at(START_S + 0.025),
                random: fastrand::Rng::with_seed(1),
                stream_s: 0.0,
                true_s: 0.0,
                wall_error_s: 0.0,
                stalled_until_s: 0.0,
                findings: Vec::new(),
            }
        }

        /// Runs a radio whose rate is `speed` times the nominal one.
        fn run(&mut self, seconds: f64, speed: f64) {
            for _ in 0..(seconds / BLOCK_S) as usize {
                self.true_s += BLOCK_S / speed;
                let monotonic_s = (self.true_s + 0.002 + 0.028 * self.random.f64().powi(3)).max(self.stalled_until_s);
                let stamp = Stamp::Arrival { unix_s: START_S + monotonic_s + self.wall_error_s, monotonic_s };
                self.findings.extend(self.clock.observe(
                    &mut self.timeline,
                    self.stream_s..self.stream_s + BLOCK_S,
                    stamp,
                ));
                self.stream_s += BLOCK_S;
            }
        }

        fn now(&self) -> (f64, f64) {
            (self.stream_s, START_S + self.true_s + self.wall_error_s)
        }

        #[track_caller]
        fn assert_on_time(&self, (stream_s, unix_s): (f64, f64)) {
            let error_s = self.timeline.unix_s(stream_s) - unix_s;
            assert!(error_s.abs() < 0.005, "{error_s} s off");
        }

        fn breaks(&self) -> Vec<Finding> {
            let rounded = |seconds: f64| (seconds * 100.0).round() / 100.0;
            let round = |finding: &Finding| match *finding {
                Finding::Gap(seconds) => Finding::Gap(rounded(seconds)),
                Finding::Step(seconds) => Finding::Step(rounded(seconds)),
            };
            self.findings.iter().map(round).collect()
        }
    }

    #[test]
    fn a_drifting_oscillator_is_followed() {
        for ppm in [-70.0, 0.0, 123.4] {
            let mut rig = Rig::new();
            rig.run(4.0 * 3600.0, 1.0 + ppm * 1e-6);
            rig.assert_on_time(rig.now());
            let half_an_hour_ago = rig.now();
            rig.timeline.set_pace(1.0 / (1.0 + ppm * 1e-6));
            rig.run(1800.0, 1.0 + ppm * 1e-6);
            rig.assert_on_time(rig.now());
            rig.assert_on_time(half_an_hour_ago);
            assert_eq!(rig.breaks(), []);
        }
    }

    #[test]
    fn a_gap_is_measured_and_placed_whether_or_not_the_driver_reports_it() {
        for is_reported in [true, false] {
            let mut rig = Rig::new();
            rig.run(9.9, 1.0);
            let before = rig.now();
            rig.run(0.1, 1.0);
            rig.true_s += 1.37;
            if is_reported {
                rig.clock.overflow();
            }
            rig.run(0.1, 1.0);
            let after = rig.now();
            assert!(rig.timeline.settled_s < after.0, "slots must wait for the measurement");
            rig.run(5.0, 1.0);
            assert_eq!(rig.breaks(), [Finding::Gap(1.37)]);
            [before, after, rig.now()].into_iter().for_each(|point| rig.assert_on_time(point));
        }
    }

    #[test]
    fn a_stall_that_loses_nothing_moves_nothing() {
        let mut rig = Rig::new();
        rig.run(10.0, 1.0);
        rig.stalled_until_s = 15.0;
        rig.run(2.0, 1.0);
        let during = rig.now();
        rig.run(10.0, 1.0);
        assert_eq!(rig.breaks(), []);
        rig.assert_on_time(during);
    }

    #[test]
    fn a_slow_catching_up_is_no_gap_and_a_loss_behind_a_backlog_is_placed_there() {
        for lost_s in [0.0, 4.0] {
            let mut rig = Rig::new();
            rig.run(10.0, 1.0);
            let mut during = rig.now();
            for block in 0..1000 {
                rig.stalled_until_s = 20.0 + lost_s + f64::from(block) * BLOCK_S / 2.0;
                rig.run(BLOCK_S, 1.0);
                during = if block == 500 { rig.now() } else { during };
            }
            rig.true_s += lost_s;
            rig.run(10.0, 1.0);
            match rig.breaks()[..] {
                [Finding::Gap(gap_s)] => assert!(lost_s > 0.0 && (gap_s - lost_s).abs() < 0.02),
                ref breaks => assert!(lost_s == 0.0 && breaks.is_empty()),
            }
            [during, rig.now()].into_iter().for_each(|point| rig.assert_on_time(point));
        }
    }

    /// A leap second is a step of -1 s, and a suspension one of hours.
    #[test]
    fn a_step_of_the_clock_is_told_from_a_gap() {
        for step_s in [-1.0, 0.3, -3600.0, 86_400.0 * 365.0] {
            let mut rig = Rig::new();
            rig.run(200.0, 1.00005);
            let before = rig.now();
            rig.run(0.1, 1.00005);
            rig.wall_error_s = step_s;
            rig.run(200.0, 1.00005);
            assert_eq!(rig.breaks(), [Finding::Step(step_s)]);
            [before, rig.now()].into_iter().for_each(|point| rig.assert_on_time(point));
        }
    }
}
