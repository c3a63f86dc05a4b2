//! This process's side of the [guard](super::guard).

use std::io::{BufRead, BufReader, Write};
use std::os::unix::process::CommandExt;
use std::path::PathBuf;
use std::process::{Child, Command, Stdio};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, anyhow, bail};
use crossbeam_channel::{Receiver, TryRecvError, bounded};
use serde::Serialize;

use super::guard::{Duty, Keying, Order, Report};

/// A guard that takes longer than rigctld may is replaced.
const ANSWER_TIMEOUT: Duration = Duration::from_secs(15);
const HOLD_PERIOD: Duration = Duration::from_millis(500);
/// A guard that is still busy after this is left to finish by itself.
const EXIT_PATIENCE: Duration = Duration::from_secs(3);

#[derive(Debug, thiserror::Error)]
#[error("the guard process ended or stopped answering")]
struct GuardLost;

pub(super) struct Ptt {
    duty: Duty,
    guard: Option<GuardProcess>,
    is_released: bool,
    next_hold: Instant,
}

impl Ptt {
    pub fn new(keying: Keying) -> Self {
        Self { duty: Duty { keying, owes_release: false }, guard: None, is_released: false, next_hold: Instant::now() }
    }

    /// Returns once PTT reads back as on. The guard ends it after `limit`, or soon after the last [`Self::hold`].
    pub fn key(&mut self, limit: Duration) -> Result<()> {
        (self.is_released, self.duty.owes_release) = (false, true);
        self.ask(&Order::Key { limit_ms: limit.as_millis() as u64 })
    }

    /// Keeps PTT on, or says why it no longer is.
    pub fn hold(&mut self) -> Result<()> {
        let guard = self.guard.as_mut().context(GuardLost)?;
        if Instant::now() >= self.next_hold {
            self.next_hold = Instant::now() + HOLD_PERIOD;
            guard.send(&Order::Hold);
        }
        match guard.reports.try_recv() {
            Ok(Report::Cut(reason)) => Err(anyhow!(reason)),
            Err(TryRecvError::Empty) => Ok(()),
            _ => bail!(GuardLost),
        }
    }

    /// Returns once PTT reads back as off. After an error the guard goes on trying.
    pub fn release(&mut self) -> Result<()> {
        let mut outcome = self.ask(&Order::Release);
        if outcome.as_ref().is_err_and(anyhow::Error::is::<GuardLost>) {
            outcome = self.ask(&Order::Release);
        }
        self.is_released = outcome.is_ok();
        self.duty.owes_release &= !self.is_released;
        let warning = if self.duty.owes_release { "THE TRANSMITTER MAY STILL BE KEYED" } else { "PTT is out of reach" };
        outcome.context(warning)
    }

    /// Between transmissions: replaces a guard that has died, and repeats a release that has failed.
    pub fn tend(&mut self) -> Result<()> {
        let is_guarded = self.guard.as_mut().is_some_and(|guard| matches!(guard.child.try_wait(), Ok(None)));
        if is_guarded && self.is_released { Ok(()) } else { self.release() }
    }

    fn ask(&mut self, order: &Order) -> Result<()> {
        let guard = match &mut self.guard {
            Some(guard) => guard,
            none => none.insert(GuardProcess::start(&self.duty).context("cannot start the guard process")?),
        };
        guard.send(order);
        let deadline = Instant::now() + ANSWER_TIMEOUT;
        loop {
            match guard.reports.recv_deadline(deadline) {
                Ok(Report::Done) => return Ok(()),
                Ok(Report::Failed(reason)) => bail!(reason),
                Ok(Report::Cut(_)) => {}
                Err(_) => {
                    guard.child.kill().ok();
                    // Its successor begins with a release, so it must be there even if this process ends next.
                    self.guard = GuardProcess::start(&self.duty).ok();
                    bail!(GuardLost);
                }
            }
        }
    }
}

struct GuardProcess {
    child: Child,
    reports: Receiver<Report>,
}

impl GuardProcess {
    fn start(duty: &Duty) -> Result<Self> {
        // This link still works once an upgrade has replaced the file.
        let own = Some(PathBuf::from("/proc/self/exe")).filter(|link| link.exists());
        let mut command = Command::new(own.map_or_else(std::env::current_exe, Ok)?);
        // Its own name and process group keep it out of reach of `killall -9 bandskim` and Ctrl-Z.
        command.arg0("ptt-guard").args(["beacon", "guard"]).process_group(0);
        let mut child = command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn()?;
        let lines = BufReader::new(child.stdout.take().context("it has no output")?).lines();
        let (sender, reports) = bounded(16);
        thread::Builder::new().name("guard reports".to_owned()).spawn(move || {
            lines.map_while(|line| serde_json::from_str(&line.ok()?).ok()).try_for_each(|report| sender.send(report))
        })?;
        let mut guard = Self { child, reports };
        guard.send(duty);
        Ok(guard)
    }

    /// A failure shows as the end of the reports.
    fn send(&mut self, line: &impl Serialize) {
        if let (Some(pipe), Ok(json)) = (&mut self.child.stdin, serde_json::to_string(line)) {
            pipe.write_all(format!("{json}\n").as_bytes()).ok();
        }
    }
}

impl Drop for GuardProcess {
    fn drop(&mut self) {
        self.child.stdin = None;
        let deadline = Instant::now() + EXIT_PATIENCE;
        while matches!(self.child.try_wait(), Ok(None)) && Instant::now() < deadline {
            thread::sleep(Duration::from_millis(10));
        }
    }
}
