//! Smoothing of a noisy complex series, with the stiffness that the series itself asks for.
//!
//! This is a Whittaker smoother: it minimises the weighted error plus a stiffness times the squared second
//! differences. Each lane tries one stiffness, and generalised cross-validation picks among them.
//!
//! ```text
//! minimise Σ w[k] |y[k] - x[k]|² + stiffness Σ |x[k-1] - 2 x[k] + x[k+1]|²
//! ```
//!
//! Cost: O(length), by factoring the five-diagonal system.

use num_complex::Complex32;

use super::lanes::*;
use super::stats::argmax;

/// The stiffness of lane 0, which all but interpolates, and the factor from each lane to the next.
const MIN_STIFFNESS: f32 = 0.02;
const STIFFNESS_STEP: f32 = 2.9;
/// A slight pull towards zero keeps the system solvable when nearly all weights are zero.
const RIDGE: f32 = 1e-4;

/// The smooth curve behind `values`. `weights` are inverse relative variances, about 1 at most; 0 marks a gap.
pub(crate) fn smooth(values: &[Complex32], weights: &[f32]) -> Vec<Complex32> {
    vectorised!(solve(values, weights))
}

/// One row of the factors L D L' of the five-diagonal system, with its part of the solution.
#[derive(Clone, Copy)]
struct FactorRow<S: Simd> {
    pivot: Real<S>,
    next: Real<S>,
    after_next: Real<S>,
    value: Phasor<S>,
}

#[simd]
fn solve<S: Simd>(simd: S, values: &[Complex32], weights: &[f32]) -> Vec<Complex32> {
    let count = values.len();
    let zero = splat(simd, 0.0);
    let stiffness = Lanes::each(|lane| MIN_STIFFNESS * STIFFNESS_STEP.powi(lane as i32)).load(simd);
    // Whether a second difference is centred on `index - 1`.
    let bends = |index: usize| f32::from(index >= 2 && index < count);
    let blank = FactorRow { pivot: zero, next: zero, after_next: zero, value: Phasor::zero(simd) };
    let mut rows = vec![blank; count];
    let (mut last, mut before_last) = (blank, blank);
    for (k, row) in rows.iter_mut().enumerate() {
        let pivot = stiffness * (bends(k) + 4.0 * bends(k + 1) + bends(k + 2)) + (weights[k] + RIDGE)
            - last.next * last.next * last.pivot
            - before_last.after_next * before_last.after_next * before_last.pivot;
        let pivot = pivot.max(RIDGE);
        let coupling = stiffness * (-2.0 * (bends(k + 1) + bends(k + 2))) - last.next * last.after_next * last.pivot;
        let value = Phasor::splat(simd, values[k] * weights[k])
            - last.value * last.next
            - before_last.value * before_last.after_next;
        *row = FactorRow { pivot, next: coupling / pivot, after_next: stiffness * bends(k + 2) / pivot, value };
        (before_last, last) = (last, *row);
    }
    let (mut later, mut latest, mut error) = (Phasor::zero(simd), Phasor::zero(simd), zero);
    // The inverse of the system at the two later rows, by Takahashi's recursion. Its diagonal tells how much of each
    // value the curve merely repeats.
    let (mut at_later, mut between, mut at_latest) = (zero, zero, zero);
    let mut freedom = splat(simd, weights.iter().filter(|&&weight| weight > 0.0).count() as f32);
    for (k, row) in rows.iter_mut().enumerate().rev() {
        row.value = row.value * row.pivot.recip() - later * row.next - latest * row.after_next;
        error += (Phasor::splat(simd, values[k]) - row.value).power() * weights[k];
        (latest, later) = (later, row.value);
        let with_later = -(row.next * at_later + row.after_next * between);
        let with_latest = -(row.next * between + row.after_next * at_latest);
        let diagonal = row.pivot.recip() - row.next * with_later - row.after_next * with_latest;
        freedom -= diagonal * weights[k];
        (at_later, between, at_latest) = (diagonal, with_later, at_later);
    }
    let (lane, _) = argmax((freedom * freedom / (error + 1e-20)).to_array());
    rows.iter().map(|row| Complex32::new(row.value.re[lane], row.value.im[lane])).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The share of the noise power that is left after smoothing a tone of `radians` a step.
    fn noise_left(radians: f32, noise: f32) -> f32 {
        let mut rng = fastrand::Rng::with_seed(2);
        let clean: Vec<Complex32> = (0..160).map(|k| Complex32::cis(radians * k as f32)).collect();
        let noisy: Vec<Complex32> =
            clean.iter().map(|c| c + Complex32::cis(std::f32::consts::TAU * rng.f32()) * noise).collect();
        let smoothed = smooth(&noisy, &[1.0; 160]);
        smoothed.iter().zip(&clean).map(|(a, b)| (a - b).norm_sqr()).sum::<f32>() / (160.0 * noise * noise)
    }

    #[test]
    fn the_stiffness_suits_the_series() {
        assert!(noise_left(0.0, 1.0) < 0.05);
        assert!(noise_left(0.05, 0.5) < 0.15);
        assert!(noise_left(0.3, 0.05) < 0.6);
    }
}
