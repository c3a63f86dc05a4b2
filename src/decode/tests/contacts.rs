//! The modes in which stations make contacts.

use std::time::Instant;

use num_complex::Complex32;

use super::scene::{Rate, TestChannel, TestSignal, call, matched, sent, texts};
use crate::decode::slot::Depth;

#[test]
fn weak_signals_decode_with_their_frequency_delay_and_snr() {
    // Each SNR is about that at which WSJT-X decodes half.
    let modes =
        [("ft8", -21.0), ("ft4", -17.0), ("jt9", -26.0), ("jt4a", -22.5), ("fst4-15", -20.5), ("fst4-60", -27.5)];
    let (mut decoded, mut measured) = (Rate::default(), Rate::default());
    for (mode, snr_db) in modes {
        let mut channel = TestChannel::new(mode);
        let signal = |index: usize| TestSignal {
            dt_s: 0.13 * index as f64 - 0.3,
            ..channel.signal(&format!("{} {} FN42", call(index), call(index + 9)), 801.3 + 151.7 * index as f64, snr_db)
        };
        let signals: Vec<TestSignal> = (0..6).map(signal).collect();
        let pairs = Vec::from_iter((0..2).flat_map(|_| matched(&channel.hear_afresh(&signals), &signals)));
        Rate::of(pairs.len(), 2 * signals.len()).assert_at_least(0.75, mode);
        decoded.add(pairs.len(), 2 * signals.len());
        measured.extend(pairs.iter().map(|(decode, signal)| {
            let baud = signal.transmission.tones().len() as f64 / signal.transmission.duration_s();
            assert!(!decode.assisted, "{mode}: {decode:?}");
            (decode.audio_hz - signal.audio_hz).abs() < 0.3 * baud
                && (f64::from(decode.dt_s) - signal.dt_s).abs() < 0.3 / baud
                && (decode.snr_db - snr_db).abs() < 2.0
        }));
    }
    decoded.assert_at_least(0.93, "weak contacts decoded");
    measured.assert_at_least(0.9, "weak contacts measured");
}

#[test]
fn ft8_is_heard_at_the_limits_of_delay_frequency_and_drift() {
    let mut channel = TestChannel::new("ft8");
    let signals = [
        TestSignal { dt_s: -2.5, ..channel.signal("CQ K1ABC FN42", 100.0, -17.0) },
        TestSignal { drift_hz: 6.0, ..channel.signal("CQ G4ABC IO91", 1000.0, -17.0) },
        TestSignal { drift_hz: -3.0, ..channel.signal("CQ DL1ABC JO62", 2000.0, -17.0) },
        TestSignal { dt_s: 2.5, ..channel.signal("CQ W9XYZ EN37", 4000.0, -17.0) },
    ];
    let pairs = Vec::from_iter((0..5).flat_map(|_| matched(&channel.hear_afresh(&signals), &signals)));
    for signal in &signals {
        let followed = pairs.iter().filter(|(decode, source)| {
            source.audio_hz == signal.audio_hz && (f64::from(decode.drift_hz) - signal.drift_hz).abs() < 0.3
        });
        Rate::of(followed.count(), 5).assert_at_least(0.6, signal.transmission.text());
    }
}

#[test]
fn every_kind_of_message_decodes() {
    let mut channel = TestChannel::new("ft8");
    let messages = [
        "CQ PJ4/K1ABC",
        "W9XYZ <PJ4/K1ABC> -11",
        "TNX BOB 73 GL",
        "123456789ABCDEF012",
        "K1ABC W9XYZ 6A WI",
        "TU; W9XYZ K1ABC R 579 MA",
        "G4ABC/P PA9XYZ JO22",
        "<G4ABC/P> <PA9XYZ> R 580071 JO22DB",
    ];
    let signals: Vec<TestSignal> = messages
        .iter()
        .zip(3..)
        .map(|(text, hundreds)| channel.signal(text, 100.0 * f64::from(hundreds), -18.0))
        .collect();
    assert_eq!(texts(&channel.hear(0, &signals)), messages);
}

#[test]
fn the_five_unsmoothed_streams_of_a_dxpedition_all_decode() {
    let mut channel = TestChannel::new("ft8");
    let stream = |index: usize| {
        let text = format!("{} RR73; {} <KH1/KH7Z> -08", call(index), call(index + 5));
        let signal = channel.signal(&text, 300.0 + 60.0 * index as f64, -15.0);
        TestSignal { transmission: signal.transmission.clone().unsmoothed(), ..signal }
    };
    let signals: Vec<TestSignal> = (0..5).map(stream).collect();
    channel.memory.remember_call(crate::message::KnownCall::new("KH1/KH7Z", chrono::DateTime::UNIX_EPOCH));
    assert_eq!(texts(&channel.hear(0, &signals)), sent(&signals));
}

#[test]
fn a_signal_is_found_beneath_a_fading_one_30_db_stronger() {
    let mut channel = TestChannel::new("ft8");
    let signals = [
        TestSignal { spread_hz: 0.2, ..channel.signal("CQ K1ABC FN42", 1500.0, 15.0) },
        TestSignal { dt_s: 0.1, ..channel.signal("CQ G4ABC IO91", 1504.0, -15.0) },
    ];
    let rate: Rate = (0..8).map(|_| texts(&channel.hear_afresh(&signals)) == sent(&signals)).collect();
    rate.assert_at_least(0.6, "FT8 beneath a stronger signal");
}

#[test]
fn hum_sidebands_give_one_decode_at_the_strongest() {
    let mut channel = TestChannel::new("ft8");
    let signals =
        [(1380.0, -12.0), (1500.0, 10.0), (1620.0, -12.0)].map(|(hz, db)| channel.signal("CQ K1ABC FN42", hz, db));
    let decodes = channel.hear(0, &signals);
    assert!(decodes.len() == 1 && (decodes[0].audio_hz - 1500.0).abs() < 0.1, "{decodes:?}");
}

#[test]
fn noise_carriers_silence_and_bad_samples_give_nothing() {
    for mode in ["ft8", "ft4", "wspr", "fst4w-120", "jt9", "jt4a"] {
        let mut channel = TestChannel::new(mode);
        channel.budget.depth = Depth::Deep;
        let mut slot = channel.slot(0, &[]);
        for (index, sample) in slot.samples.iter_mut().enumerate() {
            let carrier = |turns: f64| Complex32::cis((std::f64::consts::TAU * (turns * index as f64).fract()) as f32);
            *sample += carrier(0.1) * 10.0 + carrier(-0.05) * 0.1;
        }
        assert_eq!(channel.decode(&slot), [], "{mode}");
        for (value, length) in [(0.0, 50_000), (f32::NAN, 50_000), (f32::MAX, 50_000), (1.0, 3), (1.0, 0)] {
            slot.samples = vec![Complex32::new(value, value); length];
            assert_eq!(channel.decode(&slot), [], "{mode}");
        }
    }
}

#[test]
fn a_gap_in_the_samples_costs_only_its_symbols() {
    let mut channel = TestChannel::new("ft8");
    let mut slot = channel.slot(0, &[channel.signal("CQ K1ABC FN42", 1500.0, -15.0)]);
    slot.samples[30_000..48_000].fill(Complex32::ZERO);
    assert_eq!(texts(&channel.decode(&slot)), ["CQ K1ABC FN42"]);
}

#[test]
fn nothing_is_begun_after_the_deadline() {
    let mut channel = TestChannel::new("ft8");
    let slot = channel.slot(0, &[channel.signal("CQ K1ABC FN42", 1500.0, 0.0)]);
    channel.budget.deadline = Some(Instant::now());
    assert_eq!(channel.decode(&slot), []);
    channel.budget.deadline = None;
    assert_eq!(channel.decode(&slot).len(), 1);
}

#[test]
fn jt4_decodes_in_every_submode_with_either_sync() {
    let mut rate = Rate::default();
    for (mode, spread_hz, snr_db) in [
        ("b", 3.0, -19.0),
        ("c", 6.0, -18.0),
        ("d", 15.0, -17.0),
        ("e", 30.0, -16.0),
        ("f", 60.0, -14.0),
        ("g", 100.0, -13.0),
    ] {
        let mut channel = TestChannel::new(&format!("jt4{mode}"));
        let signals = [("K1ABC W9XYZ EN37", 400.0), ("G4ABC DL1ABC R-15", 1700.0)].map(|(text, audio_hz)| TestSignal {
            spread_hz,
            dt_s: 5.9,
            ..channel.signal(text, audio_hz, snr_db)
        });
        let decoded = matched(&channel.hear(0, &signals), &signals).len();
        assert!(decoded > 0, "{mode}");
        rate.add(decoded, signals.len());
    }
    rate.assert_at_least(0.8, "spread JT4");
}
