use std::fs::{self, File};
use std::io::{BufRead, BufReader, Read, Write};
use std::net::{TcpStream, UdpSocket};
use std::process::Command;

use serde_json::json;

use crate::rig::{Process, Rig, beacon, cq, slots_ago, with};
use crate::support::{PATIENCE, free_port, wait_until};

#[test]
fn wsjtxs_own_listener_sees_one_instance_for_each_channel() {
    let (port, directory) = (free_port(), tempfile::tempdir().unwrap());
    let log_path = directory.path().join("log");
    let log = File::create(&log_path).unwrap();
    let mut daemon = Command::new("udp_daemon");
    let _daemon = Process::spawn(daemon.args(["-p", &port.to_string()]).stdout(log.try_clone().unwrap()).stderr(log));
    let probe = UdpSocket::bind("127.0.0.1:0").unwrap();
    probe.connect(("127.0.0.1", port)).unwrap();
    let heartbeat = b"\xad\xbc\xcb\xda\0\0\0\x02\0\0\0\0\0\0\0\x05probe\0\0\0\x03\0\0\0\0\0\0\0\0";
    let printed = || fs::read_to_string(&log_path).unwrap();
    wait_until("udp_daemon listens", || probe.send(heartbeat).is_ok() && printed().contains("probe"));

    let mut rig = Rig::start(&format!("[wsjtx_udp]\nenabled = true\naddresses = [\"127.0.0.1:{port}\"]\n"));
    rig.hear(&[cq("G4ABC", "IO91"), beacon("VK2AB", "QF56")]);
    rig.hub.stop();
    wait_until("both instances have closed", || printed().matches("Removed WSJT-X instance: bandskim").count() == 2);
    let printed = printed();
    for expected in [
        "Discovered WSJT-X instance: bandskim north/hf 14074 FT8",
        "Discovered WSJT-X instance: bandskim north/hf 7038.6 WSPR",
        "Dial frequency changed to 14074000",
        "Mode changed to WSPR",
        "Decoded CQ G4ABC IO91",
        "WSPR decode VK2AB grid QF56 power: 23",
    ] {
        assert!(printed.contains(expected), "{expected:?} is not in\n{printed}");
    }
}

struct Telnet(BufReader<TcpStream>);

impl Telnet {
    fn connect(port: u16) -> Self {
        let stream = TcpStream::connect(("127.0.0.1", port)).unwrap();
        stream.set_read_timeout(Some(PATIENCE)).unwrap();
        Self(BufReader::new(stream))
    }

    fn type_in(&mut self, bytes: &[u8]) {
        self.0.get_mut().write_all(bytes).unwrap();
    }

    fn read_past(&mut self, end: u8) -> String {
        let mut bytes = Vec::new();
        self.0.read_until(end, &mut bytes).unwrap();
        String::from_utf8(bytes).unwrap()
    }
}

fn cluster() -> (Rig, u16) {
    let port = free_port();
    (Rig::start(&format!("[cluster]\nenabled = true\nlisten = \"127.0.0.1:{port}\"\n")), port)
}

#[test]
fn a_logger_logs_in_and_gets_each_station_once() {
    let (mut rig, port) = cluster();
    let mut logger = Telnet::connect(port);
    assert_eq!(logger.read_past(b':'), "Please enter your call:");
    logger.type_in(b"\xff\xfd\x01m0xyz\r\nset/skimmer\r\n");
    assert!(logger.read_past(b'>').ends_with("M0XYZ de W1AW-# >"));
    logger.read_past(b'>');
    logger.read_past(b'\n');

    rig.hear(&[
        cq("G4ABC", "IO91"),
        with(&cq("G4ABC", "IO91"), json!({"audio_hz": 900.0})),
        with(&cq("", ""), json!({"message": "DX DE K1ABC", "call": null, "grid": null})),
        with(&cq("F5OLD", "JN18"), json!({"time": slots_ago(60)})),
        beacon("VK2AB", "QF56"),
    ]);
    let time = slots_ago(0).format("%H%MZ");
    assert_eq!(
        logger.read_past(b'\n'),
        format!("DX de W1AW-#:    14075.2  G4ABC        FT8 -12 dB IO91 CQ             {time}\r\n")
    );
    assert_eq!(
        logger.read_past(b'\n'),
        format!("DX de W1AW-#:     7040.1  VK2AB        WSPR -24 dB QF56 BEACON        {time}\r\n")
    );
    logger.type_in(b"bye\n");
    assert_eq!(logger.read_past(0), "73\r\n");
}

#[test]
fn the_cluster_refuses_long_lines_and_a_crowd() {
    let (_rig, port) = cluster();
    let mut crowd: Vec<_> = (0..32).map(|_| Telnet::connect(port)).collect();
    assert!(Telnet::connect(port).read_past(b'\n').starts_with("Too many clients"));
    crowd[0].type_in(&[b'A'; 300]);
    let mut answer = String::new();
    crowd[0].0.read_to_string(&mut answer).unwrap();
    assert!(answer.ends_with("too long.\r\n"), "{answer}");
}
