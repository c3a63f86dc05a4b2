//! Unscaled in-place transforms, with plans and scratch space kept for each thread.

use std::cell::RefCell;

use num_complex::Complex32;
use rustfft::{FftDirection, FftPlanner};

thread_local! {
    static PLANS: RefCell<(FftPlanner<f32>, Vec<Complex32>)> = RefCell::new((FftPlanner::new(), Vec::new()));
}

/// Scratch space longer than this is freed after use, so that one long slot does not pin memory in every thread.
const MOST_SCRATCH_KEPT: usize = 1 << 19;

/// Transforms each run of `length` samples into its spectrum, 0 Hz first.
pub(crate) fn forward(samples: &mut [Complex32], length: usize) {
    transform(samples, length, FftDirection::Forward);
}

/// The inverse of [`forward`], times `length`.
pub(crate) fn inverse(bins: &mut [Complex32], length: usize) {
    transform(bins, length, FftDirection::Inverse);
}

fn transform(values: &mut [Complex32], length: usize, direction: FftDirection) {
    PLANS.with_borrow_mut(|(planner, scratch)| {
        let plan = planner.plan_fft(length, direction);
        let needed = plan.get_inplace_scratch_len();
        if scratch.len() < needed {
            scratch.resize(needed, Complex32::ZERO);
        }
        plan.process_with_scratch(values, &mut scratch[..needed]);
        if scratch.len() > MOST_SCRATCH_KEPT {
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
