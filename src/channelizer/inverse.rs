//! An inverse DFT whose length need not be a whole number, which is what resamples by any ratio.

use std::sync::Arc;

use num_complex::{Complex32, Complex64};
use rustfft::{Fft, FftPlanner};

use super::bin::turn;
use crate::dsp::samples::narrow;

/// Computes `y[n] = Σ x[k] exp(2πi kn / period)`.
///
/// A whole period takes one FFT. Any other takes Bluestein's route, a convolution with a chirp; the caller multiplies
/// both `x` and `y` by [`InverseDft::chirp`], since it has tables of its own to merge that into.
pub(super) struct InverseDft {
    period: f64,
    backward: Arc<dyn Fft<f32>>,
    convolution: Option<Convolution>,
    buffer: Vec<Complex32>,
    scratch: Vec<Complex32>,
}

struct Convolution {
    forward: Arc<dyn Fft<f32>>,
    kernel_spectrum: Vec<Complex32>,
}

impl InverseDft {
    /// For `period.round()` inputs and up to `outputs` outputs.
    pub fn new(period: f64, outputs: usize, planner: &mut FftPlanner<f32>) -> Self {
        let inputs = period.round() as usize;
        let is_whole = (period - period.round()).abs() < 1e-9;
        let len = if is_whole { inputs } else { fast_len(inputs + outputs) };
        let backward = planner.plan_fft_inverse(len);
        let convolution = (!is_whole).then(|| {
            let forward = planner.plan_fft_forward(len);
            let lag = |n: usize| if n < outputs { n } else { len - n } as f64;
            let mut kernel: Vec<_> =
                (0..len).map(|n| narrow(turn(-lag(n).powi(2) / (2.0 * period)) / len as f64)).collect();
            forward.process(&mut kernel);
            Convolution { forward, kernel_spectrum: kernel }
        });
        let forward_scratch = convolution.as_ref().map_or(0, |c| c.forward.get_inplace_scratch_len());
        let scratch = vec![Complex32::ZERO; backward.get_inplace_scratch_len().max(forward_scratch)];
        Self { period, backward, convolution, buffer: Vec::with_capacity(len), scratch }
    }

    pub fn inputs(&self) -> usize {
        self.period.round() as usize
    }

    /// The factor for the input and for the output of this index.
    pub fn chirp(&self, index: usize) -> Complex64 {
        match self.convolution {
            Some(_) => turn((index as f64).powi(2) / (2.0 * self.period)),
            None => Complex64::ONE,
        }
    }

    /// The outputs, followed by some that mean nothing.
    pub fn run(&mut self, inputs: impl Iterator<Item = Complex32>) -> &mut [Complex32] {
        self.buffer.clear();
        self.buffer.extend(inputs);
        if let Some(Convolution { forward, kernel_spectrum }) = &self.convolution {
            self.buffer.resize(kernel_spectrum.len(), Complex32::ZERO);
            forward.process_with_scratch(&mut self.buffer, &mut self.scratch);
            self.buffer.iter_mut().zip(kernel_spectrum).for_each(|(bin, kernel)| *bin *= kernel);
        }
        self.backward.process_with_scratch(&mut self.buffer, &mut self.scratch);
        &mut self.buffer
    }
}

/// The shortest of the quick FFT lengths, 2ⁿ and 3·2ⁿ, that holds `len` points.
fn fast_len(len: usize) -> usize {
    len.next_power_of_two().min(3 * len.div_ceil(3).next_power_of_two())
}
