//! An unbroken reception at one tuning: from samples to spectra, noise readings and slots for the decoders.

use std::sync::{Arc, Mutex};

use anyhow::Result;

use super::channel::{ChannelPlan, Watch};
use super::cutter::{Cutter, Stream};
use super::deafness::Deafness;
use super::meter::Meter;
use super::monitor::Monitor;
use super::moonbounce;
use super::plan::ReceiverPlan;
use super::pool::Job;
use super::repetition::{Repetition, RepetitionWatch};
use super::shared::Shared;
use super::timeline::Timeline;
use super::vitals::report_deafness;
use crate::channelizer::Blanker;
use crate::decode::Slot;
use crate::health::{Kind, Probe, State};
use crate::scope::ChannelView;
use crate::spot::{Listener, Spot};
use crate::units::{Hz, rounded, unix_s};
use crate::worker::lock;

/// Finished slots are looked for after this much of the stream.
const CUT_INTERVAL_S: f64 = 0.1;

/// What stays the same from one of a receiver's receptions to the next.
pub(super) struct Listening {
    pub plan: ReceiverPlan,
    pub shared: Arc<Shared>,
    pub probe: Probe,
    pub listener: Listener,
    pub deafness: Mutex<Deafness>,
}

pub(super) struct Reception {
    listening: Arc<Listening>,
    pub stream: Stream,
    pub cutter: Cutter,
    /// A replay's spots are marked as simulated, and its slots have no deadline.
    pub is_replay: bool,
    next_cut_s: f64,
    meter: Meter,
    repetitions: RepetitionWatch,
    /// The Unix time at which the samples were last seen to repeat.
    repeated_s: f64,
    blanker: Option<Blanker>,
    channels: Vec<Channel>,
}

struct Channel {
    view: ChannelView,
    probe: Probe,
    monitor: Monitor,
    watches: Vec<Watch>,
}

impl Reception {
    pub fn begin(listening: Arc<Listening>, stream: Stream, plans: &[ChannelPlan], start_s: f64) -> Result<Self> {
        let plan = &listening.plan;
        Ok(Self {
            stream,
            cutter: Cutter::new(stream, plans, Timeline::starting_at(start_s), plan.index, 0.0)?,
            is_replay: false,
            next_cut_s: 0.0,
            meter: Meter::new(stream),
            repetitions: RepetitionWatch::new(stream.rate_hz, stream.sampling.width()),
            repeated_s: f64::NEG_INFINITY,
            blanker: plan.settings.noise_blanker.then(|| Blanker::new(stream.rate_hz, stream.sampling)),
            channels: plans.iter().map(|plan| Channel::open(&listening, plan)).collect(),
            listening,
        })
    }

    /// The Unix time of the next sample.
    pub fn now_s(&self) -> f64 {
        self.cutter.timeline.unix_s(self.cutter.stream_s())
    }

    pub fn repetition(&self) -> Option<Repetition> {
        self.repetitions.repetition()
    }

    /// Whether it has run for long enough that a repetition would have been found.
    pub fn has_shown_life(&self) -> bool {
        self.repetitions.has_searched()
    }

    /// Takes up to a second of the stream.
    pub fn take(&mut self, values: &mut [f32]) {
        let now_s = self.now_s();
        if self.listening.shared.airtime.is_muted(now_s) {
            values.fill(0.0);
        } else {
            self.repetitions.take(values);
            self.repeated_s = self.repetition().map_or(self.repeated_s, |_| now_s);
        }
        self.meter.take(values);
        if let Some(blanker) = &mut self.blanker {
            blanker.process(values);
        }
        self.cutter.push(values, |index, time_s, samples| self.channels[index].monitor.take(time_s, samples));
        if self.cutter.stream_s() >= self.next_cut_s {
            self.next_cut_s = self.cutter.stream_s() + CUT_INTERVAL_S;
            self.publish();
        }
    }

    /// Decodes what has been received of the current slots.
    pub fn finish(mut self) {
        self.cutter.finish(|index, time_s, samples| self.channels[index].monitor.take(time_s, samples));
        self.channels.iter_mut().for_each(|channel| channel.monitor.finish());
        self.publish();
        self.channels.iter().for_each(|channel| channel.probe.describe("not being received"));
    }

    /// Hands on the slots, the spectra and the readings that are ready.
    fn publish(&mut self) {
        let Listening { plan, shared, probe, .. } = &*self.listening;
        for (index, slot) in self.cutter.cut(|_| true) {
            let Channel { probe, watches, .. } = &self.channels[index];
            if let Some(watch) = watches.iter().find(|watch| watch.mode == slot.mode) {
                self.submit(slot, watch, probe.clone());
            }
        }
        let overloads = self.meter.take_overloads();
        if overloads > 0 {
            probe.count("overloads_total", overloads.into());
        }
        if self.meter.is_clipping() {
            probe.incident("the level", "the radio's converter is overloaded; lower the gain");
        }
        if let Some(spectrum) = self.meter.take_spectrum(&plan.settings.name, self.stream) {
            shared.scope.show_spectrum(spectrum);
        }
        for Channel { view, probe, monitor, .. } in &mut self.channels {
            monitor.count_overloads(overloads);
            monitor.take_rows().for_each(|row| shared.scope.add_row(&view.name, row));
            for reading in monitor.take_readings().filter(|reading| !shared.airtime.overlaps(&reading.unix_s)) {
                match reading.fft_dbfs_hz {
                    _ if self.repeated_s >= reading.unix_s.start => probe.forget("noise_dbfs_hz"),
                    Some(level) => {
                        probe.figure("noise_dbfs_hz", rounded(level, 1));
                        probe.clear("its signal");
                        shared.outputs.noise(view, &reading, plan.settings.calibration_db);
                    }
                    None => probe.raise("its signal", State::Degraded, "it is silent; check the source and its level"),
                }
            }
        }
    }

    fn submit(&self, slot: Slot, watch: &Watch, channel: Probe) {
        let moon = moonbounce::view(&slot, watch.moon);
        let slot = moonbounce::corrected(slot, watch.passband, watch.moon);
        let (listening, simulated) = (self.listening.clone(), self.is_replay);
        let job = Job::new(slot, !simulated, move |slot, decodes| {
            let Listening { shared, probe, listener, .. } = &*listening;
            let listener = Listener { simulated, ..listener.clone() };
            let spot = |decode| Spot { moon, ..Spot::new(slot.start, slot.mode, slot.dial_hz, decode, &listener) };
            shared.outputs.spots(decodes.iter().map(spot).collect());
            channel.count("slots_total", 1.0);
            channel.count("spots_total", decodes.len() as f64);
            channel.describe(format!("{} decoded in the last {} slot", decodes.len(), slot.mode));
            listening.judge_hearing(slot, decodes.iter().any(|decode| decode.quality.is_none()));
            // The way to the Moon and back would read as an error of the clock.
            if moon.is_none()
                && let Some(offset_s) = shared.clock_watch.observe(slot, decodes, &shared.airtime)
            {
                probe.figure("clock_offset_s", rounded(offset_s, 2));
            }
        });
        self.listening.shared.pool.submit(job);
    }
}

impl Listening {
    fn judge_hearing(&self, slot: &Slot, has_checked_decode: bool) {
        let (mut deafness, start_s) = (lock(&self.deafness), unix_s(slot.start));
        if has_checked_decode {
            deafness.hear();
            report_deafness(&self.probe, None);
        } else if !self.shared.airtime.overlaps(&(start_s..start_s + slot.mode.period_s()))
            && let Some(minutes) = slot.dial_hz.and_then(|dial_hz| deafness.miss(slot.mode, dial_hz, start_s))
        {
            report_deafness(&self.probe, Some(minutes));
        }
    }
}

impl Channel {
    fn open(listening: &Listening, plan: &ChannelPlan) -> Self {
        let (receiver, dial_hz) = (listening.plan.settings.name.clone(), plan.dial_hz().unwrap_or(0));
        let monitor = Monitor::new(plan);
        let modes: Vec<String> = plan.modes().map(|mode| mode.to_string()).collect();
        let name = format!("{receiver} {} {}", Hz(dial_hz as f64), modes[0]);
        let (audio_hz, row_s) = (monitor.audio_hz(), monitor.row_s());
        let (low_hz, high_hz) = (audio_hz.start, audio_hz.end);
        let view = ChannelView { name, receiver, dial_hz, modes, low_hz, high_hz, row_s, moon: plan.moon() };
        listening.shared.scope.add_channel(view.clone());
        let probe = listening.shared.health.probe(Kind::Channel, &view.name);
        probe.depend_on(&listening.probe);
        probe.describe("waiting for the end of its first slot");
        Self { view, probe, monitor, watches: plan.watches.clone() }
    }
}
