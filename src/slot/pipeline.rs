//! The one way from samples to slots: conversion, blanking, the channelizer, the buffers, the slotter.

use std::sync::Arc;

use super::buffer::{ReadPosition, TimedBlock};
use super::channels::{ChannelSet, StreamSpec};
use super::plan::ChannelPlan;
use super::slotter::{CutSlot, Slotter};
use super::timeline::Timeline;
use crate::channelizer::{Blanker, ChannelError};
use crate::decode::Slot;
use crate::dsp::format::Format;
use crate::modes::Mode;

pub(crate) struct Pipeline {
    blanker: Option<Blanker>,
    channels: ChannelSet,
    slotter: Slotter,
    values: Vec<f32>,
}

impl Pipeline {
    /// For a stream that begins at the Unix time `start_s`. `spare_periods` more than each mode's window stay within
    /// reach of `peek`.
    pub fn new(
        receiver: Arc<str>,
        stream: StreamSpec,
        plans: &[ChannelPlan],
        start_s: f64,
        spare_periods: f64,
    ) -> Result<Self, ChannelError> {
        let channels = ChannelSet::new(stream, plans, start_s, spare_periods)?;
        Ok(Self { blanker: None, channels, slotter: Slotter::new(receiver, plans, start_s), values: Vec::new() })
    }

    pub fn with_blanker(self, blanker: Option<Blanker>) -> Self {
        Self { blanker, ..self }
    }

    pub fn timeline(&mut self) -> &mut Timeline {
        &mut self.channels.timeline
    }

    /// The stream time taken in so far.
    pub fn stream_s(&self) -> f64 {
        self.channels.stream_s()
    }

    /// The Unix time of the next sample.
    pub fn now_s(&self) -> f64 {
        self.channels.timeline.unix_s(self.stream_s())
    }

    /// Takes up to a second of the stream, after which the slots must be cut. `inspect` is the first to see the values.
    pub fn push_bytes(&mut self, format: Format, bytes: &[u8], inspect: impl FnOnce(&mut [f32])) {
        format.decode(bytes, &mut self.values);
        inspect(&mut self.values);
        if let Some(blanker) = &mut self.blanker {
            blanker.process(&mut self.values);
        }
        self.channels.push(&self.values);
    }

    /// Takes values as they are, up to a window of them.
    pub fn push(&mut self, values: &[f32]) {
        self.channels.push(values);
    }

    /// Ends the stream, after which `cut` gives the unfinished slots too.
    pub fn finish(&mut self) {
        self.channels.finish();
    }

    /// The next block of a channel for a reader that follows it as a stream.
    pub fn read(&self, channel: usize, position: &mut ReadPosition) -> Option<TimedBlock<'_>> {
        self.channels.buffers[channel].read(&self.channels.timeline, position)
    }

    /// The slots that have become complete, of the modes that are `wanted` now.
    pub fn cut(&mut self, wanted: impl Fn(Mode) -> bool) -> Vec<CutSlot> {
        let slots = self.slotter.cut(&self.channels, wanted);
        self.channels.trim_timeline();
        slots
    }

    /// A mode's slots on every channel, as if one began at this Unix time.
    pub fn peek(&self, mode: Mode, start_s: f64) -> impl Iterator<Item = Slot> {
        self.slotter.peek(&self.channels, mode, start_s)
    }

    /// Cuts a mode's slots this much later than their nominal times, from the oldest samples that are still held.
    pub fn shift(&mut self, mode: Mode, shift_s: f64) {
        self.slotter.shift(&self.channels, mode, shift_s);
    }
}
