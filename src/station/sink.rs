//! Takes a receiver's slots to the decoders, and their decodes to the outputs and to the judges of health.

use std::sync::{Arc, Mutex};

use super::deafness::Deafness;
use super::plan::ReceiverPlan;
use super::pool::Job;
use super::shared::Shared;
use crate::decode::{Decode, Slot};
use crate::plumbing::health::{Kind, Probe, State};
use crate::plumbing::units::{rounded, unix_s};
use crate::plumbing::worker::lock;
use crate::receiver::{NoiseReading, SlotSink};
use crate::scope::ChannelView;
use crate::slot::CutSlot;
use crate::spot::{Listener, Spot};

/// Clones share it.
#[derive(Clone)]
pub(super) struct StationSink {
    shared: Arc<Shared>,
    receiver: Probe,
    listener: Listener,
    calibration_db: Option<f64>,
    deafness: Arc<Mutex<Deafness>>,
}

impl StationSink {
    pub fn new(plan: &ReceiverPlan, shared: Arc<Shared>, station_call: &str) -> Self {
        let settings = &plan.settings;
        let listener = Listener {
            receiver: Some(settings.name.clone()),
            reporter: Some(settings.call.as_deref().unwrap_or(station_call).to_owned()),
            reporter_grid: Some(plan.place.clone()),
            simulated: false,
        };
        let receiver = shared.health.probe(Kind::Receiver, &settings.name);
        Self { shared, receiver, listener, calibration_db: settings.calibration_db, deafness: Arc::default() }
    }

    fn judge_hearing(&self, slot: &Slot, decodes: &[Decode]) {
        let (mut deafness, start_s) = (lock(&self.deafness), unix_s(slot.start));
        if decodes.iter().any(|decode| decode.quality.is_none()) {
            deafness.hear();
            self.receiver.clear("its hearing");
        } else if !self.shared.airtime.overlaps(&(start_s..start_s + slot.mode.period_s()))
            && let Some(minutes) = slot.dial_hz.and_then(|dial_hz| deafness.miss(slot.mode, dial_hz, start_s))
        {
            let reason = format!(
                "nothing was decoded in {minutes:.0} minutes on bands that are never empty; likely causes are the antenna \
                 or its input, the gain, a radio that is not where it was tuned (ppm, converter_offset_hz, a dongle \
                 without an HF input), a mirrored spectrum (swap_iq), and the clock"
            );
            self.receiver.raise("its hearing", State::Degraded, reason);
        }
    }
}

impl SlotSink for StationSink {
    fn slot(&self, CutSlot { slot, moon, .. }: CutSlot, is_replay: bool, channel: Probe) {
        let mut sink = self.clone();
        sink.listener.simulated = is_replay;
        self.shared.pool.submit(Job::new(slot, !is_replay, move |slot, decodes| {
            let Self { shared, receiver, listener, .. } = &sink;
            let spot = |decode| Spot { moon, ..Spot::new(slot.start, slot.mode, slot.dial_hz, decode, listener) };
            shared.outputs.spots(decodes.iter().map(spot).collect());
            channel.count("slots_total", 1.0);
            channel.count("spots_total", decodes.len() as f64);
            channel.describe(format!("{} decoded in the last {} slot", decodes.len(), slot.mode));
            sink.judge_hearing(slot, decodes);
            // The way to the Moon and back would read as an error of the clock.
            if moon.is_none()
                && let Some(offset_s) = shared.clock_watch.observe(slot, decodes, &shared.airtime)
            {
                receiver.figure("clock_offset_s", rounded(offset_s, 2));
            }
        }));
    }

    fn noise(&self, channel: &ChannelView, reading: &NoiseReading) {
        self.shared.outputs.noise(channel, reading, self.calibration_db);
    }
}
