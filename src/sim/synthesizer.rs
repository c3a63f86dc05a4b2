//! Turns a scene into a wideband stream.
//!
//! Each dial's signals are made at a low rate, and their short-time spectra are set among noise in one wide
//! spectrum. The inverse transforms, overlapped and added, are the stream. So its cost hardly depends on the signals.

use std::f64::consts::TAU;
use std::sync::Arc;

use fastrand::Rng;
use num_complex::Complex32;
use realfft::{ComplexToReal, RealFftPlanner};
use rustfft::{Fft, FftPlanner};

use super::traffic::{Scene, Traffic};
use crate::dsp::format::Sampling;
use crate::modes::{SNR_BANDWIDTH_HZ, Waveform};

/// Bins given to each dial: its audio, and room for the window's skirts to die away.
const DIAL_BINS: usize = 128;
/// Bins are between this wide and half of it, unless the stream is too narrow for that.
const WIDEST_BIN_HZ: f64 = 160.0;
/// The level of the noise, which leaves headroom and still fills a few bits of an 8-bit format.
pub(crate) const NOISE_RMS: f64 = 0.03;
/// Each frame takes its noise from a random place in a table that is this much longer than the frame.
const SPARE_NOISE: usize = 1 << 18;

enum InverseFft {
    Complex(Arc<dyn Fft<f32>>),
    Real(Arc<dyn ComplexToReal<f32>>),
}

/// A transmission under way.
struct Voice {
    /// Samples of silence still to come before it.
    delay: usize,
    amplitude: f32,
    waveform: Waveform,
}

struct DialSynthesizer {
    traffic: Traffic,
    /// Even, so that its carrier has turned a whole number of times when the next frame begins.
    bin: i64,
    /// The audio frequency of that bin.
    bin_audio_hz: f64,
    next_slot: i64,
    voices: Vec<Voice>,
    frame: [Complex32; DIAL_BINS],
}

pub(crate) struct Synthesizer {
    start_s: f64,
    /// The length of half a frame.
    hop_s: f64,
    hops: u64,
    /// The amplitude of a signal at 0 dB.
    unit_amplitude: f64,
    dials: Vec<DialSynthesizer>,
    window: Vec<f32>,
    forward: Arc<dyn Fft<f32>>,
    inverse: InverseFft,
    random: Rng,
    noise: Vec<Complex32>,
    spectrum: Vec<Complex32>,
    scratch: Vec<Complex32>,
    frame: Vec<f32>,
    /// The second half of the last frame.
    tail: Vec<f32>,
}

impl Synthesizer {
    /// A stream with the radio frequency `centre_hz` at 0 Hz.
    pub fn new(scene: &Scene, rate_hz: f64, sampling: Sampling, centre_hz: f64) -> Self {
        let len = ((rate_hz / WIDEST_BIN_HZ) as usize).next_power_of_two().max(2 * DIAL_BINS);
        let bin_hz = rate_hz / len as f64;
        let mut planner = FftPlanner::new();
        let (inverse, bins, scratch_len) = if sampling == Sampling::Real {
            let inverse = RealFftPlanner::new().plan_fft_inverse(len);
            (InverseFft::Real(inverse.clone()), len / 2 + 1, inverse.get_scratch_len())
        } else {
            let inverse = planner.plan_fft_inverse(len);
            (InverseFft::Complex(inverse.clone()), len, inverse.get_outofplace_scratch_len())
        };
        let dial = |&traffic: &Traffic| {
            let (low_hz, high_hz) = traffic.audio_hz();
            let above_centre_hz = traffic.dial_hz as f64 - centre_hz;
            let bin = 2 * ((above_centre_hz + (low_hz + high_hz) / 2.0) / (2.0 * bin_hz)).round() as i64;
            DialSynthesizer {
                traffic,
                bin,
                bin_audio_hz: bin as f64 * bin_hz - above_centre_hz,
                next_slot: (scene.start_s / traffic.mode.period_s()).floor() as i64,
                voices: Vec::new(),
                frame: [Complex32::ZERO; DIAL_BINS],
            }
        };
        let mut random = Rng::with_seed(scene.traffic.first().map_or(0, |traffic| traffic.seed));
        // Two frames overlap everywhere, so each brings half the noise.
        let bin_power = NOISE_RMS.powi(2) / (2 * len) as f64;
        let mut gaussian = || {
            let magnitude = (-bin_power * (1.0 - random.f64()).ln()).sqrt();
            Complex32::from_polar(magnitude as f32, (TAU * random.f64()) as f32)
        };
        let hann = |n: usize| (0.5 - 0.5 * (TAU * n as f64 / DIAL_BINS as f64).cos()) as f32;
        let mut synthesizer = Self {
            start_s: scene.start_s,
            hop_s: 0.5 / bin_hz,
            hops: 0,
            unit_amplitude: NOISE_RMS * (SNR_BANDWIDTH_HZ / rate_hz).sqrt(),
            dials: scene.traffic.iter().map(dial).collect(),
            window: (0..DIAL_BINS).map(|n| hann(n) / DIAL_BINS as f32).collect(),
            forward: planner.plan_fft_forward(DIAL_BINS),
            inverse,
            noise: (0..bins + SPARE_NOISE).map(|_| gaussian()).collect(),
            random,
            spectrum: vec![Complex32::ZERO; bins],
            scratch: vec![Complex32::ZERO; scratch_len.max(DIAL_BINS)],
            frame: vec![0.0; len * sampling.width()],
            tail: vec![0.0; len * sampling.width() / 2],
        };
        // The first frame's first half lies before the start.
        synthesizer.next_block();
        synthesizer
    }

    /// The Unix time of the next block.
    pub fn unix_s(&self) -> f64 {
        self.start_s + (self.hops - 1) as f64 * self.hop_s
    }

    /// The next few milliseconds: I and Q in turn, or real samples.
    pub fn next_block(&mut self) -> &[f32] {
        let bins = self.spectrum.len();
        self.spectrum.copy_from_slice(&self.noise[self.random.usize(..SPARE_NOISE)..][..bins]);
        for dial in &mut self.dials {
            dial.advance(self.start_s + self.hops as f64 * self.hop_s, self.hop_s, self.unit_amplitude);
            let mut transform: [Complex32; DIAL_BINS] = std::array::from_fn(|n| dial.frame[n] * self.window[n]);
            self.forward.process_with_scratch(&mut transform, &mut self.scratch);
            for offset in -(DIAL_BINS as i64) / 2..DIAL_BINS as i64 / 2 {
                let value = transform[offset.rem_euclid(DIAL_BINS as i64) as usize];
                match (&self.inverse, dial.bin + offset) {
                    (InverseFft::Complex(_), bin) => self.spectrum[bin.rem_euclid(bins as i64) as usize] += value,
                    (InverseFft::Real(_), bin) if (0..bins as i64).contains(&bin) => {
                        self.spectrum[bin as usize] += value
                    }
                    (InverseFft::Real(_), _) => {}
                }
            }
        }
        self.hops += 1;
        match &self.inverse {
            InverseFft::Complex(fft) => {
                let frame = bytemuck::cast_slice_mut(&mut self.frame);
                fft.process_outofplace_with_scratch(&mut self.spectrum, frame, &mut self.scratch);
            }
            InverseFft::Real(fft) => {
                (self.spectrum[0], self.spectrum[bins - 1]) = (Complex32::ZERO, Complex32::ZERO);
                fft.process_with_scratch(&mut self.spectrum, &mut self.frame, &mut self.scratch).expect("sized to fit");
            }
        }
        let (head, tail) = self.frame.split_at_mut(self.tail.len());
        head.iter_mut().zip(&self.tail).for_each(|(value, earlier)| *value += earlier);
        self.tail.copy_from_slice(tail);
        head
    }
}

impl DialSynthesizer {
    /// Moves the frame on by the half that begins at the Unix time `now_s`.
    fn advance(&mut self, now_s: f64, hop_s: f64, unit_amplitude: f64) {
        /// A slot's voices are queued this long before it, since some start early.
        const LEAD_S: f64 = 1.0;
        let (period_s, rate_hz) = (self.traffic.mode.period_s(), (DIAL_BINS / 2) as f64 / hop_s);
        while self.next_slot as f64 * period_s <= now_s + LEAD_S {
            for signal in self.traffic.signals_in(self.next_slot) {
                let start_s = self.next_slot as f64 * period_s + signal.transmission.start_s() + signal.dt_s;
                let delay = ((start_s - now_s) * rate_hz).round();
                let mut waveform = signal.transmission.waveform(rate_hz, signal.audio_hz - self.bin_audio_hz, 0.0);
                waveform.by_ref().take(-delay as usize).for_each(drop);
                let amplitude = (unit_amplitude * 10f64.powf(signal.snr_db / 20.0)) as f32;
                self.voices.push(Voice { delay: delay as usize, amplitude, waveform });
            }
            self.next_slot += 1;
        }
        self.frame.copy_within(DIAL_BINS / 2.., 0);
        let half = &mut self.frame[DIAL_BINS / 2..];
        half.fill(Complex32::ZERO);
        self.voices.retain_mut(|voice| {
            let silence = voice.delay.min(half.len());
            voice.delay -= silence;
            half[silence..]
                .iter_mut()
                .zip(&mut voice.waveform)
                .for_each(|(sum, sample)| *sum += sample * voice.amplitude);
            voice.waveform.len() > 0
        });
    }
}
