//! Measures a radio's oscillator against the computer's clock, from the times at which its samples arrive.
//!
//! For a block that ends at x seconds of the nominal sample count, and arrives at x + y:
//!
//! ```text
//! y = a + b x + delay,     delay >= 0,     ppm = (1 / (1 + b) - 1) 10^6
//! ```
//!
//! The delays are one-sided, and grow with the load, so a least-squares line reads a change of load as drift. The line
//! taken is the highest one below all points: the edge of their lower convex hull at the mean x (Moon, Skelly and
//! Towsley, 1999). Its uncertainty is judged by how far the floor of the delays strays from it. Each stretch between
//! breaks has an `a` of its own; their slopes are averaged, weighted by 1 / uncertainty^2.
//!
//! Cost: O(n log n) for an estimate from n points, of which an hour has 1800.

use std::collections::VecDeque;

/// Of each such span, only the earliest arrival is kept.
const BIN_S: f64 = 2.0;
/// Older arrivals are forgotten, since the temperature changes.
const MEMORY_S: f64 = 3600.0;
/// A stretch needs this many points, and all stretches together the second number.
const MIN_POINTS: (usize, usize) = (24, 55);
/// The floor is found in each of this many parts of a stretch.
const PARTS: usize = 6;
/// A floor that seems straighter than this may still tilt unseen.
const MIN_STRAY_S: f64 = 80e-6;
/// The uncertainty is this many times the floor's stray over the length of the stretch.
const COVERAGE: f64 = 4.0;

#[derive(Clone, Copy, Debug, PartialEq, serde::Serialize, serde::Deserialize)]
pub(super) struct PpmEstimate {
    /// Positive if the oscillator runs fast.
    pub ppm: f64,
    /// The error is seldom larger.
    pub uncertainty_ppm: f64,
}

#[derive(Clone, Copy)]
struct Arrival {
    x: f64,
    y: f64,
}

#[derive(Default)]
pub(super) struct Drift {
    /// Oldest first. The last one grows.
    stretches: VecDeque<Vec<Arrival>>,
    /// Where the current bin began, and its best point.
    bin: Option<(f64, Arrival)>,
    /// The latest b, by which the points of a bin are compared.
    slope: f64,
}

impl Drift {
    /// Ends the stretch: an unknown number of samples may have been lost.
    pub fn interrupt(&mut self) {
        self.bin = None;
        self.stretches.retain(|points| points.len() >= MIN_POINTS.0);
        self.stretches.push_back(Vec::new());
    }

    pub fn add(&mut self, stream_s: f64, monotonic_s: f64) {
        let point = Arrival { x: stream_s, y: monotonic_s - stream_s };
        let (opened_s, best) = self.bin.get_or_insert((stream_s, point));
        if point.y - best.y < self.slope * (point.x - best.x) {
            *best = point;
        }
        if stream_s - *opened_s < BIN_S {
            return;
        }
        match self.stretches.back_mut() {
            Some(points) => points.push(*best),
            None => self.stretches.push_back(vec![*best]),
        }
        self.bin = None;
        if let Some(oldest) = self.stretches.front_mut() {
            oldest.drain(..oldest.partition_point(|old| old.x + old.y < monotonic_s - MEMORY_S));
            if oldest.is_empty() && self.stretches.len() > 1 {
                self.stretches.pop_front();
            }
        }
    }

    pub fn estimate(&mut self) -> Option<PpmEstimate> {
        let stretches = || self.stretches.iter().filter(|points| points.len() >= MIN_POINTS.0);
        if stretches().map(Vec::len).sum::<usize>() < MIN_POINTS.1 {
            return None;
        }
        let estimate = average(&stretches().map(|points| best_fit(points)).collect::<Vec<_>>());
        self.slope = 1.0 / (1.0 + estimate.ppm * 1e-6) - 1.0;
        Some(estimate)
    }
}

/// A loss too small to be noticed is a step in y. Then the halves on their own do far better than the whole.
fn best_fit(points: &[Arrival]) -> PpmEstimate {
    let (whole, (early, late)) = (fit(points), points.split_at(points.len() / 2));
    if early.len() < MIN_POINTS.1 {
        return whole;
    }
    let halves = average(&[best_fit(early), best_fit(late)]);
    if 2.0 * halves.uncertainty_ppm < whole.uncertainty_ppm { halves } else { whole }
}

fn fit(points: &[Arrival]) -> PpmEstimate {
    let slope = |a: Arrival, b: Arrival| (b.y - a.y) / (b.x - a.x);
    let mut hull: Vec<Arrival> = Vec::new();
    for &point in points {
        while matches!(hull[..], [.., a, b] if slope(a, b) >= slope(b, point)) {
            hull.pop();
        }
        hull.push(point);
    }
    let mean_x = points.iter().map(|point| point.x).sum::<f64>() / points.len() as f64;
    let right = hull.partition_point(|point| point.x <= mean_x).clamp(1, hull.len() - 1);
    let (anchor, b) = (hull[right], slope(hull[right - 1], hull[right]));

    let above = |point: &Arrival| point.y - anchor.y - b * (point.x - anchor.x);
    let floors =
        points.chunks(points.len().div_ceil(PARTS)).map(|part| part.iter().map(above).fold(f64::MAX, f64::min));
    let (stray_s, length_s) = (floors.fold(MIN_STRAY_S, f64::max), points[points.len() - 1].x - points[0].x);
    PpmEstimate { ppm: (1.0 / (1.0 + b) - 1.0) * 1e6, uncertainty_ppm: COVERAGE * stray_s / length_s * 1e6 }
}

/// No surer than their scatter allows.
fn average(estimates: &[PpmEstimate]) -> PpmEstimate {
    let weighted = |value: &dyn Fn(f64) -> f64| -> f64 {
        estimates.iter().map(|estimate| value(estimate.ppm) / estimate.uncertainty_ppm.powi(2)).sum()
    };
    let weight = weighted(&|_| 1.0);
    let ppm = weighted(&|ppm| ppm) / weight;
    let scatter = weighted(&|own| (own - ppm).powi(2)) / (estimates.len() - 1).max(1) as f64;
    PpmEstimate { ppm, uncertainty_ppm: ((COVERAGE * scatter).max(1.0) / weight).sqrt() }
}

#[cfg(test)]
pub(super) mod tests {
    use super::*;

    /// The arrivals of blocks from a USB radio at a busy computer. The floor of their delay wanders by some 100 µs.
    /// The decoders add milliseconds for a part of every 15 s, and other programs do so for minutes on end.
    pub fn arrivals(seed: u64, ppm: f64) -> impl Iterator<Item = (f64, f64)> {
        const BLOCK_S: f64 = 0.034;
        let (mut random, mut floor_s, mut is_loaded) = (fastrand::Rng::with_seed(seed), 0.0, false);
        (1..).map(move |block| {
            let stream_s = f64::from(block) * BLOCK_S;
            floor_s += -floor_s * BLOCK_S / 120.0 + 4e-6 * (random.f64() - 0.5);
            is_loaded ^= random.f64() < BLOCK_S / 180.0;
            let (min_s, mean_s) = if is_loaded || stream_s % 15.0 < 4.0 { (100e-6, 4e-3) } else { (0.0, 300e-6) };
            let delay_s = 1e-3 + floor_s + min_s + 125e-6 * random.f64() - mean_s * (1.0 - random.f64()).ln();
            (stream_s, 5e5 + stream_s / (1.0 + ppm * 1e-6) + delay_s)
        })
    }

    /// The errors and uncertainties after each of some spans, for 40 radios. `mishap` may move an arrival or break.
    fn trials<const N: usize>(spans_s: [f64; N], mishap: impl Fn(&mut Drift, f64) -> f64) -> Vec<[(f64, f64); N]> {
        let trial = |seed: u64| {
            let (mut drift, ppm) = (Drift::default(), (seed % 5) as f64 * 31.7 - 63.4);
            let mut arrivals = arrivals(seed, ppm);
            spans_s.map(|span_s| {
                for (stream_s, monotonic_s) in arrivals.by_ref().take_while(|&(stream_s, _)| stream_s < span_s) {
                    let late_s = mishap(&mut drift, stream_s);
                    drift.add(stream_s, monotonic_s + late_s);
                }
                let estimate = drift.estimate().unwrap();
                ((estimate.ppm - ppm).abs(), estimate.uncertainty_ppm)
            })
        };
        (0..40).map(trial).collect()
    }

    #[track_caller]
    fn assert_within<const N: usize>(trials: &[[(f64, f64); N]], final_ppm: f64) {
        let covered = trials.iter().flatten().filter(|(error, uncertainty)| error <= uncertainty).count();
        let mut last: Vec<_> = trials.iter().map(|trial| trial[N - 1]).collect();
        last.sort_by(|a, b| a.0.total_cmp(&b.0));
        println!("{covered} of {} covered; median {:.3?}, worst {:.3?}", N * 40, last[20], last[39]);
        assert!(covered * 100 >= N * 40 * 92 && last[37].0 < final_ppm);
    }

    #[test]
    fn an_hour_gives_a_tenth_of_a_ppm_and_the_uncertainty_is_honest_throughout() {
        assert_within(&trials([150.0, 420.0, 1200.0, 3600.0], |_, _| 0.0), 0.1);
    }

    #[test]
    fn a_loss_too_small_to_be_noticed_does_not_pass_for_drift() {
        assert_within(&trials([1500.0, 3600.0], |_, stream_s| if stream_s > 1000.0 { 0.008 } else { 0.0 }), 0.25);
    }

    #[test]
    fn a_hopping_radio_is_measured_from_its_turns() {
        let hop = |drift: &mut Drift, stream_s: f64| {
            if stream_s % 120.0 < 0.3 {
                drift.interrupt();
            }
            (stream_s / 120.0).floor() * 0.005
        };
        assert_within(&trials([600.0, 3600.0], hop), 0.5);
    }
}
