//! The process among others: its log's reader, its signals, and its share of the processor.

use std::io::Write;
use std::net::TcpStream;
use std::os::fd::AsFd;
use std::{fs, io};

use rustix::fs::{OFlags, fcntl_setfl};
use rustix::process::Signal;

use crate::hub::{THIRD_BYTES, simulated_band, station};
use crate::rig::{Broker, Node, Rig, cq};
use crate::support::{get, wait_until};

/// The niceness of each thread with this name.
fn nicenesses(node: &Node, name: &str) -> Vec<i32> {
    let threads = fs::read_dir(format!("/proc/{}/task", node.pid().as_raw_pid())).unwrap();
    let stats = threads.filter_map(|thread| fs::read_to_string(thread.ok()?.path().join("stat")).ok());
    stats.filter_map(|stat| stat.split_once(&format!("({name}) "))?.1.split(' ').nth(16)?.parse().ok()).collect()
}

#[test]
fn a_standard_error_that_nobody_reads_holds_nothing_up() {
    let mut rig = Rig::start("");
    rig.hub.stop();
    let (_unread, mut pipe) = io::pipe().unwrap();
    fcntl_setfl(pipe.as_fd(), OFlags::NONBLOCK).unwrap();
    while pipe.write(&[b'.'; 4096]).is_ok() {}
    fcntl_setfl(pipe.as_fd(), OFlags::empty()).unwrap();
    let mut command = rig.hub.command("hub");
    rig.hub.launch(command.stderr(pipe));
    rig.greet();

    // The store's own thread logs this.
    fs::remove_file(rig.hub.data().join("bandskim.sqlite")).unwrap();
    rig.hear(&[cq("G4ABC", "IO91")]);
    assert_eq!(rig.hub.get("/api/spots")["spots"][0]["call"], "G4ABC");
    assert!(rig.hub.end().success());
}

#[test]
fn a_hangup_costs_no_slot_and_queries_give_way_to_the_decoders() {
    let (broker, band) = (Broker::start(), simulated_band());
    let [mut calm, mut hung_up] = ["calm", "hung-up"].map(|name| station(&broker, name));
    calm.start_station().write_all(&band[..THIRD_BYTES]).unwrap();
    let mut pipe = hung_up.start_station();
    pipe.write_all(&band[..THIRD_BYTES / 2]).unwrap();
    hung_up.signal(Signal::HUP);
    wait_until("it says so", || hung_up.log().contains("SIGHUP changes nothing"));

    wait_until("a slot is decoded", || hung_up.get("/api/spots")["spots"][0].is_object());
    let (queries, decoders) = (nicenesses(&hung_up, "web-query"), nicenesses(&hung_up, "decoder"));
    let floor = decoders.iter().max().unwrap();
    assert!(!queries.is_empty() && queries.iter().all(|query| query > floor || *query == 19), "{queries:?} {floor}");

    pipe.write_all(&band[THIRD_BYTES / 2..THIRD_BYTES]).unwrap();
    drop(pipe);
    [&mut calm, &mut hung_up].into_iter().for_each(Node::wait);
    assert!(calm.export_json(&[]).len() >= 6);
    assert_eq!(hung_up.export_json(&[]), calm.export_json(&[]));
}

#[test]
fn abandoned_queries_give_up_their_threads() {
    let mut rig = Rig::start("");
    rig.hear(&[cq("G4ABC", "IO91")]);
    // A query that never ends, unless it is cancelled.
    let endless = "ALTER TABLE transmissions RENAME TO kept; CREATE VIEW transmissions AS
        WITH RECURSIVE count(n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM count)
        SELECT kept.* FROM count LEFT JOIN kept ON time_ms = n";
    rig.hub.database().execute_batch(endless).unwrap();
    let ask = |_| {
        let mut client = TcpStream::connect(("127.0.0.1", rig.hub.web_port)).unwrap();
        client.write_all(b"GET /api/transmissions HTTP/1.1\r\nHost: localhost\r\n\r\n").unwrap();
        client
    };
    let clients = Vec::from_iter((0..20).map(ask));
    wait_until("both threads are at it", || nicenesses(&rig.hub, "web-query").len() == 2);
    drop(clients);
    assert_eq!(get(rig.hub.web_port, "/api/spots").unwrap().0, 200);
    rig.hub.signal(Signal::HUP);
    rig.hub.stop();
}
