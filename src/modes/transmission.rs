//! An encoded message, and the continuous-phase FSK waveform that carries it.

use std::f64::consts::{LN_2, PI, SQRT_2, TAU};
use std::sync::LazyLock;

use num_complex::Complex32;

/// How a mode turns tones into a signal.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Modulation {
    pub symbol_s: f64,
    /// The tone spacing over the baud rate.
    pub spacing: f64,
    pub tone_count: usize,
    /// When the first symbol begins after the start of the slot, at DT = 0.
    pub start_s: f64,
    /// The bandwidth-time product of Gaussian smoothing, at least 1; infinite for abrupt steps.
    pub bt: f64,
    /// The length of the raised-cosine edges, in symbols.
    pub ramp: f64,
    /// The tone, perhaps between two, whose frequency is reported.
    pub reported_tone: f64,
}

/// Smoothing has died away this many standard deviations from a step.
const GLIDE_REACH: f64 = 4.0;
const GLIDE_POINTS: usize = 512;

/// How far the phase of a smoothed unit step leads that of an abrupt one, by distance from the step. Both are in
/// standard deviations of the Gaussian.
static GLIDE: LazyLock<Vec<f64>> = LazyLock::new(|| {
    let lead = |x: f64| (-x * x / 2.0).exp() / TAU.sqrt() - x * libm::erfc(x / SQRT_2) / 2.0;
    (0..=GLIDE_POINTS).map(|point| lead(point as f64 * GLIDE_REACH / GLIDE_POINTS as f64)).collect()
});

impl Modulation {
    pub fn spacing_hz(&self) -> f64 {
        self.spacing / self.symbol_s
    }

    /// The phase, in turns, that smoothing adds `distance` symbols from a step up by one tone.
    pub fn glide(&self, distance: f64) -> f64 {
        let deviation = LN_2.sqrt() / (TAU * self.bt);
        if distance >= GLIDE_REACH * deviation {
            return 0.0;
        }
        let position = distance / deviation * (GLIDE_POINTS as f64 / GLIDE_REACH);
        let point = (position as usize).min(GLIDE_POINTS - 1);
        self.spacing * deviation * (GLIDE[point] + (GLIDE[point + 1] - GLIDE[point]) * (position - point as f64))
    }

    /// The amplitude `time` symbols into a transmission of `symbols`.
    pub fn envelope(&self, time: f64, symbols: usize) -> f64 {
        let from_edge = time.min(symbols as f64 - time);
        match from_edge {
            ..0.0 => 0.0,
            _ if from_edge >= self.ramp => 1.0,
            _ => (1.0 - (PI * from_edge / self.ramp).cos()) / 2.0,
        }
    }
}

/// A message, ready to be sent.
#[derive(Clone, Debug)]
pub(crate) struct Transmission {
    text: String,
    tones: Vec<u8>,
    /// How many of the tones hold the message once.
    period: usize,
    modulation: Modulation,
}

impl Transmission {
    pub(super) fn new(text: String, tones: Vec<u8>, modulation: Modulation) -> Self {
        Self { text, period: tones.len(), tones, modulation }
    }

    /// Sends the tones again and again, for `duration_s`.
    pub(super) fn repeated_for(self, duration_s: f64) -> Self {
        let count = (duration_s / self.modulation.symbol_s) as usize;
        Self { tones: self.tones.iter().copied().cycle().take(count).collect(), ..self }
    }

    /// With abrupt steps between tones, as a DXpedition sends FT8.
    #[cfg(test)]
    pub fn unsmoothed(self) -> Self {
        Self { modulation: Modulation { bt: f64::INFINITY, ..self.modulation }, ..self }
    }

    /// The message as it will be received by a station that knows its calls.
    pub fn text(&self) -> &str {
        &self.text
    }

    /// The tones of the message, without repeats.
    pub fn tones(&self) -> &[u8] {
        &self.tones[..self.period]
    }

    /// When the waveform begins after the start of the slot, at DT = 0.
    pub fn start_s(&self) -> f64 {
        self.modulation.start_s
    }

    pub fn duration_s(&self) -> f64 {
        self.tones.len() as f64 * self.modulation.symbol_s
    }

    pub fn bandwidth_hz(&self) -> f64 {
        self.modulation.tone_count as f64 * self.modulation.spacing_hz()
    }

    /// The signal at unit amplitude. `freq_hz` is the frequency that the mode reports, halfway through the drift.
    pub fn waveform(&self, rate_hz: f64, freq_hz: f64, drift_hz: f64) -> Waveform {
        let modulation = self.modulation;
        let running = |sum: &mut f64, &tone: &u8| Some(std::mem::replace(sum, *sum + f64::from(tone)));
        let lowest_hz = freq_hz - modulation.reported_tone * modulation.spacing_hz() - drift_hz / 2.0;
        Waveform {
            modulation,
            tones: self.tones.clone(),
            sums: self.tones.iter().scan(0.0, running).collect(),
            symbols_per_sample: 1.0 / (rate_hz * modulation.symbol_s),
            turns_per_symbol: lowest_hz * modulation.symbol_s,
            chirp: drift_hz * modulation.symbol_s / (2.0 * self.tones.len() as f64),
            samples: 0..(self.duration_s() * rate_hz).round() as usize,
        }
    }
}

/// The samples of a transmission, as complex baseband.
#[derive(Clone, Debug)]
pub(crate) struct Waveform {
    modulation: Modulation,
    tones: Vec<u8>,
    /// Of the tones before each symbol.
    sums: Vec<f64>,
    symbols_per_sample: f64,
    turns_per_symbol: f64,
    /// Turns per symbol squared.
    chirp: f64,
    samples: std::ops::Range<usize>,
}

impl Waveform {
    fn sample(&self, index: usize) -> Complex32 {
        let (time, last) = (index as f64 * self.symbols_per_sample, self.tones.len() - 1);
        let symbol = (time as usize).min(last);
        let within = time - symbol as f64;
        let tone = |symbol: usize| f64::from(self.tones[symbol.min(last)]);
        let edge = if within < 0.5 { symbol } else { symbol + 1 };
        let step = tone(edge) - tone(edge.saturating_sub(1));
        let turns = (self.turns_per_symbol + self.chirp * time) * time
            + self.modulation.spacing * (self.sums[symbol] + tone(symbol) * within)
            + step * self.modulation.glide((time - edge as f64).abs());
        Complex32::from_polar(self.modulation.envelope(time, last + 1) as f32, (TAU * turns.fract()) as f32)
    }
}

impl Iterator for Waveform {
    type Item = Complex32;

    fn next(&mut self) -> Option<Complex32> {
        self.samples.next().map(|index| self.sample(index))
    }

    fn nth(&mut self, skipped: usize) -> Option<Complex32> {
        self.samples.nth(skipped).map(|index| self.sample(index))
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        self.samples.size_hint()
    }
}

impl ExactSizeIterator for Waveform {}
