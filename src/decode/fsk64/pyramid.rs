//! The power of a whole slot over time and frequency, at every width that a Doppler-spread tone may have.

use std::ops::Range;

use num_complex::Complex32;

use super::floor::NoiseFloor;
use crate::decode::scale::Scale;
use crate::decode::spectrum::{BINS_PER_BAUD, STEPS_PER_SYMBOL, SlotSpectrum, Spectrogram};
use crate::dsp::fft;
use crate::dsp::lanes::*;
use crate::modes::scheme::fsk64::Fsk64;

/// The widest tone that is searched for, in tone spacings.
const WIDEST: usize = 4;
/// A cell counts for about this many times the noise at most, so that a few strong ones do not pass for a sync pattern.
const CEILING: f32 = 12.0;
/// Beyond that it rises only with the logarithm, from this power on, which still gives a strong signal a sharp peak.
const KNEE: f32 = 30.0;
const SLOPE: f32 = 1.5;
/// The mean and standard deviation of noise that is limited in this way.
const NOISE_MEAN: f32 = 0.914;
const NOISE_DEVIATION: f32 = 0.807;
/// The search reads this many bins at a time, and so may run that far past the last that it needs.
pub(super) const RUN: usize = 4 * LANES;

pub(super) struct Pyramid {
    /// The time at which the symbol of the first row starts, and the frequency of the first bin.
    first_time: f32,
    first_freq: f64,
    pub floor: NoiseFloor,
    /// From the sharpest up.
    pub layers: Vec<Layer>,
}

/// Cells that are each the mean over `width` bauds. Noise has a mean of 1 and a variance of 1 / `width`.
pub(super) struct Layer {
    pub width: usize,
    pub bins: usize,
    pub cells: Vec<f32>,
}

impl Pyramid {
    /// Covers the signals whose lowest tone is within `lowest_tones`.
    pub fn new(
        spectrum: &SlotSpectrum,
        fsk64: &Fsk64,
        scale: &Scale,
        lowest_tones: &Range<f64>,
        is_first: bool,
    ) -> Self {
        let margin = f64::from(scale.max_drift) / 2.0 + (4 * WIDEST * fsk64.spacing()) as f64;
        let span = lowest_tones.end - lowest_tones.start + fsk64.width() + 2.0 * margin;
        let runs = (span as usize).div_ceil(RUN);
        let bauds = RUN * (runs..).find(|&runs| fft::is_quick(runs)).unwrap_or(runs);
        let centre = (lowest_tones.start + lowest_tones.end + fsk64.width()) / 2.0;
        let mut spectrogram = Spectrogram::new(spectrum, centre, bauds);

        let first_time = scale.times.start.floor();
        let rows = ((scale.times.end - first_time).ceil() as usize + fsk64.symbols()) * STEPS_PER_SYMBOL;
        let bins = bauds * BINS_PER_BAUD;
        let (mut cells, mut is_received) = (vec![0.0; rows * bins + RUN], vec![false; rows]);
        let first_step = first_time as isize * STEPS_PER_SYMBOL as isize;
        for step in spectrum.received_steps() {
            let Some(row) = step.checked_add_signed(-first_step).filter(|&row| row < rows) else { continue };
            vectorised!(store_powers(spectrogram.row(step), (bauds as f32).powi(-2), &mut cells[row * bins..][..bins]));
            is_received[row] = true;
        }
        let floor = NoiseFloor::new(&cells[..rows * bins], bins, &is_received, fsk64.spacing(), is_first);
        vectorised!(standardise(&mut cells, &floor));
        let sharpest = Layer { width: 1, bins, cells };
        let wider = |layer: &Layer| (layer.width < WIDEST * fsk64.spacing()).then(|| vectorised!(widened(layer)));
        let layers = std::iter::successors(Some(sharpest), wider).collect();
        Self { first_time, first_freq: spectrogram.lowest_freq(), floor, layers }
    }

    pub fn row(&self, time: f32) -> f32 {
        (time - self.first_time) * STEPS_PER_SYMBOL as f32
    }

    pub fn time(&self, row: usize) -> f32 {
        self.first_time + row as f32 / STEPS_PER_SYMBOL as f32
    }

    /// In the sharpest layer. Bin `b` of another lies at `b` times its width.
    pub fn bin(&self, freq: f64) -> f64 {
        (freq - self.first_freq) * BINS_PER_BAUD as f64
    }

    pub fn freq(&self, bin: f64) -> f64 {
        self.first_freq + bin / BINS_PER_BAUD as f64
    }

    /// The mean noise power in one baud, over `freqs`.
    pub fn noise(&self, freqs: Range<f64>) -> f32 {
        let weights = &self.floor.quiet;
        let [first, last] = [freqs.start, freqs.end].map(|freq| (self.bin(freq) as usize).min(weights.len() - 1));
        weights[first..=last].iter().map(|weight| weight.recip()).sum::<f32>() / (last - first + 1) as f32
    }
}

#[simd]
fn store_powers<S: Simd>(simd: S, values: &[Complex32], scale: f32, powers: &mut [f32]) {
    for first in (0..powers.len()).step_by(LANES) {
        store_at(Phasor::load_at(simd, values, first).power() * scale, powers, first);
    }
}

#[simd]
fn standardise<S: Simd>(simd: S, cells: &mut [f32], floor: &NoiseFloor) {
    for (row, &weight) in cells.chunks_exact_mut(floor.quiet.len()).zip(&floor.rows) {
        // A row that counts for little is drawn towards the mean of noise, not towards zero.
        let trust = weight.sqrt() / NOISE_DEVIATION;
        for first in (0..row.len()).step_by(LANES) {
            let power = (load_at(simd, row, first) * load_at(simd, &floor.quiet, first) * weight).min(1e9);
            let limited = power / power.mul_add(CEILING.recip(), 1.0) + ln(power.mul_add(KNEE.recip(), 1.0)) * SLOPE;
            store_at((limited - NOISE_MEAN).mul_add(trust, 1.0), row, first);
        }
    }
}

/// The next layer: a binomial filter across the bins, of which every other one is kept.
#[simd]
fn widened<S: Simd>(simd: S, layer: &Layer) -> Layer {
    let count = layer.cells.len() - RUN;
    let mut cells = vec![1.0; count / 2 + RUN];
    // Rows run into each other at their ends, which are margins.
    for first in (LANES..count / 2).step_by(LANES) {
        let pairs = |at: usize| load_at(simd, &layer.cells, at).deinterleave(load_at(simd, &layer.cells, at + LANES));
        let ((far_below, below), (at, above), (far_above, _)) =
            (pairs(2 * first - 2), pairs(2 * first), pairs(2 * first + 2));
        store_at((at * 6.0 + (below + above) * 4.0 + far_below + far_above) * (1.0 / 16.0), &mut cells, first);
    }
    Layer { width: 2 * layer.width, bins: layer.bins / 2, cells }
}
