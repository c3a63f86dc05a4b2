//! The power in every symbol-long window of a slot, at fine steps of time and frequency.

use num_complex::Complex32;

use crate::decode::meteor::baseband;
use crate::decode::slot::Slot;
use crate::dsp::fft;
use crate::dsp::lanes::LANES;
use crate::dsp::stats::quantile;
use crate::modes::METEOR_CENTRE_HZ;
use crate::modes::scheme::text::TextFsk;

/// How far a station may be off the dial.
const TOLERANCE_HZ: f64 = 400.0;
pub(super) const BINS_PER_TONE: usize = 4;
/// A bin's noise is told from this quantile over time, which lies below even a tone that is on in every group.
const QUIET_SHARE: f32 = 0.25;
/// No bin's noise is put lower than this share of the usual power. It matters where a signal has no noise at all.
const MIN_NOISE: f32 = 0.03;
/// Windows that are transformed together.
const BATCH: usize = 256;

pub(super) struct ToneGrid {
    pub text_fsk: &'static TextFsk,
    pub steps_per_symbol: usize,
    pub steps: usize,
    /// For each bin, its power over its noise at each step, and then zeros to fill the lanes.
    pub bins: Vec<Vec<f32>>,
    /// The audio frequency of bin 0.
    lowest_hz: f64,
}

impl ToneGrid {
    pub fn new(slot: &Slot, text_fsk: &'static TextFsk, steps_per_symbol: usize) -> Self {
        // Samples in a symbol: enough for all the tones, wherever they are sought.
        let window = (text_fsk.tone_count + (2.0 * TOLERANCE_HZ / text_fsk.baud).ceil() as usize).next_power_of_two();
        let bin_hz = text_fsk.baud / BINS_PER_TONE as f64;
        let samples = baseband::resampled(slot, text_fsk.baud * window as f64);
        let first = ((text_fsk.lowest_hz() - TOLERANCE_HZ - METEOR_CENTRE_HZ) / bin_hz).round();
        let count = (2.0 * TOLERANCE_HZ / bin_hz).ceil() as usize + (text_fsk.tone_count - 1) * BINS_PER_TONE + 1;
        let length = window * BINS_PER_TONE;

        let windows: Vec<&[Complex32]> = samples.windows(window).step_by(window / steps_per_symbol).collect();
        let mut bins: Vec<Vec<f32>> = (0..count).map(|_| Vec::with_capacity(windows.len() + LANES)).collect();
        let mut spectra = Vec::new();
        for batch in windows.chunks(BATCH) {
            spectra.clear();
            spectra.resize(batch.len() * length, Complex32::ZERO);
            spectra
                .chunks_mut(length)
                .zip(batch)
                .for_each(|(padded, samples)| padded[..window].copy_from_slice(samples));
            fft::forward(&mut spectra, length);
            for (index, powers) in bins.iter_mut().enumerate() {
                let place = (first as isize + index as isize).rem_euclid(length as isize) as usize;
                powers.extend(spectra.chunks_exact(length).map(|spectrum| spectrum[place].norm_sqr()));
            }
        }
        divide_by_noise(&mut bins, steps_per_symbol + 1);
        bins.iter_mut().for_each(|powers| powers.resize(windows.len().next_multiple_of(LANES), 0.0));
        Self { text_fsk, steps_per_symbol, steps: windows.len(), bins, lowest_hz: METEOR_CENTRE_HZ + first * bin_hz }
    }

    /// How many bins may hold the lowest tone.
    pub fn offsets(&self) -> usize {
        self.bins.len() - (self.text_fsk.tone_count - 1) * BINS_PER_TONE
    }

    /// The powers of each tone, if the lowest is in bin `offset`.
    pub fn tones(&self, offset: usize) -> impl Iterator<Item = &[f32]> + Clone {
        self.bins[offset..].iter().step_by(BINS_PER_TONE).take(self.text_fsk.tone_count).map(Vec::as_slice)
    }

    pub fn audio_hz(&self, bin: f32) -> f64 {
        self.lowest_hz + f64::from(bin) * self.text_fsk.baud / BINS_PER_TONE as f64
    }

    pub fn seconds(&self, step: usize) -> f64 {
        step as f64 / (self.steps_per_symbol as f64 * self.text_fsk.baud)
    }
}

/// Every `stride`th step is enough to tell the noise by.
fn divide_by_noise(bins: &mut [Vec<f32>], stride: usize) {
    let mean_at = |step: usize| bins.iter().map(|powers| powers[step]).sum::<f32>() / bins.len() as f32;
    let received = (0..bins[0].len()).step_by(stride).map(|step| (step, mean_at(step))).filter(|&(_, mean)| mean > 0.0);
    let (steps, mut means): (Vec<usize>, Vec<f32>) = received.unzip();
    let min = (MIN_NOISE * quantile(&mut means, 0.5)).max(1e-12);
    for powers in bins {
        let quiet = quantile(&mut steps.iter().map(|&step| powers[step]).collect::<Vec<_>>(), QUIET_SHARE);
        let scale = (quiet / -(1.0 - QUIET_SHARE).ln()).max(min).recip();
        powers.iter_mut().for_each(|power| *power *= scale);
    }
}
