//! Fine time, frequency and drift, from the sync point at which the likely tones line up in phase.
//!
//! An error in time turns each tone by an angle of its own, and an error in frequency turns all from one symbol to the
//! next. So for a trial delay δ, with the trial drift taken out, the Blackman-Tukey spectrum of the combined tones peaks
//! at the error in frequency:
//!
//! ```text
//! y[k]     = Σ weight[k, t] z[k, t] exp(j2π t δ)                      over the tones t
//! score(f) = Re Σ taper[l] exp(-j2π f l) Σ y[k] conj(y[k - l])        over the lags l = 1..=LAGS, and all k
//! ```
//!
//! Lanes hold trial delays or drifts. Cost: O(symbols × (tones + drifts × LAGS)).

use std::f32::consts::TAU;
use std::sync::LazyLock;

use num_complex::Complex32;

use super::tone_bins::{Levels, MAX_TONES, ToneBins};
use crate::decode::spectrum::SyncPoint;
use crate::dsp::lanes::*;
use crate::dsp::stats::{argmax, peak_offset, peak_position};

/// The phase must hold for about this many terms of a series.
const LAGS: usize = 5;
const FREQUENCIES: usize = 32;
const TIME_STEP: f32 = 0.04;
pub(super) const COARSE_DRIFT_STEP: f32 = 0.15;
/// Ever longer sums of symbols, each with the step of drift that it can tell apart.
const FINE_STAGES: [(usize, f32); 2] = [(4, 0.02), (16, 0.004)];
/// A fine stage that finds less coherence than this, in standard deviations, has found only noise.
const MIN_COHERENCE: f32 = 3.0;
/// Most transmitters are steady, so no drift at all is favoured by this factor.
const STEADY_BONUS: f32 = 1.05;

/// For each trial frequency and lag, the tapered phasor that undoes it.
static STEERING: LazyLock<[[Complex32; LAGS]; FREQUENCIES + 1]> = LazyLock::new(|| {
    std::array::from_fn(|trial| {
        let freq = trial as f32 / FREQUENCIES as f32 - 0.5;
        std::array::from_fn(|lag| Complex32::from_polar(1.0 - lag as f32 / LAGS as f32, -TAU * freq * (lag + 1) as f32))
    })
});

/// The best of sixteen series.
#[derive(Clone, Copy)]
struct CoherencePeak {
    /// With a fraction.
    lane: f32,
    /// In turns a term.
    freq: f32,
    /// In standard deviations of noise.
    coherence: f32,
}

/// Searches within a third of a symbol and of a tone, and `drift_steps` each way. Gives the coherence too.
pub(super) fn coarse(bins: &ToneBins, levels: &Levels, point: SyncPoint, drift_steps: i32) -> (SyncPoint, f32) {
    vectorised!(coarse_search(bins, levels, point, drift_steps))
}

/// Polishes frequency and drift for as long a stretch as the signal stays coherent.
pub(super) fn fine(bins: &ToneBins, levels: &Levels, point: SyncPoint) -> SyncPoint {
    vectorised!(fine_search(bins, levels, point))
}

/// For a signal whose phase tells nothing: climbs towards the sync point with the greatest `contrast`.
pub(super) fn by_power(mut point: SyncPoint, max_drift: f32, contrast: impl Fn(SyncPoint) -> f32) -> SyncPoint {
    let moves: [fn(SyncPoint, f32) -> SyncPoint; 3] = [
        |point, steps| SyncPoint { freq: point.freq + f64::from(0.3 * steps), ..point },
        |point, steps| SyncPoint { drift: point.drift + 0.6 * steps, ..point },
        |point, steps| SyncPoint { time: point.time + 0.25 * steps, ..point },
    ];
    for step in moves {
        let [before, at, after] = [-1.0, 0.0, 1.0].map(|steps| contrast(step(point, steps)));
        let is_peak = at >= before.max(after);
        point = step(point, if is_peak { peak_offset(before, at, after) } else { 0.8f32.copysign(after - before) });
        point.drift = point.drift.clamp(-max_drift, max_drift);
    }
    point
}

/// The bins, each weighted by its chance of holding the signal, and limited so that interference cannot lead.
#[inline(always)]
fn weighted<S: Simd>(simd: S, bins: &ToneBins, levels: &Levels) -> Vec<Complex32> {
    let mut weighted = bins.values.clone();
    let ceiling = 4.0 * (1.0 + levels.snr) * levels.noise;
    for at in (0..weighted.len()).step_by(LANES) {
        let bin = Phasor::load_at(simd, &weighted, at);
        let weight = load_at(simd, &levels.probs, at) * ceiling.sqrt() / (bin.power() + ceiling);
        (bin * weight).store_at(&mut weighted, at);
    }
    weighted
}

#[simd]
fn coarse_search<S: Simd>(
    simd: S,
    bins: &ToneBins,
    levels: &Levels,
    point: SyncPoint,
    drift_steps: i32,
) -> (SyncPoint, f32) {
    let (weighted, stride) = (weighted(simd, bins, levels), bins.stride());
    let middle = (LANES - 1) as f32 / 2.0;
    let mut twists = [Phasor::zero(simd); MAX_TONES];
    for (tone, twist) in twists.iter_mut().enumerate() {
        *twist = Phasor::from_turns((ramp(simd) - middle) * (TIME_STEP * tone as f32));
    }
    let mut series = vec![Phasor::zero(simd); bins.symbol_count];
    for (symbol, sum) in series.iter_mut().enumerate() {
        for (tone, &twist) in twists[..bins.tone_count].iter().enumerate() {
            *sum = sum.plus_product(twist, Phasor::splat(simd, weighted[tone * stride + symbol]));
        }
    }
    let nearest = (point.drift / COARSE_DRIFT_STEP).round() as i32;
    let (mut best, mut straightened, mut chirp) = ((point, f32::MIN), series.clone(), vec![Complex32::ZERO; stride]);
    for step in nearest - drift_steps..=nearest + drift_steps {
        let drift = step as f32 * COARSE_DRIFT_STEP;
        for first in (0..stride).step_by(LANES) {
            let turns = chirp_turns(ramp(simd) + first as f32, splat(simd, point.drift - drift), bins.symbol_count);
            Phasor::from_turns(turns).store_at(&mut chirp, first);
        }
        for ((straight, &sum), &chirp) in straightened.iter_mut().zip(&series).zip(&chirp) {
            *straight = sum * Phasor::splat(simd, chirp);
        }
        let peak = best_series(simd, &straightened, 0.42, Lanes::all(if step == 0 { STEADY_BONUS } else { 1.0 }));
        if peak.coherence > best.1 {
            let time = point.time + (peak.lane - middle) * TIME_STEP;
            best = (SyncPoint { time, freq: point.freq + f64::from(peak.freq), drift }, peak.coherence);
        }
    }
    best
}

#[simd]
fn fine_search<S: Simd>(simd: S, bins: &ToneBins, levels: &Levels, start: SyncPoint) -> SyncPoint {
    let (weighted, stride) = (weighted(simd, bins, levels), bins.stride());
    let combined: Vec<Complex32> =
        (0..bins.symbol_count).map(|symbol| weighted[symbol..].iter().step_by(stride).sum()).collect();
    let mut point = start;
    for (block, drift_step) in FINE_STAGES {
        let first_step = (point.drift / drift_step).round() - (LANES / 2) as f32;
        let excess_drift = (ramp(simd) + first_step) * drift_step - start.drift;
        let mut series = vec![Phasor::zero(simd); bins.symbol_count.div_ceil(block)];
        for (symbol, &sum) in combined.iter().enumerate() {
            let turns = chirp_turns(splat(simd, symbol as f32), excess_drift, bins.symbol_count)
                + (point.freq - start.freq) as f32 * symbol as f32;
            series[symbol / block] =
                series[symbol / block].plus_product(Phasor::from_turns(-turns), Phasor::splat(simd, sum));
        }
        let bonus = Lanes::each(|lane| if lane as f32 + first_step == 0.0 { STEADY_BONUS } else { 1.0 });
        let peak = best_series(simd, &series, 0.2, bonus);
        if peak.coherence < MIN_COHERENCE {
            break;
        }
        point.freq += f64::from(peak.freq) / block as f64;
        point.drift = (first_step + peak.lane.round()) * drift_step;
    }
    point
}

/// The phase that `drift` has gathered by the middle of a symbol.
#[inline(always)]
fn chirp_turns<S: Simd>(symbol: Real<S>, drift: Real<S>, symbol_count: usize) -> Real<S> {
    let time = symbol + (0.5 - symbol_count as f32 / 2.0);
    time * time * drift * (0.5 / symbol_count as f32)
}

/// The lane and the frequency, up to `max_freq`, at which `series` is most coherent.
#[inline(always)]
fn best_series<S: Simd>(simd: S, series: &[Phasor<S>], max_freq: f32, bonus: Lanes) -> CoherencePeak {
    let [mut correlations, mut earlier] = [[Phasor::zero(simd); LAGS]; 2];
    let mut energy = splat(simd, 1e-20);
    for &term in series {
        energy += term.power();
        for lag in (0..LAGS).rev() {
            correlations[lag] = correlations[lag].plus_product(term, earlier[lag]);
            earlier[lag] = if lag > 0 { earlier[lag - 1] } else { term.conj() };
        }
    }
    let (middle, reach) = (FREQUENCIES / 2, (max_freq * FREQUENCIES as f32) as usize);
    let mut scores = [splat(simd, f32::MIN); FREQUENCIES + 1];
    let (mut best, steering) = (scores[0], &*STEERING);
    for trial in middle - reach..=middle + reach {
        let mut score = splat(simd, 0.0);
        for (correlation, steer) in correlations.iter().zip(&steering[trial]) {
            score = correlation.re.mul_add(steer.re, correlation.im.mul_add(-steer.im, score));
        }
        scores[trial] = score;
        best = best.max(score);
    }
    let (lane, score) = argmax((best * bonus.load(simd)).to_array());
    let along: [f32; FREQUENCIES + 1] = std::array::from_fn(|trial| scores[trial][lane]);
    let along = &along[middle - reach..=middle + reach];
    let trial = peak_position(along, argmax(along.iter().copied()).0) - reach as f32;
    // The squares of the taper sum to about a third of its length.
    let deviation = energy.reduce_sum() / LANES as f32 * ((LAGS as f32 + 1.5) / (6.0 * series.len() as f32)).sqrt();
    CoherencePeak {
        lane: peak_position(&best.to_array(), lane),
        freq: trial / FREQUENCIES as f32,
        coherence: score / deviation,
    }
}
