//! The Doppler spectrum of a decoded signal: where its middle is, and how wide.

use num_complex::Complex32;

use crate::dsp::fft;

const LENGTH: usize = 4096;
/// The signal is taken to reach this many times as far from its middle as the middle half of its power is wide.
/// Further out there is only noise to add.
const REACH: f32 = 2.5;

/// The edges of the spectrum show interference, but they are noisy, and a wide signal reaches them.
const OUTSKIRTS_TRUST: f32 = 0.8;

/// Frequencies are in turns for each term of the series that they come from.
pub(super) struct Doppler {
    /// The signal's mean power, without the noise.
    pub power: f32,
    /// The frequency with half of the power on each side.
    pub median: f32,
    /// The width that holds the middle half of the power.
    pub w50: f32,
}

/// `gains` is the received signal over the sent one, with white noise of power `noise`, or more if there is interference.
pub(super) fn measure(gains: &[Complex32], noise: f32) -> Doppler {
    let mut spectrum = gains.to_vec();
    spectrum.resize(LENGTH, Complex32::ZERO);
    fft::forward(&mut spectrum, LENGTH);
    spectrum.rotate_right(LENGTH / 2);
    let count = gains.iter().filter(|&&gain| gain != Complex32::ZERO).count().max(1) as f32;
    let mut powers: Vec<f32> = spectrum.iter().map(|bin| bin.norm_sqr() / count).collect();
    let outskirts =
        powers[..LENGTH / 8].iter().chain(&powers[LENGTH - LENGTH / 8..]).sum::<f32>() / (LENGTH / 4) as f32;
    let floor = noise.max(outskirts * OUTSKIRTS_TRUST);
    powers.iter_mut().for_each(|power| *power -= floor);

    // The range closes in on the signal, down to a few times the resolution.
    let min_reach = 6.0 * (LENGTH / gains.len()) as f32;
    let (mut middle, mut reach, mut width, mut power) = (LENGTH as f32 / 2.0, LENGTH as f32 / 8.0, 0.0, 0.0);
    for _ in 0..8 {
        let first = (middle - reach).max(0.0) as usize;
        let range = &powers[first..((middle + reach) as usize).min(LENGTH)];
        let [low, median, high] = quartiles(range);
        power = range.iter().sum::<f32>() / LENGTH as f32;
        (middle, width) = (first as f32 + median, (high - low).max(0.0));
        reach = min_reach.max(REACH * width);
    }
    Doppler { power, median: middle / LENGTH as f32 - 0.5, w50: width / LENGTH as f32 }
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
