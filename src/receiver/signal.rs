//! A receiver's signal thread: follows its radio's fortunes, and leads the samples from the ring into a reception.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::time::{Duration, Instant};

use anyhow::Result;
use crossbeam_channel::RecvTimeoutError;
use ringbuf::HeapCons;
use ringbuf::traits::Consumer;

use super::capture::{Event, Feed, STALL, Tuning};
use super::channel::ChannelPlan;
use super::cutter::Stream;
use super::oscillator::Oscillator;
use super::plan::ReceiverPlan;
use super::reception::{Listening, Reception};
use super::shared::Shared;
use super::startup::{Progress, Startup};
use super::timekeeper::Timekeeper;
use super::vitals::Vitals;
use crate::config;
use crate::dsp::format::Format;
use crate::health::Kind;
use crate::radio::Block;
use crate::spot::Listener;
use crate::text::listed;
use crate::units::{Hz, rate_text, rounded};

/// Samples are converted in pieces that stay in the cache.
const PIECE_BYTES: usize = 1 << 16;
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
/// A new correction is applied this long before a turn's end, when every mode is silent.
const CORRECTION_LEAD_S: f64 = 0.3;

/// A signal thread's signs of life.
#[derive(Default)]
pub(super) struct Pulse {
    pub beats: AtomicU64,
    /// Its stream came to a proper end.
    pub has_ended: AtomicBool,
}

pub(super) struct Receiver {
    listening: Arc<Listening>,
    feed: Feed,
    startup: Arc<Startup>,
    vitals: Vitals,
    timekeeper: Timekeeper,
    input: Input,
    tuning: Option<Tuning>,
    reception: Option<Reception>,
    /// When the last event came.
    heard: Instant,
    repeats_since: Option<Instant>,
    values: Vec<f32>,
}

enum Input {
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

impl Receiver {
    pub fn new(
        plan: ReceiverPlan,
        feed: Feed,
        shared: Arc<Shared>,
        startup: Arc<Startup>,
        station: &config::Station,
    ) -> Self {
        let settings = &plan.settings;
        let probe = shared.health.probe(Kind::Receiver, &settings.name);
        let vitals = Vitals::new(probe.clone(), &settings.name);
        let oscillator = Oscillator::new(settings.ppm, &station.data_dir(), &settings.name, plan.source.to_string());
        let listener = Listener {
            receiver: Some(settings.name.clone()),
            reporter: Some(settings.call.as_ref().unwrap_or(&station.call).clone()),
            reporter_grid: Some(plan.place.clone()),
            simulated: false,
        };
        Self {
            listening: Arc::new(Listening { plan, shared, probe, listener, deafness: Default::default() }),
            feed,
            startup,
            vitals,
            timekeeper: Timekeeper::new(oscillator),
            input: Input::Opening,
            tuning: None,
            reception: None,
            heard: Instant::now(),
            repeats_since: None,
            values: Vec::new(),
        }
    }

    fn plan(&self) -> &ReceiverPlan {
        &self.listening.plan
    }

    /// Runs until the radio ends.
    pub fn run(mut self, pulse: &Pulse) {
        let mut stopped = None;
        while stopped.is_none_or(|stopped: Instant| stopped.elapsed() < CLOSING) {
            pulse.beats.fetch_add(1, Ordering::Relaxed);
            match self.feed.events.recv_timeout(TICK) {
                Ok(Event::Ended) => break,
                Err(RecvTimeoutError::Disconnected) => return self.finish(),
                Ok(event) => {
                    self.handle(event);
                    self.heard = Instant::now();
                }
                Err(RecvTimeoutError::Timeout) => self.mind_silence(),
            }
            stopped = stopped.or(self.listening.shared.stop.load(Ordering::Relaxed).then(Instant::now));
        }
        self.finish();
        self.vitals.probe.describe("its stream has ended");
        pulse.has_ended.store(true, Ordering::Relaxed);
    }

    fn handle(&mut self, event: Event) {
        match event {
            Event::Opened { ring, format, caveats } => {
                self.startup.go_on();
                self.vitals.caveats(caveats);
                self.input = Input::Open { ring, format };
            }
            Event::Tuned(tuning) => {
                self.finish();
                self.tuning = Some(tuning);
            }
            Event::Samples(block, len) => {
                if let Err(error) = self.take_samples(block, len) {
                    self.vitals.radio_fails(error.to_string());
                }
            }
            Event::Lost { reason, is_refusal } => self.lose_radio(reason, is_refusal),
            Event::Ended => {}
        }
    }

    fn lose_radio(&mut self, reason: String, is_refusal: bool) {
        self.break_off();
        self.tuning = None;
        self.vitals.probe.count("reopens_total", 1.0);
        match is_refusal {
            true => self.startup.refuse(&self.plan().settings.name, &reason),
            false => self.startup.go_on(),
        }
        if matches!(self.input, Input::Opening) && self.startup.progress() != Progress::UnderWay {
            self.input = Input::Refused { reason, since: Instant::now() };
        } else {
            self.input = Input::Closed;
            self.vitals.radio_fails(reason);
        }
    }

    /// A read that hangs cannot report itself.
    fn mind_silence(&mut self) {
        let (silence, source) = (self.heard.elapsed(), &self.listening.plan.source);
        match &self.input {
            Input::Opening if silence > SLOW_OPENING => {
                self.startup.go_on();
                self.vitals.radio_fails(format!("{source} does not answer"));
            }
            Input::Refused { reason, since } => match self.startup.progress() {
                Progress::Refused(_) => {}
                Progress::Starting if since.elapsed() < 3 * TICK => {}
                _ => self.vitals.radio_fails(reason.clone()),
            },
            Input::Open { .. } if silence > STALL + CLOSING => {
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
        self.reception.take().into_iter().for_each(Reception::finish);
    }

    fn take_samples(&mut self, block: Block, len: usize) -> Result<()> {
        let (Input::Open { format, .. }, Some(Tuning { stream, .. })) = (&self.input, &self.tuning) else {
            return Ok(());
        };
        let (samples, nominal_hz) = (len / format.frame_bytes(), stream.rate_hz);
        let reception = self.reception.take().map(Ok).unwrap_or_else(|| {
            self.timekeeper.restart(nominal_hz, self.vitals.end_outage().unwrap_or(0.0));
            self.begin(block.stamp.start_s(samples as f64 / nominal_hz))
        });
        let Input::Open { ring, format } = &mut self.input else { return Ok(()) };
        let mut reception = reception.inspect_err(|_| _ = ring.skip(len))?;
        reception.is_replay = block.stamp.is_replay();
        let (start_s, began_s) = (reception.cutter.stream_s(), reception.now_s());
        self.timekeeper.observe(&mut reception.cutter.timeline, start_s, block, samples, &self.vitals);

        let piece_bytes = (PIECE_BYTES / format.frame_bytes()).min(nominal_hz as usize) * format.frame_bytes();
        let (head, tail) = ring.as_slices();
        let head = &head[..head.len().min(len)];
        for piece in head.chunks(piece_bytes).chain(tail[..len - head.len()].chunks(piece_bytes)) {
            format.decode(piece, &mut self.values);
            reception.take(&mut self.values);
        }
        ring.skip(len);

        self.judge_samples(&reception);
        let (now_s, turn_s) = (reception.now_s(), self.plan().turn_s);
        let turn_at = |time_s: f64| ((time_s + CORRECTION_LEAD_S) / turn_s).floor();
        // Not after a gap that has carried the stream into the next turn's signals.
        let is_between_turns = turn_at(now_s) > turn_at(began_s) && now_s < turn_at(now_s) * turn_s + CORRECTION_LEAD_S;
        self.reception = Some(reception);
        if is_between_turns && self.timekeeper.oscillator.has_pending() && !self.timekeeper.is_measuring_gap() {
            self.finish();
            self.reception = Some(self.begin(now_s)?);
        }
        Ok(())
    }

    fn judge_samples(&mut self, reception: &Reception) {
        self.vitals.radio_works();
        let repetition = reception.repetition();
        // A new reception has yet to show that the fault is over.
        if repetition.is_some() || self.repeats_since.is_some() && reception.has_shown_life() {
            self.vitals.samples(repetition);
            self.repeats_since = repetition.map(|_| self.repeats_since.unwrap_or_else(Instant::now));
        }
        if self.plan().source.is_tunable() && self.repeats_since.is_some_and(|since| since.elapsed() > MAX_REPETITION) {
            self.repeats_since = Some(Instant::now());
            self.feed.wants_reopening.store(true, Ordering::Relaxed);
        }
    }

    fn begin(&mut self, start_s: f64) -> Result<Reception> {
        let Some(Tuning { stream: nominal, channels, is_one_of_several }) = &self.tuning else {
            anyhow::bail!("it has not been tuned");
        };
        let (settings, probe) = (&self.listening.plan.settings, &self.vitals.probe);
        if let Some((estimate, saved)) = self.timekeeper.oscillator.apply() {
            let (ppm, uncertainty) = (estimate.ppm, estimate.uncertainty_ppm);
            tracing::info!("receiver {}: correcting the oscillator by {ppm:+.2} ± {uncertainty:.2} ppm", settings.name);
            saved.unwrap_or_else(|error| probe.incident("the correction", format!("its ppm cannot be saved: {error}")));
        }
        let (correction, offset_hz) = (self.timekeeper.correction(), settings.converter_offset_hz.0);
        let centre_hz = (nominal.centre_hz + offset_hz) * correction - offset_hz;
        let stream = Stream { rate_hz: nominal.rate_hz * correction, centre_hz, ..*nominal };
        let reception = Reception::begin(self.listening.clone(), stream, channels, start_s)?;
        self.timekeeper.begin_timeline();

        let places = listed(ChannelPlan::places(channels));
        let activity = format!("receiving {places} at {} from {}", rate_text(stream.rate_hz), Hz(stream.centre_hz));
        if !is_one_of_several {
            tracing::info!("receiver {}: {activity}", settings.name);
        }
        probe.describe(activity);
        probe.figure("sample_rate_hz", stream.rate_hz.round());
        probe.figure("ppm_applied", rounded(self.timekeeper.oscillator.ppm(), 2));
        Ok(reception)
    }
}
