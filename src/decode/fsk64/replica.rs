//! Measuring a decoded signal, and taking it out of the slot.
//!
//! With its tone mixed down, each symbol is the gain of the path: a curve that is flat, or as rough as the Doppler
//! spread makes it. The curves are expanded in cosines, and each cosine is removed to the extent that it stands above
//! the noise, over all symbols. That takes only a few of a symbol's 64 dimensions from the signals beneath, and asks
//! nothing of the phase from one symbol to the next.

use num_complex::Complex32;

use super::tone_bins::{MIDDLE_TONE, SignalBand, mix};
use crate::decode::spectrum::{SlotSpectrum, SyncPoint};
use crate::dsp::fft;
use crate::dsp::lanes::*;
use crate::dsp::stats::quantile;
use crate::modes::scheme::fsk64::Fsk64Frame;

/// The signal ends at the first cosines that hold less than this much above the noise.
const MIN_EXCESS: f32 = 0.12;

/// A copy of a signal as it was received.
pub(super) struct Replica {
    centre: f64,
    transform: Vec<Complex32>,
    /// In the units of the noise power in one baud.
    pub power: f32,
}

impl Replica {
    /// `frame` has every tone as sync, and `floor` is the noise power in one baud among them.
    pub fn fit(signal_band: &SignalBand<'_>, frame: &Fsk64Frame, point: SyncPoint, floor: f32) -> Self {
        let length = signal_band.length();
        let oscillator = |symbol: usize, tone: u8| {
            let (_, freq) = signal_band.oscillator(frame, point, symbol);
            (freq + (f32::from(tone) - MIDDLE_TONE as f32) * signal_band.spacing as f32) / length as f32
        };
        let symbols = frame
            .sync
            .iter()
            .filter_map(|&(symbol, tone)| Some((signal_band.samples(point, symbol)?, oscillator(symbol, tone))));
        let symbols: Vec<_> = symbols.collect();

        // The transform of a curve followed by its mirror image holds its cosines.
        let mut curves = vec![Complex32::ZERO; symbols.len() * 2 * length];
        for ((samples, step), curve) in symbols.iter().zip(curves.chunks_mut(2 * length)) {
            let (forwards, backwards) = curve.split_at_mut(length);
            vectorised!(mix(&signal_band.band.samples[samples.clone()], 0.0, -step, forwards));
            backwards.iter_mut().zip(forwards.iter().rev()).for_each(|(mirrored, &sample)| *mirrored = sample);
        }
        fft::forward(&mut curves, 2 * length);
        let mut powers = vec![0.0; length / 2];
        for curve in curves.chunks(2 * length) {
            powers.iter_mut().zip(curve).for_each(|(power, cosine)| *power += cosine.norm_sqr());
        }
        powers[0] /= 2.0;
        let unit = (2 * length * length * symbols.len().max(1)) as f32;
        let (shares, excess) = shares(&powers, floor * unit);

        for curve in curves.chunks_mut(2 * length) {
            for (index, cosine) in curve.iter_mut().enumerate() {
                *cosine *= shares.get(index.min(2 * length - index)).map_or(0.0, |share| share / (2 * length) as f32);
            }
        }
        fft::inverse(&mut curves, 2 * length);
        let mut copy = vec![Complex32::ZERO; signal_band.band.samples.len()];
        for ((samples, step), curve) in symbols.iter().zip(curves.chunks(2 * length)) {
            vectorised!(mix(&curve[..length], 0.0, *step, &mut copy[samples.clone()]));
        }
        fft::forward(&mut copy, signal_band.band.samples.len());
        Self { centre: signal_band.band.centre, transform: copy, power: excess / unit }
    }

    pub fn remove_from(&self, spectrum: &mut SlotSpectrum) {
        spectrum.add(self.centre, &self.transform, -1.0);
    }
}

/// How much of each of the lowest cosines is signal, and the signal's power in all.
fn shares(powers: &[f32], floor: f32) -> (Vec<f32>, f32) {
    let highest = quantile(&mut powers[powers.len() / 2..].to_vec(), 0.5).max(f32::MIN_POSITIVE);
    // The highest cosines lack up to half of the noise where they reach past the edge of a filter.
    let noise = floor.max(highest).min(2.0 * highest);
    // Higher cosines are judged in wider groups, in which a faint, wide signal still shows.
    let level = |index: usize| {
        let group = &powers[index - index / 4..powers.len().min(index + index / 4 + 1)];
        group.iter().sum::<f32>() / group.len() as f32
    };
    let levels = (0..powers.len()).map(level).take_while(|&level| level > (1.0 + MIN_EXCESS) * noise);
    let shares: Vec<f32> = levels.map(|level| 1.0 - noise / level).collect();
    let excess = powers[..shares.len().max(1)].iter().map(|power| power - noise).sum::<f32>();
    (shares, excess.max(MIN_EXCESS * noise))
}
