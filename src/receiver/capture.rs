//! A radio's thread: keeps it open and tuned, and moves its samples into its receivers' rings without ever waiting.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use crossbeam_channel::{Receiver, Sender, bounded};
use ringbuf::traits::{Observer, Producer, Split};
use ringbuf::{HeapCons, HeapProd, HeapRb};

use super::tuner::{OpenRadio, Tuner, Tuning};
use crate::dsp::format::Format;
use crate::plumbing::backoff::Backoff;
use crate::radio::{Block, Breakdown, Caveat, Delivery, Radio, Source};

/// The ring holds this long of the stream, within the bounds below. When it is full, new samples are dropped.
const RING_S: f64 = 4.0;
const RING_BYTES: std::ops::RangeInclusive<usize> = 2 << 20..=64 << 20;
/// Enough for a full ring of the smallest blocks that a driver gives.
const QUEUED_EVENTS: usize = 8192;
/// A radio that gives nothing for this long is opened again.
pub(super) const STALL: Duration = Duration::from_secs(3);
/// No read waits longer. More time between two of them passed while this process was stopped, or a replay waited.
const MAX_READ: Duration = Duration::from_millis(300);
/// The wait before reopening doubles from the first to the last.
const BACKOFF: std::ops::RangeInclusive<Duration> = Duration::from_secs(1)..=Duration::from_secs(8);
/// A radio that has given this much starts afresh from the shortest wait.
const PROVEN_S: f64 = 60.0;
const PAUSE: Duration = Duration::from_millis(2);

pub(super) enum CaptureEvent {
    /// The radio is open, and its samples will come through this ring, whose length is a whole number of frames.
    Opened {
        ring: HeapCons<u8>,
        format: Format,
        caveats: Vec<Caveat>,
    },
    /// What follows was received at this tuning.
    Tuned(Tuning),
    /// With their length in the ring.
    Samples(Block, usize),
    /// The radio has failed, and will be opened again. A refusal will most likely be repeated.
    Lost {
        reason: String,
        is_refusal: bool,
    },
    Ended,
}

/// A receiver's end of its radio's thread.
pub(crate) struct CaptureFeed {
    pub(super) events: Receiver<CaptureEvent>,
    pub(super) wants_reopening: Arc<AtomicBool>,
}

/// Starts the thread, and returns a feed for each receiver, stream by stream. `receivers` has their number for each.
/// It ends when `stop` is set, unless it is waiting for a pipe; so it is never waited for long.
pub(crate) fn start_capture<T: Tuner + 'static>(
    source: Source,
    receivers: &[usize],
    open: impl Fn() -> Result<OpenRadio<T>> + Send + 'static,
    stop: Arc<AtomicBool>,
) -> std::io::Result<Vec<CaptureFeed>> {
    let (wants_reopening, mut feeds) = (Arc::new(AtomicBool::new(false)), Vec::new());
    let mut connect = |_| {
        let (sender, events) = bounded(QUEUED_EVENTS);
        feeds.push(CaptureFeed { events, wants_reopening: wants_reopening.clone() });
        sender
    };
    let outlets = receivers.iter().map(|&count| (0..count).map(&mut connect).collect()).collect();
    let capture = CaptureThread { source, open: Box::new(open), outlets, stop, wants_reopening };
    thread::Builder::new().name("device".to_owned()).spawn(move || capture.run())?;
    Ok(feeds)
}

struct CaptureThread<T> {
    source: Source,
    open: Box<dyn Fn() -> Result<OpenRadio<T>> + Send>,
    /// For each stream, to each of its receivers. Sending fails only once the station has stopped listening.
    outlets: Vec<Vec<Sender<CaptureEvent>>>,
    stop: Arc<AtomicBool>,
    wants_reopening: Arc<AtomicBool>,
}

/// A running stream with its receivers.
struct Flow<'a, T> {
    tuner: T,
    taps: Vec<Tap<'a>>,
    /// What is still to be thrown away after tuning.
    unsettled_s: f64,
    silence: Duration,
}

struct Tap<'a> {
    events: &'a Sender<CaptureEvent>,
    ring: HeapProd<u8>,
    /// An overflow was told of with a block that had to be dropped.
    owes_overflow: bool,
}

impl<T: Tuner> CaptureThread<T> {
    fn run(&self) {
        let mut backoff = Backoff::new(*BACKOFF.start(), *BACKOFF.end());
        while !self.is_stopped() && !self.session(&mut backoff) {
            let retry = Instant::now() + backoff.next_wait();
            while Instant::now() < retry && !self.is_stopped() {
                thread::sleep(50 * PAUSE);
            }
        }
        self.outlets.iter().flatten().for_each(|events| drop(events.send(CaptureEvent::Ended)));
    }

    fn is_stopped(&self) -> bool {
        self.stop.load(Ordering::Relaxed)
    }

    /// Opens the radio and reads it until it fails, ends or is stopped. Returns whether that is the end.
    fn session(&self, backoff: &mut Backoff) -> bool {
        self.wants_reopening.store(false, Ordering::Relaxed);
        let OpenRadio { mut radio, streams } = match (self.open)() {
            Ok(opened) => opened,
            Err(error) => {
                report(self.outlets.iter().flatten(), &error, !error.is::<Breakdown>());
                return false;
            }
        };
        let mut flows = Vec::new();
        for (tuner, outlets) in streams.into_iter().zip(&self.outlets) {
            match tuner {
                Ok(tuner) => flows.push(Flow::begin(tuner, outlets)),
                Err(error) => report(outlets, &error, true),
            }
        }
        if flows.is_empty() {
            return false;
        }
        let outcome = self.read_from(radio.as_mut(), &mut flows, backoff).with_context(|| self.source.to_string());
        // Before the radio is closed, which may take a while.
        outcome
            .inspect_err(|error| report(flows.iter().flat_map(|flow| &flow.taps).map(|tap| tap.events), error, false))
            .is_ok()
    }

    fn read_from(&self, radio: &mut dyn Radio, flows: &mut [Flow<T>], backoff: &mut Backoff) -> Result<()> {
        let (mut looked, mut given_s) = (Instant::now(), 0.0);
        while !self.is_stopped() {
            let delivery = radio.read()?;
            let waited = std::mem::replace(&mut looked, Instant::now()).elapsed().min(MAX_READ);
            // One channel of a replay may well end before another.
            if !matches!(delivery, Delivery::Samples(block, _) if block.stamp.is_replay()) {
                flows.iter_mut().for_each(|flow| flow.silence += waited);
            }
            match delivery {
                Delivery::End => break,
                Delivery::Nothing => {}
                Delivery::Samples(block, bytes) => {
                    // A channel that was refused once it had started goes on, unheard.
                    if let Some(flow) = flows.iter_mut().find(|flow| flow.tuner.channel() == block.channel) {
                        let block_s = flow.take(block, bytes, &self.stop);
                        if flow.tuner.follow_schedule(radio, block.stamp.start_s(block_s) + block_s)? {
                            flow.announce_tuning();
                        }
                        given_s += block_s;
                    }
                }
            }
            ensure!(flows.iter().all(|flow| flow.silence <= STALL), no_samples(&self.source));
            ensure!(!self.wants_reopening.load(Ordering::Relaxed), "its samples only repeat themselves");
            if given_s > PROVEN_S {
                backoff.reset();
            }
        }
        Ok(())
    }
}

pub(super) fn no_samples(source: &Source) -> String {
    let cure = match source {
        Source::RtlTcp(_) => "rtl_tcp must be restarted after its dongle was unplugged",
        _ => "check its power and its cable",
    };
    format!("it has given no samples for {} s; {cure}", STALL.as_secs())
}

fn report<'a>(outlets: impl IntoIterator<Item = &'a Sender<CaptureEvent>>, error: &anyhow::Error, is_refusal: bool) {
    outlets
        .into_iter()
        .for_each(|events| drop(events.send(CaptureEvent::Lost { reason: format!("{error:#}"), is_refusal })));
}

impl<'a, T: Tuner> Flow<'a, T> {
    fn begin(tuner: T, outlets: &'a [Sender<CaptureEvent>]) -> Self {
        let (started, frame_bytes) = (tuner.started(), tuner.started().format.frame_bytes());
        let ring_bytes =
            ((RING_S * started.rate_hz) as usize * frame_bytes).clamp(*RING_BYTES.start(), *RING_BYTES.end());
        let mut taps = Vec::new();
        for events in outlets {
            let (producer, ring) = HeapRb::new(ring_bytes.next_multiple_of(frame_bytes)).split();
            events.send(CaptureEvent::Opened { ring, format: started.format, caveats: tuner.caveats() }).ok();
            taps.push(Tap { events, ring: producer, owes_overflow: false });
        }
        let mut flow = Self { tuner, taps, unsettled_s: 0.0, silence: Duration::ZERO };
        flow.announce_tuning();
        flow
    }

    fn announce_tuning(&mut self) {
        for (tuning, tap) in self.tuner.tunings().into_iter().zip(&self.taps) {
            tap.events.send(CaptureEvent::Tuned(tuning)).ok();
        }
        self.unsettled_s = self.tuner.started().settle_s;
    }

    /// Returns how long the block lasts.
    fn take(&mut self, block: Block, bytes: &[u8], stop: &AtomicBool) -> f64 {
        let started = self.tuner.started();
        let block_s = (bytes.len() / started.format.frame_bytes()) as f64 / started.rate_hz;
        self.silence = Duration::ZERO;
        if self.unsettled_s > 0.0 {
            self.unsettled_s -= block_s;
        } else {
            self.taps.iter_mut().for_each(|tap| tap.pass_on(block, bytes, stop));
        }
        block_s
    }
}

impl Tap<'_> {
    /// A live block that finds no room is dropped, which shows in the next one's `first_sample`.
    fn pass_on(&mut self, block: Block, bytes: &[u8], stop: &AtomicBool) {
        self.owes_overflow |= block.follows_overflow;
        // Room is left for the events that are never dropped.
        while self.ring.vacant_len() < bytes.len() || self.events.len() + 64 > QUEUED_EVENTS {
            if !block.stamp.is_replay() || stop.load(Ordering::Relaxed) {
                return;
            }
            thread::sleep(PAUSE);
        }
        let block = Block { follows_overflow: std::mem::take(&mut self.owes_overflow), ..block };
        self.events.send(CaptureEvent::Samples(block, self.ring.push_slice(bytes))).ok();
    }
}
