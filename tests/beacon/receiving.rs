//! A station that sends and listens. Its receiver is fed a slot's audio after the beacon has sent in that slot.

use std::fs::File;
use std::io::Write;
use std::process::Command;

use serde_json::Value;

use crate::bench::Bench;
use crate::listener::{RATE_HZ, over_the_air, read_wav};
use crate::sending::send;
use crate::support::{Wsprnet, wait_until};

const SLOT: usize = 120 * RATE_HZ as usize;
const SENT_IN: &str = "2027-03-14T12:00:00Z";
const LISTENED_IN: &str = "2027-03-14T12:02:00Z";

fn listening_bench(keys: &str, sections: &str) -> Bench {
    let source = "pipe = 'audio'\nformat = 's16'\nsample_rate = 12000\ndial_hz = 14095600";
    let receiver =
        format!("[[receiver]]\ncall = 'W1AW/3'\n{source}\nstart_time = '{SENT_IN}'\nmodes = ['wspr', 'ft8']");
    let decoder = "[decoder]\ndepth = 'fast'\ndeepen = false";
    let bench = Bench::new(&format!("turn = '1/5'\naudio_hz = 1550\n{keys}\n{receiver}\n{decoder}\n{sections}"));
    assert!(Command::new("mkfifo").arg(bench.path("audio")).status().unwrap().success());
    bench
}

fn add_signal(bench: &Bench, audio: &mut [f32], mode: &str, audio_hz: u32, message: &str) {
    bench.output(&["encode", "--mode", mode, "--freq", &audio_hz.to_string(), "--output", "signal.wav", message]);
    audio.iter_mut().zip(read_wav(&bench.path("signal.wav"))).for_each(|(sum, value)| *sum += value);
}

/// Eight stations, all 1.6 s late, which is what a fast clock looks like.
fn add_late_crowd(bench: &Bench, audio: &mut [f32]) {
    for station in 0..8 {
        let late = &mut audio[(1.6 * RATE_HZ) as usize..];
        add_signal(bench, late, "ft8", 400 + 100 * station, &format!("CQ DL{station}XYZ JO62"));
    }
}

/// Feeds the slot with the station's own signal and one more. Another beacon is heard in both.
fn feed_two_slots(bench: &Bench, own: Vec<f32>) -> File {
    let mut audio = own;
    audio.resize(2 * SLOT + 5 * RATE_HZ as usize, 0.0);
    for first in [0, SLOT] {
        add_signal(bench, &mut audio[first..], "wspr", 1450, "G4XYZ IO91 30");
    }
    add_late_crowd(bench, &mut audio);
    let mut pipe = File::options().write(true).open(bench.path("audio")).unwrap();
    pipe.write_all(&over_the_air(&audio)).unwrap();
    wait_until("the second slot is decoded", || calls_heard(bench, LISTENED_IN) == ["G4XYZ"]);
    pipe
}

fn calls_heard(bench: &Bench, slot: &str) -> Vec<String> {
    let spots = bench.api("/api/spots")["spots"].take();
    let in_slot = spots.as_array().unwrap().iter().filter(|spot| spot["time"] == slot);
    in_slot.map(|spot| spot["call"].as_str().unwrap().to_owned()).collect()
}

fn clock_state(bench: &Bench) -> Value {
    bench.api("/api/health")["parts"].as_array().unwrap().iter().find(|part| part["name"] == "clock").unwrap()["state"]
        .clone()
}

#[test]
fn the_own_signal_is_kept_out_of_uploads_noise_and_clock_alarms_and_is_reported_as_status() {
    let wsprnet = Wsprnet::start();
    let bench = listening_bench("", &wsprnet.config());
    let _station = bench.run();
    let mut pipe = feed_two_slots(&bench, send(&bench).audio);

    wait_until("the first slot is decoded", || calls_heard(&bench, SENT_IN).len() == 10);
    assert!(calls_heard(&bench, SENT_IN).contains(&"W1AW".to_owned()));
    wait_until("the uploads are done", || wsprnet.spots().len() >= 2 && !wsprnet.statuses().is_empty());
    assert!(wsprnet.spots().iter().all(|spot| spot.call == "G4XYZ"));
    let status = &wsprnet.statuses()[0];
    let fields = ["function", "rcall", "tpct", "tqrg", "dbm", "mode"].map(|name| status[name].as_str());
    assert_eq!(fields, ["wsprstat", "W1AW", "20", "14.097150", "23", "2"]);

    let noise = || bench.output(&["spots", "--noise", "--json"]);
    wait_until("the noise is stored", || noise().contains(LISTENED_IN));
    assert!(!noise().contains(SENT_IN));
    assert_eq!(clock_state(&bench), "ok");

    // The same crowd, heard while the station is not sending, does raise the alarm, and that stops the beacon.
    let mut audio = vec![0.0; 35 * RATE_HZ as usize];
    add_late_crowd(&bench, &mut audio[10 * RATE_HZ as usize..]);
    pipe.write_all(&over_the_air(&audio)).unwrap();
    wait_until("the clock is found wrong", || clock_state(&bench) == "degraded");
    bench.set_clock("2027-03-14T12:09:57Z".parse().unwrap());
    bench.wait_for_reason("the receivers find the clock wrong");
    assert_eq!(bench.radio.times_sent("T 1"), 1);
}

#[test]
fn a_muted_receiver_hears_nothing_while_the_station_sends() {
    let bench = listening_bench("mute = true", "");
    let _station = bench.run();
    let _pipe = feed_two_slots(&bench, send(&bench).audio);
    assert!(calls_heard(&bench, SENT_IN).is_empty());
}
