//! Notices a wrong clock from the signals themselves.
//!
//! While stations decode, their median DT tells the error. Once it is too large for that, the pause between
//! transmissions still shows in a channel's power, at the wrong place.

use std::collections::{HashMap, VecDeque};
use std::sync::{Arc, Mutex};
use std::time::Instant;

use crate::decode::{Decode, Slot};
use crate::dsp::stats::quantile;
use crate::modes::{ChannelId, Mode};
use crate::plumbing::airtime::Airtime;
use crate::plumbing::health::{ClockVerdict, Probe, State};
use crate::plumbing::units::{rounded, unix_s};
use crate::plumbing::worker::lock;

/// The modes whose crowds keep good time, with the part of a period in which they are silent, in seconds.
const PAUSES_S: [(Mode, f64, f64); 3] = [(Mode::FT8, 13.3, 15.6), (Mode::FT4, 5.6, 8.0), (Mode::WSPR, 111.8, 121.2)];
/// The median is taken over this many of the latest stations, and needs the second number of them.
const STATIONS: (usize, usize) = (60, 8);
/// Beyond this error, signals begin to fall out of the decoders' reach.
const TOLERANCE_S: f64 = 1.0;
/// A period's power is kept in this many parts.
const PARTS: usize = 120;
/// Empty slots in a row before the pause is looked for.
const EMPTY_SLOTS: u32 = 4;
/// The transmissions must be this much stronger than the pause: one or two strong stations are enough.
const MIN_CONTRAST: f32 = 1.3;
/// Without a single station decoded for this long, the power alone is believed.
const SILENCE_S: f64 = 60.0;
/// Older evidence says nothing of a clock that may have been set since. It allows for a quiet WSPR channel.
const MAX_AGE_S: f64 = 1200.0;
const UNCHECKED: &str = "not checked against signals lately";

#[derive(Default)]
struct Evidence {
    /// The latest of each station, so that one with a bad clock counts once.
    delays: VecDeque<Delay>,
    last_decode_s: f64,
    /// For each channel, its empty slots in a row, and the least contrast that each place for the pause had in them.
    empty: HashMap<ChannelId, (u32, [f32; PARTS])>,
    judgement: Option<Judgement>,
}

struct Delay {
    sender: String,
    slot_s: f64,
    dt_s: f32,
}

struct Judgement {
    verdict: ClockVerdict,
    slot_s: f64,
    made: Instant,
}

/// Clones share it.
#[derive(Clone)]
pub(crate) struct ClockWatch {
    probe: Probe,
    evidence: Arc<Mutex<Evidence>>,
}

impl ClockWatch {
    pub fn new(probe: Probe) -> Self {
        probe.describe("not checked against signals yet");
        Self { probe, evidence: Arc::default() }
    }

    /// Also drops a verdict that no receiver has renewed.
    pub fn verdict(&self) -> ClockVerdict {
        let mut evidence = lock(&self.evidence);
        self.withdraw_if(&mut evidence, |judgement| judgement.made.elapsed().as_secs_f64() > MAX_AGE_S);
        evidence.judgement.as_ref().map_or(ClockVerdict::Unchecked, |judgement| judgement.verdict)
    }

    fn withdraw_if(&self, evidence: &mut Evidence, is_stale: impl FnOnce(&mut Judgement) -> bool) {
        if evidence.judgement.take_if(is_stale).is_some() {
            self.probe.describe(UNCHECKED);
            self.probe.forget("clock_offset_s");
            self.probe.clear("its error");
        }
    }

    /// Takes a decoded slot, and returns how far the clock is ahead, if the slot tells.
    pub fn observe(&self, slot: &Slot, decodes: &[Decode], airtime: &Airtime) -> Option<f64> {
        let &(_, pause_start_s, pause_end_s) = PAUSES_S.iter().find(|(mode, ..)| *mode == slot.mode)?;
        let (start_s, period_s) = (unix_s(slot.start), slot.mode.period_s());
        if airtime.overlaps(&(start_s..start_s + period_s)) {
            return None;
        }
        let channel = slot.channel();
        let mut evidence = lock(&self.evidence);
        let is_stale = |slot_s: f64| (start_s - slot_s).abs() > MAX_AGE_S;
        evidence.delays.retain(|delay| !is_stale(delay.slot_s));
        self.withdraw_if(&mut evidence, |judgement| is_stale(judgement.slot_s));
        let (offset_s, symptom) = if decodes.is_empty() {
            let pause_parts = ((pause_end_s - pause_start_s) / period_s * PARTS as f64) as usize;
            let place = evidence.find_pause(channel, contrasts(slot, pause_parts))?;
            let offset_s = place as f64 / PARTS as f64 * period_s - pause_start_s;
            let offset_s = offset_s - (offset_s / period_s).round() * period_s;
            let is_silent = (start_s - evidence.last_decode_s).abs() > SILENCE_S.max(2.0 * period_s);
            (
                Some(offset_s).filter(|offset_s| is_silent && offset_s.abs() > TOLERANCE_S)?,
                "there are signals but no decodes",
            )
        } else {
            evidence.empty.remove(&channel);
            evidence.last_decode_s = start_s;
            (evidence.median_delay_s(start_s, decodes)?, "most stations seem off time")
        };
        self.probe.figure("clock_offset_s", rounded(offset_s, 2));
        let verdict = if offset_s.abs() > TOLERANCE_S { ClockVerdict::Off { offset_s } } else { ClockVerdict::InStep };
        evidence.judgement = Some(Judgement { verdict, slot_s: start_s, made: Instant::now() });
        if verdict != ClockVerdict::InStep {
            let way = if offset_s > 0.0 { "fast" } else { "slow" };
            let error = format!("this computer's clock is about {:.1} s {way}", offset_s.abs());
            self.probe.raise("its error", State::Degraded, format!("{symptom}: {error}; keep it set with NTP or GPS"));
        } else {
            self.probe.describe("in step with the stations heard");
            self.probe.clear("its error");
        }
        Some(offset_s)
    }
}

impl Evidence {
    fn median_delay_s(&mut self, slot_s: f64, decodes: &[Decode]) -> Option<f64> {
        for decode in decodes {
            let Some(sender) = &decode.message.sender else { continue };
            self.delays.retain(|delay| delay.sender != *sender);
            self.delays.push_front(Delay { sender: sender.clone(), slot_s, dt_s: decode.dt_s });
        }
        self.delays.truncate(STATIONS.0);
        let mut delays_s: Vec<f32> = self.delays.iter().map(|delay| delay.dt_s).collect();
        (delays_s.len() >= STATIONS.1).then(|| quantile(&mut delays_s, 0.5).into())
    }

    /// The part at which a pause began in every one of a channel's last empty slots, once there are enough of them.
    fn find_pause(&mut self, channel: ChannelId, contrasts: [f32; PARTS]) -> Option<usize> {
        let (count, least) = self.empty.entry(channel.clone()).or_insert((0, contrasts));
        *count += 1;
        least.iter_mut().zip(contrasts).for_each(|(least, contrast)| *least = least.min(contrast));
        if *count < EMPTY_SLOTS {
            return None;
        }
        let (place, contrast) = crate::dsp::stats::argmax(self.empty.remove(&channel)?.1);
        (contrast > MIN_CONTRAST).then_some(place)
    }
}

/// For each part of the period, the slot's mean power over that of a pause that begins there.
fn contrasts(slot: &Slot, pause_parts: usize) -> [f32; PARTS] {
    let (rate_hz, period_s) = (slot.passband.rate_hz(), slot.mode.period_s());
    let (mut energy, mut received) = ([0.0; PARTS], [0.0; PARTS]);
    let first_part = slot.mode.window_s().start / period_s * PARTS as f64;
    let parts_per_sample = PARTS as f64 / (period_s * rate_hz);
    for (index, sample) in slot.samples.iter().enumerate() {
        let part = (first_part + index as f64 * parts_per_sample + PARTS as f64) as usize % PARTS;
        energy[part] += sample.norm_sqr();
        received[part] += f32::from(sample.norm_sqr() > 0.0);
    }
    let power = |first: usize, parts: usize| {
        let sum = |values: &[f32; PARTS]| (first..first + parts).map(|part| values[part % PARTS]).sum::<f32>();
        sum(&energy) / sum(&received)
    };
    let mean_power = power(0, PARTS);
    std::array::from_fn(|first| Some(mean_power / power(first, pause_parts)).filter(|x| x.is_finite()).unwrap_or(0.0))
}
