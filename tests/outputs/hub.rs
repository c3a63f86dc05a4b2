use std::collections::BTreeSet;
use std::fs;
use std::io::Write;
use std::process::{Command, Stdio};

use serde_json::Value;
use tempfile::TempDir;

use crate::browser::Browser;
use crate::rig::{Broker, Node, Process, bandskim};
use crate::support::{PskReporter, get, wait_until};

const PASSWORD: &str = "s3cret-sauce";

/// A third of the simulated band: three slots of FT8, at four bytes a sample.
pub const THIRD_BYTES: usize = 45 * 12_000 * 4;

pub fn simulated_band() -> Vec<u8> {
    let command = "simulate --output - --mode ft8 --signals 3 --rate 12000 --center 14076000 --seconds 135";
    let samples = bandskim(command.split(' ')).stdout;
    assert_eq!(samples.len(), 3 * THIRD_BYTES);
    samples
}

pub fn station(broker: &Broker, name: &str) -> Node {
    let receiver = r#"
        [decoder]
        threads = 1
        depth = "fast"
        deepen = false
        [[receiver]]
        name = "hf"
        pipe = "-"
        format = "cs16"
        sample_rate = 12000
        center_hz = 14076000
        start_time = "2026-01-01T12:00:00Z"
        bands = ["20m"]
        modes = ["ft8"]
    "#;
    Node::new(&format!("{}station = \"{name}\"\n{receiver}", broker.config()))
}

/// The stored spots and noise readings, with the receivers named as a hub names them.
fn holdings(node: &Node, prefix: &str) -> Vec<String> {
    let rows = [node.export_json(&[]), node.export_json(&["--noise"])].concat();
    let rename = |mut row: Value| {
        row["receiver"] = format!("{prefix}{}", row["receiver"].as_str().unwrap()).into();
        row.to_string()
    };
    let mut rows: Vec<_> = rows.into_iter().map(rename).collect();
    rows.sort();
    rows
}

#[test]
fn two_stations_lose_nothing_though_the_broker_and_the_hub_both_crash() {
    let (mut broker, psk, band) = (Broker::start(), PskReporter::start(), simulated_band());
    let mut hub = Node::new(&broker.config());
    let mut stations = ["north", "south"].map(|name| station(&broker, name));
    hub.start_hub();
    let mut pipes = stations.each_mut().map(Node::start_station);
    let mut receive = |third: usize| {
        pipes.iter_mut().for_each(|pipe| pipe.write_all(&band[third * THIRD_BYTES..][..THIRD_BYTES]).unwrap());
    };
    let pending = |station: &Node| station.export_json(&["--uploads"])[0]["pending"].as_u64().unwrap();

    receive(0);
    wait_until("the hub hears both", || {
        BTreeSet::from_iter(hub.export_json(&[]).iter().map(|spot| spot["receiver"].to_string())).len() == 2
    });
    broker.crash();
    receive(1);
    wait_until("both have a backlog", || stations.iter().all(|station| pending(station) > 0));
    hub.crash();
    // The broker has forgotten the hub, so the backlog goes nowhere.
    broker.come_up();
    wait_until("the backlog is published", || stations.iter().all(|station| pending(station) == 0));
    hub.configure(&(broker.config() + &psk.config().replace("0.4", "3600")));
    hub.start_hub();
    receive(2);

    let all_heard = |stations: &[Node; 2]| {
        let mut rows = [holdings(&stations[0], "north/"), holdings(&stations[1], "south/")].concat();
        rows.sort();
        rows
    };
    wait_until("both have a noise reading", || stations.iter().all(|one| !one.export_json(&["--noise"]).is_empty()));
    wait_until("the hub has caught up", || holdings(&hub, "") == all_heard(&stations));
    drop(pipes);
    stations.iter_mut().for_each(Node::wait);
    wait_until("the hub has the last spots", || holdings(&hub, "") == all_heard(&stations));
    wait_until("the hub knows that they left", || {
        ["north", "south"].iter().all(|one| hub.part(one)["state"] == "degraded")
    });
    assert!(hub.export_json(&[]).len() > 30);

    hub.stop();
    let account = &hub.export_json(&["--uploads"])[0];
    assert!(account["withheld"]["weaker_copy"].as_u64() > Some(0), "{account}");
    assert_eq!(account["uploaded"], psk.spots().len());
}

#[test]
fn a_station_shows_its_waterfall_and_publishes_plain_json() {
    let broker = Broker::start();
    let mut north = station(&broker, "north");
    let log = north.directory.path().join("topics");
    let printed = || fs::read_to_string(&log).unwrap();
    let mut subscriber = broker.client("mosquitto_sub", "#");
    subscriber.args(["-F", "%q %t %p"]).stdin(Stdio::null()).stdout(fs::File::create(&log).unwrap());
    let _subscriber = Process::spawn(&mut subscriber);
    let mut pipe = north.start_station();
    wait_until("the health is published", || printed().contains("1 bandskim/north/health {\"ok\":true"));
    pipe.write_all(&simulated_band()).unwrap();
    for start in ["1 bandskim/north/spots {\"file\":null,\"time\":\"2026-01-01T12:00:", "1 bandskim/north/noise {"] {
        wait_until(start, || printed().contains(start));
    }

    let mut page = Browser::start();
    page.resize(1400, 1400);
    page.open(north.web_port);
    page.wait_for_text("#waterfalls", "20m FT8");
    page.wait_for_text("#parts", "Sample rate");
    page.wait_for("!!document.querySelector('#spectra .trace') && !!document.querySelector('#spectra rect')");
    page.wait_for(
        "document.querySelector('#waterfalls canvas').getContext('2d').getImageData(2, 90, 1, 1).data[3] > 0",
    );
    assert!(page.errors.is_empty(), "{:#?}", page.errors);

    north.crash();
    wait_until("the broker tells of its end", || printed().contains("\"offline\":true"));
}

/// A broker that speaks only TLS, under a certificate of its own making, and wants a password.
fn guarded_broker() -> Broker {
    let directory = TempDir::new().unwrap();
    let key = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2";
    for command in [
        format!("openssl {key} -subj /CN=ca -keyout ca.key -out ca.pem"),
        format!(
            "openssl {key} -subj /CN=broker -keyout broker.key -out broker.pem -CA ca.pem -CAkey ca.key \
             -addext subjectAltName=IP:127.0.0.1 -addext basicConstraints=CA:FALSE"
        ),
        format!("openssl {key} -subj /CN=stranger -keyout stranger.key -out stranger.pem"),
        format!("mosquitto_passwd -c -b passwords ham {PASSWORD}"),
    ] {
        let words: Vec<_> = command.split(' ').collect();
        let output = Command::new(words[0]).args(&words[1..]).current_dir(&directory).output().unwrap();
        assert!(output.status.success(), "{command}: {}", String::from_utf8_lossy(&output.stderr));
    }
    Broker::start_with(directory, "certfile broker.pem\nkeyfile broker.key\npassword_file passwords")
}

#[test]
fn the_broker_is_reached_by_tls_with_a_password_that_is_never_shown() {
    let broker = guarded_broker();
    let file = |name: &str| broker.directory.path().join(name).display().to_string();
    fs::write(file("password"), format!("{PASSWORD}\r\n")).unwrap();
    for (ca_file, password, outcome) in [
        ("ca.pem", format!("password = \"{PASSWORD}\""), "connected to"),
        ("ca.pem", format!("password_file = '{}'", file("password")), "connected to"),
        ("ca.pem", format!("password = \"{PASSWORD}-not\""), "login was refused"),
        ("stranger.pem", format!("password = \"{PASSWORD}\""), "TLS failed"),
    ] {
        let mut hub =
            Node::new(&format!("{}ca_file = '{}'\nusername = \"ham\"\n{password}\n", broker.config(), file(ca_file)));
        hub.start_hub();
        wait_until(outcome, || hub.part("mqtt")["reason"].as_str().unwrap().contains(outcome));
        let pages = ["/api/health", "/api/station", "/metrics"].map(|path| get(hub.web_port, path).unwrap().1);
        assert!(!(pages.concat() + &hub.log()).contains(PASSWORD));
    }
}
