//! Synthetic bands, as a radio would hear them.

mod synthesizer;
mod traffic;

#[cfg(test)]
pub(crate) use self::synthesizer::NOISE_RMS;
pub(crate) use self::synthesizer::Synthesizer;
pub(crate) use self::traffic::Traffic;
/// What is on the air.
#[derive(Clone, Debug)]
pub(crate) struct Scene {
    /// Unix time of the first sample.
    pub start_s: f64,
    pub traffic: Vec<Traffic>,
}
