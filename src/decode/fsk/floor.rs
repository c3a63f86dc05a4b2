//! The noise floor across the passband, once the decoded signals have been removed.

use std::f32::consts::LN_2;
use std::ops::Range;

use crate::decode::spectrum::SlotSpectrum;
use crate::dsp::fft;
use crate::dsp::stats::quantile;

/// Tones that are measured at once.
const WIDTH: usize = 64;
/// The floor near a signal is judged from this many tones on each side, and from their quieter part.
const SIDE_TONES: usize = 48;
const QUANTILE: f32 = 0.3;
/// How far that estimate lies below the mean of clean noise, times the root of the number of symbols.
const SHORTFALL: f32 = 0.55;

pub(super) struct NoiseFloor {
    first_tone: f64,
    /// The noise power of each tone, from its median over time, which bursts and gain changes barely move.
    powers: Vec<f32>,
}

impl NoiseFloor {
    pub fn new(spectrum: &SlotSpectrum, tones: &Range<f64>) -> Self {
        let count = (tones.end - tones.start).ceil().max(1.0) as usize;
        let received: Vec<usize> =
            (0..spectrum.symbols()).filter(|&symbol| spectrum.has_symbol(symbol as f32)).collect();
        let scale = 1.0 / (LN_2 * (WIDTH * WIDTH) as f32 * (1.0 - SHORTFALL / (received.len().max(1) as f32).sqrt()));
        let (mut powers, mut column) = (Vec::with_capacity(count), Vec::new());
        for first in (0..count).step_by(WIDTH) {
            let mut cells = spectrum.cut(tones.start + (first + WIDTH / 2) as f64 - 0.5, WIDTH).samples;
            fft::forward(&mut cells, WIDTH);
            for tone in 0..WIDTH.min(count - first) {
                column.clear();
                column.extend(
                    received.iter().map(|symbol| cells[symbol * WIDTH + (tone + WIDTH / 2) % WIDTH].norm_sqr()),
                );
                powers.push(quantile(&mut column, 0.5) * scale);
            }
        }
        Self { first_tone: tones.start, powers }
    }

    /// The noise power in one tone near `freq`. The noisier side counts, since the other may lie beyond the edge of
    /// the receiver's filter.
    pub fn at(&self, freq: f64) -> f32 {
        let (tone, width) = ((freq - self.first_tone) as usize, SIDE_TONES.min(self.powers.len()));
        let side = |first: usize| {
            quantile(&mut self.powers[first.min(self.powers.len() - width)..][..width].to_vec(), QUANTILE)
        };
        side(tone.saturating_sub(width)).max(side(tone))
    }
}
