//! A receiver's signal thread: from the ring through the clock and the channelizer to slots for the decoders.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::time::{Duration, Instant};

use anyhow::Result;
use crossbeam_channel::{Receiver as Events, RecvTimeoutError, Sender};
use ringbuf::HeapCons;
use ringbuf::traits::Consumer;

use super::capture::{Event, Loss, STALL};
use super::channel::{ChannelPlan, Watch};
use super::clock::{Finding, SampleClock};
use super::cutter::{Cutter, Stream};
use super::meter::Meter;
use super::monitor::Monitor;
use super::moonbounce;
use super::plan::ReceiverPlan;
use super::pool::Job;
use super::shared::Shared;
use super::timeline::Timeline;
use crate::channelizer::Blanker;
use crate::dsp::format::Format;
use crate::health::{Kind, Probe, State};
use crate::modes::Slot;
use crate::radio::Stamp;
use crate::scope::ChannelView;
use crate::spot::{Listener, Spot};
use crate::text::listed;
use crate::units::{Hz, rate_text, rounded};

/// Samples are converted in pieces that stay in the cache.
const PIECE_BYTES: usize = 1 << 16;
/// The thread looks up this often when nothing comes.
const TICK: Duration = Duration::from_millis(200);
/// On a stop, the radio has this long to close.
const CLOSING: Duration = Duration::from_secs(1);
/// A measured rate that is further than this from the nominal one is a fault, not an oscillator's error.
const RATE_TOLERANCE: f64 = 0.03;
/// Finished slots are looked for after this much of the stream.
const CUT_INTERVAL_S: f64 = 0.1;

/// A signal thread's signs of life.
#[derive(Default)]
pub(super) struct Pulse {
    pub beats: AtomicU64,
    /// Its stream came to a proper end.
    pub has_ended: AtomicBool,
}

pub(super) struct Receiver {
    index: usize,
    plan: Arc<ReceiverPlan>,
    shared: Arc<Shared>,
    probe: Probe,
    listener: Listener,
    clock: SampleClock,
    input: Option<(HeapCons<u8>, Format)>,
    tuning: Option<(usize, Stream)>,
    run: Option<Run>,
    /// Where the samples of the gap that is being measured were lost.
    loss: Option<Loss>,
    /// Whether there was an overflow since the rate was last judged.
    has_overflowed: bool,
    bytes: Vec<u8>,
    values: Vec<f32>,
}

/// An unbroken reception at one tuning.
struct Run {
    stream: Stream,
    cutter: Cutter,
    next_cut_s: f64,
    meter: Meter,
    blanker: Option<Blanker>,
    channels: Vec<Channel>,
}

struct Channel {
    view: ChannelView,
    probe: Probe,
    monitor: Monitor,
    watches: Vec<Watch>,
}

impl Receiver {
    pub fn new(index: usize, plan: Arc<ReceiverPlan>, shared: Arc<Shared>, station_call: &str) -> Self {
        let settings = &plan.settings;
        let probe = shared.health.probe(Kind::Receiver, &settings.name);
        for counter in ["gaps_total", "lost_seconds_total", "overloads_total", "reopens_total"] {
            probe.count(counter, 0.0);
        }
        let listener = Listener {
            receiver: Some(settings.name.clone()),
            reporter: Some(settings.call.as_deref().unwrap_or(station_call).to_owned()),
            reporter_grid: Some(plan.place.clone()),
            simulated: false,
        };
        Self {
            index,
            plan,
            shared,
            probe,
            listener,
            clock: SampleClock::default(),
            input: None,
            tuning: None,
            run: None,
            loss: None,
            has_overflowed: false,
            bytes: vec![0; PIECE_BYTES],
            values: Vec::new(),
        }
    }

    /// Runs until the radio ends. `opened` learns how its first opening went.
    pub fn run(mut self, events: &Events<Event>, opened: Sender<(usize, Result<(), String>)>, pulse: &Pulse) {
        let (mut opened, mut heard, mut stopped) = (Some(opened), Instant::now(), None);
        while stopped.is_none_or(|stopped: Instant| stopped.elapsed() < CLOSING) {
            pulse.beats.fetch_add(1, Ordering::Relaxed);
            let outcome = match events.recv_timeout(TICK) {
                Ok(Event::Ended) => break,
                Err(RecvTimeoutError::Disconnected) => return self.finish(),
                Ok(event) => {
                    heard = Instant::now();
                    self.handle(event)
                }
                // A read that hangs cannot report itself.
                Err(RecvTimeoutError::Timeout) if self.tuning.is_some() && heard.elapsed() > STALL + CLOSING => {
                    Err(format!("{} gives no samples", self.plan.source))
                }
                Err(RecvTimeoutError::Timeout) => Ok(()),
            };
            if outcome.is_err() {
                self.finish();
            }
            match (opened.take_if(|_| outcome.is_err() || self.input.is_some()), outcome) {
                (Some(opened), outcome) => drop(opened.send((self.index, outcome))),
                (None, Err(reason)) => self.probe.raise("the radio", State::Failed, reason),
                (None, Ok(())) => {}
            }
            stopped = stopped.or(self.shared.stop.load(Ordering::Relaxed).then(Instant::now));
        }
        self.finish();
        self.probe.describe("its stream has ended");
        pulse.has_ended.store(true, Ordering::Relaxed);
    }

    fn handle(&mut self, event: Event) -> Result<(), String> {
        match event {
            Event::Opened(ring, format) => self.input = Some((ring, format)),
            Event::Tuned(turn, stream) => {
                self.finish();
                self.tuning = Some((turn, stream));
            }
            Event::Samples(len, stamp) => self.take_samples(len, stamp).map_err(|error| error.to_string())?,
            Event::Overflow(loss) => {
                (self.loss, self.has_overflowed) = (Some(loss), true);
                self.clock.overflow();
            }
            Event::Lost(reason) => {
                (self.input, self.tuning) = (None, None);
                self.probe.count("reopens_total", 1.0);
                return Err(reason);
            }
            Event::Ended => {}
        }
        Ok(())
    }

    fn take_samples(&mut self, len: usize, stamp: Stamp) -> Result<()> {
        let (Some((_, format)), Some((turn, stream))) = (&self.input, self.tuning) else { return Ok(()) };
        let frame_bytes = format.frame_bytes();
        let block_s = (len / frame_bytes) as f64 / stream.rate_hz;
        let mut run = match self.run.take() {
            Some(run) => run,
            None => self.begin(turn, stream, stamp.start_s(block_s))?,
        };
        self.listener.simulated = stamp.is_replay();
        let start_s = run.cutter.stream_s();
        for finding in self.clock.observe(&mut run.cutter.timeline, start_s..start_s + block_s, stamp) {
            self.report(finding, stream);
        }
        let piece_bytes = (PIECE_BYTES / frame_bytes).min(stream.rate_hz as usize) * frame_bytes;
        for piece_len in (0..len).step_by(piece_bytes).map(|done| piece_bytes.min(len - done)) {
            if let Some((ring, format)) = &mut self.input {
                ring.pop_slice(&mut self.bytes[..piece_len]);
                format.decode(&self.bytes[..piece_len], &mut self.values);
            }
            self.take_piece(&mut run);
        }
        self.run = Some(run);
        Ok(())
    }

    fn take_piece(&mut self, run: &mut Run) {
        let now_s = run.cutter.timeline.unix_s(run.cutter.stream_s());
        if self.shared.airtime.is_muted(now_s) {
            self.values.fill(0.0);
        }
        run.meter.take(&self.values);
        if let Some(blanker) = &mut run.blanker {
            blanker.process(&mut self.values);
        }
        run.cutter.push(&self.values, |index, time_s, samples| run.channels[index].monitor.take(time_s, samples));
        if run.cutter.stream_s() >= run.next_cut_s {
            run.next_cut_s = run.cutter.stream_s() + CUT_INTERVAL_S;
            self.publish(run);
        }
    }

    fn begin(&mut self, turn: usize, stream: Stream, start_s: f64) -> Result<Run> {
        let plans = &self.plan.turns[turn].channels;
        let cutter = Cutter::new(stream, plans, Timeline::starting_at(start_s), self.index, 0.0)?;
        let mut bands: Vec<_> = plans.iter().filter_map(ChannelPlan::band).collect();
        bands.dedup();
        let activity =
            format!("receiving {} at {} from {}", listed(bands), rate_text(stream.rate_hz), Hz(stream.centre_hz));
        if self.plan.turns.len() == 1 {
            tracing::info!("receiver {}: {activity}", self.plan.settings.name);
        }
        self.probe.describe(activity);
        self.probe.clear("the radio");
        self.probe.figure("sample_rate_hz", stream.rate_hz.round());
        self.clock.restart();
        Ok(Run {
            stream,
            cutter,
            next_cut_s: 0.0,
            meter: Meter::new(stream),
            blanker: self.plan.settings.noise_blanker.then(|| Blanker::new(stream.rate_hz, stream.sampling)),
            channels: plans.iter().map(|plan| self.open_channel(plan)).collect(),
        })
    }

    fn open_channel(&self, plan: &ChannelPlan) -> Channel {
        let (receiver, dial_hz) = (self.plan.settings.name.clone(), plan.dial_hz().unwrap_or(0));
        let monitor = Monitor::new(plan);
        let modes: Vec<String> = plan.modes().map(|mode| mode.to_string()).collect();
        let name = format!("{receiver} {} {}", Hz(dial_hz as f64), modes[0]);
        let (audio_hz, row_s) = (monitor.audio_hz(), monitor.row_s());
        let (low_hz, high_hz) = (audio_hz.start, audio_hz.end);
        let view = ChannelView { name, receiver, dial_hz, modes, low_hz, high_hz, row_s, moon: plan.moon() };
        self.shared.scope.add_channel(view.clone());
        let probe = self.shared.health.probe(Kind::Channel, &view.name);
        probe.depend_on(&self.probe);
        probe.describe("waiting for the end of its first slot");
        Channel { view, probe, monitor, watches: plan.watches.clone() }
    }

    /// Decodes what has been received of the current slots, and forgets the run.
    fn finish(&mut self) {
        let Some(mut run) = self.run.take() else { return };
        run.cutter.finish(|index, time_s, samples| run.channels[index].monitor.take(time_s, samples));
        run.channels.iter_mut().for_each(|channel| channel.monitor.finish());
        self.publish(&mut run);
        run.channels.iter().for_each(|channel| channel.probe.describe("not being received"));
    }

    /// Hands on the slots, the spectra and the readings that are ready.
    fn publish(&self, run: &mut Run) {
        let shared = &self.shared;
        for (index, slot) in run.cutter.cut(|_| true) {
            let Channel { probe, watches, .. } = &run.channels[index];
            if let Some(watch) = watches.iter().find(|watch| watch.mode == slot.mode) {
                self.submit(slot, watch, probe.clone());
            }
        }
        let overloads = run.meter.take_overloads();
        if overloads > 0 {
            self.probe.count("overloads_total", overloads.into());
        }
        if run.meter.is_clipping() {
            self.probe.incident("the level", "the radio's converter is overloaded; lower the gain");
        }
        if let Some(spectrum) = run.meter.take_spectrum(&self.plan.settings.name, run.stream) {
            shared.scope.show_spectrum(spectrum);
        }
        for Channel { view, probe, monitor, .. } in &mut run.channels {
            monitor.count_overloads(overloads);
            monitor.take_rows().for_each(|row| shared.scope.add_row(&view.name, row));
            for reading in monitor.take_readings().filter(|reading| !shared.airtime.overlaps(&reading.unix_s)) {
                match reading.fft_dbfs_hz {
                    Some(level) => {
                        probe.figure("noise_dbfs_hz", rounded(level, 1));
                        probe.clear("its signal");
                    }
                    None => probe.raise("its signal", State::Degraded, "it is silent; check the source and its level"),
                }
                shared.outputs.noise(view, &reading, self.plan.settings.calibration_db);
            }
        }
    }

    fn submit(&self, slot: Slot, watch: &Watch, channel: Probe) {
        let moon = moonbounce::view(&slot, watch.moon);
        let slot = moonbounce::corrected(slot, watch.passband, watch.moon);
        let (shared, receiver, listener) = (self.shared.clone(), self.probe.clone(), self.listener.clone());
        let job = Job::new(slot, !listener.simulated, move |slot, decodes| {
            let spot = |decode| Spot { moon, ..Spot::new(slot.start, slot.mode, slot.dial_hz, decode, &listener) };
            shared.outputs.spots(decodes.iter().map(spot).collect());
            channel.count("slots_total", 1.0);
            channel.count("spots_total", decodes.len() as f64);
            channel.describe(format!("{} decoded in the last {} slot", decodes.len(), slot.mode));
            // The way to the Moon and back would read as an error of the clock.
            if moon.is_none()
                && let Some(offset_s) = shared.clock_watch.observe(slot, decodes, &shared.airtime)
            {
                receiver.figure("clock_offset_s", rounded(offset_s, 2));
            }
        });
        self.shared.pool.submit(job);
    }

    fn report(&mut self, finding: Finding, stream: Stream) {
        let probe = &self.probe;
        match finding {
            Finding::Gap(seconds) => {
                probe.count("gaps_total", 1.0);
                probe.count("lost_seconds_total", seconds);
                // In a run of overflows, each gap is measured when the next has begun.
                let cause = match if self.clock.is_measuring_gap() { self.loss } else { self.loss.take() } {
                    Some(Loss::InRing) => "because this machine did not keep up; lower the sample rate",
                    Some(Loss::InDriver) => "to an overflow in the driver; check the USB link and the load",
                    None => "on their way from the radio",
                };
                probe.incident("the stream", format!("{seconds:.2} s of samples were lost {cause}"));
            }
            Finding::Step(seconds) => {
                probe.count("clock_steps_total", 1.0);
                probe.incident(
                    "the time",
                    format!("the clock jumped by {seconds:+.2} s; the slots follow the new time"),
                );
            }
            Finding::Rate(ratio) => {
                probe.figure("measured_rate_hz", (ratio * stream.rate_hz).round());
                if let Some(ppm) = self.clock.ppm() {
                    probe.figure("ppm_estimate", rounded(ppm + self.plan.settings.ppm, 2));
                }
                // An overflow explains a shortfall, and has been reported as what it is.
                if !std::mem::take(&mut self.has_overflowed) && (ratio - 1.0).abs() > RATE_TOLERANCE {
                    let (measured, nominal) = (rate_text(ratio * stream.rate_hz), rate_text(stream.rate_hz));
                    let reason =
                        format!("the radio delivers {measured}, not {nominal}; check sample_rate and the link");
                    probe.raise("the rate", State::Degraded, reason);
                } else {
                    probe.clear("the rate");
                }
            }
        }
    }
}
