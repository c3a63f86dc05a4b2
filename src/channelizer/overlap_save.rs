//! The second stage: overlap-save filtering that also shifts each channel to 0 Hz and resamples it.
//!
//! With X the DFT of a block of N samples of a subband, and f[k] the frequency of its bin k:
//!
//! ```text
//! y[n] = exp(-j2π centre t[n]) / N · Σ X[k] H(f[k] - centre) gain(f[k]) exp(j2π k (position + n step) / N)
//! H(f) = erfc((|f| / rate - EDGE) / (√2 EDGE_DEVIATION)) / 2
//! ```
//!
//! t[n] is the time of output n, and `gain` undoes the bank's droop. Only the N / step bins within the channel are
//! summed, by an [`InverseDft`] whose length need not be whole.
//!
//! Cost, for each block: one FFT of N points for all channels of a group, and for each channel one FFT of N / step
//! points, or two of about twice that if that is not a whole number.

use std::f64::consts::SQRT_2;
use std::sync::Arc;

use num_complex::{Complex32, Complex64};
use rustfft::{Fft, FftPlanner};

use super::bin::{WeightedBin, turn};
use super::inverse::InverseDft;
use crate::dsp::format::Sampling;
use crate::dsp::samples::narrow;

/// The filter is half down at this fraction of the output rate: midway between flat (0.4) and stopped (0.5).
const EDGE: f64 = 0.45;
/// The edge is a Gaussian step of this deviation: 120 dB down at 0.5. A sharper one would need a longer guard.
const EDGE_DEVIATION: f64 = 0.0105;
/// The share of the rate that white noise fills after that filter.
pub(crate) const NOISE_BANDWIDTH: f64 = 2.0 * EDGE - std::f64::consts::FRAC_2_SQRT_PI * EDGE_DEVIATION;
/// Output samples dropped at each end of a block; by then the impulse response has died away to -120 dB.
const GUARD_OUTPUTS: f64 = 64.0;
/// A block is at least this many guards long, or too much of it would be overlap.
const MIN_BLOCK_GUARDS: usize = 6;
/// It may be this many, while it stays short enough for the cache.
const BEST_BLOCK_GUARDS: usize = 16;
const CACHED_BLOCK_LEN: usize = 1 << 14;
/// Input samples for each output sample that can be planned for; the upper end bounds the memory.
const STEPS: std::ops::RangeInclusive<f64> = 1.0 / 64.0..=8192.0;

/// The plan and the working space that all groups of one output rate share.
pub(super) struct Resampler {
    input_rate_hz: f64,
    sampling: Sampling,
    rate_hz: f64,
    /// Input samples for each output sample.
    step: f64,
    block_len: usize,
    guard_len: usize,
    outputs_per_block: usize,
    forward: Arc<dyn Fft<f32>>,
    inverse: InverseDft,
    transform: Vec<Complex32>,
    scratch: Vec<Complex32>,
    /// The phase slope that moves a block's first output to its place between the input samples.
    advance: Vec<Complex32>,
}

impl Resampler {
    pub fn new(input_rate_hz: f64, sampling: Sampling, rate_hz: f64, planner: &mut FftPlanner<f32>) -> Option<Self> {
        let step = input_rate_hz / rate_hz;
        if rate_hz <= 0.0 || !STEPS.contains(&step) {
            return None;
        }
        let guard_len = (GUARD_OUTPUTS * step).ceil() as usize;
        let best_len = (BEST_BLOCK_GUARDS * guard_len).min(CACHED_BLOCK_LEN);
        let block_len = best_len.max(MIN_BLOCK_GUARDS * guard_len).next_power_of_two();
        let outputs_per_block = ((block_len - 2 * guard_len - 1) as f64 / step) as usize;
        let forward = planner.plan_fft_forward(block_len * sampling.width() / 2);
        let inverse = InverseDft::new(block_len as f64 / step, outputs_per_block, planner);
        Some(Self {
            input_rate_hz,
            sampling,
            rate_hz,
            step,
            block_len,
            guard_len,
            outputs_per_block,
            transform: vec![Complex32::ZERO; forward.len()],
            scratch: vec![Complex32::ZERO; forward.get_immutable_scratch_len()],
            advance: vec![Complex32::ZERO; inverse.inputs()],
            forward,
            inverse,
        })
    }

    pub fn rate_hz(&self) -> f64 {
        self.rate_hz
    }

    fn block_values(&self) -> usize {
        self.block_len * self.sampling.width()
    }

    /// Transforms a block whose first output lies `position` samples into it.
    fn load(&mut self, block: &[f32], position: f64) {
        self.forward.process_immutable_with_scratch(
            bytemuck::cast_slice(block),
            &mut self.transform,
            &mut self.scratch,
        );
        let slope = turn(position / self.block_len as f64);
        let mut phasor = Complex64::ONE;
        for advance in &mut self.advance {
            *advance = narrow(phasor);
            phasor *= slope;
        }
    }
}

/// One channel of a group.
struct ChannelFilter {
    channel: usize,
    first_bin: i64,
    /// The channel's bins from `first_bin` up, weighted by its filter.
    bins: Vec<WeightedBin>,
    /// Shifts the outputs of a block from `first_bin` at 0 Hz to the channel's centre at 0 Hz.
    mixer: Vec<Complex32>,
    /// Phase of the centre frequency at the next output, and its growth in a block, in turns.
    phase: f64,
    phase_per_block: f64,
}

/// The channels of one rate in one subband, which share a forward transform.
pub(super) struct ChannelGroup {
    pub subband: usize,
    pub resampler: usize,
    filters: Vec<ChannelFilter>,
    /// Input from the start of the next block on.
    pending: Vec<f32>,
    /// How far the next output lies past the guard, in input samples; below one.
    fraction: f64,
    outputs: u64,
}

impl ChannelGroup {
    pub fn new(subband: usize, resampler: usize, plan: &Resampler) -> Self {
        let mut group =
            Self { subband, resampler, filters: Vec::new(), pending: Vec::new(), fraction: 0.0, outputs: 0 };
        group.reset(plan);
        group
    }

    /// Adds a channel whose passband is weighted by `gain`, a function of the input frequency.
    pub fn add_channel(&mut self, channel: usize, centre_hz: f64, gain: impl Fn(f64) -> f64, plan: &Resampler) {
        let bin_hz = plan.input_rate_hz / plan.block_len as f64;
        let first_bin = (centre_hz / bin_hz).round() as i64 - plan.inverse.inputs() as i64 / 2;
        let weighted_bin = |index: usize| {
            let bin = first_bin + index as i64;
            let hz = bin as f64 * bin_hz;
            let past_edge = (hz - centre_hz).abs() / plan.rate_hz - EDGE;
            let weight = gain(hz) * libm::erfc(past_edge / (EDGE_DEVIATION * SQRT_2)) / (2 * plan.block_len) as f64;
            WeightedBin::new(bin, plan.block_len, plan.sampling, weight * plan.inverse.chirp(index))
        };
        let shift = (first_bin as f64 * bin_hz - centre_hz) / plan.rate_hz;
        self.filters.push(ChannelFilter {
            channel,
            first_bin,
            bins: (0..plan.inverse.inputs()).map(weighted_bin).collect(),
            mixer: (0..plan.outputs_per_block)
                .map(|n| narrow(turn(shift * n as f64) * plan.inverse.chirp(n)))
                .collect(),
            phase: 0.0,
            phase_per_block: (centre_hz / plan.rate_hz * plan.outputs_per_block as f64).fract(),
        });
    }

    pub fn append(&mut self, values: &[f32]) {
        self.pending.extend_from_slice(values);
    }

    /// Filters every whole block that is waiting.
    pub fn drain(&mut self, plan: &mut Resampler, sink: &mut impl FnMut(usize, &[Complex32])) {
        let mut used = 0;
        while self.pending.len() - used >= plan.block_values() {
            used += self.filter_block(used, plan, plan.outputs_per_block, sink);
        }
        self.pending.drain(..used);
    }

    /// Pads the input until the output covers `duration_s`, and starts afresh.
    pub fn finish(&mut self, plan: &mut Resampler, duration_s: f64, sink: &mut impl FnMut(usize, &[Complex32])) {
        let total = (duration_s * plan.rate_hz).round() as u64;
        let mut used = 0;
        while self.outputs < total {
            self.pending.resize(self.pending.len().max(used + plan.block_values()), 0.0);
            let count = (total - self.outputs).min(plan.outputs_per_block as u64);
            used += self.filter_block(used, plan, count as usize, sink);
        }
        self.reset(plan);
    }

    fn reset(&mut self, plan: &Resampler) {
        self.pending.clear();
        self.pending.resize(plan.guard_len * plan.sampling.width(), 0.0);
        self.filters.iter_mut().for_each(|filter| filter.phase = 0.0);
        (self.fraction, self.outputs) = (0.0, 0);
    }

    /// Makes `count` outputs from the block at `start`, and returns the number of values to the next block.
    fn filter_block(
        &mut self,
        start: usize,
        plan: &mut Resampler,
        count: usize,
        sink: &mut impl FnMut(usize, &[Complex32]),
    ) -> usize {
        let position = plan.guard_len as f64 + self.fraction;
        plan.load(&self.pending[start..][..plan.block_values()], position);
        for filter in &mut self.filters {
            let bins = filter
                .bins
                .iter()
                .zip(&plan.advance)
                .map(|(weighted_bin, advance)| weighted_bin.read(&plan.transform) * advance);
            let outputs = &mut plan.inverse.run(bins)[..count];
            let rotation = narrow(turn(filter.first_bin as f64 * position / plan.block_len as f64 - filter.phase));
            outputs.iter_mut().zip(&filter.mixer).for_each(|(output, mixer)| *output *= mixer * rotation);
            sink(filter.channel, outputs);
            filter.phase = (filter.phase + filter.phase_per_block).fract();
        }
        self.outputs += count as u64;
        let next = self.fraction + plan.outputs_per_block as f64 * plan.step;
        self.fraction = next.fract();
        next as usize * plan.sampling.width()
    }
}
