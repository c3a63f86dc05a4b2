use std::collections::BTreeSet;

use serde_json::{Value, json};

use crate::rig::{Node, Rig, beacon, call, cq, slots_ago, with};
use crate::support::{Behaviour, PskReporter, PskSpot, Wsprnet, wait_until};

fn account(hub: &Node, destination: &str) -> Value {
    hub.export_json(&["--uploads"]).into_iter().find(|line| line["destination"] == destination).unwrap()
}

fn wait_until_sent(hub: &Node, destination: &str) {
    wait_until("nothing is pending", || account(hub, destination)["pending"] == 0);
}

/// Replaces the stand-in's short interval with one that no test waits out.
fn rarely(section: &str) -> String {
    section.replace("interval_s = 0.4", "interval_s = 3600")
}

#[test]
fn each_service_gets_its_spots_and_every_other_is_accounted_for() {
    let (wsprnet, psk) = (Wsprnet::start(), PskReporter::start());
    let mut rig = Rig::start(&format!("{}assisted = false\n{}", rarely(&wsprnet.config()), rarely(&psk.config())));
    rig.hear(&[
        cq("G4ABC", "IO91"),
        with(&cq("JA1XYZ", ""), json!({"message": "K1ABC JA1XYZ RR73", "grid": null, "dial_hz": 10_368_200_000_u64})),
        with(&cq("", ""), json!({"message": "K1ABC <...> -07", "call": null, "grid": null})),
        beacon("VK2AB", "QF56"),
        with(&beacon("VK2AB", "QF56"), json!({"receiver": "loop", "snr_db": -19.0})),
        with(&beacon("PJ4/K1ABC", ""), json!({"mode": "fst4w-900", "grid": null, "reporter": "W1AW/B"})),
        with(&beacon("F5XYZ", "JN18"), json!({"assisted": true})),
    ]);
    assert_eq!((wsprnet.requests(), account(&rig.hub, "wsprnet")["pending"].as_u64()), (0, Some(7)));
    rig.hub.stop();

    let lines: Vec<_> = wsprnet
        .spots()
        .iter()
        .map(|s| format!("{} {} {} {:.1} {}", s.reporter, s.call, s.snr_db, s.freq_hz, s.mode_code))
        .collect();
    assert_eq!(lines, ["W1AW VK2AB -19 7040066.3 2", "W1AW/B PJ4/K1ABC -24 7040066.3 16"]);
    assert_eq!(wsprnet.spots()[0].time, slots_ago(0).format("%y%m%d %H%M").to_string());
    assert_eq!(account(&rig.hub, "wsprnet")["withheld"], json!({"other_mode": 3, "weaker_copy": 1, "assisted": 1}));

    let spots = psk.spots();
    let lines: Vec<_> = spots.iter().map(|s| format!("{} {} {} {}", s.reporter, s.call, s.grid, s.mode)).collect();
    assert_eq!(
        lines,
        [
            "W1AW G4ABC IO91 FT8",
            "W1AW JA1XYZ  FT8",
            "W1AW VK2AB QF56 WSPR",
            "W1AW F5XYZ JN18 WSPR",
            "W1AW/B PJ4/K1ABC  FST4W"
        ]
    );
    let PskSpot { freq_hz, snr_db, unix_s, ref reporter_grid, .. } = spots[1];
    assert_eq!(
        (freq_hz, snr_db, i64::from(unix_s), &reporter_grid[..]),
        (10_368_201_235, -12, slots_ago(0).timestamp(), "FN31pr")
    );
    assert_eq!(account(&rig.hub, "pskreporter")["withheld"], json!({"no_sender": 1, "weaker_copy": 1}));
}

#[test]
fn slow_refusing_and_garbled_replies_lose_nothing_and_stall_nothing() {
    let wsprnet = Wsprnet::start();
    let mut rig = Rig::start(&format!("{}timeout_s = 1\n", wsprnet.config()));
    for (number, (behaviour, complaint)) in [
        (Behaviour::Refuse, "503"),
        (Behaviour::Garble, "does not confirm"),
        (Behaviour::HangUp, "cannot reach"),
        (Behaviour::Stall, "in time"),
    ]
    .into_iter()
    .enumerate()
    {
        wsprnet.behave(behaviour);
        rig.hear(&[beacon(&call(number), "IO91")]);
        wait_until(complaint, || rig.hub.part("wsprnet")["reason"].as_str().unwrap().contains(complaint));
        assert_eq!(rig.hub.part("wsprnet")["state"], "degraded");
    }
    wsprnet.behave(Behaviour::Accept);
    wait_until_sent(&rig.hub, "wsprnet");
    assert_eq!(wsprnet.spots().into_iter().map(|spot| spot.call).collect::<BTreeSet<_>>(), (0..4).map(call).collect());
    assert!(rig.hub.part("wsprnet")["reason"].as_str().unwrap().contains("spot(s) added"));
}

#[test]
fn after_a_days_outage_and_a_crash_the_backlog_goes_out_at_once_in_small_parts() {
    const SPOTS: usize = 1440;
    let (wsprnet, mut psk) = (Wsprnet::start(), PskReporter::start());
    wsprnet.behave(Behaviour::Refuse);
    psk.go_down();
    let mut rig = Rig::start(&(wsprnet.config() + &psk.config()));
    let day = (0..SPOTS).map(|n| with(&beacon(&call(n), "IO91"), json!({"time": slots_ago(720 - n as i64 / 2)})));
    rig.hear(&Vec::from_iter(day));
    wait_until("both have failed", || {
        ["wsprnet", "pskreporter"].iter().all(|name| rig.hub.part(name)["state"] == "degraded")
    });
    rig.hub.crash();

    wsprnet.behave(Behaviour::Accept);
    psk.come_up();
    rig.hub.configure(&rarely(&(rig.broker.config() + &wsprnet.config() + &psk.config())));
    rig.hub.start_hub();
    wait_until_sent(&rig.hub, "wsprnet");
    wait_until_sent(&rig.hub, "pskreporter");
    psk.go_down();

    assert_eq!(
        wsprnet.spots().into_iter().map(|spot| spot.call).collect::<Vec<_>>(),
        Vec::from_iter((0..SPOTS).map(call))
    );
    assert_eq!(psk.spots().into_iter().map(|spot| spot.call).collect::<Vec<_>>(), Vec::from_iter((0..SPOTS).map(call)));
    let messages = psk.messages();
    assert!(messages.iter().all(|(from, message)| message.len() <= 952 && *from == messages[0].0));
}

#[test]
fn psk_reporter_can_be_reached_by_tcp() {
    let psk = PskReporter::start();
    psk.accept_tcp();
    let mut rig = Rig::start(&format!("{}transport = \"tcp\"\n", rarely(&psk.config())));
    rig.hear(&Vec::from_iter((0..100).map(|n| cq(&call(n), "IO91"))));
    rig.hub.stop();
    assert_eq!((psk.messages().len(), psk.spots().len()), (1, 100));
}

#[test]
fn what_is_heard_while_uploading_is_off_stays_at_home() {
    let wsprnet = Wsprnet::start();
    let mut rig = Rig::start(&wsprnet.config());
    for (number, sections) in [String::new(), wsprnet.config()].into_iter().enumerate() {
        rig.hub.stop();
        rig.hub.configure(&(rig.broker.config() + &sections));
        rig.hub.start_hub();
        rig.hear(&[beacon(&call(number), "IO91")]);
    }
    rig.hub.stop();
    assert_eq!(wsprnet.spots().into_iter().map(|spot| spot.call).collect::<Vec<_>>(), [call(1)]);
}
