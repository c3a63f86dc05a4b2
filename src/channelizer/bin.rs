//! Reads single bins out of a transform, for complex and real input alike.

use std::f64::consts::TAU;

use num_complex::{Complex32, Complex64};

use crate::dsp::format::Sampling;
use crate::dsp::samples::narrow;

/// The unit phasor of an angle given in whole turns.
pub(super) fn turn(turns: f64) -> Complex64 {
    Complex64::cis(TAU * turns.fract())
}

/// One weighted bin of a DFT.
///
/// Real samples are transformed in pairs, as half as many complex ones. Each true bin is then a mix of a bin of that
/// transform and its mirror image, and untangling just the wanted ones saves a pass over all the others.
#[derive(Clone, Copy)]
pub(super) struct WeightedBin {
    index: u32,
    mirror: u32,
    weight: Complex32,
    mirror_weight: Complex32,
}

impl WeightedBin {
    /// Bin `bin`, which may be negative, of the DFT of `len` samples, times `gain`.
    pub fn new(bin: i64, len: usize, sampling: Sampling, gain: Complex64) -> Self {
        let points = (len * sampling.width() / 2) as i64;
        let (weight, mirror_weight) = match sampling {
            Sampling::Complex => (gain, Complex64::ZERO),
            Sampling::Real => {
                let odd = Complex64::I * turn(-bin as f64 / len as f64);
                (gain * (1.0 - odd) / 2.0, gain * (1.0 + odd) / 2.0)
            }
        };
        Self {
            index: bin.rem_euclid(points) as u32,
            mirror: (-bin).rem_euclid(points) as u32,
            weight: narrow(weight),
            mirror_weight: narrow(mirror_weight),
        }
    }

    #[inline]
    pub fn read(&self, transform: &[Complex32]) -> Complex32 {
        self.weight * transform[self.index as usize] + self.mirror_weight * transform[self.mirror as usize].conj()
    }
}
