//! An unbroken reception at one tuning: from samples to spectra, noise readings and slots.

use std::sync::Arc;

use anyhow::Result;

use super::meter::Meter;
use super::monitor::Monitor;
use super::repetition::{Repetition, RepetitionWatch};
use super::spec::{ReceiverSpec, SlotSink, Surroundings};
use crate::channelizer::Blanker;
use crate::dsp::format::Format;
use crate::modes::ChannelId;
use crate::plumbing::health::{Kind, Probe, State};
use crate::plumbing::units::rounded;
use crate::scope::ChannelView;
use crate::slot::{ChannelPlan, Pipeline, ReadPosition, StreamSpec};

/// Samples are converted in pieces that stay in the cache.
const PIECE_BYTES: usize = 1 << 16;
/// Finished slots are looked for after this much of the stream.
const CUT_INTERVAL_S: f64 = 0.1;

/// What stays the same from one of a receiver's receptions to the next.
pub(super) struct Listening {
    pub spec: ReceiverSpec,
    pub surroundings: Surroundings,
    pub probe: Probe,
    pub sink: Box<dyn SlotSink>,
}

pub(super) struct UnbrokenReception {
    listening: Arc<Listening>,
    stream: StreamSpec,
    pub pipeline: Pipeline,
    /// A replay's spots are marked as simulated, and its slots have no deadline.
    pub is_replay: bool,
    next_cut_s: f64,
    meter: Meter,
    repetitions: RepetitionWatch,
    /// The Unix time at which the samples were last seen to repeat.
    repeated_s: f64,
    channels: Vec<MonitoredChannel>,
}

struct MonitoredChannel {
    view: ChannelView,
    probe: Probe,
    monitor: Monitor,
    position: ReadPosition,
}

impl UnbrokenReception {
    pub fn begin(listening: Arc<Listening>, stream: StreamSpec, plans: &[ChannelPlan], start_s: f64) -> Result<Self> {
        let spec = &listening.spec;
        let blanker = spec.blanks_noise.then(|| Blanker::new(stream.rate_hz, stream.sampling));
        Ok(Self {
            stream,
            pipeline: Pipeline::new(spec.name.clone(), stream, plans, start_s, 0.0)?.with_blanker(blanker),
            is_replay: false,
            next_cut_s: 0.0,
            meter: Meter::new(stream),
            repetitions: RepetitionWatch::new(stream.rate_hz, stream.sampling.width()),
            repeated_s: f64::NEG_INFINITY,
            channels: plans.iter().map(|plan| MonitoredChannel::open(&listening, plan)).collect(),
            listening,
        })
    }

    pub fn repetition(&self) -> Option<Repetition> {
        self.repetitions.repetition()
    }

    /// Whether it has run for long enough that a repetition would have been found.
    pub fn has_shown_life(&self) -> bool {
        self.repetitions.has_searched()
    }

    /// Takes whole frames.
    pub fn take(&mut self, format: Format, bytes: &[u8]) {
        let piece_frames = (PIECE_BYTES / format.frame_bytes()).min(self.stream.rate_hz as usize);
        for piece in bytes.chunks(piece_frames * format.frame_bytes()) {
            let now_s = self.pipeline.now_s();
            self.pipeline.push_bytes(format, piece, |values| {
                if self.listening.surroundings.airtime.is_muted(now_s) {
                    values.fill(0.0);
                } else {
                    self.repetitions.take(values);
                    self.repeated_s = self.repetitions.repetition().map_or(self.repeated_s, |_| now_s);
                }
                self.meter.take(values);
            });
            if self.pipeline.stream_s() >= self.next_cut_s {
                self.next_cut_s = self.pipeline.stream_s() + CUT_INTERVAL_S;
                self.follow_channels();
                self.publish();
            }
        }
    }

    /// Hands on what has been received of the current slots.
    pub fn finish(mut self) {
        self.pipeline.finish();
        self.follow_channels();
        self.channels.iter_mut().for_each(|channel| channel.monitor.finish());
        self.publish();
        self.channels.iter().for_each(|channel| channel.probe.describe("not being received"));
    }

    fn follow_channels(&mut self) {
        for (index, channel) in self.channels.iter_mut().enumerate() {
            while let Some(block) = self.pipeline.read(index, &mut channel.position) {
                channel.monitor.take(block);
            }
        }
    }

    /// Hands on the slots, the spectra and the readings that are ready.
    fn publish(&mut self) {
        let Listening { spec, surroundings: Surroundings { scope, airtime, .. }, probe, sink } = &*self.listening;
        for slot in self.pipeline.cut(|_| true) {
            let channel = self.channels[slot.channel].probe.clone();
            sink.slot(slot, self.is_replay, channel);
        }
        let overloads = self.meter.take_overloads();
        if overloads > 0 {
            probe.count("overloads_total", overloads.into());
        }
        if self.meter.is_clipping() {
            probe.incident("the level", "the radio's converter is overloaded; lower the gain");
        }
        if let Some(spectrum) = self.meter.take_spectrum(&spec.name, self.stream) {
            scope.show_spectrum(spectrum);
        }
        for MonitoredChannel { view, probe, monitor, .. } in &mut self.channels {
            monitor.count_overloads(overloads);
            monitor.take_rows().for_each(|row| scope.add_row(&view.name, row));
            for reading in monitor.take_readings().filter(|reading| !airtime.overlaps(&reading.unix_s)) {
                match reading.fft_dbfs_hz {
                    _ if self.repeated_s >= reading.unix_s.start => probe.forget("noise_dbfs_hz"),
                    Some(level) => {
                        probe.figure("noise_dbfs_hz", rounded(level, 1));
                        probe.clear("its signal");
                        sink.noise(view, &reading);
                    }
                    None => probe.raise("its signal", State::Degraded, "it is silent; check the source and its level"),
                }
            }
        }
    }
}

impl MonitoredChannel {
    fn open(listening: &Listening, plan: &ChannelPlan) -> Self {
        // Modes that share a passband go by the first of them.
        let (receiver, dial_hz) = (listening.spec.name.clone(), plan.dial_hz());
        let id = ChannelId { receiver, dial_hz, mode: plan.mode_channels[0].mode };
        let monitor = Monitor::new(plan);
        let view = ChannelView {
            name: id.to_string(),
            receiver: id.receiver.to_string(),
            dial_hz: dial_hz.unwrap_or(0),
            modes: plan.modes().collect(),
            low_hz: monitor.audio_hz().start,
            high_hz: monitor.audio_hz().end,
            row_s: monitor.row_s(),
            moon: plan.moon(),
        };
        listening.surroundings.scope.add_channel(view.clone());
        let probe = listening.surroundings.health.probe(Kind::Channel, &view.name);
        probe.depend_on(&listening.probe);
        probe.describe("waiting for the end of its first slot");
        Self { view, probe, monitor, position: ReadPosition::default() }
    }
}
