//! The recent past of one channel. Any number of readers follow it, block by block or by ranges of UTC.

use std::collections::VecDeque;
use std::ops::Range;

use num_complex::Complex32;

use super::timeline::Timeline;

/// Samples that follow each other without a break.
pub(crate) struct TimedBlock<'a> {
    /// The Unix time of the first.
    pub unix_s: f64,
    /// They do not continue the reader's last block: samples were lost, or the clock was set.
    pub follows_break: bool,
    pub samples: &'a [Complex32],
}

/// How far one reader has got.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct ReadPosition {
    next_sample: u64,
    /// Where the unbroken span of its last block began, in stream time.
    span_s: f64,
}

pub(super) struct ChannelBuffer {
    rate_hz: f64,
    samples: VecDeque<Complex32>,
    capacity: usize,
    /// How many samples have fallen off the front.
    dropped: u64,
}

impl ChannelBuffer {
    pub fn new(rate_hz: f64, length_s: f64) -> Self {
        let capacity = (length_s * rate_hz) as usize;
        Self { rate_hz, samples: VecDeque::with_capacity(capacity), capacity, dropped: 0 }
    }

    pub fn append(&mut self, samples: &[Complex32]) {
        let excess = (self.samples.len() + samples.len()).saturating_sub(self.capacity).min(self.samples.len());
        self.samples.drain(..excess);
        self.dropped += excess as u64;
        self.samples.extend(samples);
    }

    /// The stream time that it holds.
    pub fn held_s(&self) -> Range<f64> {
        self.dropped as f64 / self.rate_hz..(self.dropped + self.samples.len() as u64) as f64 / self.rate_hz
    }

    /// A reader's next block, of the samples whose time is settled.
    pub fn read(&self, timeline: &Timeline, position: &mut ReadPosition) -> Option<TimedBlock<'_>> {
        let first = position.next_sample.max(self.dropped);
        let first_s = first as f64 / self.rate_hz;
        let span_s = timeline.span_s(first_s);
        let len_before = |end_s: f64| ((end_s - first_s) * self.rate_hz).ceil() as usize;
        let ((older, newer), skipped) = (self.samples.as_slices(), (first - self.dropped) as usize);
        let samples = if skipped < older.len() { &older[skipped..] } else { &newer[skipped - older.len()..] };
        let samples = &samples[..samples.len().min(len_before(span_s.end.min(timeline.settled_s)))];
        (!samples.is_empty()).then(|| {
            let follows_break = first != position.next_sample || span_s.start != position.span_s;
            *position = ReadPosition { next_sample: first + samples.len() as u64, span_s: span_s.start };
            TimedBlock { unix_s: timeline.unix_s(first_s), follows_break, samples }
        })
    }

    /// The samples that lie in a range of Unix time, with zeros where there are none.
    pub fn copy(&self, timeline: &Timeline, unix_s: Range<f64>) -> Vec<Complex32> {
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_reader_gets_each_sample_once_with_its_time_and_is_told_of_breaks() {
        let (mut buffer, mut timeline) = (ChannelBuffer::new(10.0, 3.0), Timeline::starting_at(1000.0));
        let (mut position, mut count) = (ReadPosition::default(), 0.0);
        // Each sample is its own number. A read gives the time and the number of each first sample after a break.
        let mut step = |samples: usize, timeline: &Timeline| {
            for _ in 0..samples {
                buffer.append(&[Complex32::from(count)]);
                count += 1.0;
            }
            let blocks = Vec::from_iter(std::iter::from_fn(|| buffer.read(timeline, &mut position)));
            let breaks =
                blocks.iter().filter(|block| block.follows_break).map(|block| (block.unix_s, block.samples[0].re));
            (blocks.iter().map(|block| block.samples.len()).sum::<usize>(), breaks.collect::<Vec<_>>())
        };
        assert_eq!(step(20, &timeline), (20, vec![]));
        timeline.settled_s = 2.5;
        assert_eq!(step(20, &timeline), (5, vec![]));
        timeline.settled_s = f64::INFINITY;
        timeline.resume(3.0, 1010.0);
        assert_eq!(step(0, &timeline), (15, vec![(1010.0, 30.0)]));
        assert_eq!(step(50, &timeline), (30, vec![(1013.0, 60.0)]));
    }
}
