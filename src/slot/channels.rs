//! Channelizes a stream into a buffer for each channel.
//!
//! The buffers count samples, and the timeline turns counts into UTC only when they are read. By then a gap has been
//! measured with seconds of hindsight.

use super::buffer::ChannelBuffer;
use super::plan::ChannelPlan;
use super::timeline::Timeline;
use crate::channelizer::{Channel, ChannelError, Channelizer, Sampling};
use crate::modes::Mode;

/// Kept beyond the longest window: the channelizer's blocks, a gap that is being measured, and one piece of input.
const SPARE_S: f64 = 8.0;

/// What a stream's samples stand for.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct StreamSpec {
    pub rate_hz: f64,
    pub sampling: Sampling,
    /// The radio frequency at 0 Hz; for a channel with no dial, the audio frequency.
    pub centre_hz: f64,
}

pub(super) struct ChannelSet {
    pub timeline: Timeline,
    /// In the order of the plans.
    pub buffers: Vec<ChannelBuffer>,
    pub has_ended: bool,
    channelizer: Channelizer,
    values_per_s: f64,
    values: u64,
}

impl ChannelSet {
    /// Each buffer holds `spare_periods` more than its longest window.
    pub fn new(
        stream: StreamSpec,
        plans: &[ChannelPlan],
        start_s: f64,
        spare_periods: f64,
    ) -> Result<Self, ChannelError> {
        let output = |plan: &ChannelPlan| {
            let centre_hz = plan.dial_hz().unwrap_or(0) as f64 + plan.passband().centre_hz();
            Channel::new(centre_hz - stream.centre_hz, plan.passband().rate_hz())
        };
        let buffer = |plan: &ChannelPlan| {
            let reach_s = |mode: Mode| mode.window_s().end - mode.window_s().start + spare_periods * mode.period_s();
            ChannelBuffer::new(plan.passband().rate_hz(), plan.modes().map(reach_s).fold(0.0, f64::max) + SPARE_S)
        };
        Ok(Self {
            channelizer: Channelizer::new(stream.rate_hz, stream.sampling, &Vec::from_iter(plans.iter().map(output)))?,
            timeline: Timeline::starting_at(start_s),
            buffers: plans.iter().map(buffer).collect(),
            has_ended: false,
            values_per_s: stream.rate_hz * stream.sampling.width() as f64,
            values: 0,
        })
    }

    /// The stream time taken in so far.
    pub fn stream_s(&self) -> f64 {
        self.values as f64 / self.values_per_s
    }

    pub fn push(&mut self, values: &[f32]) {
        self.values += values.len() as u64;
        self.channelizer.push(values, |channel, samples| self.buffers[channel].append(samples));
    }

    pub fn finish(&mut self) {
        self.channelizer.finish(|channel, samples| self.buffers[channel].append(samples));
        (self.has_ended, self.timeline.settled_s) = (true, f64::INFINITY);
    }

    /// Drops what the timeline knows of samples that are no longer held.
    pub fn trim_timeline(&mut self) {
        let oldest_s = self.buffers.iter().map(|buffer| buffer.held_s().start).fold(f64::INFINITY, f64::min);
        self.timeline.forget_before(oldest_s);
    }
}
