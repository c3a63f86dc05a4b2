//! A slot's samples, brought into the form that a decoder wants.

use std::f32::consts::PI;

use num_complex::Complex32;

use crate::decode::slot::Slot;
use crate::dsp::fft;
use crate::dsp::samples::{mean_power, restore_gaps};
use crate::dsp::stats::quantile;
use crate::modes::METEOR_CENTRE_HZ;

/// Every rate in use has a whole number of samples in this time.
const WHOLE_S: f64 = 4.0;

/// The length of the spectra from which the steady noise is told.
const SPECTRUM_LEN: usize = 512;
/// The noise at a frequency is the upper quartile of the bins within this reach. So the lines of a signal that repeats
/// all slot long count as its level, and not as carriers.
const NEIGHBOUR_BINS: usize = 16;
/// A bin this far above its neighbours holds a carrier.
const CARRIER_RATIO: f32 = 4.0;
/// What a receiver's filter has weakened is raised by no more than this factor in power.
const MAX_BOOST: f32 = 4.0;
/// A sample with this many times the mean power around it is an impulse.
const IMPULSE_RATIO: f32 = 12.0;

/// The slot at `rate_hz` around [`METEOR_CENTRE_HZ`], with unit power. Gaps stay zero. Empty if there is nothing to decode.
pub(super) fn resampled(slot: &Slot, rate_hz: f64) -> Vec<Complex32> {
    let (passband, slot_hz) = (slot.passband, slot.passband.rate_hz());
    let energy: f64 = slot.samples.iter().map(|sample| f64::from(sample.norm_sqr())).sum();
    if !energy.is_normal() {
        return Vec::new();
    }
    let seconds = slot.samples.len() as f64 / slot_hz;
    let padded_s = (seconds / WHOLE_S).ceil() * WHOLE_S;
    let (from_len, to_len) = ((padded_s * slot_hz) as usize, (padded_s * rate_hz) as usize);
    let mut spectrum = slot.samples.clone();
    spectrum.resize(from_len, Complex32::ZERO);
    fft::forward(&mut spectrum, from_len);

    let scale = ((slot.samples.len() as f64 / energy).sqrt() / from_len as f64) as f32;
    let bin = |audio_hz: f64| ((audio_hz - METEOR_CENTRE_HZ) * padded_s).round() as isize;
    let (reach, slot_centre) = (to_len as isize / 2, bin(passband.centre_hz()));
    let wrapped = |bin: isize, length: usize| (if bin < 0 { bin + length as isize } else { bin }) as usize;
    let mut samples = vec![Complex32::ZERO; to_len];
    for bin in bin(passband.low_hz).max(-reach)..bin(passband.high_hz).min(reach) {
        samples[wrapped(bin, to_len)] = spectrum[wrapped(bin - slot_centre, from_len)] * scale;
    }
    fft::inverse(&mut samples, to_len);
    samples.truncate((seconds * rate_hz) as usize);
    restore_gaps(&mut samples, &slot.samples, slot_hz / rate_hz);
    samples
}

/// The samples without impulses and steady carriers, and with the noise made level.
pub(super) fn whitened(samples: &[Complex32]) -> Vec<Complex32> {
    let mut white = samples.to_vec();
    for stretch in white.chunks_mut(SPECTRUM_LEN) {
        let limit = IMPULSE_RATIO * mean_power(stretch);
        stretch.iter_mut().filter(|sample| sample.norm_sqr() > limit).for_each(|sample| *sample = Complex32::ZERO);
    }
    let gains = whitening_gains(&white);
    let stretch = (white.len().div_ceil(SPECTRUM_LEN)..).find(|&count| fft::is_quick(count)).unwrap_or(1);
    let length = stretch * SPECTRUM_LEN;
    white.resize(length, Complex32::ZERO);
    fft::forward(&mut white, length);
    for (index, bins) in white.chunks_mut(stretch).enumerate() {
        let (gain, next) = (gains[index] / length as f32, gains[(index + 1) % SPECTRUM_LEN] / length as f32);
        let slope = (next - gain) / stretch as f32;
        bins.iter_mut().enumerate().for_each(|(place, bin)| *bin *= gain + slope * place as f32);
    }
    fft::inverse(&mut white, length);
    white.truncate(samples.len());
    white
}

fn whitening_gains(samples: &[Complex32]) -> Vec<f32> {
    let hann: Vec<f32> = (0..SPECTRUM_LEN).map(|n| (PI * n as f32 / SPECTRUM_LEN as f32).sin().powi(2)).collect();
    let received = samples.chunks_exact(SPECTRUM_LEN).filter(|stretch| stretch[SPECTRUM_LEN / 2] != Complex32::ZERO);
    let mut spectra: Vec<Complex32> =
        received.flat_map(|stretch| stretch.iter().zip(&hann).map(|(x, w)| x * w)).collect();
    if spectra.is_empty() {
        return vec![0.0; SPECTRUM_LEN];
    }
    fft::forward(&mut spectra, SPECTRUM_LEN);
    // The median over time ignores pings.
    let steady = |bin: usize| {
        quantile(&mut spectra[bin..].iter().step_by(SPECTRUM_LEN).map(Complex32::norm_sqr).collect::<Vec<_>>(), 0.5)
    };
    let levels: Vec<f32> = (0..SPECTRUM_LEN).map(steady).collect();
    let around = |bin: usize| {
        let first = bin + SPECTRUM_LEN - NEIGHBOUR_BINS;
        quantile(
            &mut std::array::from_fn::<_, { 2 * NEIGHBOUR_BINS + 1 }, _>(|n| levels[(first + n) % SPECTRUM_LEN]),
            0.75,
        )
    };
    let min = (around(0) / MAX_BOOST).max(1e-12);
    let gain = |bin: usize| {
        let noise = around(bin).max(min);
        if levels[bin] > CARRIER_RATIO * noise { 0.0 } else { noise.sqrt().recip() }
    };
    (0..SPECTRUM_LEN).map(gain).collect()
}
