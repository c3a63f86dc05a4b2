use std::f32::consts::TAU;
use std::time::Instant;

use chrono::{DateTime, TimeDelta};
use num_complex::Complex32;

use crate::decode::apriori::memory::Memory;
use crate::decode::decode_slot;
use crate::decode::slot::{Budget, Decode, Slot};
use crate::modes::{Mode, Passband, Scheme, encode};

const CQ: &str = "CQ K1ABC FN42";
const REPLY: &str = "K1ABC W9XYZ EN37";

#[derive(Clone, Copy)]
struct Signal {
    text: &'static str,
    snr_db: f32,
    audio_hz: f64,
    dt_s: f64,
    drift_hz: f64,
    /// Twice the standard deviation of the Doppler shift.
    spread_hz: f32,
}

fn signal(text: &'static str, snr_db: f32) -> Signal {
    Signal { text, snr_db, audio_hz: 1000.0, dt_s: 0.3, drift_hz: 0.0, spread_hz: 0.0 }
}

/// A channel, in a passband that is no wider than the tests need.
struct Channel {
    mode: Mode,
    passband: Passband,
    memory: Memory,
    rng: fastrand::Rng,
    period: i64,
}

impl Channel {
    fn new(mode: &str) -> Self {
        let mode: Mode = mode.parse().unwrap();
        let high_hz = 1200.0 + encode(mode, CQ).unwrap().bandwidth_hz();
        let passband = Passband { low_hz: 900.0, high_hz };
        Self { mode, passband, memory: Memory::default(), rng: fastrand::Rng::with_seed(65), period: 0 }
    }

    fn gaussian(&mut self) -> Complex32 {
        Complex32::from_polar((-(1.0 - self.rng.f32()).ln()).sqrt(), TAU * self.rng.f32())
    }

    /// The next slot of the same turn.
    fn slot(&mut self, signals: &[Signal]) -> Slot {
        let Self { mode, passband, .. } = *self;
        let (window_s, rate_hz) = (mode.window_s(), passband.rate_hz());
        let mut samples =
            Vec::from_iter((0..((window_s.end - window_s.start) * rate_hz) as usize).map(|_| self.gaussian()));
        for signal in signals {
            let sent = encode(mode, signal.text).unwrap();
            let amplitude = (10f32.powf(signal.snr_db / 10.0) * 2500.0 / rate_hz as f32).sqrt();
            let count = if signal.spread_hz > 0.0 { 24 } else { 1 };
            let ray = |_| {
                let shift = TAU * self.gaussian().re * signal.spread_hz / 2f32.sqrt() / rate_hz as f32;
                (Complex32::from_polar(amplitude / (count as f32).sqrt(), TAU * self.rng.f32()), shift)
            };
            let rays: Vec<(Complex32, f32)> = (0..count).map(ray).collect();
            let first = ((sent.start_s() + signal.dt_s - window_s.start) * rate_hz).round() as usize;
            let waveform = sent.waveform(rate_hz, signal.audio_hz - passband.centre_hz(), signal.drift_hz);
            for (index, (sample, sent)) in samples[first..].iter_mut().zip(waveform).enumerate() {
                *sample += sent
                    * rays.iter().map(|(gain, shift)| gain * Complex32::cis(shift * index as f32)).sum::<Complex32>();
            }
        }
        self.period += 2;
        let start = DateTime::UNIX_EPOCH + TimeDelta::seconds(self.period * mode.period_s() as i64);
        Slot { mode, start, dial_hz: None, passband, receiver: "".into(), samples }
    }

    fn hear(&mut self, signals: &[Signal]) -> Vec<Decode> {
        let slot = self.slot(signals);
        decode_slot(&slot, &self.memory, Budget::default())
    }

    /// How many of `slots` give the signal, each heard with no memory of the others.
    fn successes(&mut self, signal: Signal, slots: usize) -> usize {
        let is_heard = |_: &usize| {
            self.memory = Memory::default();
            let decodes = self.hear(&[signal]);
            assert!(texts(&decodes).iter().all(|&text| text == signal.text), "{decodes:?}");
            decodes.len() == 1
        };
        (0..slots).filter(is_heard).count()
    }
}

fn texts(decodes: &[Decode]) -> Vec<&str> {
    decodes.iter().map(|decode| decode.message.text.as_str()).collect()
}

#[test]
fn every_submode_is_decoded_and_measured() {
    for mode in Mode::all().filter(|mode| matches!(mode.spec().scheme, Scheme::Fsk64(_))) {
        let snr_db = -2.0 - 10.0 * mode.period_s().log10() as f32;
        let decodes = Channel::new(&mode.to_string()).hear(&[Signal { dt_s: 5.7, ..signal(REPLY, snr_db) }]);
        assert_eq!(texts(&decodes), [REPLY], "{mode}");
        let Decode { audio_hz, dt_s, assisted, .. } = decodes[0];
        assert!((audio_hz - 1000.0).abs() < 0.7 && (dt_s - 5.7).abs() < 0.2 && !assisted, "{mode}: {decodes:?}");
        assert!((decodes[0].snr_db - snr_db).abs() < 1.0, "{mode}: {decodes:?}");
    }
}

#[test]
fn a_signal_at_the_edge_of_the_filter_is_measured() {
    for mode in ["jt65c", "q65-60d", "qra64d"] {
        let mut channel = Channel::new(mode);
        for _ in 0..4 {
            let decodes = channel.hear(&[Signal { audio_hz: 905.0, ..signal(REPLY, -19.0) }]);
            assert_eq!(texts(&decodes), [REPLY], "{mode}");
            assert!((decodes[0].snr_db + 19.0).abs() < 1.0, "{mode}: {decodes:?}");
        }
    }
}

#[test]
fn signals_below_the_published_thresholds_are_decoded() {
    for (mode, snr_db) in [("jt65a", -26.0), ("q65-30a", -25.3), ("qra64a", -26.5)] {
        assert!(Channel::new(mode).successes(signal(REPLY, snr_db), 10) >= 7, "{mode}");
    }
}

#[test]
fn a_drifting_signal_is_followed() {
    for mode in ["jt65b", "q65-60a", "qra64a"] {
        let decodes = Channel::new(mode).hear(&[Signal { drift_hz: -14.3, ..signal(CQ, -23.0) }]);
        assert_eq!(texts(&decodes), [CQ], "{mode}");
        assert!((decodes[0].drift_hz + 14.3).abs() < 1.0, "{mode}: {decodes:?}");
    }
}

#[test]
fn a_tone_may_be_spread_wider_than_the_spacing() {
    for (mode, spread_hz, snr_db) in [("q65-60d", 30.0, -18.0), ("qra64c", 15.0, -19.0), ("jt65c", 10.0, -19.0)] {
        assert_eq!(Channel::new(mode).successes(Signal { spread_hz, ..signal(REPLY, snr_db) }, 2), 2, "{mode}");
    }
}

#[test]
fn a_weak_signal_is_found_under_a_strong_one() {
    for mode in ["jt65a", "q65-30a", "qra64a"] {
        let strong = Signal { spread_hz: 0.3, ..signal(CQ, 5.0) };
        let weak = Signal { audio_hz: 1021.0, dt_s: 0.4, ..signal(REPLY, -21.0) };
        assert_eq!(texts(&Channel::new(mode).hear(&[strong, weak])), [CQ, REPLY], "{mode}");
    }
}

#[test]
fn jt65_carries_its_flag_and_shorthands() {
    for mode in ["jt65a", "jt65b", "jt65c"] {
        for (text, snr_db) in [("K1ABC W9XYZ EN37 OOO", -23.0), ("RO", -25.0), ("RRR", 10.0), ("73", -15.0)] {
            let decodes = Channel::new(mode).hear(&[signal(text, snr_db)]);
            assert_eq!(texts(&decodes), [text], "{mode}");
            assert_eq!(decodes[0].message.sender.as_deref(), text.ends_with("OOO").then_some("W9XYZ"));
        }
    }
}

#[test]
fn periods_that_are_each_too_weak_add_up() {
    for (mode, snr_db) in [("jt65a", -28.7), ("q65-30a", -26.5), ("qra64a", -29.0)] {
        let weak = Signal { spread_hz: 1.0, ..signal(REPLY, snr_db) };
        let mut channel = Channel::new(mode);
        assert_eq!(channel.successes(weak, 4), 0, "{mode}");
        let first = (0..7).flat_map(|_| channel.hear(&[weak])).next().expect(mode);
        assert_eq!((first.message.text.as_str(), first.assisted), (REPLY, true), "{mode}");
    }
}

#[test]
fn remembered_calls_help_and_are_not_heard_once_they_have_left() {
    for (mode, snr_db) in [("jt65a", -27.5), ("q65-30a", -26.0)] {
        let mut assisted = 0;
        let mut channel = Channel::new(mode);
        for text in ["K1ABC W9XYZ -17", "K1ABC W9XYZ R-21", "K1ABC W9XYZ RRR", "K1ABC W9XYZ 73"] {
            assert_eq!(texts(&channel.hear(&[signal(REPLY, -18.0)])), [REPLY]);
            let decodes = channel.hear(&[Signal { spread_hz: 1.0, ..signal(text, snr_db) }]);
            assert!(decodes.iter().all(|decode| decode.message.text == text), "{decodes:?}");
            assisted += decodes.iter().filter(|decode| decode.assisted).count();
        }
        assert!(assisted >= 2, "{mode}: {assisted}");
        assert!((0..8).all(|_| channel.hear(&[]).is_empty()), "{mode}");
    }
}

#[test]
fn carriers_and_other_modes_give_nothing() {
    for mode in ["jt65a", "jt65b", "q65-60a", "qra64a"] {
        let mut channel = Channel::new(mode);
        let other =
            Channel { mode: if mode == "jt65a" { "jt65b" } else { "jt65a" }.parse().unwrap(), ..Channel::new(mode) };
        let mut slot = Slot { mode: channel.mode, ..{ other }.slot(&[signal(CQ, -5.0)]) };
        assert_eq!(decode_slot(&slot, &channel.memory, Budget::default()), [], "{mode}");

        slot = channel.slot(&[]);
        for (index, sample) in slot.samples.iter_mut().enumerate() {
            let carriers = [(-0.11, 3.0), (-0.05, 0.3), (0.02, 0.1), (0.07, 30.0)];
            let carrier = |&(turns, level): &(f64, f32)| {
                Complex32::from_polar(level, TAU * (turns * index as f64).fract() as f32)
            };
            *sample += carriers.iter().map(carrier).sum::<Complex32>();
        }
        assert_eq!(decode_slot(&slot, &channel.memory, Budget::default()), [], "{mode}");
    }
}

#[test]
fn a_slot_may_be_damaged_or_out_of_time() {
    for mode in ["jt65c", "q65-15a", "qra64b"] {
        let mut channel = Channel::new(mode);
        let mut slot = channel.slot(&[signal(CQ, -12.0)]);
        assert_eq!(
            decode_slot(&slot, &channel.memory, Budget { deadline: Some(Instant::now()), ..Budget::default() }),
            []
        );

        let length = slot.samples.len();
        slot.samples[..length / 3].fill(Complex32::ZERO);
        slot.samples[length / 2] = Complex32::new(f32::NAN, f32::INFINITY);
        slot.samples[length * 3 / 5] *= 1e3;
        assert_eq!(texts(&decode_slot(&slot, &channel.memory, Budget::default())), [CQ], "{mode}");
        for kept in [length / 3 + 500, length / 3 + 1, 0] {
            slot.samples.truncate(kept);
            assert_eq!(decode_slot(&slot, &channel.memory, Budget::default()), [], "{mode}");
        }
    }
}
