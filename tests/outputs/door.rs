//! What a hub lets in.

use std::io::{BufRead, BufReader, Write};
use std::net::TcpStream;

use serde_json::json;

use crate::rig::{Rig, beacon, call, cq, noise, slots_ago, with};
use crate::support::{PATIENCE, Wsprnet, free_port, wait_until};

#[test]
fn impossible_rows_are_refused_and_counted_and_reach_nobody() {
    let (wsprnet, port) = (Wsprnet::start(), free_port());
    let mut rig = Rig::start(&format!("{}[cluster]\nenabled = true\nlisten = '127.0.0.1:{port}'\n", wsprnet.config()));
    let mut telnet = TcpStream::connect(("127.0.0.1", port)).unwrap();
    telnet.set_read_timeout(Some(PATIENCE)).unwrap();
    telnet.write_all(b"G4XYZ\r\n").unwrap();
    let mut lines = BufReader::new(telnet).lines().map(Result::unwrap);
    lines.find(|line| line.contains("G4XYZ"));

    let faults = [
        json!({"time": slots_ago(-720)}),
        json!({"time": "2136-01-01T00:00:00Z"}),
        json!({"time": "1969-01-01T00:00:00Z"}),
        json!({"dbm": 255}),
        json!({"dbm": -3}),
        json!({"audio_hz": -8e6}),
        json!({"dial_hz": -7_038_600}),
        json!({"dial_hz": u64::MAX}),
        json!({"snr_db": 1e308}),
        json!({"dt_s": 4000}),
        json!({"drift_hz": -1e9}),
    ];
    let bad_spots = faults.iter().zip(0..).map(|(fault, n)| with(&beacon(&call(n), "IO91"), fault.clone()));
    rig.publish("spots", &Vec::from_iter(bad_spots));
    rig.publish("noise", &[noise(1, 1e308), noise(-720, -120.0)]);
    rig.hear(&[beacon("VK2AB", "QF56"), with(&cq("JA1XYZ", "PM95"), json!({"band": "a new one"}))]);

    let first = lines.find(|line| line.starts_with("DX de")).unwrap();
    assert!(first.contains("VK2AB") || first.contains("JA1XYZ"), "{first}");
    let station = rig.hub.part("north");
    assert_eq!((&station["figures"]["refused_total"], &station["state"]), (&json!(13.0), &json!("degraded")));
    assert!(station["reason"].as_str().unwrap().contains("dated in the future; check the station's clock"));
    rig.hub.stop();
    assert_eq!((rig.hub.export_json(&[]).len(), rig.hub.export_json(&["--noise"]).len()), (2, 0));
    assert_eq!(Vec::from_iter(wsprnet.spots().iter().map(|spot| spot.call.clone())), ["VK2AB"]);
}

#[test]
fn a_spot_in_an_unknown_mode_waits_for_the_hub_s_upgrade() {
    let mut rig = Rig::start("");
    rig.publish("spots", &[with(&cq("G4ABC", "IO91"), json!({"mode": "ft99"}))]);
    rig.hear(&[cq("JA1XYZ", "PM95")]);
    let station = rig.hub.part("north");
    assert!(station["state"] == "degraded" && station["reason"].as_str().unwrap().contains("ft99"), "{station}");
    rig.hub.stop();

    // To the hub, a mode that is renamed to a known one is the same as a mode that it has learned.
    rig.hub.database().execute("UPDATE postponed SET mode = 'ft4', json = replace(json, 'ft99', 'ft4')", []).unwrap();
    rig.hub.start_hub();
    wait_until("it is stored", || rig.hub.export_json(&["--mode", "ft4"]).len() == 1);
    assert_eq!(rig.hub.export_json(&["--mode", "ft4"])[0]["receiver"], "north/hf");
}
