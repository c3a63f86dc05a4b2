//! Copies each mode's windows out of the channel buffers, by UTC.

use std::sync::Arc;

use super::channels::ChannelSet;
use super::moonbounce;
use super::plan::{ChannelPlan, ModeChannel};
use crate::decode::Slot;
use crate::ham::moon::Moon;
use crate::modes::Mode;
use crate::plumbing::units::utc;

/// A slot is decoded if more than this share of it was received. Above a half, no slot can be cut twice.
const MIN_COVER: f64 = 0.5;

pub(crate) struct CutSlot {
    /// The index of its channel's plan.
    pub channel: usize,
    pub slot: Slot,
    /// In the middle of the slot, if the channel follows it.
    pub moon: Option<Moon>,
}

/// Where one mode on one channel has got to.
struct SlotCursor {
    buffer: usize,
    channel: ModeChannel,
    /// The next slot, counted from 1970.
    next: i64,
    /// How far the slots lie after their nominal times, if the stream's time is known to be off.
    shift_s: f64,
}

pub(super) struct Slotter {
    receiver: Arc<str>,
    cursors: Vec<SlotCursor>,
}

impl Slotter {
    pub fn new(receiver: Arc<str>, plans: &[ChannelPlan], start_s: f64) -> Self {
        let mut cursors = Vec::new();
        for (buffer, plan) in plans.iter().enumerate() {
            for &channel in &plan.mode_channels {
                let cursor = SlotCursor { buffer, channel, next: 0, shift_s: 0.0 };
                cursors.push(SlotCursor { next: cursor.slot_at(start_s), ..cursor });
            }
        }
        Self { receiver, cursors }
    }

    pub fn cut(&mut self, channels: &ChannelSet, wanted: impl Fn(Mode) -> bool) -> Vec<CutSlot> {
        let mut slots = Vec::new();
        for cursor in self.cursors.iter_mut().filter(|cursor| wanted(cursor.channel.mode)) {
            while cursor.is_due(channels) {
                let ModeChannel { passband, moon: tracker, .. } = cursor.channel;
                slots.extend(cursor.slot(&self.receiver, channels, cursor.start_s()).map(|slot| CutSlot {
                    channel: cursor.buffer,
                    moon: moonbounce::view(&slot, tracker),
                    slot: moonbounce::corrected(slot, passband, tracker),
                }));
                cursor.next = cursor.following(channels);
            }
        }
        slots
    }

    pub fn peek(&self, channels: &ChannelSet, mode: Mode, start_s: f64) -> impl Iterator<Item = Slot> {
        let cursors = self.cursors.iter().filter(move |cursor| cursor.channel.mode == mode);
        cursors.filter_map(move |cursor| cursor.slot(&self.receiver, channels, start_s))
    }

    pub fn shift(&mut self, channels: &ChannelSet, mode: Mode, shift_s: f64) {
        for cursor in self.cursors.iter_mut().filter(|cursor| cursor.channel.mode == mode) {
            cursor.shift_s = shift_s;
            cursor.next = cursor.slot_at(channels.timeline.unix_s(channels.buffers[cursor.buffer].held_s().start));
        }
    }
}

impl SlotCursor {
    fn start_s(&self) -> f64 {
        self.next as f64 * self.channel.mode.period_s() + self.shift_s
    }

    fn slot_at(&self, unix_s: f64) -> i64 {
        ((unix_s - self.shift_s) / self.channel.mode.period_s()).floor() as i64
    }

    /// Whether the next slot is over. Moves back if the clock was set back past it.
    fn is_due(&mut self, ChannelSet { timeline, buffers, has_ended, .. }: &ChannelSet) -> bool {
        let (mode, end_s) = (self.channel.mode, buffers[self.buffer].held_s().end);
        if *has_ended {
            return self.start_s() < timeline.unix_s(end_s);
        }
        let now_s = timeline.unix_s(end_s.min(timeline.settled_s));
        if self.start_s() > now_s + mode.period_s() {
            self.next = self.slot_at(now_s);
        }
        self.start_s() + mode.window_s().end <= now_s
    }

    /// The next slot in which anything was received, so that a step of years costs no more than one of seconds.
    fn following(&self, ChannelSet { timeline, buffers, .. }: &ChannelSet) -> i64 {
        let held_s = buffers[self.buffer].held_s();
        let (after_s, end_s) = (self.start_s() + self.channel.mode.period_s(), timeline.unix_s(held_s.end));
        let first = timeline.overlaps(held_s, after_s..end_s).next();
        let resumed_s = first.map_or(end_s, |overlap| overlap.stream_s.start + overlap.offset_s);
        self.slot_at(resumed_s).max(self.next + 1)
    }

    fn slot(
        &self,
        receiver: &Arc<str>,
        ChannelSet { timeline, buffers, .. }: &ChannelSet,
        start_s: f64,
    ) -> Option<Slot> {
        let (buffer, ModeChannel { dial_hz, mode, .. }) = (&buffers[self.buffer], self.channel);
        let overlaps = timeline.overlaps(buffer.held_s(), start_s..start_s + mode.period_s());
        let covered_s: f64 = overlaps.map(|overlap| overlap.stream_s.end - overlap.stream_s.start).sum();
        (covered_s > MIN_COVER * mode.period_s()).then(|| Slot {
            mode,
            start: utc(start_s - self.shift_s),
            dial_hz,
            passband: self.channel.cut(),
            receiver: receiver.clone(),
            samples: buffer.copy(timeline, start_s + mode.window_s().start..start_s + mode.window_s().end),
        })
    }
}
