//! A station and its hub, while their stores meet one fault after another. The hub must end with every spot that the
//! station ever printed, each once.

use std::collections::BTreeSet;
use std::fs;
use std::io::{BufRead, BufReader, Write};
use std::process::{ChildStdin, Stdio};
use std::sync::{Arc, Mutex};
use std::thread::{self, JoinHandle};

use chrono::{DateTime, TimeDelta, Utc};
use rustix::process::Signal;
use serde_json::Value;

use crate::hub::{THIRD_BYTES, simulated_band, station};
use crate::rig::{Broker, Node};
use crate::support::wait_until;

#[test]
fn a_round_of_faults_in_both_stores_loses_no_spot() {
    soak(1);
}

/// Run it with `cargo test --test outputs -- --ignored --nocapture ten_rounds`.
#[test]
#[ignore = "takes six minutes"]
fn ten_rounds_of_faults_in_both_stores_lose_no_spot() {
    soak(10);
}

fn soak(rounds: usize) {
    let mut soak = Soak::start();
    for _ in 0..rounds {
        soak.fill_the_station_s_disk_and_kill_it();
        soak.restore_the_station_s_backup();
        soak.delete_and_rename_the_files();
        soak.fill_the_hub_s_disk_and_kill_it();
        soak.lock_the_station_s_store_and_stop_it();
        soak.wreck_the_summaries();
    }
    println!("{} spots in {} runs of the station", soak.printed.lock().unwrap().len(), soak.runs);
}

struct Soak {
    broker: Broker,
    hub: Node,
    north: Node,
    band: Vec<u8>,
    /// The station's input, and the thread that reads its output.
    run: Option<(ChildStdin, JoinHandle<()>)>,
    runs: i32,
    printed: Arc<Mutex<BTreeSet<String>>>,
}

fn key(spot: &Value) -> String {
    format!("{} {} {}", spot["time"], spot["audio_hz"], spot["message"])
}

impl Soak {
    fn start() -> Self {
        let broker = Broker::start();
        let (mut hub, north) = (Node::new(&broker.config()), station(&broker, "north"));
        hub.start_hub();
        Self { broker, hub, north, band: simulated_band(), run: None, runs: 0, printed: Arc::default() }
    }

    /// Each run hears the same band, five minutes after the last one did.
    fn start_station(&mut self) {
        let noon: DateTime<Utc> = "2026-01-01T12:00:00Z".parse().unwrap();
        let [last, next] = [self.runs, self.runs + 1].map(|run| format!("{:?}", noon + TimeDelta::minutes(5) * run));
        let config = fs::read_to_string(self.north.config()).unwrap();
        fs::write(self.north.config(), config.replace(&last, &next)).unwrap();
        self.runs += 1;
        let mut command = self.north.command("run");
        let child = self.north.launch(command.arg("--json").stdin(Stdio::piped()).stdout(Stdio::piped()));
        let (output, printed) = (BufReader::new(child.stdout.take().unwrap()), self.printed.clone());
        let note = move |line: String| _ = printed.lock().unwrap().insert(key(&serde_json::from_str(&line).unwrap()));
        let reader = thread::spawn(move || output.lines().map(Result::unwrap).for_each(note));
        self.run = Some((child.stdin.take().unwrap(), reader));
        wait_until("the station has started", || self.north.part("hf").is_object());
    }

    /// Plays two slots and the start of a third, and waits until their spots are printed.
    fn receive(&mut self) {
        let before = self.printed.lock().unwrap().len();
        self.run.as_mut().unwrap().0.write_all(&self.band[..THIRD_BYTES * 4 / 5]).unwrap();
        let figures = || self.north.part("hf 14.074 MHz ft8")["figures"].clone();
        wait_until("two slots are decoded", || figures()["slots_total"] == 2.0);
        let decoded = figures()["spots_total"].as_f64().unwrap() as usize;
        assert!(decoded > 0);
        wait_until("they are printed", || self.printed.lock().unwrap().len() == before + decoded);
    }

    fn station_has_ended(&mut self) {
        self.run.take().unwrap().1.join().unwrap();
    }

    fn stop_station(&mut self) {
        assert!(self.north.end().success(), "{}", self.north.log());
        self.station_has_ended();
    }

    #[track_caller]
    fn wait_for_the_hub(&self) {
        wait_until("the hub has every spot, once", || {
            let mut stored = Vec::from_iter(self.hub.export_json(&[]).iter().map(key));
            stored.sort();
            stored.iter().eq(self.printed.lock().unwrap().iter())
        });
    }

    /// The hub gets the next run's spots only by asking for them, as it does if it believes the ids.
    fn run_the_station_behind_the_hub_s_back(&mut self) {
        self.hub.stop();
        self.broker.crash();
        self.broker.come_up();
        self.start_station();
        self.receive();
        wait_until("they are published", || self.north.export_json(&["--uploads"])[0]["pending"] == 0);
        self.hub.start_hub();
        // A restart makes the station tell its last id without waiting for the next heartbeat.
        self.stop_station();
        self.start_station();
        self.wait_for_the_hub();
    }

    fn fill_the_station_s_disk_and_kill_it(&mut self) {
        self.start_station();
        wait_until("the hub knows it", || self.hub.part("north").is_object());
        self.north.fill_disk(true);
        self.receive();
        self.wait_for_the_hub();
        self.north.crash();
        self.station_has_ended();
        self.run_the_station_behind_the_hub_s_back();
    }

    fn restore_the_station_s_backup(&mut self) {
        let backup = self.north.directory.path().join("backup.sqlite");
        self.north.export(&["--backup", backup.to_str().unwrap()]);
        self.receive();
        self.wait_for_the_hub();
        self.stop_station();
        self.north.export(&["--restore", backup.to_str().unwrap()]);
        self.run_the_station_behind_the_hub_s_back();
    }

    fn delete_and_rename_the_files(&mut self) {
        let kept = self.north.export_json(&[]).len();
        fs::rename(self.north.data(), self.north.directory.path().join("bin")).unwrap();
        fs::remove_dir_all(self.north.directory.path().join("bin")).unwrap();
        fs::rename(self.hub.data().join("bandskim.sqlite"), self.hub.data().join("moved")).unwrap();
        [&self.north, &self.hub].iter().for_each(|node| node.signal(Signal::HUP));
        self.receive();
        wait_until("the hub's file is back", || self.hub.data().join("bandskim.sqlite").exists());
        self.wait_for_the_hub();
        self.stop_station();
        assert!(self.north.export_json(&[]).len() > kept);
    }

    fn fill_the_hub_s_disk_and_kill_it(&mut self) {
        self.hub.fill_disk(true);
        self.start_station();
        self.receive();
        wait_until("the hub's store has failed", || self.hub.part("database")["state"] == "failed");
        self.hub.crash();
        self.hub.start_hub();
        self.stop_station();
    }

    fn lock_the_station_s_store_and_stop_it(&mut self) {
        self.broker.crash();
        self.start_station();
        let intruder = self.north.database();
        intruder.execute_batch("BEGIN IMMEDIATE").unwrap();
        self.receive();
        self.stop_station();
        self.broker.come_up();
    }

    fn wreck_the_summaries(&mut self) {
        self.hub.stop();
        self.north.wreck("heard");
        self.hub.wreck("activity");
        self.hub.start_hub();
        wait_until("the hub has mended its store", || self.hub.part("database")["figures"]["rebuilds_total"] == 1.0);
        self.start_station();
        self.receive();
        self.wait_for_the_hub();
        wait_until("nothing is missing", || self.hub.part("north")["figures"]["pending"] == 0.0);
        self.stop_station();
        self.wait_for_the_hub();
    }
}
