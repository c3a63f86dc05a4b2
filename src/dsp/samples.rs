//! Small operations on complex samples.

use num_complex::{Complex32, Complex64};

pub(crate) fn narrow(value: Complex64) -> Complex32 {
    Complex32::new(value.re as f32, value.im as f32)
}

pub(crate) fn mean_power(samples: &[Complex32]) -> f32 {
    // Separate sums let the additions run side by side.
    let (chunks, rest) = bytemuck::cast_slice::<_, f32>(samples).as_chunks::<16>();
    let sums = chunks.iter().fold([0.0; 16], |sums, chunk| std::array::from_fn(|i| sums[i] + chunk[i] * chunk[i]));
    (sums.iter().sum::<f32>() + rest.iter().map(|part| part * part).sum::<f32>()) / samples.len().max(1) as f32
}

/// Puts back the zeros that mark gaps, which filtering has smeared. One of `resampled` lasts `step` of `original`.
pub(crate) fn restore_gaps(resampled: &mut [Complex32], original: &[Complex32], step: f64) {
    for (index, sample) in resampled.iter_mut().enumerate() {
        if original[(index as f64 * step) as usize] == Complex32::ZERO {
            *sample = Complex32::ZERO;
        }
    }
}
