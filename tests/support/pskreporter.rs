//! A stand-in for PSK Reporter. What it receives is read by tshark, which owes nothing to bandskim's encoder.

use std::io::{self, Read};
use std::net::{SocketAddr, TcpListener, UdpSocket};
use std::process::Command;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use super::free_port;

#[derive(Clone, Debug, PartialEq)]
pub struct PskSpot {
    pub reporter: String,
    pub reporter_grid: String,
    pub call: String,
    /// Empty if unknown.
    pub grid: String,
    pub freq_hz: u64,
    pub snr_db: i8,
    pub mode: String,
    pub unix_s: u32,
}

type Inbox = Arc<Mutex<Vec<(SocketAddr, Vec<u8>)>>>;

pub struct PskReporter {
    port: u16,
    inbox: Inbox,
    listening: Option<(Arc<AtomicBool>, JoinHandle<()>)>,
}

impl PskReporter {
    pub fn start() -> Self {
        let mut server = Self { port: free_port(), inbox: Inbox::default(), listening: None };
        server.come_up();
        server
    }

    /// Opens the same port for TCP. The kernel then takes connections and their data, which nobody reads yet.
    pub fn listen_tcp(&self) -> TcpListener {
        TcpListener::bind(("127.0.0.1", self.port)).unwrap()
    }

    /// Reads one connection after another.
    pub fn serve_tcp(&self, listener: TcpListener) {
        let inbox = self.inbox.clone();
        thread::spawn(move || {
            while let Ok((mut stream, peer)) = listener.accept() {
                while let Ok(message) = read_message(&mut stream) {
                    inbox.lock().unwrap().push((peer, message));
                }
            }
        });
    }

    /// A config section that uploads here without delay, and takes spots up to a week old. Further keys may follow it.
    pub fn config(&self) -> String {
        let address = format!("address = \"127.0.0.1:{}\"", self.port);
        format!("[pskreporter]\nenabled = true\n{address}\ninterval_s = 0.4\nmax_age_s = 604800\n")
    }

    /// Closes the UDP port, so that datagrams are refused.
    pub fn go_down(&mut self) {
        if let Some((closing, thread)) = self.listening.take() {
            closing.store(true, Ordering::Relaxed);
            thread.join().unwrap();
        }
    }

    pub fn come_up(&mut self) {
        let socket = UdpSocket::bind(("127.0.0.1", self.port)).unwrap();
        socket.set_read_timeout(Some(Duration::from_millis(20))).unwrap();
        let (closing, inbox) = (Arc::new(AtomicBool::new(false)), self.inbox.clone());
        let is_closing = closing.clone();
        let thread = thread::spawn(move || {
            let mut buffer = vec![0; 65_536];
            loop {
                match socket.recv_from(&mut buffer) {
                    Ok((length, peer)) => inbox.lock().unwrap().push((peer, buffer[..length].to_vec())),
                    Err(_) if is_closing.load(Ordering::Relaxed) => return,
                    Err(_) => {}
                }
            }
        });
        self.listening = Some((closing, thread));
    }

    /// Each IPFIX message, with where it came from.
    pub fn messages(&self) -> Vec<(SocketAddr, Vec<u8>)> {
        self.inbox.lock().unwrap().clone()
    }

    /// Every spot so far. Each call runs tshark, so poll something else.
    pub fn spots(&self) -> Vec<PskSpot> {
        let capture = tempfile::NamedTempFile::new().unwrap();
        let messages = self.messages();
        std::fs::write(&capture, pcap(messages.iter().map(|(_, message)| &message[..]))).unwrap();
        let mut tshark = Command::new("tshark");
        tshark.args(["-n", "-V", "-O", "cflow", "-r"]).arg(capture.path());
        let output = tshark.env("TZ", "UTC").output().expect("tshark is installed");
        assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
        let text = format!("\n{}", String::from_utf8_lossy(&output.stdout));
        let frames: Vec<_> = text.split("\nFrame ").skip(1).collect();
        assert_eq!(frames.len(), messages.len());
        frames.iter().zip(&messages).flat_map(|(frame, (_, message))| read_frame(frame, message)).collect()
    }
}

impl Drop for PskReporter {
    fn drop(&mut self) {
        self.go_down();
    }
}

/// On a stream, only the length in its header marks a message's end.
fn read_message(stream: &mut impl Read) -> io::Result<Vec<u8>> {
    let mut message = vec![0; 4];
    stream.read_exact(&mut message)?;
    message.resize(u16::from_be_bytes([message[2], message[3]]).into(), 0);
    stream.read_exact(&mut message[4..]).map(|()| message)
}

/// A capture file of bare IPv4 packets to the IPFIX port.
fn pcap<'a>(messages: impl Iterator<Item = &'a [u8]>) -> Vec<u8> {
    const RAW_IPV4: u32 = 228;
    let mut file = [0xa1b2_c3d4, 0x0002_0004, 0, 0, 65_535, RAW_IPV4].map(u32::to_be_bytes).concat();
    for message in messages {
        let length = message.len() as u16 + 28;
        file.extend([0, 0, length.into(), length.into()].map(u32::to_be_bytes).concat());
        let ip = [0x4500, length, 0, 0, 0x4011, 0, 0x7f00, 1, 0x7f00, 1];
        let udp = [50_000, 4739, length - 20, 0];
        file.extend(ip.into_iter().chain(udp).flat_map(u16::to_be_bytes));
        file.extend(message);
    }
    file
}

/// The reporter's call and locator. tshark reads their template, but cannot apply one that holds only strings.
fn read_receiver(message: &[u8]) -> [String; 2] {
    let set_len = |at: usize| usize::from(u16::from_be_bytes([message[at + 2], message[at + 3]]));
    let mut at = (0..2).fold(16, |at, _| at + set_len(at)) + 4;
    [(); 2].map(|()| {
        let text = &message[at + 1..][..message[at].into()];
        at += 1 + text.len();
        String::from_utf8(text.to_vec()).unwrap()
    })
}

/// tshark applies the spots' template and shows each of PSK Reporter's own fields as `Type N: Value (hex bytes): ...`.
fn read_frame(frame: &str, message: &[u8]) -> Vec<PskSpot> {
    let (templates, records) = frame.split_once("Set 3 ").expect(frame);
    let (_, records) = records.split_once("Set 4 ").expect(frame);
    assert!(templates.contains("Scope Count = 1; Data Count = 4"), "{frame}");
    assert!(!templates.contains("Expert Info") && !records.contains("Expert Info"), "{frame}");
    let [reporter, reporter_grid] = read_receiver(message);
    let mut fields = std::collections::HashMap::<u8, Vec<u8>>::new();
    let mut spots = Vec::new();
    for line in records.lines().map(str::trim) {
        if let Some((_, field)) = line.split_once(") Type ") {
            let (number, value) = field.split_once(':').unwrap();
            let hex = value.rsplit(':').next().unwrap().split_whitespace();
            fields.insert(number.parse().unwrap(), hex.map_while(|byte| u8::from_str_radix(byte, 16).ok()).collect());
        } else if let Some(time) = line.strip_prefix("StartTime: ") {
            let grid = String::from_utf8(fields.remove(&3).unwrap_or_default()).unwrap();
            let text = |number| String::from_utf8(fields[&number].clone()).unwrap();
            let (time, _) = chrono::NaiveDateTime::parse_and_remainder(time, "%b %e, %Y %T").unwrap();
            assert_eq!(fields[&11], [1], "decoded automatically");
            spots.push(PskSpot {
                reporter: reporter.clone(),
                reporter_grid: reporter_grid.clone(),
                call: text(1),
                grid,
                freq_hz: fields[&5].iter().fold(0, |hz, &byte| hz << 8 | u64::from(byte)),
                snr_db: fields[&6][0] as i8,
                mode: text(10),
                unix_s: time.and_utc().timestamp() as u32,
            });
        }
    }
    spots
}
