//! What memory adds, and what it must never add.

use super::scene::{Rate, TestChannel, TestSignal, call, matched, sent, texts};
use crate::decode::apriori::memory::Memory;
use crate::decode::slot::{Budget, Decode, Depth, Slot};
use crate::decode::{decode_slot, decode_together};

/// Twenty stations that each send `exchange` to a partner of their own.
fn stations(channel: &TestChannel, exchange: &str, snr_db: f32) -> Vec<TestSignal> {
    let text = |index| format!("{} {} {exchange}", call(index), call(index + 20));
    (0..20).map(|index| channel.signal(&text(index), 400.0 + 120.0 * index as f64, snr_db)).collect()
}

fn beacons(channel: &TestChannel, dbm: u8, snr_db: f32) -> Vec<TestSignal> {
    (0..12)
        .map(|index| channel.signal(&format!("{} FN42 {dbm}", call(index)), 1410.0 + 15.0 * index as f64, snr_db))
        .collect()
}

/// For each decode, whether it was sent.
fn truths(decodes: &[Decode], signals: &[TestSignal]) -> Vec<bool> {
    texts(decodes).iter().map(|text| sent(signals).contains(text)).collect()
}

#[test]
fn remembered_stations_decode_more_often_than_strangers_and_are_marked() {
    let (ft8, wspr) = (TestChannel::new("ft8"), TestChannel::new("wspr"));
    let cases = [
        (stations(&ft8, "-07", -10.0), stations(&ft8, "-07", -24.5), ft8),
        (beacons(&wspr, 37, -20.0), beacons(&wspr, 37, -35.0), wspr),
    ];
    for (strong, weak, mut channel) in cases {
        let (mut gained, mut assisted) = (Rate::default(), Rate::default());
        for _ in 0..3 {
            let slot = channel.slot(2, &weak);
            let strangers = decode_slot(&slot, &Memory::default(), Budget::default());
            assert!(strangers.iter().all(|decode| !decode.assisted));
            assert_eq!(texts(&channel.hear_afresh(&strong)), sent(&strong));
            let known = matched(&channel.decode(&slot), &weak);
            gained.add(known.len().saturating_sub(strangers.len()), weak.len());
            assisted.add(known.iter().filter(|(decode, _)| decode.assisted).count(), weak.len());
        }
        gained.assert_at_least(0.5, &format!("{} gained by memory", channel.mode));
        assisted.assert_at_least(0.3, &format!("{} marked as assisted", channel.mode));
    }
}

#[test]
fn a_slot_of_another_time_on_another_channel_erases_nothing() {
    let weak_decodes = |interloper: Option<(&str, u32)>| {
        let mut channel = TestChannel::new("ft8");
        let (strong, weak) = (stations(&channel, "-07", -10.0), stations(&channel, "-07", -24.0));
        channel.hear(118, &strong);
        if let Some((mode, index)) = interloper {
            let slot = Slot { receiver: "other".into(), ..TestChannel::new(mode).slot(index, &[]) };
            decode_slot(&slot, &channel.memory, Budget { depth: Depth::Fast, deadline: None });
        }
        channel.hear(120, &weak).iter().filter(|decode| decode.assisted).count()
    };
    let alone = weak_decodes(None);
    assert!(alone >= 6, "{alone}");
    // The long slot that ends just then, and a receiver that replays another day.
    assert_eq!([("fst4w-1800", 0), ("ft8", 9000)].map(Some).map(weak_decodes), [alone; 2]);
}

#[test]
fn slots_of_one_time_give_the_same_on_any_number_of_threads() {
    let mut channel = TestChannel::new("ft8");
    let mut slots = |index| {
        // The same stations on four dials, where the first could help the others if it were done before them.
        let slot = |(dial_hz, snr_db, text)| {
            let mut signals = stations(&channel, "-07", snr_db)[..8].to_vec();
            signals.push(channel.signal(text, 2500.0, -10.0));
            Slot { dial_hz: Some(dial_hz), ..channel.slot(index, &signals) }
        };
        let (full, hashed) = ("CQ PJ4/K1ABC", "W9XYZ <PJ4/K1ABC> -11");
        [(1, -10.0, full), (2, -23.0, hashed), (3, -23.0, hashed), (4, -23.0, hashed)].map(slot)
    };
    let periods = [slots(0), slots(2)];
    let decodes = [1, 4].map(|threads| {
        let (pool, memory) = (rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap(), Memory::default());
        pool.install(|| periods.each_ref().map(|slots| decode_together(slots, &memory, Budget::default())))
    });
    assert_eq!(decodes[0], decodes[1]);
    assert!(texts(&decodes[0][1][3]).contains(&"W9XYZ <PJ4/K1ABC> -11"));
}

#[test]
fn a_station_that_has_left_is_not_reported() {
    for depth in [Depth::Fast, Depth::Normal, Depth::Deep] {
        let (mut ft8, mut wspr) = (TestChannel::new("ft8"), TestChannel::new("wspr"));
        let scenes = [(stations(&ft8, "-07", -10.0), &mut ft8), (beacons(&wspr, 37, -20.0), &mut wspr)];
        for (signals, channel) in scenes {
            channel.budget.depth = depth;
            assert_eq!(channel.hear(0, &signals).len(), signals.len());
            assert!([2, 4, 6].iter().all(|&index| channel.hear(index, &[]).is_empty()));
        }
    }
}

/// Stations that were heard with one message send another, too weakly for a stranger. The shares are of the stations:
/// those that are heard with the new message, and those that are reported with no other.
#[track_caller]
fn assert_the_new_message_is_heard(
    mode: &str,
    [min_heard, min_right]: [f64; 2],
    changes: impl Iterator<Item = [Vec<TestSignal>; 2]>,
) {
    let mut channel = TestChannel::new(mode);
    let (mut decoded, mut right) = (Rate::default(), Rate::default());
    for [before, now] in changes {
        assert_eq!(texts(&channel.hear_afresh(&before)), sent(&before));
        let truths = truths(&channel.hear(2, &now), &now);
        decoded.add(truths.iter().filter(|&&is_true| is_true).count(), now.len());
        right.add(now.len() - truths.iter().filter(|&&is_true| !is_true).count(), now.len());
    }
    decoded.assert_at_least(min_heard, &format!("{mode} heard with the new message"));
    right.assert_at_least(min_right, &format!("{mode} not reported with another"));
}

#[test]
fn a_station_that_moves_on_is_heard_with_its_new_message_and_not_its_old() {
    let ft8 = &TestChannel::new("ft8");
    let changes = [("-07", "-08"), ("-07", "R-07"), ("RR73", "73")].into_iter().flat_map(|(old, new)| {
        [-23.5, -25.0, -26.5].map(|snr_db| [stations(ft8, old, -10.0), stations(ft8, new, snr_db)])
    });
    assert_the_new_message_is_heard("ft8", [0.6, 0.985], changes);
}

#[test]
fn a_beacon_that_changes_its_power_is_heard_with_the_new_one_and_not_the_old() {
    let wspr = &TestChannel::new("wspr");
    let change = |snr_db| [beacons(wspr, 37, -20.0), beacons(wspr, 33, snr_db)];
    assert_the_new_message_is_heard("wspr", [0.15, 0.95], [-33.0, -34.5, -36.0].repeat(2).into_iter().map(change));
}

#[test]
fn jt4_is_averaged_over_the_periods_in_which_a_station_sends() {
    let mut channel = TestChannel::new("jt4a");
    let signals = &stations(&channel, "FN42", -25.5)[..12];
    let decodes =
        Vec::from_iter([0, 2, 4, 6].into_iter().flat_map(|index| matched(&channel.hear(index, signals), signals)));
    // Memory cannot help before a station's first decode, so if that is assisted it came from the average.
    let is_averaged = |signal: &TestSignal| {
        decodes.iter().find(|(_, source)| source.audio_hz == signal.audio_hz).is_some_and(|(first, _)| first.assisted)
    };
    signals.iter().map(is_averaged).collect::<Rate>().assert_at_least(0.5, "JT4 stations first heard in an average");
    assert_eq!(channel.hear(8, &[]), []);
}
