use std::collections::BTreeSet;
use std::fs::{self, File};
use std::io::{BufRead, BufReader, Read, Write};
use std::net::{Ipv4Addr, TcpStream, UdpSocket};
use std::process::Command;

use serde_json::json;
use socket2::{Domain, Protocol, Type};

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

fn udp_feed(address: &str, keys: &str) -> Rig {
    Rig::start(&format!("[wsjtx_udp]\nenabled = true\naddresses = ['{address}']\n{keys}"))
}

/// The next datagrams but heartbeats, up to the status that follows a decode.
fn next_burst(listener: &UdpSocket) -> Vec<&'static str> {
    listener.set_read_timeout(Some(PATIENCE)).unwrap();
    let mut kinds = Vec::new();
    while !kinds.ends_with(&["decode", "idle"]) {
        let mut datagram = [0; 1500];
        listener.recv(&mut datagram).unwrap();
        let past_text = |at: usize| at + 4 + u32::from_be_bytes(datagram[at..at + 4].try_into().unwrap()) as usize;
        // After the id and the dial come four texts, and then the flags for enabled, transmitting and decoding.
        let is_decoding = || datagram[(0..4).fold(past_text(12) + 8, |at, _| past_text(at)) + 2] == 1;
        match datagram[11] {
            1 => kinds.push(if is_decoding() { "decoding" } else { "idle" }),
            2 => kinds.push("decode"),
            _ => {}
        }
    }
    kinds
}

#[track_caller]
fn wait_for_trouble(rig: &Rig, words: &str) {
    wait_until(words, || rig.hub.part("wsjtx_udp")["reason"].as_str().unwrap().contains(words));
    assert_eq!(rig.hub.part("wsjtx_udp")["state"], "degraded");
}

#[test]
fn a_missing_listener_shows_in_health_and_one_that_comes_sees_the_decoding_begin_and_end() {
    let address = format!("127.0.0.1:{}", free_port());
    let mut rig = udp_feed(&address, "");
    rig.hear(&[cq("G4ABC", "IO91")]);
    wait_for_trouble(&rig, &format!("nothing listens at {address}"));
    assert_eq!(rig.hub.part("wsjtx_udp")["figures"]["spots_total"], 0.0);

    let listener = UdpSocket::bind(address).unwrap();
    rig.hear(&[cq("F5XYZ", "JN18")]);
    assert!(next_burst(&listener).ends_with(&["decoding", "decode", "idle"]));
}

#[test]
#[ignore = "needs a network namespace"]
fn in_a_namespace_multicast_goes_to_loopback_or_the_named_interface_with_its_ttl() {
    const GROUP: Ipv4Addr = Ipv4Addr::new(239, 255, 0, 1);
    if !is_in_own_namespace() {
        return;
    }
    let listener = UdpSocket::bind((GROUP, 2237)).unwrap();
    listener.join_multicast_v4(&GROUP, &Ipv4Addr::LOCALHOST).unwrap();
    // Under a second name, loopback is found as any other interface is.
    assert!(Command::new("ip").args("link property add dev lo altname lan0".split(' ')).status().unwrap().success());
    // Only a raw socket shows the IP header.
    let wire = socket2::Socket::new(Domain::IPV4, Type::RAW, Some(Protocol::UDP)).unwrap();
    wire.set_nonblocking(true).unwrap();
    for (keys, ttl) in [("", 1), ("interface = '127.0.0.1'\nttl = 7", 7), ("interface = 'lan0'\nttl = '2'", 2)] {
        let mut rig = udp_feed(&format!("{GROUP}:2237"), keys);
        rig.hear(&[cq("G4ABC", "IO91")]);
        next_burst(&listener);
        assert_eq!(rig.hub.part("wsjtx_udp")["state"], "ok");
        rig.hub.stop();
        let (mut header, mut ttls) = ([0; 20], BTreeSet::new());
        while (&wire).read(&mut header).is_ok() {
            ttls.insert(header[8]);
        }
        assert_eq!(ttls, [ttl].into());
    }
    wait_for_trouble(&udp_feed(&format!("{GROUP}:2237"), "interface = 'eth7'"), "check wsjtx_udp.interface");
    wait_for_trouble(&udp_feed("192.0.2.1:2237", ""), "cannot send to 192.0.2.1:2237");
}

/// Outside, it runs this test again where there is only loopback, and so nothing can leave the machine.
fn is_in_own_namespace() -> bool {
    const MARK: &str = "BANDSKIM_TEST_NAMESPACE";
    let is_inside = std::env::var_os(MARK).is_some();
    let mut command = Command::new(if is_inside { "ip" } else { "unshare" });
    if is_inside {
        command.args(["link", "set", "lo", "up"]);
    } else {
        command.env(MARK, "1").args(["--map-root-user", "--net"]).arg(std::env::current_exe().unwrap());
        command.args(["--ignored", "--exact", std::thread::current().name().unwrap()]);
    }
    let output = command.output().unwrap();
    let printed = String::from_utf8_lossy(&output.stdout) + String::from_utf8_lossy(&output.stderr);
    assert!(output.status.success() && (is_inside || printed.contains(" 1 passed")), "{printed}");
    is_inside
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

    /// Types a line as a telnet client in character mode does, and gives what comes before the next prompt.
    fn ask(&mut self, line: &str) -> Vec<String> {
        self.type_in(format!("{line}\r\0").as_bytes());
        let lines = std::iter::repeat_with(|| self.read_past(b'\n').trim_end().to_owned());
        lines.take_while(|line| !line.ends_with("-# >")).collect()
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
        format!("DX de W1AW-#:    14074.0  G4ABC        FT8 -12 dB IO91 CQ             {time}\r\n")
    );
    assert_eq!(
        logger.read_past(b'\n'),
        format!("DX de W1AW-#:     7040.1  VK2AB        WSPR -24 dB QF56 BEACON        {time}\r\n")
    );
    logger.type_in(b"bye\n");
    assert_eq!(logger.read_past(0), "73\r\n");
}

#[test]
fn a_user_gets_help_the_latest_spots_and_only_the_chosen_bands_and_modes() {
    let (mut rig, port) = cluster();
    let earlier = with(&cq("F5OLD", "JN18"), json!({"time": slots_ago(30)}));
    rig.hear(&[earlier, beacon("VK2AB", "QF56"), cq("G4ABC", "IO91")]);
    let mut user = Telnet::connect(port);
    user.ask("m0xyz");
    assert!(user.ask("help").iter().any(|line| line.starts_with("sh/dx")));
    let mut calls =
        |line| Vec::from_iter(user.ask(line).iter().map(|line| line.split_whitespace().nth(1).unwrap().to_owned()));
    assert_eq!(calls("sh/dx"), ["G4ABC", "VK2AB", "F5OLD"]);
    assert_eq!(calls("SHOW/DX 1 20m"), ["G4ABC"]);
    assert_eq!(calls("sh/dx f5old"), ["F5OLD"]);

    assert_eq!(user.ask("set/filter 40m ft8"), ["Bands: 40m. Modes: ft8."]);
    assert!(user.ask("set/filter 41m")[0].contains("unchanged") && user.ask("sh/dx").is_empty());
    let on_40m = with(&cq("JA1XYZ", "PM95"), json!({"dial_hz": 7_074_000}));
    rig.hear(&[cq("DL1ABC", "JO62"), beacon("ZL1AB", "RF72"), on_40m]);
    assert!(user.read_past(b'\n').starts_with("DX de W1AW-#:     7074.0  JA1XYZ"));
    assert_eq!(user.ask("clear/filter"), ["Bands: all. Modes: all."]);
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
