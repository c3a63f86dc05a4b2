//! A slot in the frequency domain, from which narrow bands are cut and decoded signals are removed.
//!
//! Everything here and downstream is in the mode's own units: time in symbols from the first sample, and frequency
//! in bauds from the middle of the passband. In most modes a baud is also the distance between tones.

use std::ops::Range;

use num_complex::Complex32;

use crate::dsp::fft;
use crate::dsp::samples::mean_power;
use crate::dsp::stats::quantile;

/// Parts of a symbol for which it is known whether anything was received, and at which a [`Spectrogram`] has rows.
pub(super) const STEPS_PER_SYMBOL: usize = 4;
pub(super) const BINS_PER_BAUD: usize = 2;
/// A stretch this far below the usual power is silence from a gap or from padding.
const SILENCE: f32 = 1e-5;

/// Where a signal is.
#[derive(Clone, Copy, Debug)]
pub(super) struct SyncPoint {
    /// The start of its first symbol.
    pub time: f32,
    /// Its lowest tone, halfway through.
    pub freq: f64,
    /// The change of frequency from its start to its end.
    pub drift: f32,
}

pub(super) struct SlotSpectrum {
    /// From the lowest frequency up, scaled so that a cut band keeps the amplitudes of its signals.
    bins: Vec<Complex32>,
    /// The padded length of the slot, which is also the number of bins to a tone.
    symbols: usize,
    received: Vec<bool>,
}

/// A narrow part of the spectrum, as samples.
pub(super) struct Narrowband {
    pub samples: Vec<Complex32>,
    /// The frequency that has been moved to zero.
    pub centre: f64,
}

impl SlotSpectrum {
    /// `None` if there is nothing but silence.
    pub fn new(samples: &[Complex32], samples_per_symbol: f64, window_symbols: f64) -> Option<Self> {
        let fits =
            |symbols: &usize| fft::is_quick(*symbols) && (*symbols as f64 * samples_per_symbol + 1e-6).fract() < 2e-6;
        let min = window_symbols.ceil() as usize + 1;
        let symbols = (min..2 * min).find(fits).unwrap_or(min.next_power_of_two());
        let length = (symbols as f64 * samples_per_symbol).round() as usize;

        let sample = |index: usize| samples.get(index).copied().filter(|sample| sample.is_finite()).unwrap_or_default();
        let mut bins: Vec<Complex32> = (0..length).map(sample).collect();
        let edge = |step: usize| step * length / (STEPS_PER_SYMBOL * symbols);
        let powers: Vec<f32> =
            (0..STEPS_PER_SYMBOL * symbols).map(|step| mean_power(&bins[edge(step)..edge(step + 1)])).collect();
        let usual = quantile(&mut powers.iter().copied().filter(|&power| power > 0.0).collect::<Vec<_>>(), 0.7);
        if !usual.is_normal() {
            return None;
        }
        fft::forward_frugally(&mut bins, sample);
        bins.rotate_right(length / 2);
        let scale = 1.0 / (length as f32 * usual.sqrt());
        bins.iter_mut().for_each(|bin| *bin *= scale);
        Some(Self { bins, symbols, received: powers.iter().map(|&power| power > SILENCE * usual).collect() })
    }

    pub fn symbols(&self) -> usize {
        self.symbols
    }

    /// Whether the symbol that starts at `time` was received.
    pub fn has_symbol(&self, time: f32) -> bool {
        time > -0.5 && self.received.get(((time + 0.5) * STEPS_PER_SYMBOL as f32) as usize) == Some(&true)
    }

    /// The steps at which a whole symbol could start.
    pub fn steps(&self) -> usize {
        (self.symbols - 1) * STEPS_PER_SYMBOL
    }

    /// Those of them whose symbol was received, in order.
    pub fn received_steps(&self) -> Vec<usize> {
        (0..self.steps()).filter(|&step| self.has_symbol(step as f32 / STEPS_PER_SYMBOL as f32)).collect()
    }

    /// The `width` tones around `centre`, at that many samples a symbol.
    pub fn cut(&self, centre: f64, width: usize) -> Narrowband {
        let length = width * self.symbols;
        let mut band = Narrowband {
            samples: vec![Complex32::ZERO; length],
            centre: self.bin(centre) as f64 / self.symbols as f64,
        };
        for (mine, theirs) in self.halves(centre, length) {
            band.samples[theirs].copy_from_slice(&self.bins[mine]);
        }
        fft::inverse(&mut band.samples, length);
        band
    }

    /// Adds `scale` times the unscaled transform of a band's samples.
    pub fn add(&mut self, centre: f64, transform: &[Complex32], scale: f32) {
        let scale = scale / transform.len() as f32;
        for (mine, theirs) in self.halves(centre, transform.len()) {
            self.bins[mine].iter_mut().zip(&transform[theirs]).for_each(|(bin, added)| *bin += added * scale);
        }
    }

    fn bin(&self, freq: f64) -> i64 {
        (freq * self.symbols as f64).round() as i64
    }

    /// The bins below and above `centre` that a transform of `length` holds, each with its places in that transform.
    fn halves(&self, centre: f64, length: usize) -> [(Range<usize>, Range<usize>); 2] {
        let (middle, half) = (self.bin(centre) + self.bins.len() as i64 / 2, length as i64 / 2);
        [(middle - half, half), (middle, 0)].map(|(first, place)| {
            let [from, to] = [first, first + half].map(|bin| bin.clamp(0, self.bins.len() as i64) as usize);
            let place = (place + (from as i64 - first).clamp(0, half)) as usize;
            (from..to, place..place + to - from)
        })
    }
}

/// The transforms of single symbols of a band, made one at a time.
pub(super) struct Spectrogram {
    band: Narrowband,
    width: usize,
    row: Vec<Complex32>,
}

impl Spectrogram {
    /// For the `width` tones around `centre`, a multiple of [`STEPS_PER_SYMBOL`].
    pub fn new(spectrum: &SlotSpectrum, centre: f64, width: usize) -> Self {
        let mut band = spectrum.cut(centre, width);
        // This moves the lowest frequency to bin 0.
        band.samples.iter_mut().skip(1).step_by(2).for_each(|sample| *sample = -*sample);
        Self { band, width, row: vec![Complex32::ZERO; width * BINS_PER_BAUD] }
    }

    /// The frequency of bin 0.
    pub fn lowest_freq(&self) -> f64 {
        self.band.centre - self.width as f64 / 2.0
    }

    /// The unscaled bins of the symbol that starts at one of [`SlotSpectrum::received_steps`].
    pub fn row(&mut self, step: usize) -> &[Complex32] {
        let (symbol, padding) = self.row.split_at_mut(self.width);
        symbol.copy_from_slice(&self.band.samples[step * self.width / STEPS_PER_SYMBOL..][..self.width]);
        padding.fill(Complex32::ZERO);
        fft::forward(&mut self.row, self.width * BINS_PER_BAUD);
        &self.row
    }
}
