//! The Doppler spectrum of a decoded signal: where its middle is, and how wide.

use num_complex::Complex32;

use crate::dsp::fft;

const LENGTH: usize = 2048;
/// The signal is taken to reach this many times as far from its middle as the middle half of its power is wide.
/// Further out there is only noise to add.
const REACH: f32 = 2.5;

/// Both in turns for each term of the series that they come from.
pub(super) struct Doppler {
    /// The frequency with half of the power on each side.
    pub median: f32,
    /// The width that holds the middle half of the power.
    pub w50: f32,
}

/// `gains` is the received signal over the sent one, with white noise of power `noise`.
pub(super) fn measure(gains: &[Complex32], noise: f32) -> Doppler {
    let mut spectrum = gains.to_vec();
    spectrum.resize(LENGTH, Complex32::ZERO);
    fft::forward(&mut spectrum, LENGTH);
    spectrum.rotate_right(LENGTH / 2);
    let floor = noise * gains.iter().filter(|&&gain| gain != Complex32::ZERO).count() as f32;
    let powers: Vec<f32> = spectrum.iter().map(|bin| bin.norm_sqr() - floor).collect();

    // The range starts at a few times the resolution and grows until it holds the signal.
    let least_reach = 6.0 * (LENGTH / gains.len()) as f32;
    let (mut middle, mut reach, mut width) = (LENGTH as f32 / 2.0, 4.0 * least_reach, 0.0);
    for _ in 0..8 {
        let first = (middle - reach).max(0.0) as usize;
        let [low, median, high] = quartiles(&powers[first..((middle + reach) as usize).min(LENGTH)]);
        (middle, width) = (first as f32 + median, (high - low).max(0.0));
        reach = least_reach.max(REACH * width);
    }
    Doppler { median: middle / LENGTH as f32 - 0.5, w50: width / LENGTH as f32 }
}

/// The fractional indices at which the running sum first passes a quarter, a half and three quarters of the whole.
fn quartiles(powers: &[f32]) -> [f32; 3] {
    let total: f32 = powers.iter().sum();
    [0.25, 0.5, 0.75].map(|share| {
        let mut missing = share * total;
        for (index, &power) in powers.iter().enumerate() {
            if missing > 0.0 && power >= missing {
                return index as f32 - 0.5 + missing / power;
            }
            missing -= power;
        }
        powers.len() as f32 / 2.0
    })
}
