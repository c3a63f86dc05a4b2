//! The noise that each cell of a slot is measured against.

use crate::dsp::lanes::*;
use crate::dsp::stats::quantile;

/// The floor is taken from this share of each bin's cells, which leaves out a sync tone that is on half the time.
const QUIET_SHARE: f32 = 0.4;
/// A bin holds a carrier, or another signal's sync, if its level at this share is so many times that of its neighbours.
const BUSY_SHARE: f32 = 0.75;
const BUSY_RATIO: f32 = 1.5;
/// The floor follows the median of blocks of this many bins.
const BLOCK: usize = 16;
const MIN_BLOCKS_PER_SIDE: usize = 3;
/// Outside a receiver's filter there may be no noise at all. The floor stays within this ratio of its usual level.
const LOWEST_FLOOR: f32 = 1e-4;
/// When the floor is raised for a loud signal, it lies this far below that signal's tones.
const LOUD_RATIO: f32 = 1000.0;
/// A moment counts as a crash of static when its median is this many times that of noise.
const CRASH_RATIO: f32 = 1.25;
const CRASH_SAMPLES: usize = 256;

/// Inverse noise powers. A cell's weight is that of its bin times that of its row.
pub(super) struct NoiseFloor {
    /// For each bin, from the noise alone.
    pub quiet: Vec<f32>,
    /// The same, but lowered where something is on for much of the time.
    pub busy: Vec<f32>,
    /// For each row: 1, less during a crash, and 0 where nothing was received.
    pub rows: Vec<f32>,
    /// Whether weak signals lie below the floor.
    pub is_raised: bool,
}

impl NoiseFloor {
    /// `powers` has rows of `bins`, a multiple of [`LANES`]. Signals up to `spacing` bauds wide stay above the floor.
    ///
    /// The skirts of a loud signal look like sync everywhere. If `may_raise`, the floor is put above them.
    pub fn new(powers: &[f32], bins: usize, is_received: &[bool], spacing: usize, may_raise: bool) -> Self {
        let rows = || powers.chunks(bins).zip(is_received);
        // Neighbouring rows overlap, so every other one tells nearly all.
        let received: Vec<&[f32]> =
            rows().filter(|&(_, &is_received)| is_received).map(|(row, _)| row).step_by(2).collect();
        let [quiet, busy] = [QUIET_SHARE, BUSY_SHARE].map(|share| vectorised!(levels(&received, bins, share)));
        let peak = |row: &&[f32]| row.iter().copied().fold(0.0, f32::max);
        let loudest = || quantile(&mut Vec::from_iter(received.iter().step_by(4).map(peak)), 0.5);
        let raised = if may_raise { loudest() / LOUD_RATIO } else { 0.0 };
        let is_raised = raised > quantile(&mut quiet.clone(), 0.8);
        let [quiet, busy] = [quiet, busy].map(|mut levels| {
            levels.iter_mut().filter(|_| is_raised).for_each(|level| *level = level.max(raised));
            levels
        });
        let quiet = baseline_weights(quiet, spacing);
        let ratios =
            baseline_weights(busy.clone(), spacing).into_iter().zip(busy).map(|(weight, level)| level * weight);
        let busy =
            quiet.iter().zip(ratios).map(|(&quiet, ratio)| if ratio > BUSY_RATIO { quiet / ratio } else { quiet });

        let row_weight = |(row, &is_received): (&[f32], &bool)| {
            let some = row.iter().zip(&quiet).step_by(bins.div_ceil(CRASH_SAMPLES));
            let level =
                quantile(&mut Vec::from_iter(some.map(|(power, weight)| power * weight)), 0.5) / std::f32::consts::LN_2;
            f32::from(is_received) / if level > CRASH_RATIO { level } else { 1.0 }
        };
        Self { busy: busy.collect(), rows: rows().map(row_weight).collect(), quiet, is_raised }
    }
}

/// The inverse of a running median of `levels`, which follows the edge of a filter but not a tone.
fn baseline_weights(mut levels: Vec<f32>, spacing: usize) -> Vec<f32> {
    let blocks: Vec<f32> = levels.chunks_mut(BLOCK).map(|block| quantile(block, 0.5)).collect();
    let lowest = (LOWEST_FLOOR * quantile(&mut blocks.clone(), 0.8)).max(f32::MIN_POSITIVE);
    let reach = spacing.max(MIN_BLOCKS_PER_SIDE);
    let around = |block: usize| blocks[block.saturating_sub(reach)..blocks.len().min(block + reach + 1)].to_vec();
    let smooth: Vec<f32> = (0..blocks.len()).map(|block| quantile(&mut around(block), 0.5).max(lowest)).collect();
    let weight = |bin: usize| {
        let position = ((bin as f32 + 0.5) / BLOCK as f32 - 0.5).max(0.0);
        let [below, above] = [0, 1].map(|next| smooth[(position as usize + next).min(smooth.len() - 1)]);
        (below + (above - below) * position.fract()).recip()
    };
    (0..levels.len()).map(weight).collect()
}

/// For each bin, the power of the noise that has the same quantile at `share`. It is found by bisection.
#[simd]
fn levels<S: Simd>(simd: S, rows: &[&[f32]], bins: usize, share: f32) -> Vec<f32> {
    /// The logarithm of the power is sought within twice this of its start, to a part in 4096 of that.
    const FIRST_STEP: f32 = 20.0;
    const START: f32 = -20.0;
    const HALVINGS: i32 = 12;
    let mut levels = vec![0.0; bins];
    let mut column = vec![Lanes::default(); rows.len()];
    for first in (0..bins).step_by(LANES) {
        for (cell, row) in column.iter_mut().zip(rows) {
            *cell = load_at(simd, row, first).into();
        }
        let mut logarithm = splat(simd, START);
        for halving in 0..HALVINGS {
            let (level, mut below) = (exp(logarithm), splat(simd, 0.0));
            for cell in &column {
                below += cell.load(simd).simd_lt(level).select(splat(simd, 1.0), splat(simd, 0.0));
            }
            let step = splat(simd, FIRST_STEP * 0.5f32.powi(halving));
            logarithm += below.simd_lt(share * rows.len() as f32).select(step, -step);
        }
        store_at(exp(logarithm) * (-(1.0 - share).ln()).recip(), &mut levels, first);
    }
    levels
}
