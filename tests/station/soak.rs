//! A station that runs for simulated hours or days while its radio, its services and its process keep failing.

use std::collections::BTreeSet;
use std::fs;

use chrono::Utc;
use serde_json::Value;

use crate::radios::replayer;
use crate::rig::{Rig, Station, number, signal_of, unix_s};
use crate::support::{Behaviour, PskReporter, Wsprnet, free_port};

const HOUR_S: i64 = 3600;
/// In each round: an overflow, a silent loss, a leap second, a sleep of five minutes, and a device error.
const FAULTS: &str = "faults=400:overflow:0.4/900:skip:1.5/1500:skip:-1/2000:skip:300/3000:error:20";
/// The slots of WSPR and of FT8 that those touch, at most.
const TOUCHED_SLOTS: (i64, i64) = (9, 28);
/// The run is cut into stages, and in each the services behave differently.
const STAGES: [Behaviour; 8] = {
    use Behaviour::*;
    [Accept, AddNone, Refuse, Garble, Stall, HangUp, AddAndHangUp, Accept]
};
/// The reporter until the kill. WSPRnet hangs up on it until all else is sent.
const CUT_OFF: &str = "W1AW/B";

#[test]
fn three_hours_with_faults_lose_nothing_unaccounted() {
    soak(3, 1);
}

/// Run it with `cargo test --test station -- --ignored --nocapture week`.
#[test]
#[ignore = "takes twenty minutes"]
fn a_week_with_faults_loses_nothing_and_memory_stays_flat() {
    soak(7 * 24, 4);
}

/// Plays `hours` with a round of faults every `round_hours`, and kills the station once, early on.
fn soak(hours: i64, round_hours: i64) {
    let (rig, wsprnet, mut pskreporter) = (Rig::new(), Wsprnet::start(), PskReporter::start());
    let scene = "--bands 30m --mode ft8,wspr --signals 1,2 --seconds 600 --rate 12k --center 10138k -o 10138000.cf32";
    let sent = rig.simulate(scene);
    let end_s = (Utc::now().timestamp() / HOUR_S - 1) * HOUR_S;
    let start_s = end_s - hours * HOUR_S;
    wsprnet.treat(CUT_OFF, Behaviour::HangUp);
    // Nothing listens there.
    let feed = format!("[wsjtx_udp]\nenabled = true\naddresses = ['127.0.0.1:{}']\n", free_port());
    let services = wsprnet.config() + "timeout_s = 1\n" + &pskreporter.config() + &feed;
    let tables = |from_s: i64, call: &str| {
        let radio = format!("rate=12000,every={},{FAULTS}", round_hours * HOUR_S);
        let keys = "center_hz = 10138000\nbands = ['30m']\nmodes = ['ft8', 'wspr']\n[decoder]\ndepth = 'fast'\n";
        replayer("hf", from_s, end_s - from_s, &radio) + &format!("call = '{call}'\n") + keys + &services
    };

    let mut station = rig.start(&tables(start_s, CUT_OFF));
    station.wait_until("a beacon is heard", |station| station.spots().iter().any(|spot| spot["mode"] == "wspr"));
    station.child.kill().unwrap();
    station.child.wait().unwrap();
    let shown = station.spots();
    let kept = rig.run("spots --json").spots();
    assert!(shown.iter().all(|spot| kept.contains(spot)), "a spot that was shown did not survive the kill");

    let resumed_s = (kept.iter().map(unix_s).fold(0.0, f64::max) as i64 / 120 + 1) * 120;
    let mut station = rig.start(&tables(resumed_s, "W1AW"));
    let mut resident_mb = Vec::new();
    for (stage, behaviour) in (1..).zip(STAGES) {
        wsprnet.behave(behaviour);
        match behaviour {
            Behaviour::Refuse => pskreporter.go_down(),
            Behaviour::Stall => pskreporter.come_up(),
            _ => {}
        }
        let stage_end_s = resumed_s + (end_s - resumed_s - 400) * stage / STAGES.len() as i64;
        while latest_s(&rig) < stage_end_s as f64 {
            let before_s = latest_s(&rig);
            station.wait_until("the station moves on", |_| latest_s(&rig) > before_s);
        }
        resident_mb.push(resident_mb_of(&station));
    }
    station.wait_until("the radio falls silent", |station| {
        station.log().contains("no samples") || latest_s(&rig) >= (end_s - 15) as f64
    });
    let held_back = kept.iter().filter(|spot| spot["mode"] == "wspr").count();
    station.wait_until("only the one reporter waits", |_| outbox(&rig, "wsprnet")["pending"] == held_back);
    assert_eq!(station.part("feed", "wsjtx_udp")["state"], "degraded");
    wsprnet.treat(CUT_OFF, Behaviour::Accept);
    station.wait_until("WSPRnet has everything", |_| outbox(&rig, "wsprnet")["pending"] == 0);
    let pool = station.part("decoder", "pool");
    let decoded = kept.len() + station.stop().len();

    let stored = rig.run("spots --json").spots();
    println!("{} spots in {hours} h; resident MB by stage: {resident_mb:.1?}", stored.len());
    assert_eq!(
        (stored.len(), number(&pool["figures"], "shed_total"), number(&pool["figures"], "panics_total")),
        (decoded, 0.0, 0.0)
    );
    stored.iter().for_each(|spot| _ = signal_of(spot, &sent, 600.0));
    let rounds = (hours + round_hours - 1) / round_hours + 1;
    for (mode, period_s, touched) in [("wspr", 120, TOUCHED_SLOTS.0), ("ft8", 15, TOUCHED_SLOTS.1)] {
        let slots: BTreeSet<_> =
            stored.iter().filter(|spot| spot["mode"] == mode).map(|spot| spot["time"].as_str()).collect();
        assert!(
            slots.len() as i64 >= hours * HOUR_S / period_s - rounds * touched,
            "only {} {mode} slots",
            slots.len()
        );
    }
    for destination in ["wsprnet", "pskreporter"] {
        let outbox = outbox(&rig, destination);
        println!("{outbox}");
        let withheld: f64 = outbox["withheld"].as_object().unwrap().values().filter_map(Value::as_f64).sum();
        assert_eq!(number(&outbox, "uploaded") + withheld + number(&outbox, "pending"), stored.len() as f64);
        assert!(number(&outbox, "uploaded") > 0.0);
    }
    let arrived: BTreeSet<_> = wsprnet.spots().into_iter().map(|spot| (spot.time, spot.call)).collect();
    let account = outbox(&rig, "wsprnet");
    let [duplicates, refused] = ["duplicate", "refused"].map(|rule| account["withheld"][rule].as_f64().unwrap_or(0.0));
    let uploaded = number(&account, "uploaded");
    assert!((uploaded..=uploaded + duplicates).contains(&(arrived.len() as f64)), "{} arrived", arrived.len());
    assert_eq!(wsprnet.offered() as f64, uploaded + duplicates + refused);
    // The first stages fill the caches.
    assert!(resident_mb[7] < 1.25 * resident_mb[3], "memory grew: {resident_mb:?}");
}

/// The time of the last spot that was printed.
fn latest_s(rig: &Rig) -> f64 {
    use std::os::unix::fs::FileExt;
    let file = fs::File::open(rig.path("spots.jsonl")).unwrap();
    let mut tail = [0; 2048];
    let len = file.read_at(&mut tail, file.metadata().unwrap().len().saturating_sub(2048)).unwrap();
    let spots = tail[..len].split(|&byte| byte == b'\n').filter_map(|line| serde_json::from_slice::<Value>(line).ok());
    spots.filter(Value::is_object).map(|spot| unix_s(&spot)).fold(0.0, f64::max)
}

fn outbox(rig: &Rig, destination: &str) -> Value {
    rig.run("spots --uploads --json").spots().into_iter().find(|line| line["destination"] == destination).unwrap()
}

fn resident_mb_of(station: &Station) -> f64 {
    let status = fs::read_to_string(format!("/proc/{}/status", station.child.id())).unwrap();
    let line = status.lines().find(|line| line.starts_with("VmRSS:")).unwrap();
    line.split_whitespace().nth(1).unwrap().parse::<f64>().unwrap() / 1024.0
}
