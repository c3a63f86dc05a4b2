//! Finds the stretches in which one tone at a time stands out.
//!
//! A symbol is judged only by how its power is shared among the tones, so that a crash of static, which raises them
//! all, counts for nothing. If one of M tones carries a fading signal of `snr` times the noise, a share s in that tone
//! is likelier than in noise by (1 - s snr / (1 + snr))^-M / (1 + snr).
//!
//! Page's CUSUM test on the logarithm of that finds where a ping begins and ends. Cost: O(offsets × steps × tones).

use std::ops::Range;

use super::grid::ToneGrid;
use crate::dsp::lanes::*;
use crate::modes::scheme::text::GROUP;

/// The strengths of a symbol that are sought: one for long, faint bursts and one for pings.
const SOUGHT_SNRS: [f32; 2] = [1.5, 10.0];
/// The evidence that a ping needs, in nats. A slot of noise offers about exp(13) chances.
const MIN_EVIDENCE: f32 = 22.0;
/// A ping has ended when its evidence has fallen this far.
const ENDING_NATS: f32 = 10.0;
/// The search does not let one symbol's likelihood grow beyond exp of this, which keeps it in range.
const MAX_NATS: f32 = 60.0;

/// Whole groups of symbols at one frequency.
#[derive(Clone, Debug)]
pub(super) struct Ping {
    /// The bin of the lowest tone.
    pub offset: usize,
    pub steps: Range<usize>,
    pub evidence: f32,
}

/// How much likelier it is that a tone has this share of the power if it is being sent, in nats.
pub(super) fn tone_evidence(share: f32, snr: f32, tone_count: usize) -> f32 {
    -(tone_count as f32) * (1.0 - share * snr / (1.0 + snr)).ln() - (1.0 + snr).ln()
}

/// Every ping at every frequency and timing that shows it, best first.
pub(super) fn find(grid: &ToneGrid) -> Vec<Ping> {
    let (choices, stride) = (grid.text_fsk.choices(), GROUP * grid.steps_per_symbol);
    let mut symbols: [Vec<f32>; GROUP] = std::array::from_fn(|_| vec![0.0; grid.bins[0].len()]);
    let mut pings = Vec::new();
    for (offset, snr) in (0..grid.offsets()).flat_map(|offset| SOUGHT_SNRS.map(|snr| (offset, snr))) {
        let tones: Vec<&[f32]> = grid.tones(offset).collect();
        vectorised!(weigh_symbols(&tones, &choices, snr, &mut symbols));
        let group = |step: usize| (0..GROUP).map(|symbol| symbols[symbol][step + symbol * grid.steps_per_symbol]).sum();
        for first in 0..stride {
            let starts = (first..grid.steps.saturating_sub(stride - grid.steps_per_symbol)).step_by(stride);
            for (groups, evidence) in runs(starts.map(group)) {
                pings.push(Ping {
                    offset,
                    steps: first + groups.start * stride..first + groups.end * stride,
                    evidence,
                });
            }
        }
    }
    pings.sort_by(|a, b| b.evidence.total_cmp(&a.evidence));
    pings
}

/// The evidence that each symbol of a group begins at each step.
#[simd]
fn weigh_symbols<S: Simd>(
    simd: S,
    tones: &[&[f32]],
    choices: &[Range<usize>; GROUP],
    snr: f32,
    symbols: &mut [Vec<f32>; GROUP],
) {
    let (zero, one) = (splat(simd, 0.0), splat(simd, 1.0));
    let min_rest = (-MAX_NATS / tones.len() as f32).exp();
    let mut ratios = vec![zero; tones.len()];
    for step in (0..symbols[0].len()).step_by(LANES) {
        let mut total = splat(simd, 1e-20);
        for powers in tones {
            total += load_at(simd, powers, step);
        }
        let scale = splat(simd, -snr / (1.0 + snr)) / total;
        for (ratio, powers) in ratios.iter_mut().zip(tones) {
            *ratio = one / raised(load_at(simd, powers, step).mul_add(scale, one).max(min_rest), tones.len());
        }
        for (evidence, choices) in symbols.iter_mut().zip(choices) {
            let mut sum = zero;
            for &ratio in &ratios[choices.clone()] {
                sum += ratio;
            }
            store_at(ln(sum * (choices.len() as f32 * (1.0 + snr)).recip()), evidence, step);
        }
    }
}

#[inline(always)]
fn raised<S: Simd>(base: Real<S>, exponent: usize) -> Real<S> {
    let mut power = base;
    for place in (0..exponent.ilog2()).rev() {
        power *= power;
        if exponent >> place & 1 == 1 {
            power *= base;
        }
    }
    power
}

/// The stretches of a series whose sums are great enough, with those sums.
fn runs(series: impl Iterator<Item = f32>) -> Vec<(Range<usize>, f32)> {
    let (mut runs, mut run, mut sum, mut peak) = (Vec::new(), 0..0, 0.0, 0.0);
    for (index, value) in series.chain([f32::MIN]).enumerate() {
        sum += value;
        if sum > peak {
            (peak, run.end) = (sum, index + 1);
        } else if sum <= f32::max(0.0, peak - ENDING_NATS) {
            if peak > MIN_EVIDENCE {
                runs.push((run, peak));
            }
            (run, sum, peak) = (index + 1..index + 1, 0.0, 0.0);
        }
    }
    runs
}
