//! A spectrogram of the whole passband, and non-coherent search and demodulation on it.
//!
//! With P[k, t] the power of tone t in symbol k, summed over one of eight widths, and s[k] the sync bit:
//!
//! ```text
//! sync   = Σ (2 s[k] - 1) (P[k, 1] + P[k, 3] - P[k, 0] - P[k, 2]) / σ
//! LLR[k] = 2 μ d[k] / variance        d[k] = P[k, s[k]] - P[k, s[k] + 2]
//! ```
//!
//! σ is the deviation of that sum over the passband. d is taken to be Gaussian about ±μ, which the sync measures.
//! Cost: O(lags × bins × symbols) for the search, with running sums that serve every width.

use std::ops::Range;

use crate::decode::scale::Scale;
use crate::decode::spectrum::{BINS_PER_BAUD, STEPS_PER_SYMBOL, SlotSpectrum, Spectrogram, SyncPoint};
use crate::dsp::lanes::*;
use crate::dsp::stats::quantile;
use crate::modes::scheme::fsk::Fsk;

/// The bins on each side of a tone that are summed with it.
const REACHES: [usize; LANES / 2] = [0, 1, 2, 4, 8, 16, 32, 64];
/// Powers are cut off at this multiple of their bin's mean, so that a crash of static cannot decide a bit.
const CEILING: f32 = 12.0;
/// The weakest sync that is followed up or kept for averaging, in standard deviations of noise.
const MIN_SCORE: f32 = 4.2;
const MAX_PEAKS: usize = 16;

#[derive(Clone, Copy, Debug)]
pub(super) struct SyncPeak {
    pub point: SyncPoint,
    pub is_inverted: bool,
    /// How far its tones are smeared, in bauds.
    pub width: f32,
    score: f32,
}

pub(super) struct Powers {
    /// A row of `bins` for each step, over each bin's mean. 1 where nothing was received.
    cells: Vec<f32>,
    means: Vec<f32>,
    bins: usize,
    /// In bins.
    spacing: usize,
    /// The bins in which the lowest tone may lie.
    lowest_bins: Range<usize>,
    lags: Range<usize>,
    /// For each symbol, 1 if it uses the odd tones and -1 if the even ones.
    sync: Vec<f32>,
}

impl Powers {
    pub fn new(spectrum: &SlotSpectrum, fsk: &Fsk, scale: &Scale) -> Self {
        let spacing = fsk.modulation.spacing as usize * BINS_PER_BAUD;
        let reach = scale.lowest_tones.end.max(-scale.lowest_tones.start) as usize;
        let width = (2 * reach + spacing + 2).next_power_of_two();
        let bins = width * BINS_PER_BAUD;
        let mut spectrogram = Spectrogram::new(spectrum, 0.0, width);
        let (steps, received) = (spectrum.steps(), spectrum.received_steps());
        let (mut cells, mut means) = (vec![1.0; steps * bins], vec![1e-12; bins]);
        for &step in &received {
            for ((cell, mean), bin) in cells[step * bins..].iter_mut().zip(&mut means).zip(spectrogram.row(step)) {
                *cell = bin.norm_sqr();
                *mean += *cell / received.len() as f32;
            }
        }
        for &step in &received {
            cells[step * bins..].iter_mut().zip(&means).for_each(|(cell, mean)| *cell = (*cell / mean).min(CEILING));
        }

        let bin_of = |freq: f64| (freq * BINS_PER_BAUD as f64 + (bins / 2) as f64) as usize;
        let last_bin = bin_of(scale.lowest_tones.end).saturating_sub(3 * spacing);
        let step_of = |time: f32| (time * STEPS_PER_SYMBOL as f32) as usize;
        let last_lag = step_of(scale.times.end).min(steps.saturating_sub(fsk.frame.symbols.len() * STEPS_PER_SYMBOL));
        let sync =
            fsk.frame.symbols.iter().map(|symbol| f32::from(fsk.frame.tones_of(symbol)[0]) * 2.0 - 1.0).collect();
        let lowest_bins = bin_of(scale.lowest_tones.start).min(last_bin)..last_bin;
        Self { cells, means, bins, spacing, lowest_bins, lags: step_of(scale.times.start)..last_lag, sync }
    }

    /// The reaches that do not run into the next tone.
    fn reaches(&self) -> impl Iterator<Item = usize> {
        REACHES.into_iter().filter(|&reach| reach <= self.spacing / 2)
    }

    /// Where the sync pattern or its inverse stands out, best first.
    pub fn peaks(&self) -> Vec<SyncPeak> {
        let sums: Vec<Vec<f32>> = self.lags.clone().map(|lag| vectorised!(running_sync(self, lag))).collect();
        let mut peaks = Vec::new();
        for reach in self.reaches() {
            let score = |sums: &[f32], bin: usize| {
                let tone =
                    |tone: usize| sums[bin + tone * self.spacing + reach + 1] - sums[bin + tone * self.spacing - reach];
                tone(1) + tone(3) - tone(0) - tone(2)
            };
            let sampled = sums
                .iter()
                .step_by(5)
                .flat_map(|sums| self.lowest_bins.clone().step_by(3).map(move |bin| score(sums, bin).abs()));
            // Two thirds of Gaussian noise lie within one standard deviation.
            let deviation = quantile(&mut sampled.collect::<Vec<_>>(), 0.683).max(1.0);
            for (lag, sums) in self.lags.clone().zip(&sums) {
                let scores = self.lowest_bins.clone().map(|bin| (bin, score(sums, bin) / deviation));
                peaks.extend(scores.filter(|(_, score)| score.abs() > MIN_SCORE).map(|(bin, score)| SyncPeak {
                    point: SyncPoint {
                        time: lag as f32 / STEPS_PER_SYMBOL as f32,
                        freq: (bin as f64 - (self.bins / 2) as f64) / BINS_PER_BAUD as f64,
                        drift: 0.0,
                    },
                    is_inverted: score < 0.0,
                    width: (2 * reach + 1) as f32 / BINS_PER_BAUD as f32,
                    score: score.abs(),
                }));
            }
        }
        peaks.sort_by(|a, b| b.score.total_cmp(&a.score));
        // A signal also scores one or two tones off, and at other lags, but always less.
        let extent = (3 * self.spacing / BINS_PER_BAUD) as f64;
        let mut kept: Vec<SyncPeak> = Vec::new();
        for peak in peaks {
            let hides = |better: &SyncPeak| {
                let apart = (better.point.freq - peak.point.freq).abs();
                apart <= f64::from(better.width.max(peak.width))
                    || (apart <= extent + 1.0 && better.score > 1.5 * peak.score)
            };
            if kept.len() < MAX_PEAKS && !kept.iter().any(hides) {
                kept.push(peak);
            }
        }
        kept
    }

    /// For each symbol, `power` of the bins within `reach` of its two possible tones and then of the other two.
    fn tones(&self, fsk: &Fsk, point: SyncPoint, reach: usize, power: impl Fn(f32, usize) -> f32) -> Vec<[f32; 4]> {
        let lag = (point.time * STEPS_PER_SYMBOL as f32) as usize;
        let lowest = (point.freq * BINS_PER_BAUD as f64 + (self.bins / 2) as f64) as usize;
        let symbols = fsk.frame.symbols.iter().enumerate().map(|(index, symbol)| {
            let row = &self.cells[(lag + index * STEPS_PER_SYMBOL) * self.bins..];
            let sync = usize::from(fsk.frame.tones_of(symbol)[0]);
            [sync, sync + 2, 1 - sync, 3 - sync].map(|tone| {
                let middle = lowest + tone * self.spacing;
                (middle - reach..=middle + reach).map(|bin| power(row[bin], bin)).sum()
            })
        });
        symbols.collect()
    }

    /// The LLR of each symbol. Even lanes compare powers, which suits fading; odd lanes compare amplitudes.
    pub fn llrs(&self, fsk: &Fsk, point: SyncPoint) -> Vec<[f32; LANES]> {
        let mut llrs = vec![[0.0; LANES]; self.sync.len()];
        for (index, reach) in self.reaches().enumerate() {
            let powers = self.tones(fsk, point, reach, |cell, _| cell);
            let amplitudes = powers.iter().map(|tones| tones.map(f32::sqrt)).collect();
            for (lane, tones) in [(2 * index, powers), (2 * index + 1, amplitudes)] {
                // The sync tells how far a sent tone stands out, which scales the differences to likelihood ratios.
                let lead = mean_lead(&tones).max(0.0);
                let square = tones.iter().map(|tones| (tones[0] - tones[1]).powi(2)).sum::<f32>() / tones.len() as f32;
                let scale = 2.0 * lead / (square - lead * lead).max(0.2 * square + 1e-9);
                llrs.iter_mut().zip(&tones).for_each(|(llr, tones)| llr[lane] = scale * (tones[0] - tones[1]));
            }
        }
        llrs
    }

    /// The energy of a symbol over the noise density.
    pub fn symbol_snr(&self, fsk: &Fsk, peak: SyncPeak) -> f32 {
        let reach = ((peak.width * BINS_PER_BAUD as f32) as usize).min(self.spacing / 2);
        let lead = mean_lead(&self.tones(fsk, peak.point, reach, |cell, bin| cell * self.means[bin]));
        let energy = lead / self.lead_of_pure_tone(reach);
        let lowest = (peak.point.freq * BINS_PER_BAUD as f64 + (self.bins / 2) as f64) as usize;
        let around = lowest.saturating_sub(100)..(lowest + 3 * self.spacing + 100).min(self.bins);
        energy / quantile(&mut self.means[around].to_vec(), 0.45)
    }

    /// The lead that a tone of unit energy gets. Where tones are close, its skirts count for its neighbours too.
    fn lead_of_pure_tone(&self, reach: usize) -> f32 {
        let leak = |bins: isize| {
            let angle = std::f32::consts::PI * bins as f32 / BINS_PER_BAUD as f32;
            if bins == 0 { 1.0 } else { (angle.sin() / angle).powi(2) }
        };
        let reach = reach as isize;
        let power = |tones: isize| (-reach..=reach).map(|bin| leak(tones * self.spacing as isize + bin)).sum::<f32>();
        mean_lead(&[0, 1, 2, 3].map(|sent: isize| [0, 2, 1, 3].map(|flip| power((sent ^ flip) - sent))))
    }
}

/// How much the two possible tones of a symbol exceed the other two, on average.
fn mean_lead(symbols: &[[f32; 4]]) -> f32 {
    symbols.iter().map(|tones| tones[0] + tones[1] - tones[2] - tones[3]).sum::<f32>() / symbols.len() as f32
}

/// Each bin's correlation with the sync pattern at `lag`, summed over all lower bins.
#[simd]
fn running_sync<S: Simd>(_: S, powers: &Powers, lag: usize) -> Vec<f32> {
    let mut sums = vec![0.0; powers.bins + 1];
    for (symbol, sign) in powers.sync.iter().enumerate() {
        let row = &powers.cells[(lag + symbol * STEPS_PER_SYMBOL) * powers.bins..][..powers.bins];
        for (sum, cell) in sums[1..].iter_mut().zip(row) {
            *sum += sign * (cell - 1.0);
        }
    }
    for bin in 1..sums.len() {
        sums[bin] += sums[bin - 1];
    }
    sums
}
