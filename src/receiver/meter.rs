//! Watches a whole stream: how often it clips, and its spectrum.

use std::f32::consts::TAU;

use fearless_simd::Simd;
use num_complex::Complex32;

use crate::dsp::fft;
use crate::dsp::format::Sampling;
use crate::dsp::lanes::{simd, vectorised};
use crate::scope::Spectrum;
use crate::slot::StreamSpec;

/// Just below the highest code of an 8-bit converter.
const FULL_SCALE: f32 = 0.99;
/// Static crashes clip any receiver now and then; more than this share of a second's samples is too much gain.
const CLIPPING_SHARE: f64 = 1e-4;
const SPECTRUM_LEN: usize = 2048;
/// A spectrum is made each second from this many frames, spread evenly; the rest of the stream is not looked at.
const FRAMES_PER_SPECTRUM: usize = 32;

/// A Hann window whose power sums to one, so that a bin of its transform reads the density times the rate.
pub(super) fn density_window(len: usize) -> Vec<f32> {
    let scale = (2.0 / (3.0 * len as f32)).sqrt();
    (0..len).map(|n| scale * (1.0 - (TAU * n as f32 / len as f32).cos())).collect()
}

pub(super) struct Meter {
    sampling: Sampling,
    values_per_s: usize,
    /// Clipped values that have not been taken yet.
    overloads: u32,
    /// The values of the current second, and how many of them clipped.
    second: (usize, usize),
    is_clipping: bool,
    window: Vec<f32>,
    frame: Vec<Complex32>,
    /// Values to pass before the next frame.
    skip: usize,
    frames: usize,
    power: Vec<f32>,
}

impl Meter {
    pub fn new(stream: StreamSpec) -> Self {
        Self {
            sampling: stream.sampling,
            values_per_s: stream.rate_hz as usize * stream.sampling.width(),
            overloads: 0,
            second: (0, 0),
            is_clipping: false,
            window: density_window(SPECTRUM_LEN),
            frame: Vec::with_capacity(SPECTRUM_LEN),
            skip: 0,
            frames: 0,
            power: vec![0.0; SPECTRUM_LEN],
        }
    }

    /// Takes whole samples.
    pub fn take(&mut self, values: &[f32]) {
        let clipped = vectorised!(count_clipped(values));
        self.overloads = self.overloads.saturating_add(clipped);
        self.second = (self.second.0 + values.len(), self.second.1 + clipped as usize);
        if self.second.0 >= self.values_per_s {
            self.is_clipping = self.second.1 as f64 > CLIPPING_SHARE * self.second.0 as f64;
            self.second = (0, 0);
        }
        let skipped = self.skip.min(values.len());
        self.skip -= skipped;
        let samples = values[skipped..].chunks_exact(self.sampling.width());
        let weighted = samples.zip(&self.window[self.frame.len()..]);
        self.frame.extend(
            weighted.map(|(sample, weight)| Complex32::new(sample[0], *sample.get(1).unwrap_or(&0.0)) * weight),
        );
        if self.frame.len() == SPECTRUM_LEN {
            fft::forward(&mut self.frame, SPECTRUM_LEN);
            self.power.iter_mut().zip(self.frame.drain(..)).for_each(|(power, bin)| *power += bin.norm_sqr());
            self.frames += 1;
            self.skip = self.values_per_s / (2 * FRAMES_PER_SPECTRUM) * 2;
        }
    }

    /// The values that clipped since the last call.
    pub fn take_overloads(&mut self) -> u32 {
        std::mem::take(&mut self.overloads)
    }

    pub fn is_clipping(&self) -> bool {
        self.is_clipping
    }

    pub fn take_spectrum(&mut self, receiver: &str, stream: StreamSpec) -> Option<Spectrum> {
        if self.frames < FRAMES_PER_SPECTRUM {
            return None;
        }
        let mut power = std::mem::replace(&mut self.power, vec![0.0; SPECTRUM_LEN]);
        // As in the channelizer, a real sine of full scale counts as 0 dBFS.
        let scale = (2.0 / self.sampling.width() as f32).powi(2)
            / (std::mem::take(&mut self.frames) as f32 * stream.rate_hz as f32);
        match self.sampling {
            Sampling::Complex => power.rotate_left(SPECTRUM_LEN / 2),
            Sampling::Real => power.truncate(SPECTRUM_LEN / 2),
        }
        let span_hz = self.sampling.span_hz(stream.rate_hz);
        let origin_hz = stream.centre_hz - stream.rate_hz / (2 * SPECTRUM_LEN) as f64;
        Some(Spectrum {
            receiver: receiver.to_owned(),
            low_hz: origin_hz + span_hz.start(),
            high_hz: origin_hz + span_hz.end(),
            dbfs_hz: power.iter().map(|power| (100.0 * (power * scale).max(1e-25).log10()).round() / 10.0).collect(),
        })
    }
}

#[simd]
fn count_clipped<S: Simd>(_: S, values: &[f32]) -> u32 {
    values.iter().map(|value| u32::from(value.abs() >= FULL_SCALE)).sum()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_spectrum_puts_a_tone_at_its_frequency_and_clipping_is_counted() {
        for sampling in [Sampling::Complex, Sampling::Real] {
            let stream = StreamSpec { rate_hz: 192e3, sampling, centre_hz: 14e6 };
            let tone = (0..400_000).map(|n| Complex32::from_polar(0.5, TAU * (n % 8) as f32 / 8.0));
            let mut values: Vec<f32> = tone.flat_map(|z| [z.re, z.im].into_iter().take(sampling.width())).collect();
            values[10_000..10_003].fill(-1.0);
            let mut meter = Meter::new(stream);
            values.chunks(1000).for_each(|piece| meter.take(piece));
            let spectrum = meter.take_spectrum("hf", stream).unwrap();
            let (peak, dbfs_hz) = crate::dsp::stats::argmax(spectrum.dbfs_hz.iter().copied());
            let bin_hz = (spectrum.high_hz - spectrum.low_hz) / spectrum.dbfs_hz.len() as f64;
            assert_eq!(spectrum.low_hz + (peak as f64 + 0.5) * bin_hz, 14_024_000.0);
            assert!((dbfs_hz + 10.0 * (1.5 * bin_hz as f32).log10() + 6.0).abs() < 0.2, "{dbfs_hz}");
            assert_eq!((meter.take_overloads(), meter.is_clipping()), (3, false));
        }
    }
}
