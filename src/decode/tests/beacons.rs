//! WSPR and FST4W, and what is measured of them.

use super::scene::{Rate, TestChannel, TestSignal, call, matched, sent, texts};
use crate::modes::Passband;

fn beacons(channel: &TestChannel, count: usize, snr_db: f32) -> Vec<TestSignal> {
    let step_hz = 190.0 / count as f64;
    (0..count)
        .map(|index| channel.signal(&format!("{} FN42 37", call(index)), 1403.217 + step_hz * index as f64, snr_db))
        .collect()
}

#[test]
fn weak_beacons_decode_to_a_hundredth_of_a_hertz() {
    let (mut decoded, mut measured) = (Rate::default(), Rate::default());
    for (mode, snr_db) in
        [("wspr", -31.5), ("fst4w-120", -32.0), ("fst4w-300", -36.0), ("fst4w-900", -41.0), ("fst4w-1800", -44.0)]
    {
        let mut channel = TestChannel::new(mode);
        let signals = beacons(&channel, 8, snr_db);
        let pairs = matched(&channel.hear(0, &signals), &signals);
        assert!(pairs.len() >= 6, "{mode}: {}", pairs.len());
        decoded.add(pairs.len(), signals.len());
        measured.extend(pairs.iter().map(|(decode, signal)| {
            (decode.audio_hz - signal.audio_hz).abs() < 0.01 && (decode.snr_db - snr_db).abs() < 1.5
        }));
    }
    decoded.assert_at_least(0.92, "weak beacons decoded");
    measured.assert_at_least(0.9, "weak beacons measured");
}

#[test]
fn drift_is_followed_to_four_hertz_a_minute() {
    let mut channel = TestChannel::new("wspr");
    for drift_hz in [-7.37, -3.1, -0.4, 0.9, 5.2, 7.37] {
        let signals =
            Vec::from_iter(beacons(&channel, 8, -28.0).into_iter().map(|signal| TestSignal { drift_hz, ..signal }));
        let pairs = matched(&channel.hear_afresh(&signals), &signals);
        let followed = pairs.iter().filter(|(decode, signal)| {
            (f64::from(decode.drift_hz) - drift_hz).abs() < 0.05 && (decode.audio_hz - signal.audio_hz).abs() < 0.01
        });
        Rate::of(followed.count(), signals.len()).assert_at_least(0.75, &format!("a drift of {drift_hz} Hz"));
    }
}

#[test]
fn the_doppler_spread_is_that_of_the_path() {
    let mut ratios = Vec::new();
    for (mode, spread_hz) in [("wspr", 0.1), ("wspr", 0.3), ("wspr", 1.0), ("fst4w-120", 0.2), ("fst4w-300", 0.05)] {
        let mut channel = TestChannel::new(mode);
        let signals: Vec<TestSignal> =
            beacons(&channel, 8, -18.0).into_iter().map(|signal| TestSignal { spread_hz, ..signal }).collect();
        let pairs = matched(&channel.hear(0, &signals), &signals);
        Rate::of(pairs.len(), signals.len()).assert_at_least(0.85, mode);
        let mean_hz = pairs.iter().map(|(decode, _)| decode.spread_hz.unwrap()).sum::<f32>() / pairs.len() as f32;
        // The middle half of a Gaussian is 1.35 standard deviations wide.
        let ratio = mean_hz / (1.35 * spread_hz / 2.0);
        // One transmission holds only a few fades of the slowest paths, so their own spectra vary.
        assert!((0.6..1.4).contains(&ratio), "{mode} at {spread_hz} Hz: {ratio}");
        ratios.push(ratio);
    }
    println!("measured over true spread: {ratios:.2?}");
    assert!((0.85..1.15).contains(&(ratios.iter().sum::<f32>() / ratios.len() as f32)), "{ratios:?}");
}

#[test]
fn the_passband_reaches_110_hertz_and_can_be_widened() {
    let mut channel = TestChannel::new("wspr");
    let signals: Vec<TestSignal> = [1250.0, 1390.0, 1610.0, 1750.0]
        .iter()
        .enumerate()
        .map(|(index, &audio_hz)| channel.signal(&format!("{} FN42 37", call(index)), audio_hz, -25.0))
        .collect();
    assert_eq!(texts(&channel.hear(0, &signals[1..3])), sent(&signals[1..3]));
    channel.passband = Passband { low_hz: 1200.0, high_hz: 1800.0 };
    assert_eq!(texts(&channel.hear(1, &signals)), sent(&signals));
}

/// Halfway between the last bin of the search's first tile and the first bin of its second.
#[test]
fn no_beacon_is_lost_where_two_tiles_meet() {
    let mut channel = TestChannel::new("wspr");
    let signals = [channel.signal("K1ABC FN42 37", 1539.917, -26.0)];
    let rate: Rate = (0..200).map(|_| texts(&channel.hear_afresh(&signals)) == sent(&signals)).collect();
    rate.assert_at_least(0.995, "beacons between two tiles");
}

#[test]
fn a_hashed_call_is_named_only_once_it_has_been_heard() {
    let mut channel = TestChannel::new("wspr");
    let [hashed, full] = ["<PJ4/K1ABC> FK52UD 37", "PJ4/K1ABC 37"].map(|text| [channel.signal(text, 1500.0, -27.0)]);
    assert_eq!(texts(&channel.hear(0, &hashed)), ["<...> FK52UD 37"]);
    assert_eq!(texts(&channel.hear(1, &full)), sent(&full));
    assert_eq!(texts(&channel.hear(2, &hashed)), sent(&hashed));
}
