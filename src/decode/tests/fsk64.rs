//! JT65, Q65 and QRA64.

use std::f32::consts::TAU;
use std::time::Instant;

use num_complex::Complex32;

use super::scene::{Rate, TestChannel, TestSignal, matched, texts};
use crate::decode::{Budget, Decode, Slot, decode_slot};
use crate::modes::{Mode, Passband, Scheme};

const CQ: &str = "CQ K1ABC FN42";
const REPLY: &str = "K1ABC W9XYZ EN37";

/// A channel whose passband is no wider than the tests need.
fn narrow(mode: &str) -> TestChannel {
    let mut channel = TestChannel::new(mode);
    let high_hz = 1200.0 + signal(&channel, CQ, 0.0).transmission.bandwidth_hz();
    channel.passband = Passband { low_hz: 900.0, high_hz };
    channel
}

fn signal(channel: &TestChannel, text: &str, snr_db: f32) -> TestSignal {
    TestSignal { dt_s: 0.3, ..channel.signal(text, 1000.0, snr_db) }
}

/// For each of `slots`, heard with no memory of the others, whether `signal` decodes and `is_right`.
fn trials(channel: &mut TestChannel, signal: TestSignal, slots: usize, is_right: impl Fn(&Decode) -> bool) -> Rate {
    let signals = [signal];
    let trial = |_| matches!(&matched(&channel.hear_afresh(&signals), &signals)[..], [(decode, _)] if is_right(decode));
    (0..slots).map(trial).collect()
}

#[test]
fn every_submode_is_decoded_and_measured() {
    let mut measured = Rate::default();
    for (stream, mode) in (0..).zip(Mode::all().filter(|mode| matches!(mode.spec().scheme, Scheme::Fsk64(_)))) {
        let (mut channel, snr_db) =
            (narrow(&mode.to_string()).on_stream(stream), -2.0 - 10.0 * mode.period_s().log10() as f32);
        let decodes = channel.hear(0, &[TestSignal { dt_s: 5.7, ..signal(&channel, REPLY, snr_db) }]);
        assert_eq!(texts(&decodes), [REPLY], "{mode}");
        let Decode { audio_hz, dt_s, assisted, .. } = decodes[0];
        let (error_hz, error_db) = ((audio_hz - 1000.0).abs(), (decodes[0].snr_db - snr_db).abs());
        assert!(error_hz < 1.5 && error_db < 2.0 && (dt_s - 5.7).abs() < 0.2 && !assisted, "{mode}: {decodes:?}");
        measured.extend([error_hz < 0.7 && error_db < 1.0]);
    }
    measured.assert_at_least(0.9, "submodes measured closely");
}

#[test]
fn a_signal_at_the_edge_of_the_filter_is_measured() {
    for mode in ["jt65c", "q65-60d", "qra64d"] {
        let mut channel = narrow(mode);
        let signal = TestSignal { audio_hz: 905.0, ..signal(&channel, REPLY, -19.0) };
        trials(&mut channel, signal, 4, |decode| (decode.snr_db + 19.0).abs() < 1.0).assert_at_least(0.75, mode);
    }
}

#[test]
fn signals_below_the_published_thresholds_are_decoded() {
    for (mode, snr_db, share) in [("jt65a", -26.0, 0.7), ("q65-30a", -25.3, 0.4), ("qra64a", -26.5, 0.7)] {
        let mut channel = narrow(mode);
        let signal = signal(&channel, REPLY, snr_db);
        trials(&mut channel, signal, 16, |_| true).assert_at_least(share, mode);
    }
}

#[test]
fn a_drifting_signal_is_followed() {
    for mode in ["jt65b", "q65-60a", "qra64a"] {
        let mut channel = narrow(mode);
        let signal = TestSignal { drift_hz: -14.3, ..signal(&channel, CQ, -23.0) };
        trials(&mut channel, signal, 3, |decode| (decode.drift_hz + 14.3).abs() < 1.0).assert_at_least(0.6, mode);
    }
}

#[test]
fn a_tone_may_be_spread_wider_than_the_spacing() {
    for (mode, spread_hz, snr_db) in [("q65-60d", 30.0, -18.0), ("qra64c", 15.0, -19.0), ("jt65c", 10.0, -19.0)] {
        let mut channel = narrow(mode);
        let signal = TestSignal { spread_hz, ..signal(&channel, REPLY, snr_db) };
        trials(&mut channel, signal, 3, |_| true).assert_at_least(0.6, mode);
    }
}

#[test]
fn a_weak_signal_is_found_under_a_strong_one() {
    for mode in ["jt65a", "q65-30a", "qra64a"] {
        let mut channel = narrow(mode);
        let strong = TestSignal { spread_hz: 0.3, ..signal(&channel, CQ, 5.0) };
        let signals = [strong, TestSignal { audio_hz: 1021.0, dt_s: 0.4, ..signal(&channel, REPLY, -21.0) }];
        (0..3)
            .map(|_| texts(&channel.hear_afresh(&signals)) == [CQ, REPLY])
            .collect::<Rate>()
            .assert_at_least(0.6, mode);
    }
}

#[test]
fn jt65_carries_its_flag_and_shorthands() {
    for (text, snr_db) in [("K1ABC W9XYZ EN37 OOO", -23.0), ("RO", -25.0), ("RRR", 10.0), ("73", -15.0)] {
        let is_heard = |(stream, mode)| {
            let mut channel = narrow(mode).on_stream(stream);
            let signals = [signal(&channel, text, snr_db)];
            let pairs = matched(&channel.hear(0, &signals), &signals);
            let sender = text.ends_with("OOO").then_some("W9XYZ");
            assert!(pairs.iter().all(|(decode, _)| decode.message.sender.as_deref() == sender), "{mode}");
            pairs.len() == 1
        };
        (0..).zip(["jt65a", "jt65b", "jt65c"]).map(is_heard).collect::<Rate>().assert_at_least(0.6, text);
    }
}

/// Memory cannot help before a station's first decode, so if that is assisted it came from the average.
#[test]
fn weak_periods_add_up() {
    for (mode, snr_db) in [("jt65a", -28.7), ("q65-30a", -26.5), ("qra64a", -29.0)] {
        let is_averaged = |stream| {
            let mut channel = narrow(mode).on_stream(stream);
            let weak = [TestSignal { spread_hz: 1.0, ..signal(&channel, REPLY, snr_db) }];
            let first = (0..8).find_map(|turn| matched(&channel.hear(2 * turn, &weak), &weak).pop());
            first.is_some_and(|(decode, _)| decode.assisted)
        };
        (0..4).map(is_averaged).collect::<Rate>().assert_at_least(0.25, mode);
    }
}

#[test]
fn remembered_calls_help_and_are_not_heard_once_they_have_left() {
    for (mode, snr_db) in [("jt65a", -27.5), ("q65-30a", -26.0)] {
        let (mut channel, mut assisted) = (narrow(mode), Rate::default());
        for exchange in ["-17", "R-21", "RRR", "73"].repeat(3) {
            assert_eq!(texts(&channel.hear_afresh(&[signal(&channel, REPLY, -18.0)])), [REPLY]);
            let weak = [TestSignal { spread_hz: 1.0, ..signal(&channel, &format!("K1ABC W9XYZ {exchange}"), snr_db) }];
            assisted.extend([matched(&channel.hear(2, &weak), &weak).iter().any(|(decode, _)| decode.assisted)]);
        }
        assisted.assert_at_least(0.15, mode);
        assert!((2..8).all(|turn| channel.hear(2 * turn, &[]).is_empty()), "{mode}");
    }
}

#[test]
fn carriers_and_other_modes_give_nothing() {
    for mode in ["jt65a", "jt65b", "q65-60a", "qra64a"] {
        let mut channel = narrow(mode);
        let mut other = narrow(if mode == "jt65a" { "jt65b" } else { "jt65a" });
        other.passband = channel.passband;
        let mut slot = Slot { mode: channel.mode, ..other.slot(0, &[signal(&other, CQ, -5.0)]) };
        assert_eq!(channel.decode(&slot), [], "{mode}");

        slot = channel.slot(0, &[]);
        for (index, sample) in slot.samples.iter_mut().enumerate() {
            let carriers = [(-0.11, 3.0), (-0.05, 0.3), (0.02, 0.1), (0.07, 30.0)];
            let carrier = |&(turns, level): &(f64, f32)| {
                Complex32::from_polar(level, TAU * (turns * index as f64).fract() as f32)
            };
            *sample += carriers.iter().map(carrier).sum::<Complex32>();
        }
        assert_eq!(channel.decode(&slot), [], "{mode}");
    }
}

#[test]
fn a_slot_may_be_damaged_or_out_of_time() {
    for mode in ["jt65c", "q65-15a", "qra64b"] {
        let mut channel = narrow(mode);
        let mut slot = channel.slot(0, &[signal(&channel, CQ, -12.0)]);
        assert_eq!(
            decode_slot(&slot, &channel.memory, Budget { deadline: Some(Instant::now()), ..Budget::default() }),
            []
        );

        let length = slot.samples.len();
        slot.samples[..length / 3].fill(Complex32::ZERO);
        slot.samples[length / 2] = Complex32::new(f32::NAN, f32::INFINITY);
        slot.samples[length * 3 / 5] *= 1e3;
        assert_eq!(texts(&channel.decode(&slot)), [CQ], "{mode}");
        for kept in [length / 3 + 500, length / 3 + 1, 0] {
            slot.samples.truncate(kept);
            assert_eq!(channel.decode(&slot), [], "{mode}");
        }
    }
}
