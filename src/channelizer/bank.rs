//! The first stage: a polyphase filter bank (weighted overlap-add) of M subbands, oversampled by two.
//!
//! ```text
//! y_b[m] = Σ w[n] x[m M/2 - 2M + n] exp(-j2π b n / M)        over n in 0..4M, for each kept subband b
//! ```
//!
//! The filter w is only a Kaiser window, four frames long. That is far from flat, but it need not be: all that
//! counts is that nothing aliases onto a channel, and the second stage undoes the droop for free.
//!
//! Few of its subbands are wanted, so no whole FFT is made. A frame is laid out in eight rows, and the columns are
//! transformed side by side, each in one lane of a vector. A subband is then one row of that, weighted and summed.
//! I and Q are just neighbouring columns, so real and complex input share all of it, and no lanes are ever shuffled.
//!
//! Cost, for each input value: 8 multiply-adds for the window, a quarter of an 8-point DFT, and one multiply-add for
//! each kept subband.

use std::f32::consts::FRAC_1_SQRT_2;
use std::f64::consts::PI;
use std::ops::{Deref, DerefMut};

use fearless_simd::{Level, dispatch, f32x4, prelude::*};
use fearless_simd_macros::simd;
use num_complex::{Complex32, Complex64};

use super::bin::turn;
use crate::dsp::format::Sampling;

/// Input is handled in pieces of this many values, which stay in the second-level cache between the stages.
pub(super) const PIECE_LEN: usize = 1 << 15;
/// The window's length in frames.
const FOLDS: usize = 4;
/// Subbands lie at least this many channel rates apart, so a channel reaches at most 0.6 of the way to the next
/// subband, and its nearest alias lies 1.4 subbands away.
const SPACING_IN_CHANNELS: f64 = 4.0;
/// Puts the window's first null at those 1.4 subbands; aliases are then 118 dB down even after the droop is undone.
const KAISER_BETA: f64 = 17.3;
const ROWS: usize = 8;
/// Frames that are handled together, so that each weight is loaded once for all of them.
const BATCH: usize = 4;
/// The half frames of input that a batch reaches over.
const BATCH_HOPS: usize = 2 * FOLDS + BATCH - 1;
/// Values in a frame: enough for a row to fill the smallest vector, and few enough for the first-level cache.
const FRAME_LENS: std::ops::RangeInclusive<usize> = 4 * ROWS..=1024;

/// Values that start on a cache line. A vector that straddles two takes twice as long to load.
struct Aligned {
    values: Vec<f32>,
    range: std::ops::Range<usize>,
}

impl FromIterator<f32> for Aligned {
    fn from_iter<T: IntoIterator<Item = f32>>(items: T) -> Self {
        const LINE_BYTES: usize = 64;
        let items: Vec<f32> = items.into_iter().collect();
        let mut values = vec![0.0; items.len() + LINE_BYTES / 4];
        let start = values.as_ptr().addr().wrapping_neg() % LINE_BYTES / 4;
        values[start..][..items.len()].copy_from_slice(&items);
        Self { values, range: start..start + items.len() }
    }
}

impl Deref for Aligned {
    type Target = [f32];

    fn deref(&self) -> &[f32] {
        &self.values[self.range.clone()]
    }
}

impl DerefMut for Aligned {
    fn deref_mut(&mut self) -> &mut [f32] {
        &mut self.values[self.range.clone()]
    }
}

pub(super) struct Bank {
    rate_hz: f64,
    sampling: Sampling,
    subbands: usize,
    level: Level,
    /// One weight for each input value, so doubled for complex input.
    window: Aligned,
    /// Input from the start of the next frame's window on, in its first `pending_len` values.
    pending: Aligned,
    pending_len: usize,
    /// A batch of folded frames, and then in their place the transforms of their columns.
    frames: Aligned,
    kept: Vec<Subband>,
}

struct Subband {
    bin: i64,
    /// The weight of each column: all real parts, then all imaginary parts.
    weights: Aligned,
    samples: Vec<Complex32>,
}

impl Bank {
    /// A bank for channels of up to `widest_hz` S/s, or `None` if the stream is too narrow to need one.
    pub fn new(rate_hz: f64, sampling: Sampling, widest_hz: f64) -> Option<Self> {
        let width = sampling.width();
        let most = ((rate_hz / (SPACING_IN_CHANNELS * widest_hz)) as usize).min(FRAME_LENS.end() / width);
        if most * width < *FRAME_LENS.start() {
            return None;
        }
        let subbands = 1 << most.ilog2();
        let zeros = |len| std::iter::repeat_n(0.0, len).collect();
        let mut bank = Self {
            rate_hz,
            sampling,
            subbands,
            level: Level::new(),
            window: kaiser(FOLDS * subbands).flat_map(|weight| std::iter::repeat_n(weight, width)).collect(),
            pending: zeros(BATCH_HOPS * subbands * width / 2 + PIECE_LEN),
            pending_len: 0,
            frames: zeros(BATCH * subbands * width),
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
            let width = self.sampling.width();
            let weight = |column: usize| {
                let delay = turn(-bin as f64 * (column / width) as f64 / self.subbands as f64);
                delay * Complex64::I.powu((column % width) as u32)
            };
            let weights = (0..self.subbands * width / ROWS).map(weight);
            let parts = weights.clone().map(|weight| weight.re).chain(weights.map(|weight| weight.im));
            self.kept.push(Subband { bin, weights: parts.map(|part| part as f32).collect(), samples: Vec::new() });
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
        self.pending_len = self.window.len() / 2;
        self.pending.fill(0.0);
    }

    /// Enough input to push every earlier sample through.
    pub fn silence(&self) -> Vec<f32> {
        vec![0.0; self.window.len() + self.frames.len() / 2]
    }

    /// Replaces the samples of each kept subband with those that a piece of input completes.
    pub fn split(&mut self, piece: &[f32]) {
        self.pending[self.pending_len..][..piece.len()].copy_from_slice(piece);
        self.pending_len += piece.len();
        self.kept.iter_mut().for_each(|subband| subband.samples.clear());
        let used = dispatch!(self.level, simd => split_pending(simd, self));
        self.pending.copy_within(used..self.pending_len, 0);
        self.pending_len -= used;
    }

    /// What the last `split` gave for a kept subband, as I and Q in turn.
    pub fn subband(&self, index: usize) -> &[f32] {
        bytemuck::cast_slice(&self.kept[index].samples)
    }
}

/// Handles every whole batch, each frame half a frame after the last, and returns the number of values used up.
#[simd]
fn split_pending<S: Simd>(simd: S, bank: &mut Bank) -> usize {
    // With a constant length, the loops need no checks of their bounds, which would cost as much as their work.
    match bank.window.len() / FOLDS {
        32 => split_batches::<S, f32x4<S>, 32>(simd, bank),
        64 => split_batches::<S, f32x4<S>, 64>(simd, bank),
        128 => split_batches::<S, S::f32s, 128>(simd, bank),
        256 => split_batches::<S, S::f32s, 256>(simd, bank),
        512 => split_batches::<S, S::f32s, 512>(simd, bank),
        _ => split_batches::<S, S::f32s, { *FRAME_LENS.end() }>(simd, bank),
    }
}

#[inline(always)]
fn split_batches<S: Simd, V: SimdFloat<S, Element = f32>, const LEN: usize>(simd: S, bank: &mut Bank) -> usize {
    let (window, frames) = (&bank.window[..FOLDS * LEN], &mut bank.frames[..BATCH * LEN]);
    let mut used = 0;
    while let Some(input) = bank.pending[used..bank.pending_len].get(..BATCH_HOPS * LEN / 2) {
        fold::<S, V, LEN>(simd, window, input, frames);
        for frame in frames.as_chunks_mut::<LEN>().0 {
            transform_columns::<S, V, LEN>(simd, frame);
        }
        for subband in &mut bank.kept {
            let samples = sum_row::<S, V, LEN>(simd, frames, subband);
            subband.samples.extend_from_slice(&samples);
        }
        used += BATCH * LEN / 2;
    }
    used
}

#[inline(always)]
fn fold<S: Simd, V: SimdFloat<S, Element = f32>, const LEN: usize>(
    simd: S,
    window: &[f32],
    input: &[f32],
    frames: &mut [f32],
) {
    for vector in 0..LEN / V::LEN {
        let (at, mut folded) = (vector * V::LEN, [V::splat(simd, 0.0); BATCH]);
        for fold in 0..FOLDS {
            let weight: V = load(simd, window, fold * LEN + at);
            for (frame, sum) in folded.iter_mut().enumerate() {
                *sum = weight.mul_add(load::<S, V>(simd, input, (2 * fold + frame) * (LEN / 2) + at), *sum);
            }
        }
        for (frame, sum) in folded.iter().enumerate() {
            sum.store_slice(&mut frames[frame * LEN + at..][..V::LEN]);
        }
    }
}

#[inline(always)]
fn transform_columns<S: Simd, V: SimdFloat<S, Element = f32>, const LEN: usize>(simd: S, frame: &mut [f32; LEN]) {
    let columns = LEN / ROWS;
    for vector in 0..columns / V::LEN {
        let mut values = [V::splat(simd, 0.0); ROWS];
        for (row, value) in values.iter_mut().enumerate() {
            *value = load(simd, frame, row * columns + vector * V::LEN);
        }
        for (row, part) in real_dft8(simd, values).iter().enumerate() {
            part.store_slice(&mut frame[row * columns + vector * V::LEN..][..V::LEN]);
        }
    }
}

/// A subband's sample in each frame of a batch.
#[inline(always)]
fn sum_row<S: Simd, V: SimdFloat<S, Element = f32>, const LEN: usize>(
    simd: S,
    frames: &[f32],
    subband: &Subband,
) -> [Complex32; BATCH] {
    // The upper bins of a real transform are the conjugates of the lower, and two bins have no imaginary part.
    let (row, sign) = match subband.bin.rem_euclid(ROWS as i64) as usize {
        0 => (0, 0.0),
        4 => (1, 0.0),
        bin @ ..4 => (2 * bin, 1.0),
        bin => (2 * (ROWS - bin), -1.0),
    };
    let columns = LEN / ROWS;
    let (weights, rows) =
        (&subband.weights[..2 * columns], &frames[row * columns..][..(BATCH - 1) * LEN + 2 * columns]);
    let [mut sums_re, mut sums_im] = [[V::splat(simd, 0.0); BATCH]; 2];
    for vector in 0..columns / V::LEN {
        let at = vector * V::LEN;
        let (weight_re, weight_im): (V, V) = (load(simd, weights, at), load(simd, weights, columns + at));
        let (turned_re, turned_im) = (weight_im * V::splat(simd, -sign), weight_re * V::splat(simd, sign));
        for frame in 0..BATCH {
            let (re, im): (V, V) = (load(simd, rows, frame * LEN + at), load(simd, rows, frame * LEN + columns + at));
            sums_re[frame] = im.mul_add(turned_re, re.mul_add(weight_re, sums_re[frame]));
            sums_im[frame] = im.mul_add(turned_im, re.mul_add(weight_im, sums_im[frame]));
        }
    }
    let mut samples = [Complex32::ZERO; BATCH];
    for (frame, sample) in samples.iter_mut().enumerate() {
        *sample = Complex32::new(sums_re[frame].reduce_sum(), sums_im[frame].reduce_sum());
    }
    samples
}

#[inline(always)]
fn load<S: Simd, V: SimdFloat<S, Element = f32>>(simd: S, values: &[f32], at: usize) -> V {
    V::from_slice(simd, &values[at..at + V::LEN])
}

/// The DFT of eight real values: bins 0 and 4, then the real and imaginary parts of bins 1 to 3 in turn.
#[inline(always)]
fn real_dft8<S: Simd, V: SimdFloat<S, Element = f32>>(simd: S, x: [V; ROWS]) -> [V; ROWS] {
    let (zero, half_root) = (V::splat(simd, 0.0), V::splat(simd, FRAC_1_SQRT_2));
    let sums = [x[0] + x[4], x[1] + x[5], x[2] + x[6], x[3] + x[7]];
    let differences = [x[0] - x[4], x[1] - x[5], x[2] - x[6], x[3] - x[7]];
    let (even, odd) = (sums[0] + sums[2], sums[1] + sums[3]);
    let (along, across) =
        ((differences[1] - differences[3]) * half_root, (differences[1] + differences[3]) * half_root);
    [
        even + odd,
        even - odd,
        differences[0] + along,
        zero - differences[2] - across,
        sums[0] - sums[2],
        sums[3] - sums[1],
        differences[0] - along,
        differences[2] - across,
    ]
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
