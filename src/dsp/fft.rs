//! Unscaled in-place transforms, with plans and scratch space kept for each thread.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::f64::consts::TAU;
use std::sync::Arc;

use num_complex::{Complex32, Complex64};
use rustfft::{Fft, FftDirection, FftPlanner};

use super::samples::narrow;

/// By length, and whether it is the inverse.
type Plans = BTreeMap<(usize, bool), Arc<dyn Fft<f32>>>;

thread_local! {
    static PLANS: RefCell<(Plans, Vec<Complex32>)> = RefCell::default();
}

/// Scratch space longer than this is freed after use, so that one long slot does not pin memory in every thread.
const MAX_SCRATCH_KEPT: usize = 1 << 19;

/// Transforms each run of `length` samples into its spectrum, 0 Hz first.
pub(crate) fn forward(samples: &mut [Complex32], length: usize) {
    transform(samples, length, FftDirection::Forward);
}

/// Like [`forward`] on all of `samples`, which `sample` gives again by index.
///
/// A long transform is made from eight short ones, since its plan and its scratch space would each be as large as it is.
pub(crate) fn forward_frugally(samples: &mut [Complex32], sample: impl Fn(usize) -> Complex32) {
    const PARTS: usize = 8;
    let (length, part_length) = (samples.len(), samples.len() / PARTS);
    if length <= MAX_SCRATCH_KEPT || !length.is_multiple_of(PARTS) {
        return forward(samples, length);
    }
    for (part, values) in samples.chunks_mut(part_length).enumerate() {
        values.iter_mut().enumerate().for_each(|(index, value)| *value = sample(PARTS * index + part));
        forward(values, part_length);
        let (step, mut twiddle) = (Complex64::cis(-TAU * part as f64 / length as f64), Complex64::ONE);
        for value in values {
            *value *= narrow(twiddle);
            twiddle *= step;
        }
    }
    for bin in 0..part_length {
        let mut across: [Complex32; PARTS] = std::array::from_fn(|part| samples[part * part_length + bin]);
        forward(&mut across, PARTS);
        across.into_iter().enumerate().for_each(|(part, value)| samples[part * part_length + bin] = value);
    }
}

/// The inverse of [`forward`], times `length`.
pub(crate) fn inverse(bins: &mut [Complex32], length: usize) {
    transform(bins, length, FftDirection::Inverse);
}

fn transform(values: &mut [Complex32], length: usize, direction: FftDirection) {
    PLANS.with_borrow_mut(|(plans, scratch)| {
        // A planner builds on the plans that it has made before, so the rounding would depend on the thread's past.
        let plan = plans.entry((length, direction == FftDirection::Inverse));
        let plan = plan.or_insert_with(|| FftPlanner::new().plan_fft(length, direction));
        let needed = plan.get_inplace_scratch_len();
        if scratch.len() < needed {
            scratch.resize(needed, Complex32::ZERO);
        }
        plan.process_with_scratch(values, &mut scratch[..needed]);
        if scratch.len() > MAX_SCRATCH_KEPT {
            *scratch = Vec::new();
        }
    });
}

/// Whether a transform of this length is quick: it has no prime factor above 7.
pub(crate) fn is_quick(mut length: usize) -> bool {
    for prime in [2, 3, 5, 7] {
        while length > 1 && length.is_multiple_of(prime) {
            length /= prime;
        }
    }
    length == 1
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_frugal_transform_equals_a_plain_one() {
        let mut rng = fastrand::Rng::with_seed(1);
        let samples = Vec::from_iter((0..672_000).map(|_| Complex32::new(rng.f32() - 0.5, rng.f32() - 0.5)));
        let (mut plain, mut frugal) = (samples.clone(), samples.clone());
        forward(&mut plain, samples.len());
        forward_frugally(&mut frugal, |index| samples[index]);
        assert!(plain.iter().zip(frugal).all(|(plain, frugal)| (plain - frugal).norm() < 1e-2));
    }
}
