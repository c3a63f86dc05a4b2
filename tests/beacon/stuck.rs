//! Each fault strikes a transmission, and PTT is then read from rigctld.

use std::io::{BufRead, BufReader, Write};
use std::process::Stdio;
use std::time::{Duration, Instant};

use chrono::{DateTime, TimeDelta, Utc};
use rustix::process::{Signal, kill_process};
use serde_json::{Value, json};

use crate::bench::{Bench, CardMode, Knob, Program, is_running};
use crate::support::wait_until;

/// Starts a station, and waits until it is on the air.
fn on_air(bench: &Bench) -> Program {
    let station = bench.run();
    bench.go_on_air();
    assert!(bench.radio.is_keyed());
    station
}

/// Lets the fault strike the next transmission, which must end for the reason given.
#[track_caller]
fn assert_cut_short(bench: &Bench, reason: &str, fault: impl FnOnce()) -> Value {
    let slot = bench.go_on_air();
    assert!(bench.radio.is_keyed());
    fault();
    let outcome = bench.outcome(slot);
    assert!(outcome["fault"].as_str().is_some_and(|fault| fault.contains(reason)), "{outcome}");
    assert!(!bench.radio.is_keyed());
    outcome
}

/// Asserts that PTT is off within two seconds of the fault. A busy machine can only add to that, so it gets more tries.
#[track_caller]
fn assert_released_in_time(
    what: &str,
    fault: impl Fn(&Bench, &Program),
    sequel: impl Fn(&Bench, &Program, DateTime<Utc>),
) {
    let is_in_time = |_| {
        let bench = Bench::new("");
        let station = bench.run();
        let slot = bench.go_on_air();
        assert!(bench.radio.is_keyed());
        let struck = Instant::now();
        fault(&bench, &station);
        bench.radio.wait_for_ptt(false);
        let delay = struck.elapsed();
        println!("{what}: released after {delay:.2?}");
        sequel(&bench, &station, slot);
        delay < Duration::from_secs(2)
    };
    assert!((0..3).any(is_in_time));
}

fn duration_s(outcome: &Value) -> f64 {
    outcome["duration_s"].as_f64().unwrap()
}

#[test]
fn either_process_alone_releases_after_systemds_sigabrt() {
    let abort_both = |_: &Bench, station: &Program| {
        let guard = station.guard();
        kill_process(guard, Signal::ABORT).unwrap();
        station.signal(Signal::ABORT);
    };
    let guard_ends = |bench: &Bench, _: &Program, _| {
        wait_until("the guard has read PTT back", || bench.log().contains("the guard has released PTT"));
    };
    assert_released_in_time("SIGABRT to both", abort_both, guard_ends);
}

#[test]
fn either_process_alone_releases_when_the_other_is_suspended() {
    let suspend_guard = |_: &Bench, station: &Program| kill_process(station.guard(), Signal::STOP).unwrap();
    assert_released_in_time("the guard suspended", suspend_guard, |bench, _, slot| {
        assert_eq!(bench.outcome(slot)["fault"], "the guard process ended or stopped answering");
        bench.go_on_air();
    });

    let suspend_station = |_: &Bench, station: &Program| station.signal(Signal::STOP);
    assert_released_in_time("the station suspended", suspend_station, |bench, station, slot| {
        let keyed_s = (bench.clock() - slot).as_seconds_f64() - 1.0;
        std::thread::sleep(Duration::from_secs(2));
        station.signal(Signal::CONT);
        let outcome = bench.outcome(slot);
        assert!(outcome["fault"].is_string() && duration_s(&outcome) <= keyed_s, "{outcome}");
    });
}

#[test]
fn a_guard_that_is_suspended_as_the_sound_ends_is_a_recorded_fault() {
    let bench = Bench::new("");
    let station = bench.run();
    assert_cut_short(&bench, "the guard process ended or stopped answering", || {
        let reads = bench.radio.times_sent("t");
        wait_until("PTT is confirmed", || bench.radio.times_sent("t") > reads + 2);
        kill_process(station.guard(), Signal::STOP).unwrap();
        bench.card(CardMode::Rush);
    });
}

#[test]
fn a_suspended_rigctld_ends_the_transmission_and_only_what_was_read_back_is_recorded() {
    let bench = Bench::new("");
    let _station = bench.run();
    let slot = bench.go_on_air();
    let reads = bench.radio.times_sent("f");
    wait_until("it has been on the air for a while", || bench.radio.times_sent("f") > reads + 3);
    bench.radio.suspend(true);
    let readable_s = (bench.clock() - slot).as_seconds_f64() - 1.0;

    let outcome = bench.outcome(slot);
    assert!(outcome["fault"].as_str().unwrap().starts_with("PTT can no longer be read back"), "{outcome}");
    assert!((0.5..=readable_s).contains(&duration_s(&outcome)), "{outcome}");
    let health = bench.health();
    assert!(health["state"] == "failed" && health["figures"]["on_air"] == 0.0, "{health}");
    bench.radio.suspend(false);
    wait_until("the alarm ends", || bench.health()["state"] != "failed");
    assert!(!bench.radio.is_keyed());
}

#[test]
fn sigint_and_sigterm_release_before_the_station_ends() {
    for signal in [Signal::INT, Signal::TERM] {
        let bench = Bench::new("");
        let mut station = on_air(&bench);
        station.signal(signal);
        assert!(station.wait().success() && !bench.radio.is_keyed());
    }
}

#[test]
fn after_kill_9_the_guard_releases_and_ends() {
    let bench = Bench::new("");
    let station = on_air(&bench);
    let guard = station.guard();
    station.signal(Signal::KILL);
    wait_until("the guard ends", || !is_running(guard));
    assert!(!bench.radio.is_keyed());
}

#[test]
fn after_kill_9_the_guard_outlasts_a_cut_cable_and_systemds_sigterm() {
    let bench = Bench::new("");
    let station = on_air(&bench);
    let guard = station.guard();
    bench.radio.cut_cable(true);
    station.signal(Signal::KILL);
    kill_process(guard, Signal::TERM).unwrap();
    wait_until("the guard warns", || bench.log().contains("keeps trying"));
    assert!(bench.radio.is_keyed() && is_running(guard));
    bench.radio.cut_cable(false);
    wait_until("the guard ends", || !is_running(guard));
    assert!(!bench.radio.is_keyed());
}

#[test]
fn a_restart_releases_what_the_death_of_both_processes_left_keyed() {
    let bench = Bench::new("");
    let mut station = on_air(&bench);
    let guard = station.guard();
    station.signal(Signal::STOP);
    kill_process(guard, Signal::KILL).unwrap();
    station.signal(Signal::KILL);
    station.wait();
    assert!(bench.radio.is_keyed());
    let _station = bench.run();
    bench.radio.wait_for_ptt(false);
    assert_eq!(bench.radio.times_sent("T 1"), 1);
}

#[test]
fn a_killed_guard_is_replaced() {
    let bench = Bench::new("");
    let station = bench.run();
    assert_cut_short(&bench, "the guard process ended", || kill_process(station.guard(), Signal::KILL).unwrap());
}

#[test]
fn a_panic_releases_and_the_beacon_goes_on() {
    let bench = Bench::new("");
    let _station = on_air(&bench);
    bench.set(Knob::Panic, 1);
    bench.wait_for_reason("stopped by a bug");
    assert!(!bench.radio.is_keyed());
    wait_until("the new beacon has released PTT too", || bench.radio.times_sent("T 0") == 3);
    bench.go_on_air();
    assert!(bench.radio.is_keyed());
}

#[test]
fn a_failing_sound_card_releases() {
    let bench = Bench::new("");
    let _station = bench.run();
    let mut stalled = Utc::now();
    let outcome = assert_cut_short(&bench, "has stopped taking audio", || {
        bench.card(CardMode::Stall);
        stalled = bench.clock();
    });
    let slot: DateTime<Utc> = outcome["time"].as_str().unwrap().parse().unwrap();
    assert!(duration_s(&outcome) < (stalled - slot).as_seconds_f64() - 0.5, "{outcome}");
    assert_cut_short(&bench, "the sound card failed", || bench.card(CardMode::Unplug));
}

#[test]
fn a_turned_dial_the_radios_own_timer_and_a_clock_step_end_a_transmission() {
    let bench = Bench::new("");
    let _station = bench.run();
    assert_cut_short(&bench, "reads back 14.5 MHz", || drop(bench.radio.ask("F 14500000")));
    assert_cut_short(&bench, "went back to receive by itself", || drop(bench.radio.ask("T 0")));
    assert_cut_short(&bench, "the clock jumped by +5", || {
        bench.set_clock(bench.clock() + TimeDelta::milliseconds(5400))
    });
}

#[test]
fn every_reconnection_releases() {
    let bench = Bench::new("");
    let _station = on_air(&bench);
    bench.radio.cut_cable(true);
    bench.wait_for_reason("THE TRANSMITTER MAY STILL BE KEYED");
    assert!(bench.health()["state"] == "failed" && bench.radio.is_keyed());
    bench.radio.cut_cable(false);
    wait_until("the alarm ends", || bench.health()["state"] != "failed");
    assert!(!bench.radio.is_keyed());

    bench.radio.cut_cable(true);
    bench.radio.ask("T 1");
    bench.radio.cut_cable(false);
    bench.radio.wait_for_ptt(false);
}

#[test]
fn a_release_that_does_not_read_back_is_repeated() {
    let bench = Bench::new("");
    let _station = on_air(&bench);
    bench.radio.garble(Some(("T 0", "T 1")));
    bench.card(CardMode::Rush);
    bench.wait_for_reason("PTT reads back as still on");
    bench.radio.garble(None);
    bench.radio.wait_for_ptt(false);
}

#[test]
fn the_guard_keeps_the_time_limit_against_a_parent_that_holds_on() {
    let bench = Bench::new("");
    let mut guard =
        Program(bench.command(&["beacon", "guard"]).stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap());
    let (mut orders, reports) = (guard.0.stdin.take().unwrap(), BufReader::new(guard.0.stdout.take().unwrap()));
    let duty = json!({"keying": {"Rig": {"address": bench.radio.address(), "input": "Usual"}}, "owes_release": false});
    let began = Instant::now();
    writeln!(orders, "{duty}\n\"Release\"\n{}", json!({"Key": {"limit_ms": 1500}})).unwrap();
    wait_until("the guard lets go", || {
        writeln!(orders, "\"Hold\"").unwrap();
        bench.radio.times_sent("T 1") == 1 && bench.radio.times_sent("T 0") == 2
    });
    let reports: Vec<String> = reports
        .lines()
        .map(Result::unwrap)
        .filter(|line| !line.contains("Alive") && !line.contains("Keyed"))
        .take(3)
        .collect();
    assert_eq!(reports, ["\"Done\"", "\"Done\"", "{\"Cut\":\"the time limit ran out\"}"]);
    assert!(began.elapsed() > Duration::from_millis(1500) && !bench.radio.is_keyed());
}
