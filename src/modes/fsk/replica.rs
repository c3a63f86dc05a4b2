//! A copy of a decoded signal as it was received, so that it can be measured and removed.
//!
//! The copy is the sent waveform times a gain that changes smoothly in time and slopes across the tones. The slope
//! is what an echo, a filter's edge or a fast sound card does, and it is often only 20 dB below the signal.

use std::f32::consts::TAU;

use num_complex::Complex32;

use super::Fsk;
use super::spectrum::{Band, Place, Spectrum};
use crate::dsp::fft;
use crate::dsp::lanes::*;
use crate::dsp::smooth::smooth;
use crate::dsp::stats::quantile;

/// The width of the copy in tones, and so its samples a symbol. It holds the skirts of the strongest signals.
const WIDTH: usize = 2 * LANES;
/// A signal this far above its own misfit is worth a second, better-timed copy.
const STRONG: f32 = 8.0;

pub(super) struct Replica {
    pub place: Place,
    /// How much of the mode's smoothing of frequency steps the transmitter applies. Old programs apply none.
    pub smoothing: f32,
    /// The gain as measured, twice a symbol; zero where nothing was received.
    pub gains: Vec<Complex32>,
    /// The mean power of the gain as measured once a symbol, noise included.
    pub power: f32,
    /// The part of that power that the smooth gain does not explain.
    pub misfit: f32,
    centre: f64,
    transform: Vec<Complex32>,
}

/// The sent waveform, laid over a band.
struct Overlay {
    first_sample: isize,
    /// Where in its symbol the first sample lies.
    late: f32,
    waveform: Vec<Complex32>,
    /// The phase that smoothing adds to each sample, in turns.
    glides: Vec<f32>,
}

/// The gain of each symbol at the middle tone, and its change from one tone to the next.
struct Gains {
    level: Vec<Complex32>,
    slope: Vec<Complex32>,
    misfit: f32,
}

impl Replica {
    /// `spectrum` must hold the signal.
    pub fn fit(spectrum: &Spectrum, fsk: &Fsk, tones: &[u8], mut place: Place, mut smoothing: f32) -> Self {
        let middle = (fsk.modulation.tone_count - 1) as f32 / 2.0;
        let mut band = spectrum.cut(place.freq + f64::from(middle), WIDTH);
        let offsets: Vec<f32> = tones.iter().map(|&tone| f32::from(tone) - middle).collect();
        let mut is_retimed = false;
        loop {
            let overlay = vectorised!(overlay(spectrum, &band, fsk, tones, place, smoothing));
            let (halves, weights) = vectorised!(measure(&band, &overlay));
            let measured: Vec<Complex32> = halves.chunks(2).map(|pair| (pair[0] + pair[1]) / 2.0).collect();
            let gains = Gains::fit(&measured, &weights, &offsets);
            let power = weighted_mean(measured.iter().map(Complex32::norm_sqr), &weights);
            if !is_retimed && power > STRONG * gains.misfit {
                is_retimed = true;
                let twist = gains.slope.iter().zip(&gains.level).map(|(slope, level)| (slope * level.conj()).im);
                place.time -= (weighted_mean(twist, &weights) / (TAU * power)).clamp(-0.1, 0.1);
                smoothing = (smoothing + vectorised!(missing_smoothing(&band, &overlay, &gains.level))).clamp(0.0, 1.5);
                continue;
            }
            vectorised!(render(&mut band, &overlay, &gains, &offsets));
            let length = band.samples.len();
            fft::forward(&mut band.samples, length);
            let misfit = gains.misfit;
            return Self {
                place,
                smoothing,
                gains: halves,
                power,
                misfit,
                centre: band.centre,
                transform: band.samples,
            };
        }
    }

    pub fn remove_from(&self, spectrum: &mut Spectrum) {
        spectrum.add(self.centre, &self.transform, -1.0);
    }

    pub fn restore_to(&self, spectrum: &mut Spectrum) {
        spectrum.add(self.centre, &self.transform, 1.0);
    }
}

fn weighted_mean(values: impl Iterator<Item = f32>, weights: &[f32]) -> f32 {
    values.zip(weights).map(|(value, weight)| value * weight).sum::<f32>() / weights.iter().sum::<f32>().max(1e-9)
}

impl Gains {
    /// Fits level and slope in turn. The second time, symbols that another signal has hit count for less.
    fn fit(measured: &[Complex32], received: &[f32], offsets: &[f32]) -> Self {
        let count = measured.len();
        let spread = weighted_mean(offsets.iter().map(|offset| offset * offset), received).max(0.1);
        let mut gains = Self { level: Vec::new(), slope: vec![Complex32::ZERO; count], misfit: 0.0 };
        let mut weights = received.to_vec();
        for _ in 0..2 {
            let unsloped: Vec<Complex32> = (0..count).map(|k| measured[k] - gains.slope[k] * offsets[k]).collect();
            gains.level = smooth(&unsloped, &weights);
            let slopes: Vec<Complex32> = (0..count)
                .map(|k| (measured[k] - gains.level[k]) * (offsets[k] / (offsets[k] * offsets[k]).max(0.01)))
                .collect();
            let leverage: Vec<f32> = (0..count).map(|k| weights[k] * offsets[k] * offsets[k] / spread).collect();
            gains.slope = smooth(&slopes, &leverage);
            let errors: Vec<f32> =
                (0..count).map(|k| (measured[k] - gains.level[k] - gains.slope[k] * offsets[k]).norm_sqr()).collect();
            gains.misfit = weighted_mean(errors.iter().copied(), received);
            let mut heard: Vec<f32> = (0..count).filter(|&k| received[k] > 0.0).map(|k| errors[k]).collect();
            let usual = 6.0 * quantile(&mut heard, 0.5) + 1e-20;
            weights = (0..count).map(|k| received[k] * usual / (usual + errors[k])).collect();
        }
        gains
    }
}

impl Overlay {
    /// Where the `half`th half symbol begins in `band`, if all of it is inside.
    #[inline(always)]
    fn position(&self, half: usize, band: &Band) -> Option<usize> {
        usize::try_from(self.first_sample + (half * LANES) as isize).ok().filter(|at| at + LANES <= band.samples.len())
    }
}

#[simd]
fn overlay<S: Simd>(
    simd: S,
    spectrum: &Spectrum,
    band: &Band,
    fsk: &Fsk,
    tones: &[u8],
    place: Place,
    smoothing: f32,
) -> Overlay {
    let first_sample = (place.time * WIDTH as f32).ceil();
    let late = first_sample / WIDTH as f32 - place.time;
    let within = [0, LANES].map(|first| Lanes::each(|lane| late + (first + lane) as f32 / WIDTH as f32));
    let glide = within
        .map(|within| Lanes::each(|lane| fsk.modulation.glide(within[lane].min(1.0 - within[lane]).into()) as f32));
    let (count, offset) = (tones.len(), (place.freq - band.centre) as f32);
    let (mut waveform, mut glides) = (vec![Complex32::ZERO; count * WIDTH], vec![0.0; count * WIDTH]);
    for half in (0..2 * count).filter(|half| spectrum.has_symbol(place.time + (half / 2) as f32)) {
        let (symbol, edge, within) = (half / 2, half.div_ceil(2), &within[half % 2]);
        let step = f32::from(tones[edge.min(count - 1)]) - f32::from(tones[edge.saturating_sub(1)]);
        let glide = glide[half % 2].load(simd) * step;
        let time = within.load(simd) + (symbol as f32 - count as f32 / 2.0);
        let turns = time * time.mul_add(place.drift / (2 * count) as f32, offset)
            + within.load(simd).mul_add(f32::from(tones[symbol]), glide * smoothing);
        let mut samples = Phasor::from_turns(turns);
        if symbol == 0 || symbol == count - 1 {
            let envelope =
                Lanes::each(|lane| fsk.modulation.envelope(symbol as f64 + f64::from(within[lane]), count) as f32);
            samples = samples * envelope.load(simd);
        }
        samples.store_at(&mut waveform, half * LANES);
        store_at(glide, &mut glides, half * LANES);
    }
    Overlay { first_sample: first_sample as isize, late, waveform, glides }
}

/// The gain of each half symbol, and the weight of each symbol.
#[simd]
fn measure<S: Simd>(simd: S, band: &Band, overlay: &Overlay) -> (Vec<Complex32>, Vec<f32>) {
    let count = overlay.waveform.len() / WIDTH;
    let (mut gains, mut weights) = (vec![Complex32::ZERO; 2 * count], vec![0.0; count]);
    for (half, gain) in gains.iter_mut().enumerate() {
        let Some(at) = overlay.position(half, band) else { continue };
        let sent = Phasor::load_at(simd, &overlay.waveform, half * LANES);
        let product = Phasor::load_at(simd, &band.samples, at) * sent.conj();
        *gain = Complex32::new(product.re.reduce_sum(), product.im.reduce_sum());
        weights[half / 2] += sent.power().reduce_sum() / WIDTH as f32;
    }
    for (half, gain) in gains.iter_mut().enumerate() {
        *gain /= weights[half / 2].max(1e-3) * LANES as f32;
    }
    (gains, weights)
}

/// By least squares, how much more of the smoothing the signal has than the overlay.
#[simd]
fn missing_smoothing<S: Simd>(simd: S, band: &Band, overlay: &Overlay, levels: &[Complex32]) -> f32 {
    let (mut agreement, mut energy) = (splat(simd, 0.0), splat(simd, 1e-20));
    for half in 0..2 * levels.len() {
        let Some(at) = overlay.position(half, band) else { continue };
        let copy = Phasor::load_at(simd, &overlay.waveform, half * LANES) * Phasor::splat(simd, levels[half / 2]);
        let glide = load_at(simd, &overlay.glides, half * LANES) * TAU;
        agreement += (Phasor::load_at(simd, &band.samples, at) * copy.conj()).im * glide;
        energy += copy.power() * glide * glide;
    }
    agreement.reduce_sum() / energy.reduce_sum()
}

/// Replaces the band's samples by the copy, with the gains interpolated by cubic splines.
#[simd]
fn render<S: Simd>(simd: S, band: &mut Band, overlay: &Overlay, gains: &Gains, offsets: &[f32]) {
    band.samples.fill(Complex32::ZERO);
    let last = offsets.len() - 1;
    for half in 0..2 * offsets.len() {
        let Some(at) = overlay.position(half, band) else { continue };
        // From the middle of the symbol before the nearest edge to the middle of the one after it.
        let x = ramp(simd).mul_add(1.0 / WIDTH as f32, overlay.late + if half % 2 == 0 { 0.5 } else { 0.0 });
        let (square, cube) = (x * x, x * x * x);
        let spline = [
            square - (cube + x) * 0.5,
            cube * 1.5 - square * 2.5 + 1.0,
            square * 2.0 - cube * 1.5 + x * 0.5,
            (cube - square) * 0.5,
        ];
        let mut gain = Phasor::zero(simd);
        for (index, weight) in spline.into_iter().enumerate() {
            let symbol = (half.div_ceil(2) + index).saturating_sub(2).min(last);
            gain = gain.plus_scaled(
                Phasor::splat(simd, gains.level[symbol] + gains.slope[symbol] * offsets[half / 2]),
                weight,
            );
        }
        (gain * Phasor::load_at(simd, &overlay.waveform, half * LANES)).store_at(&mut band.samples, at);
    }
}
