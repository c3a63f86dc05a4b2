//! The process that holds PTT.
//!
//! rigctld leaves the radio keyed when its client dies, so the client that keys must be too simple to die, and must
//! outlive the rest. It takes orders from its parent on standard input, a line of JSON each, and from nowhere else. It
//! lets go when that pipe closes, when the parent falls silent, at a time limit and on a signal. Because all keying
//! goes through it, no order to key can overtake a release.

use std::io::{self, Write};
use std::sync::{Arc, Mutex};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use crossbeam_channel::{Receiver, RecvTimeoutError, bounded};
use libc::c_int;
use serde::{Deserialize, Serialize};
use signal_hook::consts::signal::{SIGABRT, SIGALRM, SIGHUP, SIGINT, SIGQUIT, SIGTERM, SIGUSR1, SIGUSR2, SIGXCPU};
use signal_hook::iterator::Signals;

use super::line::{Keying, Line};
use crate::plumbing::worker::lock;

/// How long PTT stays on after the last word from the parent. Shorter would let a busy machine cut transmissions.
const LEASE: Duration = Duration::from_millis(1500);
/// Whatever is asked for. The longest mode takes half an hour.
const MAX_LIMIT: Duration = Duration::from_secs(1805);
/// How often PTT is read, and a failed release is tried again.
const LOOK_PERIOD: Duration = Duration::from_millis(500);
const TICK: Duration = Duration::from_millis(50);
/// Those that others send and that would end the process. systemd's watchdog sends SIGABRT to the whole service.
const SIGNALS: [c_int; 9] = [SIGABRT, SIGALRM, SIGHUP, SIGINT, SIGQUIT, SIGTERM, SIGUSR1, SIGUSR2, SIGXCPU];

/// The first line of input.
#[derive(Serialize, Deserialize)]
pub(super) struct Duty {
    pub keying: Keying,
    /// An earlier guard may have left the radio keyed.
    pub owes_release: bool,
}

#[derive(Serialize, Deserialize)]
pub(super) enum Order {
    Key {
        limit_ms: u64,
    },
    /// Renews the lease. It is answered at once by [`Report::Alive`], even while the radio keeps the guard waiting.
    Hold,
    Release,
}

#[derive(Serialize, Deserialize)]
pub(super) enum Report {
    Done,
    Failed(String),
    /// The guard has ended a transmission by itself.
    Cut(String),
    Alive,
    /// The radio itself was still keyed this long after the order.
    Keyed {
        for_ms: u64,
    },
    /// Between transmissions, PTT was found on or could no longer be read.
    Disturbed {
        is_keyed: bool,
    },
}

/// The main function of the guard process.
pub(crate) fn run() -> Result<()> {
    let mut first_line = String::new();
    io::stdin().read_line(&mut first_line)?;
    let duty = serde_json::from_str(&first_line).context("the guard is for bandskim's own use")?;
    let last_word = Arc::new(Mutex::new(Instant::now()));
    let orders = listen(last_word.clone())?;
    let mut guard = Guard { duty, line: None, on_air: None, is_released: false, last_word, next_look: Instant::now() };
    loop {
        match orders.recv_timeout(TICK) {
            Ok(Some(order)) => guard.obey(&order),
            Ok(None) | Err(RecvTimeoutError::Disconnected) => return Ok(()),
            Err(RecvTimeoutError::Timeout) => {}
        }
        guard.watch();
    }
}

/// The orders, and `None` for the end: of the pipe, by a signal, or by a line that is no order.
fn listen(last_word: Arc<Mutex<Instant>>) -> Result<Receiver<Option<Order>>> {
    let (sender, orders) = bounded(64);
    let (mut signals, on_signal) = (Signals::new(SIGNALS)?, sender.clone());
    thread::Builder::new().spawn(move || signals.forever().next().map(|_| on_signal.send(None)))?;
    thread::Builder::new().spawn(move || {
        for order in io::stdin().lines().map_while(|line| serde_json::from_str(&line.ok()?).ok()) {
            *lock(&last_word) = Instant::now();
            match order {
                Order::Hold => tell(&Report::Alive),
                order => sender.send(Some(order))?,
            }
        }
        sender.send(None)
    })?;
    Ok(orders)
}

fn tell(report: &Report) {
    // The parent may be gone, and that must not stop a release.
    writeln!(io::stdout(), "{}", serde_json::json!(report)).ok();
}

#[derive(Clone, Copy)]
struct Keyed {
    ordered: Instant,
    /// From then on, a reading is the radio's word and not an echo of the order.
    believed: Instant,
    limit: Instant,
}

struct Guard {
    duty: Duty,
    line: Option<Line>,
    on_air: Option<Keyed>,
    /// PTT has been released and read back over this very connection, and not keyed since.
    is_released: bool,
    last_word: Arc<Mutex<Instant>>,
    next_look: Instant,
}

impl Guard {
    fn obey(&mut self, order: &Order) {
        let outcome = match *order {
            Order::Hold => return,
            Order::Key { limit_ms } => self.key(Duration::from_millis(limit_ms)),
            Order::Release if self.is_released && self.with_line(Line::is_keyed).is_ok_and(|is_on| !is_on) => Ok(()),
            Order::Release => self.release(),
        };
        tell(&outcome.map_or_else(|error| Report::Failed(format!("{error:#}")), |()| Report::Done));
    }

    fn watch(&mut self) {
        let now = Instant::now();
        let fault = match self.on_air {
            Some(on_air) if now >= on_air.limit => Some("the time limit ran out".to_owned()),
            Some(_) if now >= *lock(&self.last_word) + LEASE => Some("the program stopped responding".to_owned()),
            _ if now < self.next_look => return,
            Some(on_air) => self.confirm(on_air).err().map(|error| format!("{error:#}")),
            None => {
                self.keep_released();
                None
            }
        };
        if let Some(fault) = fault {
            // The release can take long, and the parent must not go on believing that all is well.
            tell(&Report::Cut(fault));
            self.release().ok();
        }
        self.next_look = Instant::now() + LOOK_PERIOD;
    }

    fn confirm(&mut self, on_air: Keyed) -> Result<()> {
        let asked = Instant::now();
        let (is_keyed, staleness) = self.with_line(|line| Ok((line.is_keyed()?, line.max_staleness()?)))?;
        ensure!(is_keyed, "PTT reads back as off: the radio did not key, or went back to receive by itself");
        if asked >= on_air.believed {
            tell(&Report::Keyed { for_ms: (asked - on_air.ordered).saturating_sub(staleness).as_millis() as u64 });
        }
        Ok(())
    }

    fn keep_released(&mut self) {
        if self.is_released {
            let reading = self.with_line(Line::is_keyed).ok();
            if reading == Some(false) {
                return;
            }
            let is_keyed = reading == Some(true);
            self.duty.owes_release |= is_keyed;
            tell(&Report::Disturbed { is_keyed });
        }
        self.release().ok();
    }

    fn key(&mut self, limit: Duration) -> Result<()> {
        ensure!(self.is_released, "PTT is not known to have been released since the last transmission");
        let ordered = Instant::now();
        (self.is_released, self.duty.owes_release) = (false, true);
        let staleness = self.with_line(|line| line.key().and_then(|()| line.max_staleness()));
        let believed = Instant::now() + staleness.inspect_err(|_| drop(self.release()))?;
        self.on_air = Some(Keyed { ordered, believed, limit: ordered + limit.min(MAX_LIMIT) });
        Ok(())
    }

    fn release(&mut self) -> Result<()> {
        self.on_air = None;
        let was_connected = self.line.is_some();
        let mut attempt = || self.with_line(Line::release);
        attempt().or_else(|error| if was_connected { attempt() } else { Err(error) })?;
        (self.is_released, self.duty.owes_release) = (true, false);
        Ok(())
    }

    /// Connects if need be, and drops the connection on any error.
    fn with_line<T>(&mut self, work: impl FnOnce(&mut Line) -> Result<T>) -> Result<T> {
        let line = self.line.take().map_or_else(|| Line::open(&self.duty.keying), Ok);
        let outcome = line.and_then(|mut line| work(&mut line).inspect(|_| self.line = Some(line)));
        outcome.inspect_err(|_| self.is_released = false)
    }
}

/// However the guard ends, even by a panic, it stays until a radio that it keyed reads back as released.
impl Drop for Guard {
    fn drop(&mut self) {
        if !self.duty.owes_release {
            return;
        }
        if let Err(error) = self.release() {
            // Standard error may be blocked, so it is written from another thread.
            let warn =
                move || tracing::error!("THE TRANSMITTER MAY STILL BE KEYED ({error:#}); the guard keeps trying");
            thread::Builder::new().spawn(warn).ok();
            while self.release().is_err() {
                thread::sleep(LOOK_PERIOD);
            }
        }
        tracing::warn!("the guard has released PTT");
    }
}
