//! A copy of a decoded signal as it was received, so that it can be measured and subtracted.
//!
//! ```text
//! copy(τ) = sent(τ) (level(τ) + slope(τ) (tone(τ) - middle tone))
//! ```
//!
//! Level and slope are smooth in time, and are fitted in turn by penalised least squares ([`smooth`]). The slope is what
//! an echo, a filter's edge or a fast sound card does, and it is often only 20 dB below the signal.
//! Cost: two FFTs of the signal's band, and O(symbols).

use std::f32::consts::TAU;

use num_complex::Complex32;

use crate::decode::spectrum::{Narrowband, SlotSpectrum, SyncPoint};
use crate::dsp::fft;
use crate::dsp::lanes::*;
use crate::dsp::smooth::smooth;
use crate::dsp::stats::quantile;
use crate::modes::scheme::fsk::Fsk;

/// The gain is measured over parts of a symbol, each a vector of samples. There are at least two, so that the copy is
/// wide enough for the skirts of the strongest signals, and four in longer symbols, within which a path can change.
const LONG_SYMBOL_S: f64 = 0.3;
/// A signal this far above its own misfit is worth a second, better-timed copy.
const STRONG: f32 = 4.0;
/// An error this many times the usual power halves a part's weight. Less would take a fast fade for interference.
const OUTLIER: f32 = 30.0;

pub(super) struct Replica {
    pub point: SyncPoint,
    /// How much of the mode's smoothing of frequency steps the transmitter applies. Old programs apply none.
    pub smoothing: f32,
    pub parts: usize,
    /// The gain as measured in each part of each symbol; zero where nothing was received.
    pub gains: Vec<Complex32>,
    /// The mean power of the copy.
    pub power: f32,
    centre: f64,
    transform: Vec<Complex32>,
}

/// The sent waveform, laid over a band.
struct Overlay {
    parts: usize,
    first_sample: isize,
    /// Where in its symbol the first sample lies.
    late: f32,
    waveform: Vec<Complex32>,
    /// The phase that smoothing adds to each sample, in turns.
    glides: Vec<f32>,
}

/// The gain of each part at the middle tone, and its change from one tone to the next.
struct Gains {
    level: Vec<Complex32>,
    slope: Vec<Complex32>,
    misfit: f32,
}

impl Replica {
    /// `spectrum` must hold the signal.
    pub fn fit(spectrum: &SlotSpectrum, fsk: &Fsk, tones: &[u8], mut point: SyncPoint, mut smoothing: f32) -> Self {
        let middle = (fsk.modulation.tone_count - 1) as f32 / 2.0;
        let parts = parts(fsk);
        let mut band = spectrum.cut(point.freq + f64::from(middle), parts * LANES);
        let offsets: Vec<f32> =
            tones.iter().flat_map(|&tone| std::iter::repeat_n(f32::from(tone) - middle, parts)).collect();
        let mut is_retimed = false;
        loop {
            let overlay = vectorised!(overlay(spectrum, &band, fsk, tones, point, smoothing));
            let (measured, weights) = vectorised!(measure(&band, &overlay));
            let gains = Gains::fit(&measured, &weights, &offsets);
            let power = weighted_mean(gains.level.iter().map(Complex32::norm_sqr), &weights);
            if !is_retimed && power > STRONG * gains.misfit {
                is_retimed = true;
                let twist = gains.slope.iter().zip(&gains.level).map(|(slope, level)| (slope * level.conj()).im);
                point.time -= (weighted_mean(twist, &weights) / (TAU * power)).clamp(-0.1, 0.1);
                smoothing = (smoothing + vectorised!(missing_smoothing(&band, &overlay, &gains.level))).clamp(0.0, 1.5);
                continue;
            }
            vectorised!(render(&mut band, &overlay, &gains, &offsets));
            let length = band.samples.len();
            fft::forward(&mut band.samples, length);
            return Self {
                point,
                smoothing,
                parts,
                gains: measured,
                power,
                centre: band.centre,
                transform: band.samples,
            };
        }
    }

    pub fn remove_from(&self, spectrum: &mut SlotSpectrum) {
        spectrum.add(self.centre, &self.transform, -1.0);
    }

    pub fn restore_to(&self, spectrum: &mut SlotSpectrum) {
        spectrum.add(self.centre, &self.transform, 1.0);
    }
}

fn parts(fsk: &Fsk) -> usize {
    if fsk.modulation.symbol_s > LONG_SYMBOL_S { 4 } else { 2 }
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
            let mut received_errors: Vec<f32> = (0..count).filter(|&k| received[k] > 0.0).map(|k| errors[k]).collect();
            let usual = OUTLIER * quantile(&mut received_errors, 0.5) + 1e-20;
            weights = (0..count).map(|k| received[k] * usual / (usual + errors[k])).collect();
        }
        gains
    }
}

impl Overlay {
    /// Where a part begins in `band`, if all of it is inside.
    #[inline(always)]
    fn position(&self, part: usize, band: &Narrowband) -> Option<usize> {
        usize::try_from(self.first_sample + (part * LANES) as isize).ok().filter(|at| at + LANES <= band.samples.len())
    }
}

#[simd]
fn overlay<S: Simd>(
    simd: S,
    spectrum: &SlotSpectrum,
    band: &Narrowband,
    fsk: &Fsk,
    tones: &[u8],
    point: SyncPoint,
    smoothing: f32,
) -> Overlay {
    let (parts, width) = (parts(fsk), parts(fsk) * LANES);
    let first_sample = (point.time * width as f32).ceil();
    let late = first_sample / width as f32 - point.time;
    let within: Vec<Lanes> =
        (0..parts).map(|part| Lanes::each(|lane| late + (part * LANES + lane) as f32 / width as f32)).collect();
    let glide =
        |within: &Lanes| Lanes::each(|lane| fsk.modulation.glide(within[lane].min(1.0 - within[lane]).into()) as f32);
    let glide: Vec<Lanes> = within.iter().map(glide).collect();
    let (count, offset) = (tones.len(), (point.freq - band.centre) as f32);
    let (mut waveform, mut glides) = (vec![Complex32::ZERO; count * width], vec![0.0; count * width]);
    for part in (0..parts * count).filter(|part| spectrum.has_symbol(point.time + (part / parts) as f32)) {
        let (symbol, edge, within) = (part / parts, (part + parts / 2) / parts, &within[part % parts]);
        let step = f32::from(tones[edge.min(count - 1)]) - f32::from(tones[edge.saturating_sub(1)]);
        let glide = glide[part % parts].load(simd) * step;
        let time = within.load(simd) + (symbol as f32 - count as f32 / 2.0);
        let turns = time * time.mul_add(point.drift / (2 * count) as f32, offset)
            + within.load(simd).mul_add(f32::from(tones[symbol]), glide * smoothing);
        let mut samples = Phasor::from_turns(turns);
        if symbol == 0 || symbol == count - 1 {
            let envelope =
                Lanes::each(|lane| fsk.modulation.envelope(symbol as f64 + f64::from(within[lane]), count) as f32);
            samples = samples * envelope.load(simd);
        }
        samples.store_at(&mut waveform, part * LANES);
        store_at(glide, &mut glides, part * LANES);
    }
    Overlay { parts, first_sample: first_sample as isize, late, waveform, glides }
}

/// The gain and the weight of each part.
#[simd]
fn measure<S: Simd>(simd: S, band: &Narrowband, overlay: &Overlay) -> (Vec<Complex32>, Vec<f32>) {
    let count = overlay.waveform.len() / LANES;
    let (mut gains, mut weights) = (vec![Complex32::ZERO; count], vec![0.0; count]);
    for part in 0..count {
        let Some(at) = overlay.position(part, band) else { continue };
        let sent = Phasor::load_at(simd, &overlay.waveform, part * LANES);
        let product = Phasor::load_at(simd, &band.samples, at) * sent.conj();
        let energy = sent.power().reduce_sum();
        gains[part] = Complex32::new(product.re.reduce_sum(), product.im.reduce_sum()) / energy.max(0.01);
        weights[part] = energy / LANES as f32;
    }
    (gains, weights)
}

/// By least squares, how much more of the smoothing the signal has than the overlay.
#[simd]
fn missing_smoothing<S: Simd>(simd: S, band: &Narrowband, overlay: &Overlay, levels: &[Complex32]) -> f32 {
    let (mut agreement, mut energy) = (splat(simd, 0.0), splat(simd, 1e-20));
    for (part, &level) in levels.iter().enumerate() {
        let Some(at) = overlay.position(part, band) else { continue };
        let copy = Phasor::load_at(simd, &overlay.waveform, part * LANES) * Phasor::splat(simd, level);
        let glide = load_at(simd, &overlay.glides, part * LANES) * TAU;
        agreement += (Phasor::load_at(simd, &band.samples, at) * copy.conj()).im * glide;
        energy += copy.power() * glide * glide;
    }
    agreement.reduce_sum() / energy.reduce_sum()
}

/// Replaces the band's samples by the copy, with the gains interpolated by cubic splines.
#[simd]
fn render<S: Simd>(simd: S, band: &mut Narrowband, overlay: &Overlay, gains: &Gains, offsets: &[f32]) {
    band.samples.fill(Complex32::ZERO);
    // Catmull-Rom weights of the five nearest gains, for each sample of a part.
    let spline = [-2.0, -1.0, 0.0, 1.0, 2.0].map(|neighbour| {
        Lanes::each(|lane| {
            match (lane as f32 / LANES as f32 + overlay.parts as f32 * overlay.late - 0.5 - neighbour).abs() {
                x @ ..1.0 => (1.5 * x - 2.5) * x * x + 1.0,
                x @ ..2.0 => ((-0.5 * x + 2.5) * x - 4.0) * x + 2.0,
                _ => 0.0,
            }
        })
    });
    for (part, &offset) in offsets.iter().enumerate() {
        let Some(at) = overlay.position(part, band) else { continue };
        let mut gain = Phasor::zero(simd);
        for (index, weight) in spline.iter().enumerate() {
            let near = (part + index).saturating_sub(2).min(offsets.len() - 1);
            gain = gain
                .plus_scaled(Phasor::splat(simd, gains.level[near] + gains.slope[near] * offset), weight.load(simd));
        }
        (gain * Phasor::load_at(simd, &overlay.waveform, part * LANES)).store_at(&mut band.samples, at);
    }
}
