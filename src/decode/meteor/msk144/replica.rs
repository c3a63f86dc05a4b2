//! Takes a decoded ping out of the slot, so that a weaker station under it can be heard.

use std::ops::Range;

use num_complex::Complex32;

use super::oqpsk::{RATE_HZ, SAMPLES_PER_BIT, carrier};
use crate::dsp::smooth::smooth;
use crate::modes::Transmission;

/// The ping is followed outwards in steps of this many samples, while each correlates this well. Noise gives about 2.
const STEP: usize = 216;
const MIN_CORRELATION: f32 = 12.0;
/// Samples for each measurement of the gain.
const BLOCK: usize = 36;

pub(super) struct Replica {
    tones: Vec<u8>,
    frame: Vec<Complex32>,
    freq_hz: f64,
    /// The sample of the frame that falls on the slot's first.
    phase: usize,
}

impl Replica {
    /// `transmission` is one frame, which begins at sample `start`.
    pub fn new(transmission: &Transmission, freq_hz: f64, start: usize) -> Self {
        let frame: Vec<Complex32> = transmission.waveform(RATE_HZ, 0.0, 0.0).collect();
        Self { tones: transmission.tones().to_vec(), freq_hz, phase: frame.len() - start % frame.len(), frame }
    }

    /// Subtracts it in `heard`, and on either side for as long as it lasts. Returns that stretch.
    pub fn cancel(&self, samples: &mut [Complex32], heard: Range<usize>) -> Range<usize> {
        let lasts = |range: &Range<usize>| {
            let stretch = &samples[range.clone()];
            let sum: Complex32 =
                stretch.iter().zip(self.from(range.start)).map(|(x, (ideal, _))| x * ideal.conj()).sum();
            sum.norm_sqr() > MIN_CORRELATION * stretch.iter().map(Complex32::norm_sqr).sum::<f32>()
        };
        let mut earlier = (1..=heard.start).rev().step_by(STEP).map(|end| end.saturating_sub(STEP)..end);
        let mut later = (heard.end..samples.len()).step_by(STEP).map(|start| start..samples.len().min(start + STEP));
        let start = earlier.find(|range| !lasts(range)).map_or(0, |range| range.start);
        let end = later.find(|range| !lasts(range)).map_or(samples.len(), |range| range.end);
        self.subtract(&mut samples[start..end], start);
        start..end
    }

    /// Each tone gets a gain of its own, which also takes up an error in timing and a slope in the receiver's filter.
    fn subtract(&self, samples: &mut [Complex32], start: usize) {
        let ideal: Vec<(Complex32, u8)> = self.from(start).take(samples.len()).collect();
        for tone in 0..2 {
            let measure = |(block, ideal): (&[Complex32], &[(Complex32, u8)])| {
                let on_tone = block.iter().zip(ideal).filter(|(_, ideal)| ideal.1 == tone);
                let (sum, count) =
                    on_tone.fold((Complex32::ZERO, 0.0), |(sum, n), (x, ideal)| (sum + x * ideal.0.conj(), n + 1.0));
                (sum / f32::max(count, 1.0), 2.0 * count / BLOCK as f32)
            };
            let (gains, weights): (Vec<_>, Vec<_>) =
                samples.chunks(BLOCK).zip(ideal.chunks(BLOCK)).map(measure).unzip();
            for ((block, ideal), gain) in
                samples.chunks_mut(BLOCK).zip(ideal.chunks(BLOCK)).zip(smooth(&gains, &weights))
            {
                block
                    .iter_mut()
                    .zip(ideal)
                    .filter(|(_, ideal)| ideal.1 == tone)
                    .for_each(|(x, ideal)| *x -= ideal.0 * gain);
            }
        }
    }

    /// The signal and its tone, from a sample of the slot on. The carrier's phase is arbitrary.
    fn from(&self, start: usize) -> impl Iterator<Item = (Complex32, u8)> {
        let places = (0..self.frame.len()).cycle().skip((start + self.phase) % self.frame.len());
        places
            .zip(carrier(self.freq_hz))
            .map(|(place, turn)| (self.frame[place] * turn, self.tones[place / SAMPLES_PER_BIT]))
    }
}
