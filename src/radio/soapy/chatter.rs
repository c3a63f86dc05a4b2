//! What a driver prints. It often holds the only word of why a radio does not open.

use std::collections::{BTreeSet, VecDeque};
use std::sync::Mutex;
use std::time::{Duration, Instant};

use crate::plumbing::text::printable;
use crate::plumbing::worker::lock;

const MAX_LINES: usize = 200;
const MAX_LINE_BYTES: usize = 240;
/// In this time the log gets each line once, and `MAX_LINES` in all, however often radios are opened.
const LOG_PERIOD: Duration = Duration::from_secs(3600);

const BUSY: &str = "another program is using it, or another receiver of this config; stop that one, which may be \
                    bandskim's own service";
pub(super) const DENIED: &str = "this user may not open it; install bandskim's udev rules and join their group, then plug the \
                      radio in again";
pub(super) const KERNEL: &str = "the kernel's DVB driver has taken it; run `sudo rmmod dvb_usb_rtl28xxu`, and put `blacklist \
                      dvb_usb_rtl28xxu` in /etc/modprobe.d/bandskim.conf";
/// Words of the libraries, in lower case, with their cause. The first that occurs counts.
const SYMPTOMS: [(&str, &str); 10] = [
    ("kernel driver is active", KERNEL),
    ("detaching kernel driver failed", KERNEL),
    ("usb_claim_interface error -6", BUSY),
    ("resource busy", BUSY),
    ("libusb_error_busy", BUSY),
    ("usb_open error -3", DENIED),
    ("rtlsdr_get_device_usb_strings", DENIED),
    ("access denied", DENIED),
    ("libusb_error_access", DENIED),
    ("permission denied", DENIED),
];

#[derive(Default)]
pub(super) struct Chatter {
    unfinished: Vec<u8>,
    lines: VecDeque<String>,
}

impl Chatter {
    pub fn take(&mut self, bytes: &[u8]) {
        for &byte in bytes {
            if byte != b'\n' {
                self.unfinished.extend((self.unfinished.len() < MAX_LINE_BYTES).then_some(byte));
                continue;
            }
            let line = without_colours(&String::from_utf8_lossy(&std::mem::take(&mut self.unfinished)));
            if !line.is_empty() {
                self.lines.drain(..(self.lines.len() + 1).saturating_sub(MAX_LINES));
                self.lines.push_back(line);
            }
        }
    }

    /// Whether a line has these words, which are given in lower case.
    pub fn mentions(&self, words: &str) -> bool {
        let last = String::from_utf8_lossy(&self.unfinished);
        self.lines.iter().map(String::as_str).chain([&*last]).any(|line| line.to_lowercase().contains(words))
    }

    /// The cause and the cure, if the printing or the driver's `error` shows them.
    pub fn advice(&self, error: &str) -> Option<&'static str> {
        let shows = |words: &str| self.mentions(words) || error.to_lowercase().contains(words);
        SYMPTOMS.iter().find(|(words, _)| shows(words)).map(|(_, advice)| *advice)
    }

    pub fn log(&mut self) {
        static LOGGED: Mutex<Option<(Instant, BTreeSet<String>)>> = Mutex::new(None);
        for line in self.lines.drain(..) {
            let mut logged = lock(&LOGGED);
            logged.take_if(|(since, _)| since.elapsed() > LOG_PERIOD);
            let (_, lines) = logged.get_or_insert_with(|| (Instant::now(), BTreeSet::new()));
            if lines.len() < MAX_LINES && lines.insert(line.clone()) {
                tracing::info!("a driver says: {line}");
            }
        }
    }
}

fn without_colours(line: &str) -> String {
    let mut parts = line.split("\x1b[");
    let first = parts.next().unwrap_or_default();
    let rest = parts.map(|part| part.split_once('m').map_or(part, |(_, text)| text));
    printable(&std::iter::once(first).chain(rest).collect::<String>()).trim().to_owned()
}
