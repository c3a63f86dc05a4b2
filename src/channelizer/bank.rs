//! The first stage: a polyphase filter bank, oversampled by two.
//!
//! Its filter is only a Kaiser window, four frames long. That is far from flat, but it need not be: all that
//! counts is that nothing aliases onto a channel, and the second stage undoes the droop for free.
//!
//! Few of its subbands are wanted, so no whole FFT is made. A frame is laid out in eight rows, and the columns are
//! transformed side by side, each in one lane of a vector. A subband is then one row of that, weighted and summed.
//! I and Q are just neighbouring columns, so real and complex input share all of it, and no lanes are ever shuffled.

use std::f32::consts::FRAC_1_SQRT_2;
use std::f64::consts::PI;
use std::ops::{Deref, DerefMut};

use fearless_simd::{Level, dispatch, f32x4, prelude::*};
use fearless_simd_macros::simd;
use num_complex::{Complex32, Complex64};

use super::pick::turn;
use super::{PIECE_LEN, Sampling};

/// The window's length in frames.
const FOLDS: usize = 4;
/// Subbands lie at least this many channel rates apart, so a channel reaches at most 0.6 of the way to the next
/// subband, and its nearest alias lies 1.4 subbands away.
const SPACING_IN_CHANNELS: f64 = 4.0;
/// Puts the window's first null at those 1.4 subbands; aliases are then 118 dB down even after the droop is undone.
const KAISER_BETA: f64 = 17.3;
const ROWS: usize = 8;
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
    /// Bins 0 to 4 of the columns' transforms, each as a row of real parts and one of imaginary parts.
    rows: Aligned,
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
            pending: zeros(FOLDS * subbands * width + PIECE_LEN),
            pending_len: 0,
            rows: zeros((ROWS + 2) * subbands * width / ROWS),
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
        vec![0.0; self.window.len()]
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

/// Handles every whole frame, each half a frame after the last, and returns the number of values used up.
#[simd]
fn split_pending<S: Simd>(simd: S, bank: &mut Bank) -> usize {
    let (window, pending, rows) = (&*bank.window, &bank.pending[..bank.pending_len], &mut *bank.rows);
    let columns = window.len() / (FOLDS * ROWS);
    let mut used = 0;
    while let Some(input) = pending.get(used..used + window.len()) {
        if columns >= S::f32s::LEN {
            split_frame::<S, S::f32s>(simd, window, input, rows, &mut bank.kept);
        } else {
            split_frame::<S, f32x4<S>>(simd, window, input, rows, &mut bank.kept);
        }
        used += columns * ROWS / 2;
    }
    used
}

#[inline(always)]
fn split_frame<S: Simd, V: SimdFloat<S, Element = f32>>(
    simd: S,
    window: &[f32],
    input: &[f32],
    rows: &mut [f32],
    kept: &mut [Subband],
) {
    let columns = window.len() / (FOLDS * ROWS);
    let zero = V::splat(simd, 0.0);
    for column in (0..columns).step_by(V::LEN) {
        let mut folded = [zero; ROWS];
        let span = column..column + V::LEN;
        for (values, weights) in input.chunks_exact(ROWS * columns).zip(window.chunks_exact(ROWS * columns)) {
            for (row, sum) in folded.iter_mut().enumerate() {
                let values = V::from_slice(simd, &values[row * columns..][span.clone()]);
                *sum = values.mul_add(V::from_slice(simd, &weights[row * columns..][span.clone()]), *sum);
            }
        }
        for (row, part) in real_dft8(simd, folded).iter().enumerate() {
            part.store_slice(&mut rows[row * columns..][span.clone()]);
        }
    }
    for subband in kept {
        // The upper bins of a real transform are the conjugates of the lower.
        let bin = subband.bin.rem_euclid(ROWS as i64) as usize;
        let (bin, sign) = if bin <= ROWS / 2 { (bin, 1.0) } else { (ROWS - bin, -1.0) };
        let (re, im) = rows[2 * bin * columns..][..2 * columns].split_at(columns);
        let (weights_re, weights_im) = subband.weights.split_at(columns);
        let values = re.chunks_exact(V::LEN).zip(im.chunks_exact(V::LEN));
        let weights = weights_re.chunks_exact(V::LEN).zip(weights_im.chunks_exact(V::LEN));
        let [mut re_re, mut re_im, mut im_re, mut im_im] = [zero; 4];
        for ((re, im), (weight_re, weight_im)) in values.zip(weights) {
            let (re, im) = (V::from_slice(simd, re), V::from_slice(simd, im));
            let (weight_re, weight_im) = (V::from_slice(simd, weight_re), V::from_slice(simd, weight_im));
            (re_re, re_im) = (re.mul_add(weight_re, re_re), re.mul_add(weight_im, re_im));
            (im_re, im_im) = (im.mul_add(weight_re, im_re), im.mul_add(weight_im, im_im));
        }
        let (sum_re, sum_im) =
            (im_im.mul_add(V::splat(simd, -sign), re_re), im_re.mul_add(V::splat(simd, sign), re_im));
        subband.samples.push(Complex32::new(sum_re.reduce_sum(), sum_im.reduce_sum()));
    }
}

/// Bins 0 to 4 of the DFT of eight real values, as real and imaginary parts in turn.
#[inline(always)]
fn real_dft8<S: Simd, V: SimdFloat<S, Element = f32>>(simd: S, x: [V; ROWS]) -> [V; ROWS + 2] {
    let (zero, half_root) = (V::splat(simd, 0.0), V::splat(simd, FRAC_1_SQRT_2));
    let sums = [x[0] + x[4], x[1] + x[5], x[2] + x[6], x[3] + x[7]];
    let differences = [x[0] - x[4], x[1] - x[5], x[2] - x[6], x[3] - x[7]];
    let (even, odd) = (sums[0] + sums[2], sums[1] + sums[3]);
    let (along, across) =
        ((differences[1] - differences[3]) * half_root, (differences[1] + differences[3]) * half_root);
    [
        even + odd,
        zero,
        differences[0] + along,
        zero - differences[2] - across,
        sums[0] - sums[2],
        sums[3] - sums[1],
        differences[0] - along,
        differences[2] - across,
        even - odd,
        zero,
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
