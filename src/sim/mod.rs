//! Synthetic bands, as a radio would hear them.

mod synthesizer;
mod traffic;

#[cfg(test)]
pub(crate) use self::synthesizer::NOISE_RMS;
pub(crate) use self::synthesizer::Synthesizer;
pub(crate) use self::traffic::{Scene, Traffic};
