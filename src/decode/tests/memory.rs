//! What memory adds, and what it must never add.

use super::scene::{Channel, Signal, call, sent, texts};
use crate::decode::apriori::memory::Memory;
use crate::decode::slot::{Budget, Decode, Depth, Slot};
use crate::decode::{decode_slot, decode_together};

/// Twenty stations that each send `exchange` to a partner of their own.
fn stations(channel: &Channel, exchange: &str, snr_db: f32) -> Vec<Signal> {
    let text = |index| format!("{} {} {exchange}", call(index), call(index + 20));
    (0..20).map(|index| channel.signal(&text(index), 400.0 + 120.0 * index as f64, snr_db)).collect()
}

fn beacons(channel: &Channel, dbm: u8, snr_db: f32) -> Vec<Signal> {
    (0..12)
        .map(|index| channel.signal(&format!("{} FN42 {dbm}", call(index)), 1410.0 + 15.0 * index as f64, snr_db))
        .collect()
}

#[track_caller]
fn assert_all_true(decodes: &[Decode], signals: &[Signal]) {
    let truth = sent(signals);
    assert!(texts(decodes).iter().all(|text| truth.contains(text)), "{decodes:?}");
}

#[test]
fn remembered_stations_decode_where_strangers_do_not_and_are_marked() {
    let (ft8, wspr) = (Channel::new("ft8"), Channel::new("wspr"));
    let cases = [
        ("ft8", stations(&ft8, "-07", -10.0), stations(&ft8, "-07", -25.0)),
        ("wspr", beacons(&wspr, 37, -20.0), beacons(&wspr, 37, -35.0)),
    ];
    for (mode, strong, weak) in cases {
        let strangers = Channel::new(mode).hear(2, &weak);
        let mut channel = Channel::new(mode);
        assert_eq!(texts(&channel.hear(0, &strong)), sent(&strong));
        let known = channel.hear(2, &weak);
        assert_all_true(&known, &weak);
        let assisted = known.iter().filter(|decode| decode.assisted).count();
        assert!(strangers.iter().all(|decode| !decode.assisted));
        assert!(assisted >= 4 && known.len() >= strangers.len() + 4, "{mode}: {} and {known:?}", strangers.len());
    }
}

#[test]
fn a_slot_of_another_time_on_another_channel_erases_nothing() {
    let weak_decodes = |interloper: Option<(&str, u32)>| {
        let mut channel = Channel::new("ft8");
        let (strong, weak) = (stations(&channel, "-07", -10.0), stations(&channel, "-07", -24.5));
        channel.hear(118, &strong);
        if let Some((mode, index)) = interloper {
            let slot = Slot { receiver: "other".into(), ..Channel::new(mode).slot(index, &[]) };
            decode_slot(&slot, &channel.memory, Budget { depth: Depth::Fast, deadline: None });
        }
        channel.hear(120, &weak).len()
    };
    let alone = weak_decodes(None);
    assert!(alone >= 6, "{alone}");
    // The long slot that ends just then, and a receiver that replays another day.
    assert_eq!([("fst4w-1800", 0), ("ft8", 9000)].map(Some).map(weak_decodes), [alone; 2]);
}

#[test]
fn slots_of_one_time_give_the_same_on_any_number_of_threads() {
    let mut channel = Channel::new("ft8");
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
        let (mut ft8, mut wspr) = (Channel::new("ft8"), Channel::new("wspr"));
        let scenes = [(stations(&ft8, "-07", -10.0), &mut ft8), (beacons(&wspr, 37, -20.0), &mut wspr)];
        for (signals, channel) in scenes {
            channel.budget.depth = depth;
            assert_eq!(channel.hear(0, &signals).len(), signals.len());
            assert!([2, 4, 6].iter().all(|&index| channel.hear(index, &[]).is_empty()));
        }
    }
}

#[test]
fn a_station_that_moves_on_is_not_reported_with_its_old_message() {
    for (old, new) in [("-07", "-08"), ("-07", "R-07"), ("RR73", "73")] {
        for snr_db in [-23.5, -25.0, -26.5] {
            let mut channel = Channel::new("ft8");
            let (before, now) = (stations(&channel, old, -10.0), stations(&channel, new, snr_db));
            assert_eq!(channel.hear(0, &before).len(), 20);
            assert_all_true(&channel.hear(2, &now), &now);
        }
    }
}

#[test]
fn a_beacon_that_changes_its_power_is_not_reported_with_the_old_one() {
    for snr_db in [-33.0, -34.5, -36.0] {
        let mut channel = Channel::new("wspr");
        let (before, now) = (beacons(&channel, 37, -20.0), beacons(&channel, 33, snr_db));
        assert_eq!(channel.hear(0, &before).len(), 12);
        assert_all_true(&channel.hear(1, &now), &now);
    }
}

#[test]
fn jt4_is_averaged_over_the_periods_in_which_a_station_sends() {
    let mut channel = Channel::new("jt4a");
    let signals: Vec<Signal> = stations(&channel, "FN42", -25.5).into_iter().take(8).collect();
    let first = channel.hear(0, &signals);
    let later: Vec<Decode> = [2, 4, 6].iter().flat_map(|&index| channel.hear(index, &signals)).collect();
    assert_all_true(&later, &signals);
    assert!(first.len() <= 2 && later.iter().filter(|decode| decode.assisted).count() >= 6, "{first:?} {later:?}");
    assert_eq!(channel.hear(8, &[]), []);
}
