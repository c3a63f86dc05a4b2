//! Finds the frequency and the first bit of a folded frame.
//!
//! Sixteen sync bits are too few at the threshold. But the unknown bits help as well: at the right frequency and
//! timing they all lie on one line, so their squares add up.
//!
//! With y the matched filter's output at unit power, turned so that every bit lies on the real axis:
//!
//! ```text
//! S     = Σ ±y[n] over the sync bits
//! score = SYNC_WEIGHT |S| + SQUARES_WEIGHT Re(exp(-2j arg S) Σ y[n]² over all bits)
//! ```
//!
//! Cost: O(frequencies × samples × sync bits), for 16 frequencies at once.

use num_complex::Complex32;

use super::oqpsk::{PULSE, RATE_HZ, SAMPLES_PER_BIT, axis, sign};
use crate::dsp::lanes::*;
use crate::dsp::stats::peak_offset;
use crate::modes::scheme::msk::MskFrame;

/// How far from the centre a station may be.
const TOLERANCE_HZ: f64 = 220.0;
/// Frequencies tried in each multiple of the frame rate, if there is only one frame to go by.
const FINE_STEPS: f64 = 4.0;
/// These turn the sync word's sum and the sum of squares into nats, for a frame of unit power at the threshold.
const SYNC_WEIGHT: f32 = 2.6;
const SQUARES_WEIGHT: f32 = 0.7;
/// A lock this many nats behind the best is not worth demodulation.
const MAX_SHORTFALL: f32 = 12.0;

#[derive(Clone, Copy, Debug)]
pub(super) struct Lock {
    /// From the centre.
    pub freq_hz: f64,
    /// The sample of the folded frame at the middle of bit 0.
    pub start: f32,
}

/// The likeliest locks, best first. `turns` is the carrier's advance in a frame, if that is known.
pub(super) fn locks(frame: &MskFrame, folded: &[Complex32], turns: Option<f64>, max: usize) -> Vec<Lock> {
    let (length, frame_hz) = (folded.len(), RATE_HZ / folded.len() as f64);
    let step_hz = if turns.is_some() { frame_hz } else { frame_hz / FINE_STEPS };
    let known_hz = turns.unwrap_or(0.0) * frame_hz;
    let lowest_hz = known_hz - ((known_hz + TOLERANCE_HZ) / step_hz).floor() * step_hz;
    let count = ((TOLERANCE_HZ - lowest_hz) / step_hz) as usize + 1;
    let freq_hz = |index: usize| lowest_hz + index as f64 * step_hz;
    let group = |group: usize| {
        let turns_per_sample = Lanes::each(|lane| (freq_hz((group * LANES + lane).min(count - 1)) / RATE_HZ) as f32);
        vectorised!(score(frame, folded, turns_per_sample))
    };
    let groups: Vec<(Vec<Lanes>, Lanes)> = (0..count.div_ceil(LANES)).map(group).collect();
    let score = |index: usize, start: usize| groups[index / LANES].0[start % length][index % LANES];
    let best_at = |index: usize| groups[index / LANES].1[index % LANES];

    let min = (0..count).map(best_at).fold(f32::MIN, f32::max) - MAX_SHORTFALL;
    let cells =
        (0..count).filter(|&index| best_at(index) > min).flat_map(|index| (0..length).map(move |at| (index, at)));
    let mut peaks = Vec::new();
    for (index, start) in cells.filter(|&(index, start)| score(index, start) > min) {
        let [before, here, after] = [length - 1, 0, 1].map(|step| score(index, start + step));
        let is_outdone = |other: usize| turns.is_none() && other < count && score(other, start) > here;
        if here >= before && here > after && !is_outdone(index.wrapping_sub(1)) && !is_outdone(index + 1) {
            peaks
                .push((here, Lock { freq_hz: freq_hz(index), start: start as f32 + peak_offset(before, here, after) }));
        }
    }
    peaks.sort_by(|a, b| b.0.total_cmp(&a.0));
    peaks.into_iter().take(max).map(|(_, lock)| lock).collect()
}

/// The log-likelihood of each start with a frequency in each lane, and the greatest of them.
#[simd]
fn score<S: Simd>(simd: S, frame: &MskFrame, folded: &[Complex32], turns_per_sample: Lanes) -> (Vec<Lanes>, Lanes) {
    const BIT_PAIR: usize = 2 * SAMPLES_PER_BIT;
    let length = folded.len();
    let (step, mut turn) = (Phasor::from_turns(-turns_per_sample.load(simd)), Phasor::splat(simd, Complex32::ONE));
    let mut turned = Vec::with_capacity(length + 4);
    for &sample in folded {
        turned.push(Phasor::splat(simd, sample) * turn);
        turn = turn * step;
    }
    turned.extend_from_within(..4);

    let (mut matched, mut squares) = (Vec::with_capacity(2 * length), [Phasor::zero(simd); BIT_PAIR]);
    let (mut energy, near, far) = (splat(simd, 1e-20), splat(simd, PULSE[0]), splat(simd, PULSE[1]));
    for middle in 0..length {
        let x = &turned[if middle < 2 { middle + length - 2 } else { middle - 2 }..][..5];
        let pulse = x[2].plus_scaled(x[1] + x[3], near).plus_scaled(x[0] + x[4], far);
        squares[middle % BIT_PAIR] = squares[middle % BIT_PAIR].plus_product(pulse, pulse);
        energy += pulse.power();
        matched.push(pulse);
    }
    matched.extend_from_within(..);

    let tap = |bit: usize| Some((bit * SAMPLES_PER_BIT, axis(bit).conj() * sign(frame.sync_bit(bit)?)));
    let taps: Vec<(usize, Complex32)> = (0..frame.bits).filter_map(tap).collect();
    let scale = splat(simd, length as f32) / energy;
    let (mut scores, mut best) = (vec![Lanes::default(); length], splat(simd, f32::MIN));
    for (start, score) in scores.iter_mut().enumerate() {
        let mut sync = Phasor::zero(simd);
        for &(offset, tap) in &taps {
            sync = sync.plus_product(matched[start + offset], Phasor::splat(simd, tap));
        }
        let line = squares[(start + SAMPLES_PER_BIT) % BIT_PAIR] - squares[start % BIT_PAIR];
        let agreement = (line * (sync * sync).conj()).re / (sync.power() + 1e-20);
        let nats = (sync.power() * scale).sqrt() * SYNC_WEIGHT + agreement * scale * SQUARES_WEIGHT;
        best = best.max(nats);
        *score = nats.into();
    }
    (scores, best.into())
}
