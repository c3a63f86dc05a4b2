use std::collections::{BTreeMap, BTreeSet};

use chrono::{SubsecRound, TimeDelta, Utc};
use serde_json::{Value, json};

use crate::rig::{Broker, Node, Rig, beacon, call, cq, slots_ago, with};
use crate::support::{Behaviour, PskReporter, PskSpot, Wsprnet, wait_until};

pub fn account(hub: &Node, destination: &str) -> Value {
    hub.export_json(&["--uploads"]).into_iter().find(|line| line["destination"] == destination).unwrap()
}

pub fn wait_until_sent(hub: &Node, destination: &str) {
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
    wait_until("only what will be sent is pending", || account(&rig.hub, "wsprnet")["pending"] == 2);
    wait_until("health agrees", || rig.hub.part("wsprnet")["figures"]["pending"] == 2.0);
    assert_eq!(wsprnet.requests(), 0);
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
    wait_until("the count is shown", || rig.hub.part("wsprnet")["reason"].as_str().unwrap().contains("spot(s) added"));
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
fn psk_reporter_gets_one_lasting_connection_and_an_exporter_for_each_reporter() {
    let psk = PskReporter::start();
    psk.serve_tcp(psk.listen_tcp());
    let mut rig = Rig::start(&format!("{}transport = \"tcp\"\n", psk.config()));
    for round in 0..3 {
        let heard =
            |n: usize| with(&cq(&call(100 * round + n), "IO91"), json!({"reporter": (["W1AW", "W1AW/B"][n % 2])}));
        rig.hear(&Vec::from_iter((0..100).map(heard)));
        wait_until_sent(&rig.hub, "pskreporter");
    }
    rig.hub.stop();

    let (messages, spots) = (psk.messages(), psk.spots());
    assert!(spots.len() == 300 && messages.iter().all(|(from, _)| *from == messages[0].0));
    let mut sequences = BTreeMap::<_, Vec<_>>::new();
    for (_, message) in &messages {
        let [sequence, exporter] = [8, 12].map(|at| u32::from_be_bytes(message[at..at + 4].try_into().unwrap()));
        let is_second_reporter = message.windows(6).any(|text| text == b"W1AW/B");
        sequences.entry((exporter, is_second_reporter)).or_default().push(sequence);
    }
    let exporters = BTreeSet::from_iter(sequences.keys().map(|(exporter, _)| exporter));
    assert_eq!((sequences.len(), exporters.len()), (2, 2));
    assert!(
        sequences.values().all(|numbers| [0, 50, 100].iter().all(|spots| numbers.contains(spots))),
        "{sequences:?}"
    );
}

#[test]
fn psk_reporter_gets_nothing_older_than_3000_s_and_no_repeat_within_20_minutes() {
    let (mut psk, first) = (PskReporter::start(), Utc::now().trunc_subsecs(0) - TimeDelta::minutes(40));
    let at = |slots: i64| first + TimeDelta::minutes(2 * slots);
    let mut rig = Rig::start(&psk.config().replace("max_age_s = 604800", ""));
    rig.hear(&[-6, 0, 9, 10].map(|slots| with(&cq("G4ABC", "IO91"), json!({"time": at(slots)}))));
    wait_until_sent(&rig.hub, "pskreporter");
    psk.go_down();
    let times = Vec::from_iter(psk.spots().iter().map(|spot| i64::from(spot.unix_s)));
    assert_eq!(times, [0, 10].map(|slots| at(slots).timestamp()));
    assert_eq!(account(&rig.hub, "pskreporter")["withheld"], json!({"too_old": 1, "repeat": 1}));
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

#[test]
fn a_released_store_goes_on_from_its_upload_position() {
    let (mut psk, broker) = (PskReporter::start(), Broker::start());
    let mut hub = Node::new(&(broker.config() + &psk.config()));
    std::fs::create_dir(hub.data()).unwrap();
    let first_is_sent = r#"UPDATE cursors SET position = (SELECT min(id) FROM spots), outcomes = '{"uploaded":1}'"#;
    let sql = include_str!("released/store_1.sql").to_owned() + first_is_sent;
    hub.database().execute_batch(&sql).unwrap();
    let before = account(&hub, "pskreporter");
    assert_eq!((&before["uploaded"], &before["pending"]), (&json!(1), &json!(2)));

    hub.start_hub();
    wait_until_sent(&hub, "pskreporter");
    psk.go_down();
    assert_eq!((psk.spots().len(), &account(&hub, "pskreporter")["uploaded"]), (2, &json!(3)));
}
