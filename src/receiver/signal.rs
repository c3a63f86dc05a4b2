//! A receiver's signal thread: follows its radio's fortunes, and leads the samples from the ring into a reception.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::time::{Duration, Instant};

use anyhow::Result;
use crossbeam_channel::RecvTimeoutError;
use ringbuf::HeapCons;
use ringbuf::traits::Consumer;

use super::capture::{CaptureEvent, CaptureFeed, STALL};
use super::oscillator::Oscillator;
use super::reception::{Listening, UnbrokenReception};
use super::spec::{ReceiverSpec, SlotSink, Surroundings};
use super::startup::{Startup, StartupPhase};
use super::timekeeper::Timekeeper;
use super::tuner::Tuning;
use super::vitals::Vitals;
use crate::dsp::format::Format;
use crate::plumbing::health::Kind;
use crate::plumbing::text::listed;
use crate::plumbing::units::{Hz, rate_text, rounded};
use crate::radio::Block;
use crate::slot::{ChannelPlan, StreamSpec};

/// The thread looks up this often when nothing comes.
const TICK: Duration = Duration::from_millis(200);
/// On a stop, the radio has this long to close.
const CLOSING: Duration = Duration::from_secs(1);
/// A first opening that takes longer is no longer `ok`.
const SLOW_OPENING: Duration = Duration::from_secs(10);
/// A stalled pipe may catch up, so its slots are kept open for this long.
const MAX_STALL: Duration = Duration::from_secs(30);
/// A radio whose samples have repeated for this long is opened again.
const MAX_REPETITION: Duration = Duration::from_secs(60);
/// A new correction is applied this long before a dwell's end, when every mode is silent.
const CORRECTION_LEAD_S: f64 = 0.3;

/// A signal thread's signs of life.
#[derive(Default)]
pub(crate) struct Pulse {
    pub beats: AtomicU64,
    /// Its stream came to a proper end.
    pub has_ended: AtomicBool,
}

pub(crate) struct SignalThread {
    listening: Arc<Listening>,
    feed: CaptureFeed,
    vitals: Vitals,
    timekeeper: Timekeeper,
    input: RadioState,
    tuning: Option<Tuning>,
    reception: Option<UnbrokenReception>,
    /// When the last event came.
    heard: Instant,
    repeats_since: Option<Instant>,
}

enum RadioState {
    /// Neither opened nor failed yet.
    Opening,
    /// Not told of at once, since a station whose radios are all refused says so in one line.
    Refused {
        reason: String,
        since: Instant,
    },
    Closed,
    Open {
        ring: HeapCons<u8>,
        format: Format,
    },
}

impl SignalThread {
    pub fn new(spec: ReceiverSpec, feed: CaptureFeed, surroundings: Surroundings, sink: Box<dyn SlotSink>) -> Self {
        let probe = surroundings.health.probe(Kind::Receiver, &spec.name);
        let vitals = Vitals::new(probe.clone(), &spec.name);
        let oscillator = Oscillator::new(spec.ppm, &surroundings.data_dir, &spec.name, spec.source.to_string());
        Self {
            listening: Arc::new(Listening { spec, surroundings, probe, sink }),
            feed,
            vitals,
            timekeeper: Timekeeper::new(oscillator),
            input: RadioState::Opening,
            tuning: None,
            reception: None,
            heard: Instant::now(),
            repeats_since: None,
        }
    }

    fn spec(&self) -> &ReceiverSpec {
        &self.listening.spec
    }

    fn startup(&self) -> &Startup {
        &self.listening.surroundings.startup
    }

    /// Runs until the radio ends.
    pub fn run(mut self, pulse: &Pulse) {
        let mut stopped = None;
        while stopped.is_none_or(|stopped: Instant| stopped.elapsed() < CLOSING) {
            pulse.beats.fetch_add(1, Ordering::Relaxed);
            match self.feed.events.recv_timeout(TICK) {
                Ok(CaptureEvent::Ended) => break,
                Err(RecvTimeoutError::Disconnected) => return self.finish(),
                Ok(event) => {
                    self.handle(event);
                    self.heard = Instant::now();
                }
                Err(RecvTimeoutError::Timeout) => self.mind_silence(),
            }
            stopped = stopped.or(self.listening.surroundings.stop.load(Ordering::Relaxed).then(Instant::now));
        }
        self.finish();
        self.vitals.probe.describe("its stream has ended");
        pulse.has_ended.store(true, Ordering::Relaxed);
    }

    fn handle(&mut self, event: CaptureEvent) {
        match event {
            CaptureEvent::Opened { ring, format, caveats } => {
                self.startup().go_on();
                self.vitals.caveats(caveats);
                self.input =
                    RadioState::Open { ring, format: if self.spec().swaps_iq { format.swapped() } else { format } };
            }
            CaptureEvent::Tuned(tuning) => {
                self.finish();
                self.tuning = Some(tuning);
            }
            CaptureEvent::Samples(block, len) => {
                if let Err(error) = self.take_samples(block, len) {
                    self.vitals.radio_fails(error.to_string());
                }
            }
            CaptureEvent::Lost { reason, is_refusal } => self.lose_radio(reason, is_refusal),
            CaptureEvent::Ended => {}
        }
    }

    fn lose_radio(&mut self, reason: String, is_refusal: bool) {
        self.break_off();
        self.tuning = None;
        self.vitals.probe.count("reopens_total", 1.0);
        match is_refusal {
            true => self.startup().refuse(&self.spec().name, &reason),
            false => self.startup().go_on(),
        }
        if matches!(self.input, RadioState::Opening) && self.startup().phase() != StartupPhase::UnderWay {
            self.input = RadioState::Refused { reason, since: Instant::now() };
        } else {
            self.input = RadioState::Closed;
            self.vitals.radio_fails(reason);
        }
    }

    /// A read that hangs cannot report itself.
    fn mind_silence(&mut self) {
        let (silence, source) = (self.heard.elapsed(), &self.listening.spec.source);
        match &self.input {
            RadioState::Opening if silence > SLOW_OPENING => {
                self.startup().go_on();
                self.vitals.radio_fails(format!("{source} does not answer"));
            }
            RadioState::Refused { reason, since } => match self.startup().phase() {
                StartupPhase::Refused(_) => {}
                StartupPhase::Starting if since.elapsed() < 3 * TICK => {}
                _ => self.vitals.radio_fails(reason.clone()),
            },
            RadioState::Open { .. } if silence > STALL + CLOSING => {
                self.vitals.radio_fails(format!("{source} gives no samples"))
            }
            _ => {}
        }
        if silence > MAX_STALL {
            self.break_off();
        }
        self.vitals.follow_outage();
    }

    /// Ends a reception that should have gone on.
    fn break_off(&mut self) {
        if self.reception.as_ref().is_some_and(|reception| !reception.is_replay) {
            self.vitals.begin_outage(self.heard);
        }
        self.finish();
    }

    fn finish(&mut self) {
        self.reception.take().into_iter().for_each(UnbrokenReception::finish);
    }

    fn take_samples(&mut self, block: Block, len: usize) -> Result<()> {
        let (RadioState::Open { format, .. }, Some(Tuning { stream, .. })) = (&self.input, &self.tuning) else {
            return Ok(());
        };
        let (samples, nominal_hz) = (len / format.frame_bytes(), stream.rate_hz);
        let reception = self.reception.take().map(Ok).unwrap_or_else(|| {
            self.timekeeper.restart(nominal_hz, self.vitals.end_outage().unwrap_or(0.0));
            self.begin(block.stamp.start_s(samples as f64 / nominal_hz))
        });
        let RadioState::Open { ring, format } = &mut self.input else { return Ok(()) };
        let mut reception = reception.inspect_err(|_| _ = ring.skip(len))?;
        reception.is_replay = block.stamp.is_replay();
        let (start_s, began_s) = (reception.pipeline.stream_s(), reception.pipeline.now_s());
        self.timekeeper.observe(reception.pipeline.timeline(), start_s, block, samples, &self.vitals);

        let (head, tail) = ring.as_slices();
        let head = &head[..head.len().min(len)];
        reception.take(*format, head);
        reception.take(*format, &tail[..len - head.len()]);
        ring.skip(len);

        self.judge_samples(&reception);
        let (now_s, dwell_s) = (reception.pipeline.now_s(), self.spec().dwell_s);
        let dwell_at = |time_s: f64| ((time_s + CORRECTION_LEAD_S) / dwell_s).floor();
        // Not after a gap that has carried the stream into the next dwell's signals.
        let is_between_dwells =
            dwell_at(now_s) > dwell_at(began_s) && now_s < dwell_at(now_s) * dwell_s + CORRECTION_LEAD_S;
        self.reception = Some(reception);
        if is_between_dwells && self.timekeeper.oscillator.has_pending() {
            self.finish();
            self.reception = Some(self.begin(now_s)?);
        }
        Ok(())
    }

    fn judge_samples(&mut self, reception: &UnbrokenReception) {
        self.vitals.radio_works();
        let repetition = reception.repetition();
        // A new reception has yet to show that the fault is over.
        if repetition.is_some() || self.repeats_since.is_some() && reception.has_shown_life() {
            self.vitals.samples(repetition);
            self.repeats_since = repetition.map(|_| self.repeats_since.unwrap_or_else(Instant::now));
        }
        if self.spec().source.is_tunable() && self.repeats_since.is_some_and(|since| since.elapsed() > MAX_REPETITION) {
            self.repeats_since = Some(Instant::now());
            self.feed.wants_reopening.store(true, Ordering::Relaxed);
        }
    }

    fn begin(&mut self, start_s: f64) -> Result<UnbrokenReception> {
        let Some(Tuning { stream: nominal, channels, is_one_of_several }) = &self.tuning else {
            anyhow::bail!("it has not been tuned");
        };
        let (spec, probe) = (&self.listening.spec, &self.vitals.probe);
        if let Some((estimate, saved)) = self.timekeeper.oscillator.apply() {
            let (ppm, uncertainty) = (estimate.ppm, estimate.uncertainty_ppm);
            tracing::info!("receiver {}: correcting the oscillator by {ppm:+.2} ± {uncertainty:.2} ppm", spec.name);
            saved.unwrap_or_else(|error| probe.incident("the correction", format!("its ppm cannot be saved: {error}")));
        }
        let (correction, offset_hz) = (self.timekeeper.correction(), spec.converter_offset_hz);
        let centre_hz = (nominal.centre_hz + offset_hz) * correction - offset_hz;
        let stream = StreamSpec { rate_hz: nominal.rate_hz * correction, centre_hz, ..*nominal };
        let reception = UnbrokenReception::begin(self.listening.clone(), stream, channels, start_s)?;
        self.timekeeper.begin_timeline();

        let places = listed(ChannelPlan::places(channels));
        let activity = format!("receiving {places} at {} from {}", rate_text(stream.rate_hz), Hz(stream.centre_hz));
        if !is_one_of_several {
            tracing::info!("receiver {}: {activity}", spec.name);
        }
        probe.describe(activity);
        probe.figure("sample_rate_hz", stream.rate_hz.round());
        probe.figure("ppm_applied", rounded(self.timekeeper.oscillator.ppm(), 2));
        Ok(reception)
    }
}
