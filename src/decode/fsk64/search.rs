//! Finds candidates by energy detection of the sync pattern, over frequency, time, drift and Doppler spread.
//!
//! ```text
//! m     = the mean of the pattern's K cells in a layer whose cells are W bauds wide; 1 in noise
//! score = K W (m - 1 - ln m)
//! ```
//!
//! That is the generalised likelihood ratio, in nats, for K W exponential powers of unknown mean. m is first divided by
//! the level of the same tones while the sync is off, which rules out a carrier.
//! Cost, for each layer: O(bins × lags × drifts × K). Each layer has half the bins and drifts of the one before.

use std::ops::Range;

use super::pyramid::{Layer, Pyramid, RUN};
use crate::decode::spectrum::{BINS_PER_BAUD, STEPS_PER_SYMBOL, SyncPoint};
use crate::dsp::lanes::*;
use crate::dsp::stats::peak_position;
use crate::modes::scheme::fsk64::Fsk64Frame;

/// Most signals do not drift, so one that seems to must score about this much more, in standard deviations.
const DRIFT_HANDICAP: f32 = 0.4;
/// While the sync is off, its tones may be this many standard deviations above noise before that counts against it.
const OFF_TOLERANCE: f32 = 1.5;

#[derive(Clone, Copy, Debug)]
pub(super) struct Candidate<'a> {
    pub frame: &'a Fsk64Frame,
    pub point: SyncPoint,
    /// Of the layer that it was found in, in bauds.
    pub width: usize,
    /// How unlikely the sync's power is in noise, in nats.
    pub score: f32,
}

/// What is searched.
pub(super) struct SyncSearch<'a> {
    pub pyramid: &'a Pyramid,
    pub spacing: usize,
    pub lowest_tones: Range<f64>,
    pub times: Range<f32>,
    pub max_drift: f32,
}

/// A frame with a drift, as the offsets of its sync cells from the cell of its start and lowest tone.
struct SyncPattern<'a> {
    frame: &'a Fsk64Frame,
    drift: f32,
    offsets: Vec<isize>,
}

impl SyncSearch<'_> {
    /// Up to `max` sync points from each layer, the narrow before the wide and then the best first.
    pub fn candidates<'a>(&self, frames: &'a [Fsk64Frame], min_score: f32, max: usize) -> Vec<Candidate<'a>> {
        let mut all: Vec<Candidate<'a>> = Vec::new();
        for layer in &self.pyramid.layers {
            let mut found = self.peaks(layer, frames, min_score);
            let is_same = |a: SyncPoint, b: SyncPoint| {
                (a.freq - b.freq).abs() < layer.width as f64 && (a.time - b.time).abs() < 1.0
            };
            found.retain(|new| !all.iter().any(|old| old.score > new.score && is_same(old.point, new.point)));
            found.sort_by(|a, b| b.score.total_cmp(&a.score));
            all.extend(found.into_iter().take(max));
        }
        all
    }

    /// The cell that holds `tone` during `symbol` for a candidate, in its own layer.
    pub fn cell(&self, candidate: &Candidate<'_>, symbol: usize, tone: u8) -> f32 {
        let Candidate { frame, point, width, .. } = *candidate;
        let layer = &self.pyramid.layers[width.ilog2() as usize];
        let bin = (self.pyramid.bin(point.freq) / width as f64).round() as usize;
        let start = self.pyramid.row(point.time).round() as usize * layer.bins + bin;
        let index = start.wrapping_add_signed(self.offset(layer, frame, point.drift, symbol, tone));
        layer.cells.get(index).copied().unwrap_or(1.0)
    }

    fn offset(&self, layer: &Layer, frame: &Fsk64Frame, drift: f32, symbol: usize, tone: u8) -> isize {
        let bauds = (usize::from(tone) * self.spacing) as f32 + drift * frame.drifted(symbol);
        (symbol * STEPS_PER_SYMBOL * layer.bins) as isize
            + (bauds * BINS_PER_BAUD as f32 / layer.width as f32).round() as isize
    }

    fn peaks<'a>(&self, layer: &Layer, frames: &'a [Fsk64Frame], min_score: f32) -> Vec<Candidate<'a>> {
        let steps = (self.max_drift / layer.width as f32).round() as i32;
        let mut patterns = Vec::new();
        for frame in frames {
            for drift in (-steps..=steps).map(|step| (step * layer.width as i32) as f32) {
                let offsets = frame.sync.iter().map(|&(symbol, tone)| self.offset(layer, frame, drift, symbol, tone));
                patterns.push(SyncPattern { frame, drift, offsets: offsets.collect() });
            }
        }
        let [first_bin, last_bin] = [self.lowest_tones.start, self.lowest_tones.end]
            .map(|freq| (self.pyramid.bin(freq) / layer.width as f64).round() as usize);
        let rows = self.pyramid.row(self.times.start) as usize..self.pyramid.row(self.times.end).ceil() as usize + 1;
        let (means, choices) = vectorised!(scan(layer, &patterns, first_bin - 1..last_bin + 2, rows.clone()));

        let mut peaks = Vec::new();
        for index in 1..=last_bin - first_bin + 1 {
            let (pattern, row) = (&patterns[choices[index] as usize / rows.end], choices[index] as usize % rows.end);
            let score =
                |mean: f32| (pattern.offsets.len() * layer.width) as f32 * (mean.max(1.0) - 1.0 - mean.max(1.0).ln());
            if means[index] <= means[index - 1] || means[index] < means[index + 1] || score(means[index]) < min_score {
                continue;
            }
            let bin = (first_bin - 1) as f64 + f64::from(peak_position(&means, index));
            let freq = self.pyramid.freq(bin * layer.width as f64);
            let point = SyncPoint { time: self.pyramid.time(row), freq, drift: pattern.drift };
            let mut candidate = Candidate { frame: pattern.frame, point, width: layer.width, score: 0.0 };
            candidate.score = score(means[index] / self.level_while_off(&candidate));
            peaks.extend(Some(candidate).filter(|candidate| candidate.score >= min_score));
        }
        peaks
    }

    /// Above 1 where a carrier, rather than a signal, has lit the sync cells.
    fn level_while_off(&self, candidate: &Candidate<'_>) -> f32 {
        let Fsk64Frame { sync, data, .. } = candidate.frame;
        let cells =
            data.iter().zip(sync.iter().cycle()).map(|(&symbol, &(_, tone))| self.cell(candidate, symbol, tone));
        let count = data.len().max(1) as f32;
        (cells.sum::<f32>() / count - OFF_TOLERANCE / (count * candidate.width as f32).sqrt()).max(1.0)
    }
}

/// For each bin, the highest mean of any pattern at any row, and `pattern * rows.end + row` for where it was.
#[simd]
fn scan<S: Simd>(
    simd: S,
    layer: &Layer,
    patterns: &[SyncPattern<'_>],
    bins: Range<usize>,
    rows: Range<usize>,
) -> (Vec<f32>, Vec<f32>) {
    const VECTORS: usize = RUN / LANES;
    let (mut means, mut choices) = (Vec::new(), Vec::new());
    for first in bins.step_by(RUN) {
        let mut best = [(splat(simd, 0.0), splat(simd, rows.start as f32)); VECTORS];
        for (index, pattern) in patterns.iter().enumerate() {
            let count = pattern.offsets.len() as f32;
            let handicap = f32::from(pattern.drift != 0.0) * DRIFT_HANDICAP * (count / layer.width as f32).sqrt();
            for row in rows.clone() {
                let mut sums = [splat(simd, -handicap); VECTORS];
                for &offset in &pattern.offsets {
                    let run = &layer.cells[(row * layer.bins + first).saturating_add_signed(offset)..][..RUN];
                    for (vector, sum) in sums.iter_mut().enumerate() {
                        *sum += load_at(simd, run, vector * LANES);
                    }
                }
                for ((max, choice), sum) in best.iter_mut().zip(sums) {
                    let mean = sum * count.recip();
                    *choice = mean.simd_gt(*max).select(splat(simd, (index * rows.end + row) as f32), *choice);
                    *max = max.max(mean);
                }
            }
        }
        for (max, choice) in best {
            means.extend(max.to_array());
            choices.extend(choice.to_array());
        }
    }
    (means, choices)
}
