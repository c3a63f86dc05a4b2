//! Finds candidates by non-coherent correlation of a spectrogram with the sync pattern, over time, frequency and drift.
//!
//! ```text
//! c[s, b]       = ln(1 + g[s] P[s, b] / (KNEE G[b]))
//! sync(t, f, d) = Σ (mean of c over the tones that symbol k may take - mean of c over all its tones) / σ(f)
//! score         = (sync + w excess(f)) / √(1 + w²)
//! ```
//!
//! P is the power at step s in bin b, G its geometric mean over time, and g undoes changes of the receiver's gain. The
//! sum is over the symbols k of a signal that starts at t on frequency f with drift d, and σ is its deviation in noise.
//! `excess` is the plain energy in the signal's tones, in deviations too; w is zero but for the longest frames.
//! Candidates are the local maxima of `sync`.
//!
//! Cost, for each tile: four FFTs a symbol, and then O(lags × bins × (sync symbols + drifts × segments)).

use std::ops::Range;

use crate::decode::spectrum::{BINS_PER_BAUD, STEPS_PER_SYMBOL, SlotSpectrum, Spectrogram, SyncPoint};
use crate::dsp::lanes::*;
use crate::dsp::stats::{peak_offset, quantile};
use crate::modes::scheme::fsk::Fsk;

/// The passband is searched in tiles, which fit the cache and are redone only where something has changed.
pub(super) const TILE_TONES: usize = 104;
/// The tones that are cut out for a tile: it needs room for a signal's width and drift, and a margin.
const CUT_TONES: usize = 128;
const MARGIN_TONES: usize = 7;
const BINS: usize = CUT_TONES * BINS_PER_BAUD;
/// A tile takes the peaks in the next one's first bin too. Each has its own scale, so if they shared no bin, both could
/// see a signal between them as the other's.
const PEAK_BINS: usize = TILE_TONES * BINS_PER_BAUD + 1;
/// Scores are made for one more bin on each side, and for whole vectors.
const COLUMNS: usize = (PEAK_BINS + 2).next_multiple_of(LANES);
const FIRST_COLUMN: usize = MARGIN_TONES * BINS_PER_BAUD - 1;
/// Sync symbols this close together are summed as if they did not drift.
const SEGMENT_SYMBOLS: usize = 18;
const DRIFT_STEP: f32 = 0.5;
/// Most transmitters are steady, so a drifting path must score this much more.
const DRIFT_HANDICAP: f32 = 0.6;
/// Powers count in full up to about this multiple of their bin's typical power, and then ever less.
const KNEE: f32 = 1.5;
/// A mode with more symbols than this has such weak ones that their plain energy must help the sync, by this weight.
const MANY_SYMBOLS: usize = 100;
const ENERGY_WEIGHT: f32 = 0.7;
/// No signal scores more than this. Only the uneven skirts of one without noise do.
const PERFECT_SCORE: f32 = 18.0;
/// The skirts of a signal this far above the noise can score as well as it does, so it ranks by its power too.
const LOUD_EXCESS: f32 = 1e5;

#[derive(Clone, Copy, Debug)]
pub(super) struct Candidate {
    pub point: SyncPoint,
    /// In standard deviations of noise.
    pub score: f32,
}

/// What the search needs to know of a mode.
pub(super) struct SyncSearch {
    tone_count: usize,
    symbol_count: usize,
    segments: Vec<SyncSegment>,
    /// Each drift, with how many bins it moves each segment.
    drifts: Vec<(f32, Vec<isize>)>,
    /// The start times, in steps.
    lags: Range<isize>,
    /// The variance of a score over that of one power.
    variance: f32,
    energy_weight: f32,
}

/// Nearby symbols that do not use all tones.
struct SyncSegment {
    /// Each symbol with the tones that stand out in it, and the weight of each against the mean of all.
    symbols: Vec<(usize, Vec<u8>, f32)>,
}

impl SyncSearch {
    pub fn new(fsk: &Fsk, times: Range<f32>, max_drift: f32) -> Self {
        let (frame, tone_count) = (&fsk.frame, fsk.modulation.tone_count);
        let mut segments: Vec<SyncSegment> = Vec::new();
        let mut variance = 0.0;
        for (index, symbol) in frame.symbols.iter().enumerate().filter(|(_, symbol)| symbol.choices.len() < tone_count)
        {
            variance += 1.0 / symbol.choices.len() as f32 - 1.0 / tone_count as f32;
            // The tones that it may not take tell as much as the others, and may be fewer.
            let (used, unused): (Vec<u8>, Vec<u8>) =
                (0..tone_count as u8).partition(|tone| frame.tones_of(symbol).contains(tone));
            let weight = (used.len() as f32).recip();
            let entry = if unused.len() < used.len() { (index, unused, -weight) } else { (index, used, weight) };
            match segments.last_mut().filter(|segment| index < segment.symbols[0].0 + SEGMENT_SYMBOLS) {
                Some(segment) => segment.symbols.push(entry),
                None => segments.push(SyncSegment { symbols: vec![entry] }),
            }
        }
        let symbol_count = frame.symbols.len();
        let mut drifts: Vec<(f32, Vec<isize>)> = Vec::new();
        for step in 0..=(max_drift / DRIFT_STEP).round() as i32 {
            for drift in [step, -step].map(|step| step as f32 * DRIFT_STEP) {
                let shift = |segment: &SyncSegment| {
                    let middle = (segment.symbols[0].0 + segment.symbols[segment.symbols.len() - 1].0 + 1) as f32 / 2.0;
                    (drift * (middle / symbol_count as f32 - 0.5) * BINS_PER_BAUD as f32).round() as isize
                };
                let shifts = segments.iter().map(shift).collect();
                if drifts.iter().all(|(_, other)| *other != shifts) {
                    drifts.push((drift, shifts));
                }
            }
        }
        let steps = STEPS_PER_SYMBOL as f32;
        let lags = (times.start * steps).floor() as isize - 1..(times.end * steps).ceil() as isize + 2;
        let energy_weight = if symbol_count > MANY_SYMBOLS { ENERGY_WEIGHT } else { 0.0 };
        Self { tone_count, symbol_count, segments, drifts, lags, variance, energy_weight }
    }

    /// The candidates whose lowest tone is within [`TILE_TONES`] above `first_tone`.
    pub fn tile(&self, spectrum: &SlotSpectrum, first_tone: f64, min_score: f32) -> Vec<Candidate> {
        let map = vectorised!(power_map(spectrum, first_tone, self.tone_count));
        let (scores, drifts) = vectorised!(score_all(self, &map));
        let excess = self.excess_energy(&map);
        let min_sync = min_score / (1.0 + self.energy_weight).sqrt() - self.energy_weight;
        let mut candidates = Vec::new();
        for at in vectorised!(peaks(&scores, min_sync)) {
            let (row, column, sync) = (at / COLUMNS, at % COLUMNS, scores[at]);
            if !(1..=PEAK_BINS).contains(&column) {
                continue;
            }
            let energy = self.energy_weight * excess[column].clamp(-1.0, sync);
            let score = (sync + energy) / self.energy_weight.hypot(1.0);
            let step =
                (self.lags.start + row as isize) as f32 + peak_offset(scores[at - COLUMNS], sync, scores[at + COLUMNS]);
            let bin = (column - 1) as f32 + peak_offset(scores[at - 1], sync, scores[at + 1]);
            let freq = first_tone + f64::from(bin) / BINS_PER_BAUD as f64;
            if score >= min_score {
                let point = SyncPoint { time: step / STEPS_PER_SYMBOL as f32, freq, drift: drifts[at] };
                let loudness_db = 10.0 * (excess[column] / LOUD_EXCESS).max(1.0).log10();
                candidates.push(Candidate { point, score: score.min(PERFECT_SCORE) + loudness_db });
            }
        }
        candidates
    }

    /// For each column, by how many standard deviations a signal's tones would hold more than the tile's noise.
    fn excess_energy(&self, map: &PowerMap) -> Vec<f32> {
        let energy =
            |column| (0..self.tone_count).map(|tone| map.means[FIRST_COLUMN + column + tone * BINS_PER_BAUD]).sum();
        let energies: Vec<f32> = (0..PEAK_BINS + 1).map(energy).collect();
        let floor = quantile(&mut energies.clone(), 0.3).max(f32::MIN_POSITIVE);
        let cells = (self.tone_count * self.symbol_count) as f32;
        energies.iter().map(|energy| (energy / floor - 1.0) * cells.sqrt() - 0.5).collect()
    }
}

/// A spectrogram of one tile, with each bin scaled by its own typical power and compressed, so that neither a carrier
/// nor a strong neighbour outweighs the sync pattern of a weak signal.
struct PowerMap {
    /// [`BINS`] to a step, and a blank row at the end.
    cells: Vec<f32>,
    /// The mean of the cells that a signal's tones would cover, in the same layout.
    backgrounds: Vec<f32>,
    /// The mean power of each bin, before scaling.
    means: Vec<f32>,
    /// The variance of those cells about their mean, for each bin.
    variances: Vec<f32>,
}

#[simd]
fn power_map<S: Simd>(simd: S, spectrum: &SlotSpectrum, first_tone: f64, tone_count: usize) -> PowerMap {
    let mut spectrogram = Spectrogram::new(spectrum, first_tone + (CUT_TONES / 2 - MARGIN_TONES) as f64, CUT_TONES);
    let (steps, received) = (spectrum.steps(), spectrum.received_steps());
    let share = 1.0 / received.len().max(1) as f32;
    let [mut cells, mut backgrounds] = [(); 2].map(|()| vec![0.0; (steps + 1) * BINS]);
    let [mut logs, mut means, mut squares] = [[splat(simd, 0.0); BINS / LANES]; 3];

    let mut row_logs = Vec::with_capacity(received.len());
    for &step in &received {
        let (row, mut row_log) = (spectrogram.row(step), splat(simd, 0.0));
        for (group, log) in logs.iter_mut().enumerate() {
            let power = Phasor::load_at(simd, row, group * LANES).power() + 1e-12;
            store_at(power, &mut cells, step * BINS + group * LANES);
            *log += ln(power);
            row_log += ln(power);
        }
        row_logs.push(row_log.reduce_sum() / BINS as f32);
    }
    let scales = logs.map(|logs| Lanes::each(|lane| (-logs[lane] * share).exp() / KNEE));
    let mean_log = row_logs.iter().sum::<f32>() * share;
    for (&step, row_log) in received.iter().zip(row_logs) {
        // Undoes the receiver's gain control, and tames crashes of static.
        let gain = (mean_log - row_log).exp();
        for group in 0..BINS / LANES {
            let at = step * BINS + group * LANES;
            let power = load_at(simd, &cells, at) * gain;
            means[group] += power;
            let cell = ln(power.mul_add(scales[group].load(simd), 1.0));
            store_at(cell, &mut cells, at);
        }
    }
    for &step in &received {
        for (group, squares) in squares.iter_mut().enumerate() {
            let at = step * BINS + group * LANES;
            let (mut sum, mut square) = (splat(simd, 0.0), splat(simd, 0.0));
            for tone in 0..tone_count {
                let cell = load_at(simd, &cells, at + tone * BINS_PER_BAUD);
                (sum, square) = (sum + cell, cell.mul_add(cell, square));
            }
            let mean = sum * (1.0 / tone_count as f32);
            store_at(mean, &mut backgrounds, at);
            *squares += square - sum * mean;
        }
    }
    let per_bin = |sums: &[Real<S>], bin: usize| sums[bin / LANES][bin % LANES] * share;
    PowerMap {
        cells,
        backgrounds,
        means: (0..BINS).map(|bin| per_bin(&means, bin)).collect(),
        variances: (0..BINS).map(|bin| per_bin(&squares, bin) / (tone_count - 1) as f32).collect(),
    }
}

/// The best score for each lag and column, and the drift that gave it.
#[simd]
fn score_all<S: Simd>(simd: S, search: &SyncSearch, map: &PowerMap) -> (Vec<f32>, Vec<f32>) {
    let scale = |variance: &f32| (search.variance * variance).max(1e-3).sqrt().recip();
    let scales: Vec<f32> = map.variances[FIRST_COLUMN..].iter().map(scale).collect();
    let steps = (map.cells.len() / BINS - 1) as isize;
    let [mut scores, mut drifts] = [(); 2].map(|()| vec![0.0; search.lags.len() * COLUMNS + LANES]);
    let mut sums = vec![0.0; search.segments.len() * BINS];
    let mut terms: Vec<(&[f32], f32)> = Vec::new();
    for (row, lag) in search.lags.clone().enumerate() {
        for (segment, sums) in search.segments.iter().zip(sums.chunks_exact_mut(BINS)) {
            terms.clear();
            for (symbol, tones, weight) in &segment.symbols {
                let step = lag + (symbol * STEPS_PER_SYMBOL) as isize;
                if (0..steps).contains(&step) {
                    let first = step as usize * BINS;
                    terms.push((&map.backgrounds[first..], -weight * tones.len() as f32));
                    terms.extend(
                        tones.iter().map(|&tone| (&map.cells[first + usize::from(tone) * BINS_PER_BAUD..], *weight)),
                    );
                }
            }
            sum_rows(simd, &terms, sums);
        }
        for column in (0..COLUMNS).step_by(LANES) {
            let (mut best, mut best_drift) = (splat(simd, f32::MIN), splat(simd, 0.0));
            for (drift, shifts) in &search.drifts {
                let mut sum = splat(simd, 0.0);
                for (index, &shift) in shifts.iter().enumerate() {
                    sum += load_at(simd, &sums, (index * BINS + FIRST_COLUMN + column).wrapping_add_signed(shift));
                }
                let score =
                    sum.mul_add(load_at(simd, &scales, column), if *drift == 0.0 { 0.0 } else { -DRIFT_HANDICAP });
                best_drift = score.simd_gt(best).select(splat(simd, *drift), best_drift);
                best = best.max(score);
            }
            store_at(best, &mut scores, row * COLUMNS + column);
            store_at(best_drift, &mut drifts, row * COLUMNS + column);
        }
    }
    (scores, drifts)
}

/// The weighted sum of rows, a few vectors at a time so that the sums stay in registers.
#[inline(always)]
fn sum_rows<S: Simd>(simd: S, rows: &[(&[f32], f32)], sums: &mut [f32]) {
    const VECTORS: usize = 4;
    for first in (0..BINS).step_by(VECTORS * LANES) {
        let mut block = [splat(simd, 0.0); VECTORS];
        for &(row, weight) in rows {
            let row = &row[first..][..VECTORS * LANES];
            for (vector, sum) in block.iter_mut().enumerate() {
                *sum = load_at(simd, row, vector * LANES).mul_add(weight, *sum);
            }
        }
        for (vector, &sum) in block.iter().enumerate() {
            store_at(sum, sums, first + vector * LANES);
        }
    }
}

/// The indices of the scores above `min` that no neighbour exceeds.
#[simd]
fn peaks<S: Simd>(simd: S, scores: &[f32], min: f32) -> Vec<usize> {
    let mut peaks = Vec::new();
    for first in (COLUMNS + 1..scores.len() - COLUMNS - LANES - 1).step_by(LANES) {
        let mut rival = splat(simd, min);
        for at in [first - COLUMNS, first, first + COLUMNS] {
            rival = rival.max(load_at(simd, scores, at - 1)).max(load_at(simd, scores, at)).max(load_at(
                simd,
                scores,
                at + 1,
            ));
        }
        let mut found = load_at(simd, scores, first).simd_ge(rival).to_bitmask();
        while found != 0 {
            peaks.push(first + found.trailing_zeros() as usize);
            found &= found - 1;
        }
    }
    peaks
}
