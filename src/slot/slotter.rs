//! Cuts a stream into slots: channelizes it, keeps each channel's recent past, and copies windows out by UTC.

use std::collections::VecDeque;
use std::ops::Range;

use num_complex::Complex32;

use super::channel::{ChannelPlan, Watch};
use super::timeline::Timeline;
use crate::channelizer::{Channel, ChannelError, Channelizer, Sampling};
use crate::decode::Slot;
use crate::modes::Mode;
use crate::units::utc;

/// Kept beyond the longest window: the channelizer's blocks, a gap that is being measured, and one piece of input.
const SPARE_S: f64 = 8.0;
/// A slot is decoded if more than this share of it was received. Above a half, no slot can be cut twice.
const LEAST_COVER: f64 = 0.5;

/// The stream that a cutter takes.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Stream {
    pub rate_hz: f64,
    pub sampling: Sampling,
    /// The radio frequency at 0 Hz; for a channel with no dial, the audio frequency.
    pub centre_hz: f64,
}

/// The recent past of one channel, shared by all its modes.
struct Tape {
    rate_hz: f64,
    samples: VecDeque<Complex32>,
    capacity: usize,
    /// How many samples have fallen off the front.
    dropped: u64,
}

impl Tape {
    fn append(&mut self, samples: &[Complex32]) {
        let excess = (self.samples.len() + samples.len()).saturating_sub(self.capacity).min(self.samples.len());
        self.samples.drain(..excess);
        self.dropped += excess as u64;
        self.samples.extend(samples);
    }

    /// The stream time that it holds.
    fn held_s(&self) -> Range<f64> {
        self.dropped as f64 / self.rate_hz..(self.dropped + self.samples.len() as u64) as f64 / self.rate_hz
    }

    /// The samples that lie in a range of Unix time, with zeros where there are none.
    fn copy(&self, timeline: &Timeline, unix_s: Range<f64>) -> Vec<Complex32> {
        let index = |seconds: f64| (seconds * self.rate_hz).round() as i64;
        let mut copy = vec![Complex32::ZERO; index(unix_s.end - unix_s.start) as usize];
        for overlap in timeline.overlaps(self.held_s(), unix_s.clone()) {
            let to_copy = index(overlap.offset_s - unix_s.start);
            let first = index(overlap.stream_s.start).max(-to_copy);
            let end = index(overlap.stream_s.end).min(copy.len() as i64 - to_copy).max(first);
            let held = self.samples.iter().skip((first as u64 - self.dropped) as usize).take((end - first) as usize);
            copy.iter_mut().skip((first + to_copy) as usize).zip(held).for_each(|(to, from)| *to = *from);
        }
        copy
    }
}

/// Where one mode on one channel has got to.
struct Cursor {
    tape: usize,
    watch: Watch,
    /// The next slot, counted from 1970.
    next: i64,
    /// How far the slots lie after their nominal times, if the stream's time is known to be off.
    shift_s: f64,
}

impl Cursor {
    fn start_s(&self) -> f64 {
        self.next as f64 * self.watch.mode.period_s() + self.shift_s
    }

    fn slot_at(&self, unix_s: f64) -> i64 {
        ((unix_s - self.shift_s) / self.watch.mode.period_s()).floor() as i64
    }
}

pub(crate) struct Cutter {
    pub timeline: Timeline,
    stream: Stream,
    receiver: usize,
    channelizer: Channelizer,
    tapes: Vec<Tape>,
    cursors: Vec<Cursor>,
    values: u64,
    has_ended: bool,
}

impl Cutter {
    /// `spare_periods` more than each mode's window stay within reach of `peek`.
    pub fn new(
        stream: Stream,
        channels: &[ChannelPlan],
        timeline: Timeline,
        receiver: usize,
        spare_periods: f64,
    ) -> Result<Self, ChannelError> {
        let outputs: Vec<Channel> = (channels.iter())
            .map(|plan| {
                let centre_hz = plan.dial_hz().unwrap_or(0) as f64 + plan.passband().centre_hz();
                Channel::new(centre_hz - stream.centre_hz, plan.passband().rate_hz())
            })
            .collect();
        let tape = |plan: &ChannelPlan| {
            let reach_s = |mode: Mode| mode.window_s().end - mode.window_s().start + spare_periods * mode.period_s();
            let rate_hz = plan.passband().rate_hz();
            let capacity = ((plan.modes().map(reach_s).fold(0.0, f64::max) + SPARE_S) * rate_hz) as usize;
            Tape { rate_hz, samples: VecDeque::with_capacity(capacity), capacity, dropped: 0 }
        };
        let mut cursors = Vec::new();
        for (tape, plan) in channels.iter().enumerate() {
            for &watch in &plan.watches {
                let cursor = Cursor { tape, watch, next: 0, shift_s: 0.0 };
                cursors.push(Cursor { next: cursor.slot_at(timeline.unix_s(0.0)), ..cursor });
            }
        }
        Ok(Self {
            channelizer: Channelizer::new(stream.rate_hz, stream.sampling, &outputs)?,
            tapes: channels.iter().map(tape).collect(),
            timeline,
            stream,
            receiver,
            cursors,
            values: 0,
            has_ended: false,
        })
    }

    /// The stream time taken in so far.
    pub fn stream_s(&self) -> f64 {
        self.values as f64 / (self.stream.rate_hz * self.stream.sampling.width() as f64)
    }

    /// Takes up to a second of the stream. `monitor` sees each channel's new samples with the Unix time of the first.
    pub fn push(&mut self, values: &[f32], mut monitor: impl FnMut(usize, f64, &[Complex32])) {
        self.values += values.len() as u64;
        self.channelizer.push(values, |channel, samples| {
            let tape = &mut self.tapes[channel];
            monitor(channel, self.timeline.unix_s(tape.held_s().end), samples);
            tape.append(samples);
        });
    }

    /// Ends the stream, after which `cut` gives the unfinished slots too.
    pub fn finish(&mut self, mut monitor: impl FnMut(usize, f64, &[Complex32])) {
        self.channelizer.finish(|channel, samples| {
            let tape = &mut self.tapes[channel];
            monitor(channel, self.timeline.unix_s(tape.held_s().end), samples);
            tape.append(samples);
        });
        self.has_ended = true;
    }

    /// The slots that have become complete, of the modes that are `wanted` now, each with the index of its channel.
    pub fn cut(&mut self, wanted: impl Fn(Mode) -> bool) -> Vec<(usize, Slot)> {
        let mut slots = Vec::new();
        for index in 0..self.cursors.len() {
            while wanted(self.cursors[index].watch.mode) && self.is_due(index) {
                let cursor = &self.cursors[index];
                let slot = self.slot(cursor, cursor.start_s());
                let next = self.next_after(cursor);
                slots.extend(slot.map(|slot| (cursor.tape, slot)));
                self.cursors[index].next = next;
            }
        }
        self.timeline.forget_before(self.tapes.iter().map(|tape| tape.held_s().start).fold(f64::INFINITY, f64::min));
        slots
    }

    /// Whether a cursor's next slot is over. Moves the cursor back if the clock was set back past it.
    fn is_due(&mut self, index: usize) -> bool {
        let cursor = &mut self.cursors[index];
        let (mode, end_s) = (cursor.watch.mode, self.tapes[cursor.tape].held_s().end);
        if self.has_ended {
            return cursor.start_s() < self.timeline.unix_s(end_s);
        }
        let now_s = self.timeline.unix_s(end_s.min(self.timeline.settled_s));
        if cursor.start_s() > now_s + mode.period_s() {
            cursor.next = cursor.slot_at(now_s);
        }
        cursor.start_s() + mode.window_s().end <= now_s
    }

    /// The next slot in which anything was received, so that a step of years costs no more than one of seconds.
    fn next_after(&self, cursor: &Cursor) -> i64 {
        let held_s = self.tapes[cursor.tape].held_s();
        let (after_s, end_s) = (cursor.start_s() + cursor.watch.mode.period_s(), self.timeline.unix_s(held_s.end));
        let first = self.timeline.overlaps(held_s, after_s..end_s).next();
        let resumed_s = first.map_or(end_s, |overlap| overlap.stream_s.start + overlap.offset_s);
        cursor.slot_at(resumed_s).max(cursor.next + 1)
    }

    fn slot(&self, cursor: &Cursor, start_s: f64) -> Option<Slot> {
        let (tape, Watch { dial_hz, mode, .. }) = (&self.tapes[cursor.tape], cursor.watch);
        let overlaps = self.timeline.overlaps(tape.held_s(), start_s..start_s + mode.period_s());
        let covered_s: f64 = overlaps.map(|overlap| overlap.stream_s.end - overlap.stream_s.start).sum();
        (covered_s > LEAST_COVER * mode.period_s()).then(|| Slot {
            mode,
            start: utc(start_s - cursor.shift_s),
            dial_hz,
            passband: cursor.watch.cut(),
            receiver: self.receiver,
            samples: tape.copy(&self.timeline, start_s + mode.window_s().start..start_s + mode.window_s().end),
        })
    }

    /// A mode's slots on every channel, as if one began at this Unix time.
    pub fn peek(&self, mode: Mode, start_s: f64) -> impl Iterator<Item = Slot> {
        let cursors = self.cursors.iter().filter(move |cursor| cursor.watch.mode == mode);
        cursors.filter_map(move |cursor| self.slot(cursor, start_s))
    }

    /// Cuts a mode's slots this much later than their nominal times, from the oldest samples that are still held.
    pub fn shift(&mut self, mode: Mode, shift_s: f64) {
        for cursor in self.cursors.iter_mut().filter(|cursor| cursor.watch.mode == mode) {
            cursor.shift_s = shift_s;
            cursor.next = cursor.slot_at(self.timeline.unix_s(self.tapes[cursor.tape].held_s().start));
        }
    }
}
