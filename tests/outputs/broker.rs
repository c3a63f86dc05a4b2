//! A station's dealings with a Mosquitto that refuses, is old, or has met its twin.

use std::fs;
use std::io::{self, Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::sync::{Arc, Mutex};
use std::thread;
use std::time::{Duration, Instant};

use serde_json::Value;
use tempfile::TempDir;

use crate::rig::{Broker, Node, bandskim};
use crate::support::wait_until;

fn station(port: u16) -> Node {
    let source = "pipe = '-'\nformat = 'cs16'\nsample_rate = 12000\ncenter_hz = 14076000";
    let receiver = format!("{source}\nstart_time = '2026-01-01T12:00:00Z'\nbands = ['20m']\nmodes = ['ft8']");
    let mqtt = format!("enabled = true\naddress = '127.0.0.1:{port}'\nstation = 'north'");
    Node::new(&format!("[mqtt]\n{mqtt}\n[decoder]\ndepth = 'fast'\ndeepen = false\n[[receiver]]\n{receiver}\n"))
}

fn hear_two_slots(pipe: &mut impl Write) {
    let command = "simulate --output - --mode ft8 --signals 3 --rate 12000 --center 14076000 --seconds 35";
    pipe.write_all(&bandskim(command.split(' ')).stdout).unwrap();
}

fn account(station: &Node) -> Value {
    station.export_json(&["--uploads"]).remove(0)
}

#[track_caller]
fn wait_for_reason(station: &Node, words: &str) {
    wait_until(words, || station.part("mqtt")["reason"].as_str().is_some_and(|reason| reason.contains(words)));
}

#[track_caller]
fn wait_until_published(station: &Node) {
    wait_until("every spot is published", || {
        let spots = station.export_json(&[]).len();
        spots > 0 && account(station)["uploaded"] == spots
    });
}

/// A port that leads to the broker. `meddle` gets the first bytes of each connection, and says how long it may last.
fn relay(broker: &Broker, meddle: impl Fn(&mut [u8]) -> Option<Duration> + Send + 'static) -> u16 {
    let (listener, broker_port) = (TcpListener::bind("127.0.0.1:0").unwrap(), broker.port);
    let port = listener.local_addr().unwrap().port();
    let carry = |from: &TcpStream, to: &TcpStream| {
        let (mut from, mut to) = (from.try_clone().unwrap(), to.try_clone().unwrap());
        thread::spawn(move || (io::copy(&mut from, &mut to), to.shutdown(Shutdown::Write)));
    };
    thread::spawn(move || -> io::Result<()> {
        loop {
            let (mut client, mut server) = (listener.accept()?.0, TcpStream::connect(("127.0.0.1", broker_port))?);
            let mut greeting = [0; 12];
            client.read_exact(&mut greeting)?;
            let life = meddle(&mut greeting);
            server.write_all(&greeting)?;
            carry(&client, &server);
            carry(&server, &client);
            if let Some(life) = life {
                thread::sleep(life);
                client.shutdown(Shutdown::Both).ok();
            }
        }
    });
    port
}

fn broker_allowing(topic: &str) -> Broker {
    let directory = TempDir::new().unwrap();
    fs::write(directory.path().join("acl"), format!("topic write bandskim/north/{topic}\n")).unwrap();
    Broker::start_with(directory, "allow_anonymous true\nacl_file acl")
}

#[test]
fn spots_that_the_access_list_denies_stay_pending_until_it_allows_them() {
    let mut broker = broker_allowing("health");
    let mut north = station(broker.port);
    let mut pipe = north.start_station();
    hear_two_slots(&mut pipe);
    wait_for_reason(&north, "the broker refuses writing bandskim/north/spots (NotAuthorized); check its access list");
    assert_eq!((&north.part("mqtt")["state"], &account(&north)["uploaded"]), (&"degraded".into(), &0.into()));

    fs::write(broker.directory.path().join("acl"), "topic write bandskim/north/#\n").unwrap();
    broker.crash();
    broker.come_up();
    wait_until_published(&north);
    wait_until("the refusal is over", || !north.part("mqtt")["reason"].as_str().unwrap().contains("refuses"));
}

#[test]
fn a_denied_topic_does_not_hold_up_the_spots() {
    let broker = broker_allowing("spots");
    let mut north = station(broker.port);
    let mut pipe = north.start_station();
    wait_for_reason(&north, "the broker refuses writing bandskim/north/health");
    hear_two_slots(&mut pipe);
    wait_until_published(&north);
}

#[test]
fn a_broker_that_does_not_know_mqtt_5_gets_3_1_1() {
    let broker = Broker::start();
    // Mosquitto answers a version that it does not know just as an older broker does.
    let port = relay(&broker, |greeting| {
        let version = greeting.windows(4).position(|word| word == b"MQTT").unwrap() + 4;
        greeting[version] += u8::from(greeting[version] == 5);
        None
    });
    let mut north = station(port);
    let mut pipe = north.start_station();
    hear_two_slots(&mut pipe);
    wait_for_reason(&north, "by MQTT 3.1.1");
    wait_until_published(&north);
}

#[test]
fn connections_that_do_not_last_are_made_ever_more_rarely() {
    const LIFE: Duration = Duration::from_millis(700);
    let (broker, arrivals) = (Broker::start(), Arc::new(Mutex::new(Vec::new())));
    let noted = arrivals.clone();
    let mut north = station(relay(&broker, move |_| {
        noted.lock().unwrap().push(Instant::now());
        Some(LIFE)
    }));
    let _pipe = north.start_station();
    wait_for_reason(&north, "keeps ending the connection");
    let before = arrivals.lock().unwrap().len();
    wait_until("it comes back", || arrivals.lock().unwrap().len() > before);
    let arrivals = arrivals.lock().unwrap();
    assert!(arrivals.windows(2).any(|pair| pair[1] - pair[0] >= Duration::from_secs(2)), "{arrivals:?}");
}

#[test]
fn stations_from_one_cloned_card_both_stay_connected_and_say_so() {
    let broker = Broker::start();
    let mut twins = [station(broker.port), station(broker.port)];
    let pipe = twins[0].start_station();
    wait_for_reason(&twins[0], "connected to");
    drop(pipe);
    twins[0].wait();
    let [original, clone] = twins.each_ref().map(Node::data);
    fs::create_dir(&clone).unwrap();
    for file in fs::read_dir(original).unwrap().flatten() {
        fs::copy(file.path(), clone.join(file.file_name())).unwrap();
    }

    let mut pipes = twins.each_mut().map(Node::start_station);
    pipes.iter_mut().for_each(hear_two_slots);
    for twin in &twins {
        wait_until_published(twin);
        wait_for_reason(twin, "another station publishes as bandskim/north");
    }
    assert!(twins.iter().all(|twin| twin.part("mqtt")["figures"]["failures_total"].is_null()));
}
