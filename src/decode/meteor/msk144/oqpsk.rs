//! MSK as the receiver sees it.
//!
//! The sender keys two tones, but the signal is also offset QPSK: each bit is a half-sine pulse two bits long, on Q
//! for even bits and on I for odd ones.

use num_complex::{Complex32, Complex64};

use crate::dsp::samples::narrow;
use crate::modes::scheme::msk::{BAUD, MskFrame};

pub(super) const SAMPLES_PER_BIT: usize = 3;
pub(super) const RATE_HZ: f64 = BAUD * SAMPLES_PER_BIT as f64;
/// A bit's pulse, one and two samples from its middle.
pub(super) const PULSE: [f32; 2] = [0.866, 0.5];

pub(super) fn samples_in(frame: &MskFrame) -> usize {
    frame.bits * SAMPLES_PER_BIT
}

/// The direction of a bit's pulse when the bit is 1.
pub(super) fn axis(bit: usize) -> Complex32 {
    if bit.is_multiple_of(2) { Complex32::I } else { Complex32::ONE }
}

pub(super) fn sign(bit: bool) -> f32 {
    if bit { 1.0 } else { -1.0 }
}

/// A carrier of unit amplitude, from phase 0.
pub(super) fn carrier(freq_hz: f64) -> impl Iterator<Item = Complex32> {
    let step = Complex64::cis(std::f64::consts::TAU * freq_hz / RATE_HZ);
    std::iter::successors(Some(Complex64::ONE), move |turn| Some(turn * step)).map(narrow)
}
