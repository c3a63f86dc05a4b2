//! The audio of a transmission, at any sample rate.

use std::f64::consts::{PI, TAU};
use std::iter::repeat_n;

use super::morse::Morse;
use crate::modes::Transmission;

/// The rise and fall time. Shorter makes key clicks; longer blurs fast Morse.
const EDGE_S: f64 = 0.006;

pub(super) type Samples = Box<dyn Iterator<Item = f32> + Send>;

#[derive(Clone, Debug)]
pub(crate) struct Sound {
    pub(super) content: SoundContent,
    pub(super) audio_hz: f64,
    pub(super) amplitude: f32,
}

#[derive(Clone, Debug)]
pub(super) enum SoundContent {
    Message(Transmission, Option<Morse>),
    Tone { duration_s: f64 },
}

impl Sound {
    pub fn duration_s(&self) -> f64 {
        match &self.content {
            SoundContent::Message(message, morse) => {
                message.duration_s() + morse.as_ref().map_or(0.0, Morse::duration_s)
            }
            SoundContent::Tone { duration_s } => *duration_s,
        }
    }

    pub fn samples(&self, rate_hz: f64) -> Samples {
        let Self { audio_hz, amplitude, .. } = *self;
        let count = move |duration_s: f64| (duration_s * rate_hz).round() as usize;
        let tone = move |duration_s: f64| {
            let wave = (0..count(duration_s)).map(move |index| (TAU * audio_hz * index as f64 / rate_hz).sin() as f32);
            with_soft_edges(wave, rate_hz, amplitude)
        };
        match &self.content {
            SoundContent::Tone { duration_s } => Box::new(tone(*duration_s)),
            SoundContent::Message(message, morse) => {
                let wave = message.waveform(rate_hz, audio_hz, 0.0).map(|sample| sample.im);
                let elements: Vec<_> = morse.iter().flat_map(Morse::elements_s).collect();
                let element = move |(pause_s, mark_s)| repeat_n(0.0, count(pause_s)).chain(tone(mark_s));
                Box::new(with_soft_edges(wave, rate_hz, amplitude).chain(elements.into_iter().flat_map(element)))
            }
        }
    }
}

/// The gain this long after the key goes down, or before it comes up.
pub(super) fn edge_gain(from_edge_s: f64) -> f32 {
    if from_edge_s < EDGE_S { (1.0 - (PI * from_edge_s / EDGE_S).cos()) as f32 / 2.0 } else { 1.0 }
}

fn with_soft_edges(wave: impl ExactSizeIterator<Item = f32>, rate_hz: f64, gain: f32) -> impl Iterator<Item = f32> {
    let count = wave.len();
    wave.enumerate().map(move |(index, value)| value * gain * edge_gain(index.min(count - 1 - index) as f64 / rate_hz))
}

#[cfg(test)]
mod tests {
    use rustfft::FftPlanner;

    use super::*;
    use crate::modes;

    #[test]
    fn a_message_and_its_identification_have_the_set_level_and_make_no_clicks() {
        const RATE_HZ: f64 = 11_025.0;
        const FRAME: usize = 1024;
        let fft = FftPlanner::<f64>::new().plan_fft_forward(FRAME);
        for mode in ["wspr", "fst4w-120"] {
            let message = modes::encode(mode.parse().unwrap(), "W1AW FN31 23").unwrap();
            let content = SoundContent::Message(message, Some(Morse::new("W1AW", 20)));
            let sound = Sound { content, audio_hz: 1500.0, amplitude: 0.25 };
            let samples: Vec<f32> = sound.samples(RATE_HZ).collect();
            assert!((samples.len() as f64 / RATE_HZ - sound.duration_s()).abs() < 2e-3);
            assert!((samples.iter().fold(0.0, |peak, value| value.abs().max(peak)) - 0.25).abs() < 1e-4);

            // A jump of phase or level would splash into the frame that holds it.
            let padded = [&[0.0; FRAME][..], &samples, &[0.0; FRAME]].concat();
            for frame in padded.windows(FRAME).step_by(FRAME / 2) {
                let window = |index: usize| (PI * index as f64 / FRAME as f64).sin().powi(2);
                let mut bins: Vec<_> = (0..FRAME).map(|n| (f64::from(frame[n]) * window(n)).into()).collect();
                fft.process(&mut bins);
                let is_far = |bin: &usize| (*bin as f64 * RATE_HZ / FRAME as f64 - 1500.0).abs() > 400.0;
                let splash = (0..FRAME / 2).filter(is_far).map(|bin| bins[bin].norm()).fold(0.0, f64::max);
                let splash_dbc = 20.0 * (splash / (0.25 * FRAME as f64 / 4.0)).log10();
                assert!(splash_dbc < -60.0, "{mode}: {splash_dbc} dBc");
            }
        }
    }
}
