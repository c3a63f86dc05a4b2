//! Synthetic signals: one transmission as audio, or whole bands as a radio would hear them.

mod synthesizer;
mod traffic;

#[cfg(test)]
pub(crate) use self::synthesizer::NOISE_RMS;
pub(crate) use self::synthesizer::Synthesizer;
pub(crate) use self::traffic::Traffic;
use crate::modes::{Mode, Transmission};

/// One whole slot of audio that holds a transmission of unit amplitude at its nominal time.
pub(crate) fn slot_audio(mode: Mode, transmission: &Transmission, rate_hz: f64, freq_hz: f64) -> Vec<f32> {
    let silence = std::iter::repeat_n(0.0, (transmission.start_s() * rate_hz).round() as usize);
    let signal = transmission.waveform(rate_hz, freq_hz, 0.0).map(|sample| sample.im);
    silence.chain(signal).chain(std::iter::repeat(0.0)).take((mode.period_s() * rate_hz).round() as usize).collect()
}

/// What is on the air.
#[derive(Clone, Debug)]
pub(crate) struct Scene {
    /// Unix time of the first sample.
    pub start_s: f64,
    pub traffic: Vec<Traffic>,
}
