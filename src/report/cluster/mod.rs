//! A DX-cluster telnet server, for logging programs. It gives spots in the style of the Reverse Beacon Network.

mod command;
mod lines;
mod telnet;

use std::collections::VecDeque;
use std::io::{self, ErrorKind, Read, Write};
use std::net::{Ipv4Addr, SocketAddr, TcpListener, TcpStream};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::Context as _;
use chrono::{TimeDelta, Utc};
use serde::Deserialize;

use super::rules::Repeats;
use super::{Context, POLL, SOFTWARE, Tail, is_news};
use crate::message::is_plausible_call;
use crate::plumbing::health::{Kind, Probe};
use crate::plumbing::worker::Stop;
use crate::spot::{MAX_CLOCK_SKEW, Spot};
use crate::store::{Filter, SortOrder, Store, StoreError};
use command::{ClusterCommand, HELP};
use lines::{history_line, spot_line};
use telnet::{LineReader, MAX_LINE_BYTES};

const MAX_CLIENTS: usize = 32;
const LOGIN_TIMEOUT: Duration = Duration::from_secs(60);
/// A client that takes nothing for this long is dropped.
const WRITE_TIMEOUT: Duration = Duration::from_secs(10);
/// A band map needs a station once, not at every transmission.
const REPEAT_HOLD: TimeDelta = TimeDelta::minutes(10);
/// How far back `sh/dx` looks, and through how many spots.
const MAX_HISTORY_AGE: TimeDelta = TimeDelta::days(1);
const MAX_HISTORY_SPOTS: usize = 2000;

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
    reader: LineReader,
    /// What has been typed ahead: the lines of one reading at most.
    lines: VecDeque<String>,
    filter: Filter,
}

impl Session {
    fn new(stream: TcpStream) -> io::Result<Self> {
        stream.set_nonblocking(false)?;
        stream.set_read_timeout(Some(POLL))?;
        stream.set_write_timeout(Some(WRITE_TIMEOUT))?;
        Ok(Self { stream, reader: LineReader::default(), lines: VecDeque::new(), filter: Filter::default() })
    }

    fn run(mut self, store: &Store, node: &str, stop: &Stop) -> io::Result<()> {
        let Some(user) = self.log_in(stop)? else { return Ok(()) };
        let (mut tail, mut repeats) = (Tail::new(store), Repeats::new(REPEAT_HOLD));
        let prompt = format!("{user} de {node}-# >\r\n");
        self.say(&format!(
            "\r\nHello {user}, this is {SOFTWARE}. Spots follow as they are heard; try help.\r\n{prompt}"
        ))?;
        while !stop.is_requested() {
            if let Some(line) = self.next_line()? {
                let answer = match line.parse() {
                    Ok(ClusterCommand::Bye) => return self.say("73\r\n"),
                    Ok(command) => self.obey(command, store),
                    Err(complaint) => format!("{complaint}\r\n"),
                };
                self.say(&(answer + &prompt))?;
            }
            while let Some(spots) = tail.next_spots() {
                let news = spots.iter().filter(|spot| is_fit(spot) && is_news(spot) && self.filter.allows(spot));
                self.say(&news.filter(|spot| !repeats.is_repeat(spot)).map(spot_line).collect::<String>())?;
            }
        }
        Ok(())
    }

    fn obey(&mut self, command: ClusterCommand, store: &Store) -> String {
        match command {
            ClusterCommand::Bye | ClusterCommand::Other => String::new(),
            ClusterCommand::Help => HELP.replace('\n', "\r\n"),
            ClusterCommand::Filter(filter) => {
                self.filter = filter.unwrap_or_else(|| self.filter.clone());
                format!("{}\r\n", command::describe(&self.filter))
            }
            ClusterCommand::ShowDx { count, mut filter } => {
                if filter.bands.is_empty() {
                    filter.bands.clone_from(&self.filter.bands);
                }
                if filter.modes.is_empty() {
                    filter.modes.clone_from(&self.filter.modes);
                }
                history(store, filter, count).unwrap_or_else(|_| "The spots cannot be read now.\r\n".to_owned())
            }
        }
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
        if self.lines.is_empty() {
            let mut buffer = [0; MAX_LINE_BYTES];
            let count = match self.stream.read(&mut buffer) {
                Ok(0) => return Err(ErrorKind::UnexpectedEof.into()),
                Err(error) if matches!(error.kind(), ErrorKind::WouldBlock | ErrorKind::TimedOut) => 0,
                outcome => outcome?,
            };
            let Ok(lines) = self.reader.read(&buffer[..count]) else {
                self.say("\r\nThat line is too long.\r\n")?;
                return Err(ErrorKind::InvalidData.into());
            };
            self.lines = lines.into();
        }
        Ok(self.lines.pop_front().map(|line| line.trim().to_ascii_uppercase()))
    }

    fn say(&mut self, text: &str) -> io::Result<()> {
        self.stream.write_all(text.as_bytes())
    }
}

/// Whether a line can tell it, having no room for a doubt.
fn is_fit(spot: &Spot) -> bool {
    let is_certain = !spot.call_guessed && spot.quality.is_none();
    spot.call.as_deref().is_some_and(is_plausible_call) && spot.freq_hz.is_some() && is_certain
}

/// The latest stations, newest first.
fn history(store: &Store, filter: Filter, count: usize) -> Result<String, StoreError> {
    let now = Utc::now();
    let filter = Filter { since: Some(now - MAX_HISTORY_AGE), until: Some(now + MAX_CLOCK_SKEW), ..filter };
    let entries = store.reader()?.spots(&filter, SortOrder::NewestFirst, None, MAX_HISTORY_SPOTS)?;
    let mut repeats = Repeats::new(REPEAT_HOLD);
    let spots = entries.iter().map(|entry| &entry.record).filter(|spot| is_fit(spot) && !repeats.is_repeat(spot));
    Ok(spots.take(count).map(history_line).collect())
}
