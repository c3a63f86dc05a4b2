//! The map between a stream's own time, counted in samples, and UTC.

use std::collections::VecDeque;
use std::ops::Range;

/// A stretch of the stream without a gap or a clock step in it.
#[derive(Clone, Copy, Debug)]
struct Span {
    start_s: f64,
    /// One moment in stream time and in Unix time; the latest that was measured.
    anchor: (f64, f64),
}

/// Tells the UTC of any recent point of a stream.
///
/// Stream time is the sample count divided by the rate. It knows nothing of lost samples, so the map is in pieces.
/// Slots are cut seconds after their samples arrived, which leaves time to measure a gap before it matters.
#[derive(Clone, Debug)]
pub(crate) struct Timeline {
    /// Never empty.
    spans: VecDeque<Span>,
    /// Seconds of UTC in a second of the stream.
    pace: f64,
    /// From here on the stream's time is still being measured.
    pub settled_s: f64,
}

/// A part of the stream that falls within a range of UTC.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Overlap {
    pub stream_s: Range<f64>,
    /// Unix time minus stream time.
    pub offset_s: f64,
}

impl Timeline {
    /// A stream whose first sample was taken at this Unix time.
    pub fn starting_at(unix_s: f64) -> Self {
        Self { spans: [Span { start_s: 0.0, anchor: (0.0, unix_s) }].into(), pace: 1.0, settled_s: f64::INFINITY }
    }

    /// Marks a break: the stream goes on from `stream_s` at this Unix time.
    pub fn resume(&mut self, stream_s: f64, unix_s: f64) {
        self.spans.push_back(Span { start_s: stream_s, anchor: (stream_s, unix_s) });
    }

    /// Corrects the time of the stream since the last break.
    pub fn adjust(&mut self, stream_s: f64, unix_s: f64) {
        if let Some(span) = self.spans.back_mut() {
            span.anchor = (stream_s, unix_s);
        }
    }

    pub fn set_pace(&mut self, pace: f64) {
        self.pace = pace;
    }

    /// The Unix time of a point of the stream.
    pub fn unix_s(&self, stream_s: f64) -> f64 {
        let span = self.spans.iter().rfind(|span| span.start_s <= stream_s).unwrap_or(&self.spans[0]);
        span.anchor.1 + (stream_s - span.anchor.0) * self.pace
    }

    /// The unbroken span of the stream that holds a point.
    pub fn span_s(&self, stream_s: f64) -> Range<f64> {
        let later = self.spans.partition_point(|span| span.start_s <= stream_s).max(1);
        self.spans[later - 1].start_s..self.spans.get(later).map_or(f64::INFINITY, |span| span.start_s)
    }

    /// The parts of `stream_s` that fall within `unix_s`, in the order of the stream.
    pub fn overlaps(&self, stream_s: Range<f64>, unix_s: Range<f64>) -> impl Iterator<Item = Overlap> {
        let ends_s = self.spans.iter().skip(1).map(|span| span.start_s).chain([f64::INFINITY]);
        self.spans.iter().zip(ends_s).filter_map(move |(span, end_s)| {
            let to_stream = |unix_s: f64| span.anchor.0 + (unix_s - span.anchor.1) / self.pace;
            let start_s = to_stream(unix_s.start).max(span.start_s).max(stream_s.start);
            let end_s = to_stream(unix_s.end).min(end_s).min(stream_s.end);
            // One offset serves the whole part, so it is taken at the middle.
            let middle_s = (start_s + end_s) / 2.0;
            let offset_s = span.anchor.1 + (middle_s - span.anchor.0) * self.pace - middle_s;
            (start_s < end_s).then_some(Overlap { stream_s: start_s..end_s, offset_s })
        })
    }

    /// Drops what is known of the stream before this point.
    pub fn forget_before(&mut self, stream_s: f64) {
        while self.spans.get(1).is_some_and(|next| next.start_s <= stream_s) {
            self.spans.pop_front();
        }
    }
}
