//! Demodulations that use the sync tone as a pilot, where the path changes slowly enough to be followed.
//!
//! The sync symbols predict the complex gain of each data symbol. Its size alone tells the fades. Its phase holds for
//! every tone, because the tones are whole bauds apart, but only once the timing is known to a small part of a cycle
//! of the highest. So that timing is sought from the data, and its best few values each give a demodulation. A sound card
//! that runs fast, or a long echo, spoils them; then they fit badly and are dropped.
//!
//! The prediction is Gaussian-process regression on the pilots, and gives a gain g with a variance v. A tone of
//! amplitude z, in noise of unit power, then has this log-likelihood ratio:
//!
//! ```text
//! cov(gain[k], gain[k + l]) = energy exp(-(bandwidth l)² / 2)
//! score                     = (v |z|² + 2 Re(z conj(g)) - |g|²) / (1 + v) - ln(1 + v)
//! ```
//!
//! Cost: O(pilots² × symbols) for each bandwidth, and O(symbols × 64) for each timing.

use std::f32::consts::TAU;

use num_complex::Complex32;

use super::align::Alignment;
use super::metric::{Demodulated, ln_bessel};
use super::tone_bins::{SignalBand, ToneBins};
use crate::decode::spectrum::SyncPoint;
use crate::dsp::fft;
use crate::dsp::lanes::*;
use crate::dsp::stats::{argmax, peak_offset};
use crate::fec::gf64::{SymbolProbs, VALUES};
use crate::modes::scheme::fsk64::Fsk64Frame;

/// Tones with more spread than this index change too fast.
const MAX_SPREAD: usize = 2;
/// The Doppler bandwidths that are tried, in radians a symbol.
const BANDWIDTHS: [f32; 7] = [0.003, 0.02, 0.05, 0.11, 0.22, 0.45, 0.9];
/// This share of the power is taken to be unpredictable, whatever the pilot says.
const UNPREDICTABLE: f32 = 0.03;
/// A prediction that leaves more than this share of the power unknown is not worth a demodulation.
const MAX_UNKNOWN: f32 = 0.8;
/// Stronger signals need none of this, and would strain the arithmetic.
const MAX_ENERGY: f32 = 50.0;

/// How far the pilot's frequency and drift are sought from where power alone put them, in bauds.
const FREQ_REACH: f32 = 0.25;
const DRIFT_REACH: f32 = 0.8;
/// What a drift must add to the pilot's peak, in nats.
const DRIFT_COST: f32 = 4.0;
const PILOT_BINS: usize = 512;

/// The standard deviation of a timing that was found from power alone, in symbols.
const TIMING_DEVIATION: f32 = 0.07;
/// Timings are tried this finely, in parts of a cycle of the tone spacing.
const TIMING_STEPS: usize = 256;

/// A Gaussian belief about the gain of each symbol.
struct Prediction {
    gains: Vec<Complex32>,
    variances: Vec<f32>,
    /// The logarithm of the likelihood of the pilots, but for a constant.
    fit: f32,
}

/// The data symbols of one alignment, with their predicted gains.
struct Demodulator {
    amplitudes: Vec<[Complex32; VALUES]>,
    /// The gain and its variance for each, or zeros if it was not received.
    gains: Vec<(Complex32, f32)>,
    ceiling: f32,
}

/// Up to `timings` coherent demodulations and one that follows the fading, each with its sync point.
pub(super) fn demodulations(
    signal_band: &SignalBand<'_>,
    alignment: &Alignment<'_>,
    timings: usize,
) -> Vec<(Demodulated, SyncPoint)> {
    let frame = alignment.frame;
    if alignment.metric.spread > MAX_SPREAD || frame.sync.iter().any(|&(_, tone)| tone != 0) {
        return Vec::new();
    }
    let (energy, ceiling) =
        ((alignment.metric.energy * alignment.metric.noise).min(MAX_ENERGY), alignment.metric.ceiling);
    let point = tuned(alignment);
    let bins = signal_band.bins(frame, point);
    let heard = pilots(&bins, frame, ceiling);
    let predictions = BANDWIDTHS.map(|bandwidth| predict(&heard, frame.symbols(), energy, bandwidth));
    let (best, _) = argmax(predictions.iter().map(|prediction| prediction.fit));
    if predictions[best].variances.iter().sum::<f32>() > MAX_UNKNOWN * energy * frame.symbols() as f32 {
        return Vec::new();
    }
    let demodulator = Demodulator::new(&bins, frame, &predictions[best], ceiling);

    let mut demods = vec![(vectorised!(read(&demodulator, false)), point)];
    for (delay, cost) in demodulator.delays(frame, signal_band.spacing).into_iter().take(timings) {
        let point = SyncPoint { time: point.time + delay, ..point };
        let bins = signal_band.bins(frame, point);
        let prediction = predict(&pilots(&bins, frame, ceiling), frame.symbols(), energy, BANDWIDTHS[best]);
        let mut demod = vectorised!(read(&Demodulator::new(&bins, frame, &prediction, ceiling), true));
        demod.fit -= cost;
        demods.push((demod, point));
    }
    demods
}

fn limited(amplitude: Complex32, ceiling: f32) -> Complex32 {
    amplitude * (ceiling / amplitude.norm_sqr().max(ceiling)).sqrt()
}

fn pilots(bins: &ToneBins, frame: &Fsk64Frame, ceiling: f32) -> Vec<(usize, Complex32)> {
    let symbols = bins.sync(frame).map(|(symbol, _)| symbol);
    symbols
        .clone()
        .zip(bins.amplitudes(symbols, 0))
        .map(|(symbol, [pilot])| (symbol, limited(pilot, ceiling)))
        .collect()
}

/// The sync point at which the pilot's phase stands most nearly still.
fn tuned(alignment: &Alignment<'_>) -> SyncPoint {
    let (pilots, symbols) =
        (pilots(&alignment.bins, alignment.frame, alignment.metric.ceiling), alignment.frame.symbols() as f32);
    // A step bends the phase by less than a fifth of a turn.
    let step = 1.5 / symbols;
    let steps = (DRIFT_REACH / step) as i32;
    let drifts = (-steps..=steps).map(|index| (alignment.point.drift + index as f32 * step, DRIFT_COST));
    let reach = (FREQ_REACH * PILOT_BINS as f32) as usize;

    let (mut best, mut point) = (f32::MIN, alignment.point);
    let mut spectrum = [Complex32::ZERO; PILOT_BINS];
    for (drift, cost) in drifts.chain([(0.0, 0.0)]) {
        spectrum.fill(Complex32::ZERO);
        for &(symbol, pilot) in &pilots {
            let bend = (drift - alignment.point.drift) * symbols * alignment.frame.drifted(symbol).powi(2) / 2.0;
            spectrum[symbol] = pilot * Complex32::cis(-TAU * bend);
        }
        fft::forward(&mut spectrum, PILOT_BINS);
        let power = |index: usize| spectrum[(index + PILOT_BINS - reach) % PILOT_BINS].norm_sqr() / pilots.len() as f32;
        let (index, peak) = argmax((0..=2 * reach).map(power));
        if peak - cost > best {
            let bin = index as f32 - reach as f32 + peak_offset(power(index + PILOT_BINS - 1), peak, power(index + 1));
            (best, point) = (
                peak - cost,
                SyncPoint { freq: alignment.point.freq + f64::from(bin) / PILOT_BINS as f64, drift, ..point },
            );
        }
    }
    point
}

/// Conditions a Gaussian process on one pilot after another, which builds the Cholesky factor of its covariance.
fn predict(pilots: &[(usize, Complex32)], symbols: usize, energy: f32, bandwidth: f32) -> Prediction {
    let covariance = |lag: usize| energy * (-(lag as f32 * bandwidth).powi(2).min(30.0) / 2.0).exp();
    let covariances: Vec<f32> = (0..symbols).map(covariance).collect();
    let noise = 1.0 + UNPREDICTABLE * energy;
    let mut prediction =
        Prediction { gains: vec![Complex32::ZERO; symbols], variances: vec![energy; symbols], fit: 0.0 };
    let mut columns: Vec<Vec<f32>> = Vec::with_capacity(pilots.len());
    for &(at, pilot) in pilots {
        let mut column: Vec<f32> = (0..symbols).map(|symbol| covariances[symbol.abs_diff(at)]).collect();
        for earlier in columns.iter().filter(|earlier| earlier[at].abs() > 1e-4) {
            column.iter_mut().zip(earlier).for_each(|(entry, known)| *entry -= known * earlier[at]);
        }
        let deviation = (column[at] + noise).sqrt();
        let innovation = (pilot - prediction.gains[at]) / deviation;
        prediction.fit -= innovation.norm_sqr() + 2.0 * deviation.ln();
        for ((entry, gain), variance) in column.iter_mut().zip(&mut prediction.gains).zip(&mut prediction.variances) {
            *entry /= deviation;
            *gain += innovation * *entry;
            *variance -= *entry * *entry;
        }
        columns.push(column);
    }
    prediction.variances.iter_mut().for_each(|variance| *variance = variance.max(0.0) + UNPREDICTABLE * energy);
    prediction
}

impl Demodulator {
    fn new(bins: &ToneBins, frame: &Fsk64Frame, prediction: &Prediction, ceiling: f32) -> Self {
        let gain = |&symbol: &usize| match bins.is_received[symbol] {
            true => (prediction.gains[symbol], prediction.variances[symbol]),
            false => (Complex32::ZERO, 0.0),
        };
        let amplitudes = bins.amplitudes(frame.data.iter().copied(), frame.first_data_tone.into());
        Self { amplitudes, gains: frame.data.iter().map(gain).collect(), ceiling }
    }

    /// The likely errors of the timing in symbols, best first, each with the nats that choosing it costs.
    fn delays(&self, frame: &Fsk64Frame, spacing: usize) -> Vec<(f32, f32)> {
        let step = ((TIMING_STEPS * spacing) as f32).recip();
        let steps = ((3.0 * TIMING_DEVIATION / step) as i32).min(TIMING_STEPS as i32 / 2 + 1);
        let delay = |index: f32| (index - steps as f32) * step;
        let cost = |delay: f32| (delay / TIMING_DEVIATION).powi(2) / 2.0;
        let fit = |delay: f32| vectorised!(fit_at(self, frame.first_data_tone, delay * spacing as f32)) - cost(delay);
        let fits: Vec<f32> = (0..=2 * steps).map(|index| fit(delay(index as f32))).collect();
        let mut peaks: Vec<(f32, f32)> = (1..fits.len() - 1)
            .filter(|&index| fits[index] > fits[index - 1] && fits[index] >= fits[index + 1])
            .map(|index| {
                (fits[index], delay(index as f32 + peak_offset(fits[index - 1], fits[index], fits[index + 1])))
            })
            .collect();
        peaks.sort_by(|a, b| b.0.total_cmp(&a.0));
        let choice = (peaks.len().max(1) as f32).ln();
        peaks.into_iter().map(|(_, delay)| (delay, choice + cost(delay))).collect()
    }

    /// The scores of sixteen tones. `turn` is applied to their amplitudes; without it their phases are ignored.
    #[inline(always)]
    fn scores<S: Simd>(&self, simd: S, symbol: usize, first: usize, turn: Option<Phasor<S>>) -> Real<S> {
        let (gain, variance) = self.gains[symbol];
        let inverse = (1.0 + variance).recip();
        let amplitude = Phasor::load_at(simd, &self.amplitudes[symbol], first);
        let power = amplitude.power().min(self.ceiling);
        let agreement = match turn {
            Some(turn) => {
                let limit = (power / amplitude.power().max(1e-9)).sqrt();
                (amplitude * turn * Phasor::splat(simd, gain.conj())).re * limit * (2.0 * inverse)
            }
            None => ln_bessel(power * (gain.norm_sqr() * inverse * inverse)),
        };
        power.mul_add(variance * inverse, agreement) + ln(splat(simd, inverse)) - gain.norm_sqr() * inverse
    }
}

/// The fit, but for a constant, if the signal is late by `turns` of the tone spacing.
#[simd]
fn fit_at<S: Simd>(simd: S, demodulator: &Demodulator, first_tone: u8, turns: f32) -> f32 {
    let mut rotations = [Phasor::zero(simd); VALUES / LANES];
    for (index, rotation) in rotations.iter_mut().enumerate() {
        *rotation = Phasor::from_turns((ramp(simd) + (index * LANES + usize::from(first_tone)) as f32) * turns);
    }
    let mut fit = 0.0;
    for symbol in 0..demodulator.gains.len() {
        let mut total = splat(simd, 0.0);
        for (index, &rotation) in rotations.iter().enumerate() {
            total += exp(demodulator.scores(simd, symbol, index * LANES, Some(rotation)));
        }
        fit += total.reduce_sum().ln();
    }
    fit
}

#[simd]
fn read<S: Simd>(simd: S, demodulator: &Demodulator, is_coherent: bool) -> Demodulated {
    let turn = is_coherent.then_some(Phasor::splat(simd, Complex32::ONE));
    let mut scores: Vec<SymbolProbs> = vec![[0.0; VALUES]; demodulator.gains.len()];
    for (symbol, scores) in scores.iter_mut().enumerate() {
        for first in (0..VALUES).step_by(LANES) {
            store_at(demodulator.scores(simd, symbol, first, turn), scores, first);
        }
    }
    Demodulated::new(scores)
}
