//! Small statistics.

/// The value below which `fraction` of `values` lie, or 0 for none. Reorders `values`.
pub(crate) fn quantile(values: &mut [f32], fraction: f32) -> f32 {
    if values.is_empty() {
        return 0.0;
    }
    let rank = ((values.len() as f32 * fraction) as usize).min(values.len() - 1);
    *values.select_nth_unstable_by(rank, f32::total_cmp).1
}

/// The index and value of the greatest of `values`; the first among equals.
pub(crate) fn argmax(values: impl IntoIterator<Item = f32>) -> (usize, f32) {
    values.into_iter().enumerate().fold((0, f32::NEG_INFINITY), |best, next| if next.1 > best.1 { next } else { best })
}

/// How far the top of a parabola through three evenly spaced values lies from the middle one, within half a step.
pub(crate) fn peak_offset(before: f32, at: f32, after: f32) -> f32 {
    let curvature = 2.0 * at - before - after;
    if curvature > 0.0 { (0.5 * (after - before) / curvature).clamp(-0.5, 0.5) } else { 0.0 }
}

/// The fractional index of the peak at `index`.
pub(crate) fn peak_position(values: &[f32], index: usize) -> f32 {
    let inside = index > 0 && index + 1 < values.len();
    index as f32 + if inside { peak_offset(values[index - 1], values[index], values[index + 1]) } else { 0.0 }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_parabola_s_top_is_found_between_samples() {
        let values: Vec<f32> = (0..6).map(|i| -(i as f32 - 2.3).powi(2)).collect();
        let (index, _) = argmax(values.iter().copied());
        assert!((peak_position(&values, index) - 2.3).abs() < 1e-5);
    }

    #[test]
    fn quantiles_span_the_values() {
        let mut values = [5.0, 1.0, 4.0, 2.0, 3.0];
        assert_eq!([0.0, 0.5, 1.0].map(|fraction| quantile(&mut values, fraction)), [1.0, 3.0, 5.0]);
    }
}
