//! The spectrum of each symbol of one signal, in units of the noise.

use std::ops::Range;

use num_complex::Complex32;

use super::pyramid::Pyramid;
use crate::decode::spectrum::{BINS_PER_BAUD, Narrowband, SlotSpectrum, SyncPoint};
use crate::dsp::fft;
use crate::dsp::lanes::*;
use crate::modes::scheme::fsk64::Fsk64Frame;

/// The width of a signal's band in tones, and the tone that lies in its middle.
const BAND_TONES: usize = 128;
pub(super) const MIDDLE_TONE: usize = 32;
/// The tones that are kept on each side of the middle one: all that are sent, and room for their Doppler spread.
const KEPT_TONES: usize = 56;

/// The band around one signal.
pub(super) struct SignalBand<'a> {
    spectrum: &'a SlotSpectrum,
    pyramid: &'a Pyramid,
    pub band: Narrowband,
    pub spacing: usize,
}

/// A row of bins, one baud apart, for each symbol.
pub(super) struct ToneBins {
    spacing: usize,
    /// Each tone's phase is that at the start of the symbol, by a clock that runs through the whole transmission.
    values: Vec<Complex32>,
    /// The inverse of the noise power in each bin.
    weights: Vec<f32>,
    powers: Vec<f32>,
    /// How long after the start of a symbol its first sample lies.
    late: f32,
    pub is_received: Vec<bool>,
}

impl<'a> SignalBand<'a> {
    pub fn new(spectrum: &'a SlotSpectrum, pyramid: &'a Pyramid, spacing: usize, freq: f64) -> Self {
        let band = spectrum.cut(freq + (MIDDLE_TONE * spacing) as f64, BAND_TONES * spacing);
        Self { spectrum, pyramid, band, spacing }
    }

    /// The samples in a symbol, and the bins in its spectrum.
    pub fn length(&self) -> usize {
        BAND_TONES * self.spacing
    }

    /// The samples of a symbol, if it was received.
    pub fn samples(&self, point: SyncPoint, symbol: usize) -> Option<Range<usize>> {
        let first = (point.time * self.length() as f32).round() as isize + (symbol * self.length()) as isize;
        let first = usize::try_from(first).ok().filter(|first| first + self.length() <= self.band.samples.len())?;
        self.spectrum.has_symbol(point.time + symbol as f32).then(|| first..first + self.length())
    }

    /// The oscillator that follows a signal's middle tone: its phase in turns at the start of `symbol`, and its
    /// frequency in the band during it.
    pub fn oscillator(&self, frame: &Fsk64Frame, point: SyncPoint, symbol: usize) -> (f32, f32) {
        let offset = point.freq + (MIDDLE_TONE * self.spacing) as f64 - self.band.centre;
        let time = symbol as f64 - frame.symbols() as f64 / 2.0;
        let turns = time * (offset + f64::from(point.drift) * time / (2 * frame.symbols()) as f64);
        (turns.fract() as f32, offset as f32 + point.drift * frame.drifted(symbol))
    }

    pub fn bins(&self, frame: &Fsk64Frame, point: SyncPoint) -> ToneBins {
        let (length, floor) = (self.length(), &self.pyramid.floor);
        let size = frame.symbols() * length;
        let (mut values, mut weights) = (vec![Complex32::ZERO; size], vec![0.0; size]);
        let mut is_received = vec![false; frame.symbols()];
        // A sync tone would count against itself as a carrier.
        let sync = frame.sync.iter().map(|&(symbol, _)| (symbol, &floor.quiet));
        for (symbol, bin_weights) in sync.chain(frame.data.iter().map(|&symbol| (symbol, &floor.busy))) {
            let Some(samples) = self.samples(point, symbol) else { continue };
            let row = symbol * length..(symbol + 1) * length;
            // The extra half of the rate puts the middle tone in the middle bin.
            let (turns, freq) = self.oscillator(frame, point, symbol);
            vectorised!(mix(&self.band.samples[samples], -turns, 0.5 - freq / length as f32, &mut values[row.clone()]));

            let moment = (self.pyramid.row(point.time + symbol as f32).round() as usize).min(floor.rows.len() - 1);
            let scale = floor.rows[moment] / (length * length) as f32;
            let kept = length / 2 - KEPT_TONES * self.spacing..length / 2 + KEPT_TONES * self.spacing;
            let lowest =
                self.pyramid.bin(self.band.centre + f64::from(freq) - (KEPT_TONES * self.spacing) as f64).round()
                    as isize;
            for (index, weight) in weights[row][kept].iter_mut().enumerate() {
                *weight = scale
                    * bin_weights
                        [(lowest + (index * BINS_PER_BAUD) as isize).clamp(0, bin_weights.len() as isize - 1) as usize];
            }
            is_received[symbol] = scale > 0.0;
        }
        fft::forward(&mut values, length);
        let powers = vectorised!(weighted_powers(&values, &weights));
        let late = (point.time * length as f32).round() / length as f32 - point.time;
        ToneBins { spacing: self.spacing, values, weights, powers, late, is_received }
    }
}

impl ToneBins {
    fn index(&self, symbol: usize, tone: usize) -> usize {
        (symbol * BAND_TONES + BAND_TONES / 2 - MIDDLE_TONE + tone) * self.spacing
    }

    /// The powers from `reach` bins below a tone upwards.
    #[inline(always)]
    pub fn powers_from(&self, symbol: usize, tone: usize, reach: usize) -> &[f32] {
        &self.powers[self.index(symbol, tone) - reach..]
    }

    /// The complex amplitudes of `N` tones from `first_tone` up, for each of `symbols`.
    pub fn amplitudes<const N: usize>(
        &self,
        symbols: impl Iterator<Item = usize>,
        first_tone: usize,
    ) -> Vec<[Complex32; N]> {
        let rewind = |tone: usize| {
            Complex32::cis(-std::f32::consts::TAU * ((first_tone + tone) * self.spacing) as f32 * self.late)
        };
        let rewinds: [Complex32; N] = std::array::from_fn(rewind);
        let amplitude = |index: usize| self.values[index] * self.weights[index].sqrt();
        symbols
            .map(|symbol| std::array::from_fn(|tone| amplitude(self.index(symbol, first_tone + tone)) * rewinds[tone]))
            .collect()
    }

    /// The sync symbols that were received, each with its tone.
    pub fn sync<'a>(&'a self, frame: &'a Fsk64Frame) -> impl Iterator<Item = (usize, usize)> + Clone {
        frame.sync.iter().filter(|&&(symbol, _)| self.is_received[symbol]).map(|&(symbol, tone)| (symbol, tone.into()))
    }
}

/// Multiplies `samples` by an oscillator that starts at `turns` and advances by `step` turns a sample.
#[simd]
pub(super) fn mix<S: Simd>(simd: S, samples: &[Complex32], turns: f32, step: f32, mixed: &mut [Complex32]) {
    let mut oscillator = Phasor::from_turns(ramp(simd).mul_add(step, turns));
    let advance = Phasor::from_turns(splat(simd, step * LANES as f32));
    for first in (0..samples.len()).step_by(LANES) {
        (Phasor::load_at(simd, samples, first) * oscillator).store_at(mixed, first);
        oscillator = oscillator * advance;
    }
}

#[simd]
fn weighted_powers<S: Simd>(simd: S, values: &[Complex32], weights: &[f32]) -> Vec<f32> {
    let mut powers = vec![0.0; values.len()];
    for first in (0..values.len()).step_by(LANES) {
        store_at(Phasor::load_at(simd, values, first).power() * load_at(simd, weights, first), &mut powers, first);
    }
    powers
}
