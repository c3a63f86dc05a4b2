//! The search for sync patterns, over frequency, time, drift and Doppler spread.

use std::ops::Range;

use super::Frame;
use super::waterfall::{Layer, RUN, Waterfall};
use crate::dsp::lanes::*;
use crate::dsp::stats::peak_position;
use crate::modes::spectrum::{BINS_A_BAUD, Place, STEPS_A_SYMBOL};

/// Most signals do not drift, so one that seems to must score about this much more, in standard deviations.
const DRIFT_HANDICAP: f32 = 0.4;
/// While the sync is off, its tones may be this many standard deviations above noise before that counts against it.
const OFF_TOLERANCE: f32 = 1.5;

#[derive(Clone, Copy, Debug)]
pub(super) struct Candidate<'a> {
    pub frame: &'a Frame,
    pub place: Place,
    /// Of the layer that it was found in, in bauds.
    pub width: usize,
    /// How unlikely the sync's power is in noise, in nats.
    pub score: f32,
}

/// What is searched.
pub(super) struct Search<'a> {
    pub waterfall: &'a Waterfall,
    pub spacing: usize,
    pub lowest_tones: Range<f64>,
    pub times: Range<f32>,
    pub most_drift: f32,
}

/// A frame with a drift, as the offsets of its sync cells from the cell of its start and lowest tone.
struct Pattern<'a> {
    frame: &'a Frame,
    drift: f32,
    offsets: Vec<isize>,
}

impl Search<'_> {
    /// Up to `most` places from each layer, the narrow before the wide and then the best first.
    pub fn candidates<'a>(&self, frames: &'a [Frame], least_score: f32, most: usize) -> Vec<Candidate<'a>> {
        let mut all: Vec<Candidate<'a>> = Vec::new();
        for layer in &self.waterfall.layers {
            let mut found = self.peaks(layer, frames, least_score);
            let is_same =
                |a: Place, b: Place| (a.freq - b.freq).abs() < layer.width as f64 && (a.time - b.time).abs() < 1.0;
            found.retain(|new| !all.iter().any(|old| old.score > new.score && is_same(old.place, new.place)));
            found.sort_by(|a, b| b.score.total_cmp(&a.score));
            all.extend(found.into_iter().take(most));
        }
        all
    }

    /// The cell that holds `tone` during `symbol` for a candidate, in its own layer.
    pub fn cell(&self, candidate: &Candidate<'_>, symbol: usize, tone: u8) -> f32 {
        let Candidate { frame, place, width, .. } = *candidate;
        let layer = &self.waterfall.layers[width.ilog2() as usize];
        let bin = (self.waterfall.bin(place.freq) / width as f64).round() as usize;
        let start = self.waterfall.row(place.time).round() as usize * layer.bins + bin;
        let index = start.wrapping_add_signed(self.offset(layer, frame, place.drift, symbol, tone));
        layer.cells.get(index).copied().unwrap_or(1.0)
    }

    fn offset(&self, layer: &Layer, frame: &Frame, drift: f32, symbol: usize, tone: u8) -> isize {
        let bauds = (usize::from(tone) * self.spacing) as f32 + drift * frame.drifted(symbol);
        (symbol * STEPS_A_SYMBOL * layer.bins) as isize
            + (bauds * BINS_A_BAUD as f32 / layer.width as f32).round() as isize
    }

    fn peaks<'a>(&self, layer: &Layer, frames: &'a [Frame], least_score: f32) -> Vec<Candidate<'a>> {
        let steps = (self.most_drift / layer.width as f32).round() as i32;
        let mut patterns = Vec::new();
        for frame in frames {
            for drift in (-steps..=steps).map(|step| (step * layer.width as i32) as f32) {
                let offsets = frame.sync.iter().map(|&(symbol, tone)| self.offset(layer, frame, drift, symbol, tone));
                patterns.push(Pattern { frame, drift, offsets: offsets.collect() });
            }
        }
        let [first_bin, last_bin] = [self.lowest_tones.start, self.lowest_tones.end]
            .map(|freq| (self.waterfall.bin(freq) / layer.width as f64).round() as usize);
        let rows =
            self.waterfall.row(self.times.start) as usize..self.waterfall.row(self.times.end).ceil() as usize + 1;
        let (means, choices) = vectorised!(scan(layer, &patterns, first_bin - 1..last_bin + 2, rows.clone()));

        let mut peaks = Vec::new();
        for index in 1..=last_bin - first_bin + 1 {
            let (pattern, row) = (&patterns[choices[index] as usize / rows.end], choices[index] as usize % rows.end);
            let score =
                |mean: f32| (pattern.offsets.len() * layer.width) as f32 * (mean.max(1.0) - 1.0 - mean.max(1.0).ln());
            if means[index] <= means[index - 1] || means[index] < means[index + 1] || score(means[index]) < least_score
            {
                continue;
            }
            let bin = (first_bin - 1) as f64 + f64::from(peak_position(&means, index));
            let freq = self.waterfall.freq(bin * layer.width as f64);
            let place = Place { time: self.waterfall.time(row), freq, drift: pattern.drift };
            let mut candidate = Candidate { frame: pattern.frame, place, width: layer.width, score: 0.0 };
            candidate.score = score(means[index] / self.level_while_off(&candidate));
            peaks.extend(Some(candidate).filter(|candidate| candidate.score >= least_score));
        }
        peaks
    }

    /// Above 1 where a carrier, rather than a signal, has lit the sync cells.
    fn level_while_off(&self, candidate: &Candidate<'_>) -> f32 {
        let Frame { sync, data, .. } = candidate.frame;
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
    patterns: &[Pattern<'_>],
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
                for ((most, choice), sum) in best.iter_mut().zip(sums) {
                    let mean = sum * count.recip();
                    *choice = mean.simd_gt(*most).select(splat(simd, (index * rows.end + row) as f32), *choice);
                    *most = most.max(mean);
                }
            }
        }
        for (most, choice) in best {
            means.extend(most.to_array());
            choices.extend(choice.to_array());
        }
    }
    (means, choices)
}
