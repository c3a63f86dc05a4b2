//! A DX-cluster telnet server, for logging programs. It gives spots in the style of the Reverse Beacon Network.

use std::io::{self, ErrorKind, Read, Write};
use std::net::{Ipv4Addr, SocketAddr, TcpListener, TcpStream};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::Context as _;
use chrono::TimeDelta;
use serde::Deserialize;

use super::rules::Repeats;
use super::{Context, POLL, SOFTWARE, Tail, is_news};
use crate::health::{Kind, Probe};
use crate::message::is_plausible_call;
use crate::spot::Spot;
use crate::store::Store;
use crate::text::printable;
use crate::units::rounded;
use crate::worker::Stop;

const MAX_CLIENTS: usize = 32;
const MAX_LINE_BYTES: usize = 256;
const LOGIN_TIMEOUT: Duration = Duration::from_secs(60);
/// A client that takes nothing for this long is dropped.
const WRITE_TIMEOUT: Duration = Duration::from_secs(10);
/// A band map needs a station once, not at every transmission.
const REPEAT_HOLD: TimeDelta = TimeDelta::minutes(10);

/// The `[cluster]` section of the configuration.
#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Settings {
    pub enabled: bool,
    pub listen: SocketAddr,
}

impl Default for Settings {
    fn default() -> Self {
        Self { enabled: false, listen: (Ipv4Addr::LOCALHOST, 7373).into() }
    }
}

/// `node` is the call by which the server greets.
pub(crate) fn start(settings: &Settings, node: &str, context: Context) -> anyhow::Result<()> {
    if !settings.enabled {
        return Ok(());
    }
    let listener = TcpListener::bind(settings.listen)
        .with_context(|| format!("cannot serve the DX cluster at {}; set another cluster.listen", settings.listen))?;
    listener.set_nonblocking(true)?;
    let probe = context.health.probe(Kind::Feed, "cluster");
    probe.describe(format!("listening at {}", listener.local_addr()?));
    let (store, node) = (context.store.clone(), node.to_owned());
    Ok(context.workers.spawn("cluster", move |stop| serve(&listener, &store, &node, &probe, &stop))?)
}

fn serve(listener: &TcpListener, store: &Store, node: &str, probe: &Probe, stop: &Stop) {
    thread::scope(|scope| {
        let mut sessions: Vec<thread::ScopedJoinHandle<_>> = Vec::new();
        while stop.sleep(POLL) {
            sessions.retain(|session| !session.is_finished());
            while let Ok((mut stream, _)) = listener.accept() {
                if sessions.len() < MAX_CLIENTS {
                    let session = move || Session::new(stream)?.run(store, node, stop);
                    sessions.extend(thread::Builder::new().name("cluster-client".into()).spawn_scoped(scope, session));
                } else {
                    probe.count("refused_total", 1.0);
                    stream.write_all(b"Too many clients; try again later.\r\n").ok();
                }
            }
            probe.figure("clients", sessions.len() as f64);
        }
    });
}

struct Session {
    stream: TcpStream,
    unread: Vec<u8>,
}

impl Session {
    fn new(stream: TcpStream) -> io::Result<Self> {
        stream.set_nonblocking(false)?;
        stream.set_read_timeout(Some(POLL))?;
        stream.set_write_timeout(Some(WRITE_TIMEOUT))?;
        Ok(Self { stream, unread: Vec::new() })
    }

    fn run(mut self, store: &Store, node: &str, stop: &Stop) -> io::Result<()> {
        let Some(user) = self.log_in(stop)? else { return Ok(()) };
        let (mut tail, mut repeats) = (Tail::new(store), Repeats::new(REPEAT_HOLD));
        let prompt = format!("{user} de {node}-# >\r\n");
        self.say(&format!("\r\nHello {user}, this is {SOFTWARE}. Spots follow as they are heard.\r\n{prompt}"))?;
        while !stop.is_requested() {
            match self.next_line()?.as_deref() {
                Some("BYE" | "B" | "QUIT" | "Q" | "EXIT") => return self.say("73\r\n"),
                Some(_) => self.say(&prompt)?,
                None => {}
            }
            while let Some(spots) = tail.next_spots() {
                let wanted = spots.iter().filter(|spot| is_wanted(spot) && !repeats.is_repeat(spot));
                self.say(&wanted.map(spot_line).collect::<String>())?;
            }
        }
        Ok(())
    }

    fn log_in(&mut self, stop: &Stop) -> io::Result<Option<String>> {
        const PROMPT: &str = "Please enter your call: ";
        let is_call = |line: &str| {
            (3..=20).contains(&line.len()) && line.bytes().all(|c| c.is_ascii_alphanumeric() || b"/-".contains(&c))
        };
        let connected = Instant::now();
        self.say(PROMPT)?;
        while connected.elapsed() < LOGIN_TIMEOUT && !stop.is_requested() {
            match self.next_line()? {
                Some(line) if is_call(&line) => return Ok(Some(line)),
                Some(_) => self.say(PROMPT)?,
                None => {}
            }
        }
        Ok(None)
    }

    /// The next line in capitals, if one is complete after a short wait.
    fn next_line(&mut self) -> io::Result<Option<String>> {
        if !self.unread.contains(&b'\n') {
            let mut buffer = [0; MAX_LINE_BYTES];
            match self.stream.read(&mut buffer) {
                Ok(0) => return Err(ErrorKind::UnexpectedEof.into()),
                Ok(count) => self.unread.extend(&buffer[..count]),
                Err(error) if matches!(error.kind(), ErrorKind::WouldBlock | ErrorKind::TimedOut) => {}
                Err(error) => return Err(error),
            }
        }
        let end = self.unread.iter().position(|&byte| byte == b'\n');
        if end.unwrap_or(self.unread.len()) > MAX_LINE_BYTES {
            self.say("\r\nThat line is too long.\r\n")?;
            return Err(ErrorKind::InvalidData.into());
        }
        Ok(end.map(|end| typed_text(self.unread.drain(..=end)).trim().to_ascii_uppercase()))
    }

    fn say(&mut self, text: &str) -> io::Result<()> {
        self.stream.write_all(text.as_bytes())
    }
}

/// What the user typed, without telnet's negotiations and other control bytes.
fn typed_text(mut bytes: impl Iterator<Item = u8>) -> String {
    const COMMAND: u8 = 255;
    const WITH_OPTION: std::ops::RangeInclusive<u8> = 251..=254;
    const BEGIN_BLOCK: u8 = 250;
    const END_BLOCK: u8 = 240;
    let mut text = String::new();
    while let Some(byte) = bytes.next() {
        match byte {
            COMMAND => match bytes.next() {
                Some(verb) if WITH_OPTION.contains(&verb) => _ = bytes.next(),
                Some(BEGIN_BLOCK) => _ = bytes.find(|&byte| byte == END_BLOCK),
                _ => {}
            },
            b' '..=b'~' => text.push(char::from(byte)),
            _ => {}
        }
    }
    text
}

fn is_wanted(spot: &Spot) -> bool {
    spot.call.as_deref().is_some_and(is_plausible_call) && !spot.call_guessed && is_news(spot)
}

/// The frequency ends in column 24, the call begins in 27, the comment in 40 and the time in 71.
fn spot_line(spot: &Spot) -> String {
    let spotter = format!("DX de {}-#: ", spot.listener.reporter.as_deref().unwrap_or_default());
    let kind = match spot {
        _ if spot.listener.simulated => "TEST",
        _ if spot.mode.is_beacon() => "BEACON",
        _ if spot.cq => "CQ",
        _ => "DX",
    };
    let grid = spot.grid.as_ref().map(|grid| format!("{grid} ")).unwrap_or_default();
    let comment = format!("{} {:3} dB {grid}{kind}", spot.mode.family().name(), rounded(spot.snr_db, 0));
    let line = format!(
        "{spotter}{:>width$.1}  {:<12} {comment:<30} {}",
        spot.freq_hz.unwrap_or_default() / 1e3,
        spot.call.as_deref().unwrap_or_default(),
        spot.time.format("%H%MZ"),
        width = 24_usize.saturating_sub(spotter.len()),
    );
    format!("{}\r\n", printable(&line))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn cq() -> Spot {
        Spot::example("2026-01-01T12:00:15Z", "ft8", 14_073_700, "CQ K1ABC FN42", -12.0)
    }

    #[test]
    fn a_line_has_the_classic_columns() {
        let line = "DX de W1AW-#:    14075.2  K1ABC        FT8 -12 dB FN42 CQ             1200Z\r\n";
        assert_eq!(spot_line(&cq()), line);
    }

    #[test]
    fn no_field_can_start_a_second_line() {
        let line = spot_line(&Spot { grid: Some("\r\nDX de X".to_owned()), ..cq() });
        assert_eq!(line.lines().count(), 1);
    }

    #[test]
    fn telnet_negotiation_is_not_part_of_a_line() {
        assert_eq!(typed_text(b"\xff\xfb\x27\xff\xfa\x18\0xterm\xff\xf0g4abc\r\n".iter().copied()), "g4abc");
    }
}
