//! The store of a running program, when its files are taken, locked or full.

use std::collections::BTreeSet;
use std::fs;
use std::io::Write;

use crate::rig::{Node, Rig, call, cq};
use crate::support::{get, wait_until};

/// Returns once the hub has failed to store them, and says why.
fn fail_to_store(rig: &mut Rig, spots: usize, cure: &str) {
    rig.publish("spots", &Vec::from_iter((0..spots).map(|n| cq(&call(n), "IO91"))));
    let received = || rig.hub.part("mqtt")["figures"]["rows_total"].as_f64().unwrap_or(0.0) as usize;
    wait_until("the hub has them", || received() >= spots);
    wait_until("the store has failed", || rig.hub.part("database")["state"] == "failed");
    let part = rig.hub.part("database");
    assert!(part["reason"].as_str().unwrap().contains(cure), "{part}");
}

#[test]
fn a_data_directory_that_is_deleted_comes_back_though_nothing_is_heard() {
    let mut rig = Rig::start("");
    rig.hear(&[cq("G4ABC", "IO91")]);
    fs::rename(rig.hub.data(), rig.hub.directory.path().join("bin")).unwrap();
    fs::remove_dir_all(rig.hub.directory.path().join("bin")).unwrap();
    wait_until("the store tells", || rig.hub.part("database")["reason"].as_str().unwrap().contains("deleted or moved"));
    rig.hear(&[cq("JA1XYZ", "PM95")]);
    rig.hub.crash();
    assert_eq!(rig.hub.export_json(&[]).len(), 2);
}

#[test]
fn a_stop_with_a_locked_store_keeps_the_spots() {
    let mut rig = Rig::start("");
    let intruder = rig.hub.database();
    intruder.execute_batch("BEGIN IMMEDIATE").unwrap();
    fail_to_store(&mut rig, 7, "close that program");
    assert!(rig.hub.end().success() && rig.hub.log().contains("7 spots wait in"), "{}", rig.hub.log());
    drop(intruder);
    assert_eq!(rig.hub.export_json(&[]).len(), 7);
}

#[test]
fn a_stop_with_no_room_anywhere_says_how_many_spots_are_lost() {
    let mut rig = Rig::start("");
    rig.hub.fill_disk(true);
    fail_to_store(&mut rig, 7, "free some space");
    assert_eq!(rig.hub.end().code(), Some(1));
    let log = rig.hub.log();
    assert!(log.contains("error: 7 spots and 0 noise readings could not be stored") && log.contains("lost"), "{log}");
}

#[test]
fn a_stop_without_a_data_directory_leaves_the_spots_in_the_temporary_one() {
    let mut rig = Rig::start("");
    let (data, away) = (rig.hub.data(), rig.hub.directory.path().join("away"));
    // The directory is a link to a disk that goes away.
    rig.hub.stop();
    fs::rename(&data, &away).unwrap();
    std::os::unix::fs::symlink(&away, &data).unwrap();
    rig.hub.start_hub();
    fs::rename(&away, away.with_extension("unplugged")).unwrap();
    fail_to_store(&mut rig, 7, "cannot use the data directory");
    assert_eq!(rig.hub.end().code(), Some(1));

    fs::rename(away.with_extension("unplugged"), &away).unwrap();
    let log = rig.hub.log();
    let refuge = std::path::Path::new(log.split("They are in ").nth(1).unwrap().split(';').next().unwrap());
    fs::rename(refuge, data.join(refuge.file_name().unwrap())).unwrap();
    assert_eq!(rig.hub.export_json(&[]).len(), 7);
}

#[test]
fn damage_that_only_a_query_meets_shows_in_health() {
    let mut rig = Rig::start("");
    rig.hear(&[cq("G4ABC", "IO91")]);
    rig.hub.stop();
    rig.hub.wreck("spots_by_channel");
    rig.hub.start_hub();
    assert_eq!(get(rig.hub.web_port, "/api/spots").unwrap().0, 500);
    wait_until("the store tells", || rig.hub.part("database")["reason"].as_str().unwrap().contains("is damaged"));
}

#[test]
fn each_passband_on_a_dial_has_its_own_noise() {
    let receiver = "[[receiver]]\npipe = '-'\nformat = 's16'\nsample_rate = 12000\ndial_hz = 14074000\n";
    let mut node = Node::new(&format!("{receiver}modes = ['ft8', 'wspr']\nstart_time = '2026-01-01T12:00:00Z'\n"));
    let (mut pipe, mut rng) = (node.start_station(), fastrand::Rng::with_seed(1));
    pipe.write_all(&Vec::from_iter((0..130 * 12_000).flat_map(|_| rng.i16(-999..999).to_le_bytes()))).unwrap();
    let series = || node.get("/api/noise?since=2026-01-01&until=2026-01-02")["noise"].as_array().map_or(0, Vec::len);
    wait_until("there are two series", || series() == 2);
    drop(pipe);
    node.wait();

    let readings = node.export_json(&["--noise"]);
    let widths = readings.iter().map(|row| (row["high_hz"].as_u64().unwrap() - row["low_hz"].as_u64().unwrap()) > 1000);
    assert_eq!((readings.len(), BTreeSet::from_iter(widths).len()), (2, 2), "{readings:?}");
    let csv = node.export(&["--noise", "--format", "csv"]);
    let last_fields = format!(",{},{}\n", readings[1]["low_hz"], readings[1]["high_hz"]);
    assert!(csv.contains(",overloads,low_hz,high_hz\n") && csv.ends_with(&last_fields), "{csv}");
}
