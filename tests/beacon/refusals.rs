//! What must keep the radio from being keyed at all.

use crate::bench::{Bench, Knob};
use crate::support::wait_until;

const TUNE: &[&str] = &["beacon", "tune"];

#[test]
fn a_radio_that_does_not_read_back_what_was_set_is_not_keyed() {
    let bench = Bench::new("");
    for (garbling, complaint) in [
        (("F ", "F 14200000"), "reads back 14.2 MHz in place of 14.0956 MHz"),
        (("M ", "M FM 0"), "reads back \"FM\" in place of PKTUSB"),
    ] {
        bench.radio.garble(Some(garbling));
        bench.assert_refused(TUNE, complaint);
    }
    bench.radio.garble(None);
    assert_eq!(bench.radio.ask("S 1 VFOB"), "RPRT 0");
    bench.assert_refused(TUNE, "switch split off");
    assert_eq!(bench.radio.times_sent("T 1"), 0);
}

#[test]
fn no_sound_goes_to_a_radio_that_does_not_key() {
    let bench = Bench::new("");
    bench.radio.garble(Some(("T 1", "T 0")));
    bench.assert_refused(TUNE, "PTT reads back as off");
    Bench::with_rigctld(&[], "").assert_refused(TUNE, "start it with -P RIG");
    assert_eq!(bench.get(Knob::FirstSoundNs), 0);
}

#[test]
fn a_config_that_must_not_go_on_the_air_stops_the_station_from_starting() {
    let bench = Bench::new("");
    for (keys, complaint) in [
        ("call = 'K1ABC'", "not a real call sign"),
        ("dials = ['14.35 MHz']", "outside the amateur bands"),
        ("power_dbm = 5", "the nearest is 7"),
        ("sound_card = ''", "name the card"),
        ("\n[[receiver]]\nsound_card = 'pipewire'\ndial_hz = 7038600", "would report the wrong frequencies"),
    ] {
        bench.configure(keys);
        bench.assert_refused(&["run"], complaint);
        bench.assert_refused(&["check"], complaint);
    }
    bench.configure("call = 'K1ABC'");
    bench.assert_refused(TUNE, "not a real call sign");
    bench.configure("");
    bench.assert_refused(&["beacon", "tune", "--band", "40m"], "only on its own bands: 20m");
    bench.assert_refused(&["beacon", "ptt", "--seconds", "31"], "between 0.1 and 30");
    bench.configure("enabled = false");
    bench.assert_refused(&["run"], "receiver");
    assert!(bench.radio.commands().is_empty());
}

#[test]
fn a_missing_card_or_a_failed_band_change_leaves_the_radio_unkeyed() {
    let bench = Bench::new("");
    for (keys, complaint) in [
        ("sound_card = 'CODEC'", "there is none of that name"),
        ("sound_card = 'oss'", "swallows audio"),
        ("on_band_change = ['false']", "the filters may be wrong"),
        ("on_band_change = ['touch a; touch b']", "cannot run"),
    ] {
        bench.configure(keys);
        bench.assert_refused(TUNE, complaint);
    }
    assert_eq!(bench.radio.times_sent("T 1"), 0);
}

#[test]
fn a_wrong_clock_or_a_hanging_band_change_skips_the_slot() {
    let bench = Bench::new("require_ntp = true\non_band_change = ['sleep', '600']");
    let mut station = bench.run();
    let now = bench.clock();
    bench.set_clock("1970-01-01T00:01:00Z".parse().unwrap());
    bench.skip_to_next_slot();
    bench.wait_for_reason("the clock says that it is 1970");

    bench.set(Knob::Unsynchronised, 1);
    bench.set_clock(now);
    bench.skip_to_next_slot();
    bench.wait_for_reason("not synchronised");

    bench.set(Knob::Unsynchronised, -1);
    bench.skip_to_next_slot();
    bench.wait_for_reason("allow the call adjtimex");

    bench.set(Knob::Unsynchronised, 0);
    bench.skip_to_next_slot();
    bench.wait_for_reason("on_band_change did not finish in time");
    wait_until("the refusals are counted", || bench.health()["figures"]["refused_total"] == 4.0);
    bench.assert_refused(TUNE, "the station must not run during a test");
    assert!(station.0.try_wait().unwrap().is_none());
    assert_eq!(bench.radio.times_sent("T 1"), 0);
}
