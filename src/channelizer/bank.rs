//! The first stage: a polyphase filter bank, oversampled by two.
//!
//! Its filter is only a Kaiser window, four transforms long. That is far from flat, but it need not be: all that
//! counts is that nothing aliases onto a channel, and the second stage undoes the droop for free.

use std::f64::consts::PI;
use std::sync::Arc;

use fearless_simd::{Level, dispatch, prelude::*};
use fearless_simd_macros::simd;
use num_complex::{Complex32, Complex64};
use rustfft::{Fft, FftPlanner};

use super::Sampling;
use super::pick::Pick;

/// The window's length in transforms.
const FOLDS: usize = 4;
/// Subbands lie at least this many channel rates apart, so a channel reaches at most 0.6 of the way to the next
/// subband, and its nearest alias lies 1.4 subbands away.
const SPACING_IN_CHANNELS: f64 = 4.0;
/// Puts the window's first null at those 1.4 subbands; aliases are then 118 dB down even after the droop is undone.
const KAISER_BETA: f64 = 17.3;
/// With fewer subbands than this, the bank costs more than it saves.
const MIN_SUBBANDS: usize = 16;
/// Values in a transform; with more, the window and its input no longer share the first-level cache.
const MAX_FRAME_LEN: usize = 1024;
/// Values folded before the transforms are run, to spread the cost of calling them.
const BATCH_LEN: usize = 2048;

pub(super) struct Bank {
    rate_hz: f64,
    sampling: Sampling,
    subbands: usize,
    level: Level,
    /// One weight for each input value, so doubled for complex input.
    window: Vec<f32>,
    /// Input from the start of the next frame's window on.
    pending: Vec<f32>,
    fft: Arc<dyn Fft<f32>>,
    folded: Vec<Complex32>,
    transforms: Vec<Complex32>,
    scratch: Vec<Complex32>,
    kept: Vec<Subband>,
}

struct Subband {
    bin: i64,
    pick: Pick,
    samples: Vec<Complex32>,
}

impl Bank {
    /// A bank for channels of up to `widest_hz` S/s, or `None` if the stream is too narrow to need one.
    pub fn new(rate_hz: f64, sampling: Sampling, widest_hz: f64, planner: &mut FftPlanner<f32>) -> Option<Self> {
        let most = ((rate_hz / (SPACING_IN_CHANNELS * widest_hz)) as usize).min(MAX_FRAME_LEN / sampling.width());
        if most < MIN_SUBBANDS {
            return None;
        }
        let subbands = 1 << most.ilog2();
        let fft = planner.plan_fft_forward(subbands * sampling.width() / 2);
        let mut bank = Self {
            rate_hz,
            sampling,
            subbands,
            level: Level::new(),
            window: kaiser(FOLDS * subbands).flat_map(|weight| std::iter::repeat_n(weight, sampling.width())).collect(),
            pending: Vec::new(),
            folded: vec![Complex32::ZERO; BATCH_LEN / 2],
            transforms: vec![Complex32::ZERO; BATCH_LEN / 2],
            scratch: vec![Complex32::ZERO; fft.get_outofplace_scratch_len()],
            fft,
            kept: Vec::new(),
        };
        bank.reset();
        Some(bank)
    }

    pub fn subband_rate_hz(&self) -> f64 {
        2.0 * self.spacing_hz()
    }

    fn spacing_hz(&self) -> f64 {
        self.rate_hz / self.subbands as f64
    }

    fn nearest_bin(&self, hz: f64) -> i64 {
        (hz / self.spacing_hz()).round() as i64
    }

    /// Keeps the subband nearest to a frequency, and returns its index. A subband is not shifted to 0 Hz: each
    /// frequency simply appears at its alias.
    pub fn keep_subband_at(&mut self, hz: f64) -> usize {
        let bin = self.nearest_bin(hz);
        self.kept.iter().position(|subband| subband.bin == bin).unwrap_or_else(|| {
            let pick = Pick::new(bin, self.subbands, self.sampling, Complex64::ONE);
            self.kept.push(Subband { bin, pick, samples: Vec::new() });
            self.kept.len() - 1
        })
    }

    /// The gain at `hz` of the subband nearest to `centre_hz`.
    pub fn response(&self, centre_hz: f64, hz: f64) -> f64 {
        let off_centre = hz / self.spacing_hz() - self.nearest_bin(centre_hz) as f64;
        let main_lobe = |x: f64| x.sinh() / x;
        main_lobe((KAISER_BETA.powi(2) - (PI * FOLDS as f64 * off_centre).powi(2)).sqrt()) / main_lobe(KAISER_BETA)
    }

    /// Starts a stream: the first frame is centred on its first sample.
    pub fn reset(&mut self) {
        self.pending.clear();
        self.pending.resize(self.window.len() / 2, 0.0);
    }

    /// Enough input to push every earlier sample through.
    pub fn silence(&self) -> Vec<f32> {
        vec![0.0; self.window.len()]
    }

    /// Replaces the samples of each kept subband with those that `values` complete.
    pub fn split(&mut self, values: &[f32]) {
        self.pending.extend_from_slice(values);
        self.kept.iter_mut().for_each(|subband| subband.samples.clear());
        let points = self.fft.len();
        let hop = points; // half a frame, in values
        let frames = (self.pending.len() + hop).saturating_sub(self.window.len()) / hop;
        let batch = self.folded.len() / points;
        for first in (0..frames).step_by(batch) {
            let len = batch.min(frames - first) * points;
            let (folded, transforms) = (&mut self.folded[..len], &mut self.transforms[..len]);
            let input = &self.pending[first * hop..];
            dispatch!(self.level, simd => fold(simd, &self.window, input, bytemuck::cast_slice_mut(folded)));
            self.fft.process_outofplace_with_scratch(folded, transforms, &mut self.scratch);
            for Subband { pick, samples, .. } in &mut self.kept {
                samples.extend(transforms.chunks_exact(points).map(|transform| pick.read(transform)));
            }
        }
        self.pending.drain(..frames * hop);
    }

    /// What the last `split` gave for a kept subband, as I and Q in turn.
    pub fn subband(&self, index: usize) -> &[f32] {
        bytemuck::cast_slice(&self.kept[index].samples)
    }
}

/// Fills `frames` with windowed input wrapped onto one transform's length; each starts half a length after the last.
#[simd]
fn fold<S: Simd>(simd: S, window: &[f32], input: &[f32], frames: &mut [f32]) {
    let len = window.len() / FOLDS;
    let lanes = S::f32s::LEN;
    for (index, frame) in frames.chunks_exact_mut(len).enumerate() {
        let input = &input[index * len / 2..][..window.len()];
        let part =
            |n: usize| input[n * len..][..len].chunks_exact(lanes).zip(window[n * len..][..len].chunks_exact(lanes));
        let parts = part(0).zip(part(1)).zip(part(2).zip(part(3)));
        for (sums, ((a, b), (c, d))) in frame.chunks_exact_mut(lanes).zip(parts) {
            let mut sum = S::f32s::splat(simd, 0.0);
            for (values, weights) in [a, b, c, d] {
                sum = S::f32s::from_slice(simd, values).mul_add(S::f32s::from_slice(simd, weights), sum);
            }
            sum.store_slice(sums);
        }
    }
}

/// A Kaiser window that peaks at `len / 2` and sums to one.
fn kaiser(len: usize) -> impl Iterator<Item = f32> {
    let shape = move |n: usize| bessel_i0(KAISER_BETA * (1.0 - (2.0 * n as f64 / len as f64 - 1.0).powi(2)).sqrt());
    let sum: f64 = (0..len).map(shape).sum();
    (0..len).map(move |n| (shape(n) / sum) as f32)
}

fn bessel_i0(x: f64) -> f64 {
    let terms = (1..40).scan(1.0, |term, k| {
        *term *= (x / f64::from(2 * k)).powi(2);
        Some(*term)
    });
    1.0 + terms.sum::<f64>()
}
