//! The process that holds PTT.
//!
//! rigctld leaves the radio keyed when its client dies, so the client that keys must be too simple to die, and must
//! outlive the rest. It takes orders from its parent on standard input, a line of JSON each, and from nowhere else. It
//! lets go when that pipe closes, when the parent falls silent, at a time limit and on a signal. Because all keying
//! goes through it, no order to key can overtake a release.

use std::io::{self, Write};
use std::path::PathBuf;
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use crossbeam_channel::{Receiver, RecvTimeoutError, bounded};
use serde::{Deserialize, Serialize};
use signal_hook::consts::{SIGHUP, SIGINT, SIGQUIT, SIGTERM};
use signal_hook::iterator::Signals;

use super::rig::{Address, Input, Rig};
use super::serial::{Pin, Serial};

/// How long PTT stays on after the last word from the parent. Shorter would let a busy machine cut transmissions.
const LEASE: Duration = Duration::from_secs(4);
/// Whatever is asked for. The longest mode takes half an hour.
const LONGEST_LIMIT: Duration = Duration::from_secs(1805);
/// How often the radio is looked at, and a failed release is tried again.
const LOOK_PERIOD: Duration = Duration::from_secs(1);
const TICK: Duration = Duration::from_millis(100);

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) enum Keying {
    Rig { address: Address, input: Input },
    Serial { port: PathBuf, pin: Pin },
}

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
    /// Renews the lease. It is the only order without an answer.
    Hold,
    Release,
}

#[derive(Serialize, Deserialize)]
pub(super) enum Report {
    Done,
    Failed(String),
    /// The guard has ended a transmission by itself.
    Cut(String),
}

/// The main function of the guard process.
pub(crate) fn run() -> Result<()> {
    let mut first_line = String::new();
    io::stdin().read_line(&mut first_line)?;
    let duty = serde_json::from_str(&first_line).context("the guard is for bandskim's own use")?;
    let orders = listen()?;
    let mut guard = Guard { duty, line: None, on_air: None, is_released: false, next_look: Instant::now() };
    loop {
        match orders.recv_timeout(TICK) {
            Ok(Some(order)) => guard.obey(&order),
            Ok(None) | Err(RecvTimeoutError::Disconnected) => return Ok(()),
            Err(RecvTimeoutError::Timeout) => {}
        }
        guard.watch(orders.is_empty());
    }
}

/// The orders, and `None` for the end: of the pipe, by a signal, or by a line that is no order.
fn listen() -> Result<Receiver<Option<Order>>> {
    let (sender, orders) = bounded(64);
    let (mut signals, on_signal) = (Signals::new([SIGHUP, SIGINT, SIGQUIT, SIGTERM])?, sender.clone());
    thread::Builder::new().spawn(move || signals.forever().next().map(|_| on_signal.send(None)))?;
    thread::Builder::new().spawn(move || {
        let orders = io::stdin().lines().map_while(|line| serde_json::from_str(&line.ok()?).ok());
        orders.map(Some).chain([None]).try_for_each(|order| sender.send(order))
    })?;
    Ok(orders)
}

fn tell(report: &Report) {
    // The parent may be gone, and that must not stop a release.
    writeln!(io::stdout(), "{}", serde_json::json!(report)).ok();
}

enum Line {
    Rig(Rig, Input),
    Serial(Serial),
}

impl Line {
    fn open(keying: &Keying) -> Result<Self> {
        Ok(match keying {
            Keying::Rig { address, input } => Self::Rig(Rig::connect(address)?, *input),
            Keying::Serial { port, pin } => Self::Serial(Serial::open(port, *pin)?),
        })
    }

    fn set(&mut self, is_keyed: bool) -> Result<()> {
        match self {
            Self::Rig(rig, input) if is_keyed => rig.key(*input)?,
            Self::Rig(rig, _) => rig.unkey()?,
            Self::Serial(serial) => serial.set(is_keyed)?,
        }
        ensure!(self.is_keyed()? == is_keyed, "PTT reads back as {}", if is_keyed { "off" } else { "still on" });
        Ok(())
    }

    fn is_keyed(&mut self) -> Result<bool> {
        match self {
            Self::Rig(rig, _) => rig.is_keyed(),
            Self::Serial(serial) => serial.is_keyed(),
        }
    }

    fn ping(&mut self) -> Result<()> {
        match self {
            Self::Rig(rig, _) => rig.ping(),
            Self::Serial(serial) => serial.is_keyed().map(drop),
        }
    }
}

#[derive(Clone, Copy)]
struct OnAir {
    limit: Instant,
    lease: Instant,
}

struct Guard {
    duty: Duty,
    line: Option<Line>,
    on_air: Option<OnAir>,
    /// PTT has been released and read back over this very connection, and not keyed since.
    is_released: bool,
    next_look: Instant,
}

impl Guard {
    fn obey(&mut self, order: &Order) {
        let outcome = match *order {
            Order::Hold => return self.on_air.iter_mut().for_each(|on_air| on_air.lease = Instant::now() + LEASE),
            Order::Key { limit_ms } => self.key(Duration::from_millis(limit_ms)),
            Order::Release if self.is_released && self.with_line(Line::is_keyed).is_ok_and(|is_on| !is_on) => Ok(()),
            Order::Release => self.release(),
        };
        tell(&outcome.map_or_else(|error| Report::Failed(format!("{error:#}")), |()| Report::Done));
    }

    /// The lease is judged only when no order waits, since one of those may renew it.
    fn watch(&mut self, is_up_to_date: bool) {
        let now = Instant::now();
        let is_time_to_look = now >= self.next_look;
        let fault = match self.on_air {
            Some(on_air) if now >= on_air.limit => Some("the time limit ran out".to_owned()),
            Some(on_air) if now >= on_air.lease && is_up_to_date => Some("the program stopped responding".to_owned()),
            _ if !is_time_to_look => return,
            Some(_) => match self.with_line(Line::is_keyed) {
                Ok(is_on) => (!is_on).then(|| "the radio went back to receive by itself".to_owned()),
                Err(error) => Some(format!("{error:#}")),
            },
            None => {
                if !self.is_released || self.with_line(Line::ping).is_err() {
                    self.release().ok();
                }
                None
            }
        };
        if let Some(fault) = fault {
            self.release().ok();
            tell(&Report::Cut(fault));
        }
        self.next_look = Instant::now() + LOOK_PERIOD;
    }

    fn key(&mut self, limit: Duration) -> Result<()> {
        ensure!(self.is_released, "PTT is not known to have been released since the last transmission");
        let limit = Instant::now() + limit.min(LONGEST_LIMIT);
        (self.is_released, self.duty.owes_release) = (false, true);
        self.with_line(|line| line.set(true)).inspect_err(|_| drop(self.release()))?;
        self.on_air = Some(OnAir { limit, lease: Instant::now() + LEASE });
        Ok(())
    }

    fn release(&mut self) -> Result<()> {
        self.on_air = None;
        let was_connected = self.line.is_some();
        let mut attempt = || self.with_line(|line| line.set(false));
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
