//! Slots with known contents.

use std::f32::consts::TAU;

use chrono::{DateTime, TimeDelta};
use fastrand::Rng;
use num_complex::Complex32;

use crate::decode::apriori::memory::Memory;
use crate::decode::decode_slot;
use crate::decode::slot::{Budget, Decode, Slot};
use crate::modes::{self, Mode, Passband, Transmission};

#[derive(Clone)]
pub struct TestSignal {
    pub transmission: Transmission,
    pub audio_hz: f64,
    pub snr_db: f32,
    pub dt_s: f64,
    pub drift_hz: f64,
    /// Twice the standard deviation of a Gaussian Doppler spectrum.
    pub spread_hz: f32,
}

/// One of the independent random streams that the environment variable `SEED` selects.
fn rng(stream: u64) -> Rng {
    let seed: u64 = std::env::var("SEED").map_or(1, |seed| seed.parse().unwrap());
    Rng::with_seed(Rng::with_seed(seed << 32 | stream).u64(..))
}

/// Complex Gaussian noise of unit power.
pub fn gaussian(rng: &mut Rng) -> Complex32 {
    Complex32::from_polar((-(1.0 - rng.f32()).ln()).sqrt(), TAU * rng.f32())
}

/// One channel, slot after slot.
pub struct TestChannel {
    pub mode: Mode,
    pub passband: Passband,
    pub memory: Memory,
    pub budget: Budget,
    rng: Rng,
}

impl TestChannel {
    pub fn new(mode: &str) -> Self {
        let mode: Mode = mode.parse().unwrap();
        Self { mode, passband: mode.passband(), memory: Memory::default(), budget: Budget::default(), rng: rng(0) }
    }

    /// With other noise, which is that of every channel of this `stream`.
    pub fn on_stream(self, stream: u64) -> Self {
        Self { rng: rng(stream), ..self }
    }

    /// A steady, punctual signal.
    pub fn signal(&self, text: &str, audio_hz: f64, snr_db: f32) -> TestSignal {
        let transmission = modes::encode(self.mode, text).unwrap();
        TestSignal { transmission, audio_hz, snr_db, dt_s: 0.0, drift_hz: 0.0, spread_hz: 0.0 }
    }

    /// Slot number `index`, with noise of unit power.
    pub fn slot(&mut self, index: u32, signals: &[TestSignal]) -> Slot {
        let (rate_hz, window_s) = (self.passband.rate_hz(), self.mode.window_s());
        let mut samples: Vec<Complex32> =
            (0..((window_s.end - window_s.start) * rate_hz) as usize).map(|_| gaussian(&mut self.rng)).collect();
        for signal in signals {
            let amplitude = (2500.0 / rate_hz as f32 * 10f32.powf(signal.snr_db / 10.0)).sqrt();
            let first = (signal.transmission.start_s() + signal.dt_s - window_s.start) * rate_hz;
            let waveform =
                signal.transmission.waveform(rate_hz, signal.audio_hz - self.passband.centre_hz(), signal.drift_hz);
            let gains = self.fading(signal.spread_hz / rate_hz as f32, waveform.len());
            for ((sample, sent), gain) in samples[first.round() as usize..].iter_mut().zip(waveform).zip(gains) {
                *sample += sent * gain * amplitude;
            }
        }
        let start =
            DateTime::UNIX_EPOCH + TimeDelta::milliseconds((f64::from(index) * self.mode.period_s() * 1e3) as i64);
        Slot { mode: self.mode, start, dial_hz: None, passband: self.passband, receiver: "".into(), samples }
    }

    pub fn decode(&self, slot: &Slot) -> Vec<Decode> {
        decode_slot(slot, &self.memory, self.budget)
    }

    pub fn hear(&mut self, index: u32, signals: &[TestSignal]) -> Vec<Decode> {
        let slot = self.slot(index, signals);
        self.decode(&slot)
    }

    /// As [`Self::hear`], with no memory of any other slot.
    pub fn hear_afresh(&mut self, signals: &[TestSignal]) -> Vec<Decode> {
        self.memory = Memory::default();
        self.hear(0, signals)
    }

    /// A path gain of unit mean power, as a sum of tones whose frequencies are Gaussian.
    fn fading(&mut self, spread: f32, length: usize) -> Vec<Complex32> {
        let rays = if spread > 0.0 { 200 } else { 1 };
        let mut gains = vec![Complex32::ZERO; length.div_ceil(8)];
        for _ in 0..rays {
            let (freq, phase) = (gaussian(&mut self.rng).re * spread * std::f32::consts::FRAC_1_SQRT_2, self.rng.f32());
            gains
                .iter_mut()
                .enumerate()
                .for_each(|(step, gain)| *gain += Complex32::cis(TAU * (freq * 8.0 * step as f32 + phase)));
        }
        let scale = (gains.len() as f32 / gains.iter().map(Complex32::norm_sqr).sum::<f32>()).sqrt();
        gains.iter().flat_map(|gain| [gain * scale; 8]).collect()
    }
}

pub fn texts(decodes: &[Decode]) -> Vec<&str> {
    decodes.iter().map(|decode| decode.message.text.as_str()).collect()
}

pub fn sent(signals: &[TestSignal]) -> Vec<&str> {
    signals.iter().map(|signal| signal.transmission.text()).collect()
}

/// Each decode with the signal that it came from. All must come from one.
#[track_caller]
pub fn matched<'a>(decodes: &[Decode], signals: &'a [TestSignal]) -> Vec<(Decode, &'a TestSignal)> {
    let source = |decode: &Decode| signals.iter().find(|signal| signal.transmission.text() == decode.message.text);
    decodes
        .iter()
        .map(|decode| (decode.clone(), source(decode).unwrap_or_else(|| panic!("{decode:?} was not sent"))))
        .collect()
}

/// Counts trials, to assert the rate at which they succeed.
#[derive(Debug, Default)]
pub struct Rate {
    successes: usize,
    trials: usize,
}

impl Rate {
    pub fn of(successes: usize, trials: usize) -> Self {
        Self { successes, trials }
    }

    pub fn add(&mut self, successes: usize, trials: usize) {
        self.successes += successes;
        self.trials += trials;
    }

    #[track_caller]
    pub fn assert_at_least(&self, share: f64, what: &str) {
        let Self { successes, trials } = *self;
        println!("{what}: {successes} of {trials}");
        assert!(trials > 0 && successes as f64 >= share * trials as f64, "{what}: only {successes} of {trials}");
    }
}

impl Extend<bool> for Rate {
    fn extend<T: IntoIterator<Item = bool>>(&mut self, trials: T) {
        trials.into_iter().for_each(|is_success| self.add(is_success.into(), 1));
    }
}

impl FromIterator<bool> for Rate {
    fn from_iter<T: IntoIterator<Item = bool>>(trials: T) -> Self {
        let mut rate = Self::default();
        rate.extend(trials);
        rate
    }
}

/// A different standard call for each number.
pub fn call(number: usize) -> String {
    let letter = |place: usize| char::from(b'A' + (number * 7919 / 26usize.pow(place as u32) % 26) as u8);
    format!("{}{}{}{}{}", ["K", "DL", "G", "JA", "W"][number % 5], number % 10, letter(0), letter(1), letter(2))
}
