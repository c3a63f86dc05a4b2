//! This process's side of the [guard](super::guard).

use std::io::{BufRead, BufReader, Write};
use std::os::unix::process::CommandExt;
use std::process::{Child, Stdio};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail, ensure};
use crossbeam_channel::{Receiver, RecvTimeoutError, bounded};
use serde::Serialize;

use super::guard::{Duty, Order, Report};
use super::line::{Keying, Line};
use crate::plumbing::worker::own_program;

const HOLD_PERIOD: Duration = Duration::from_millis(100);
/// A guard that does not answer for this long while the radio may be keyed is replaced.
const MAX_SILENCE_KEYED: Duration = Duration::from_millis(1200);
/// The same at other times, and for a guard that is still starting.
const MAX_SILENCE: Duration = Duration::from_secs(15);
/// A transmission ends once PTT could not be read for this long. It allows for one slow answer from the radio.
const MAX_UNCONFIRMED: Duration = Duration::from_secs(3);
/// Longer than rigctld may take.
pub(super) const MAX_ANSWER_TIME: Duration = Duration::from_secs(15);
/// How long the start of a new guard waits for this process's own release.
const OWN_RELEASE_PATIENCE: Duration = Duration::from_secs(1);
/// A guard that is still busy after this is left to finish by itself.
const EXIT_PATIENCE: Duration = Duration::from_secs(3);

#[derive(Debug, thiserror::Error)]
#[error("the guard process ended or stopped answering")]
struct GuardLost;

pub(super) struct Ptt {
    duty: Duty,
    guard: Option<GuardProcess>,
    is_released: bool,
    on_air: Option<OnAir>,
    /// A fault that has been dealt with, and has yet to be told.
    incident: Option<String>,
}

struct OnAir {
    ordered: Instant,
    keyed_until: Option<Instant>,
    last_confirmation: Instant,
}

impl Ptt {
    pub fn new(keying: Keying) -> Self {
        let duty = Duty { keying, owes_release: false };
        Self { duty, guard: None, is_released: false, on_air: None, incident: None }
    }

    /// The guard ends it after `limit`, or soon after the last [`Self::hold`].
    pub fn key(&mut self, limit: Duration) -> Result<()> {
        let ordered = Instant::now();
        (self.is_released, self.duty.owes_release) = (false, true);
        self.ask(&Order::Key { limit_ms: limit.as_millis() as u64 }, MAX_ANSWER_TIME)?;
        self.on_air = Some(OnAir { ordered, keyed_until: None, last_confirmation: Instant::now() });
        Ok(())
    }

    /// Keeps PTT on, or says why it no longer is. Gives the time up to which the radio is known to have been keyed.
    pub fn hold(&mut self) -> Result<Option<Instant>> {
        while let Some(report) = self.next_report(Duration::ZERO)? {
            match (report, &mut self.on_air) {
                (Report::Cut(reason), _) => bail!(reason),
                (Report::Keyed { for_ms }, Some(on_air)) => {
                    on_air.keyed_until = Some(on_air.ordered + Duration::from_millis(for_ms));
                    on_air.last_confirmation = Instant::now();
                }
                _ => {}
            }
        }
        let on_air = self.on_air.as_ref().filter(|on_air| on_air.last_confirmation.elapsed() < MAX_UNCONFIRMED);
        Ok(on_air.context("PTT can no longer be read back, since rigctld or the radio does not answer")?.keyed_until)
    }

    /// Returns once PTT reads back as off. After an error the guard goes on trying.
    pub fn release(&mut self, patience: Duration) -> Result<()> {
        self.on_air = None;
        let mut outcome = self.ask(&Order::Release, patience);
        if outcome.as_ref().is_err_and(anyhow::Error::is::<GuardLost>) {
            outcome = self.ask(&Order::Release, patience);
        }
        self.is_released = outcome.is_ok();
        self.duty.owes_release &= !self.is_released;
        let warning = if self.duty.owes_release { "THE TRANSMITTER MAY STILL BE KEYED" } else { "PTT is out of reach" };
        outcome.context(warning)
    }

    /// Between transmissions: hears what the guard has found, and has PTT released if that is in doubt.
    pub fn tend(&mut self, patience: Duration) -> Result<()> {
        while self.is_released && matches!(self.next_report(Duration::ZERO), Ok(Some(_))) {}
        if self.is_released { Ok(()) } else { self.release(patience) }
    }

    pub fn take_incident(&mut self) -> Option<String> {
        self.incident.take()
    }

    fn ask(&mut self, order: &Order, patience: Duration) -> Result<()> {
        let deadline = Instant::now() + patience;
        self.guard()?.give(order);
        loop {
            let report = self.next_report(HOLD_PERIOD)?;
            let is_last_answer = self.guard()?.owed_answers == 0;
            match report {
                Some(Report::Done) if is_last_answer => return Ok(()),
                Some(Report::Failed(reason)) if is_last_answer => bail!(reason),
                _ => ensure!(Instant::now() < deadline, "rigctld or the radio does not answer"),
            }
        }
    }

    /// Also shows the guard that this process lives, and replaces a guard that does not.
    fn next_report(&mut self, wait: Duration) -> Result<Option<Report>> {
        let max_silence = if self.duty.owes_release { MAX_SILENCE_KEYED } else { MAX_SILENCE };
        let report = self.guard()?.next_report(wait, max_silence).inspect_err(|_| self.replace_guard())?;
        if let Some(Report::Disturbed { is_keyed }) = report {
            self.is_released = false;
            if is_keyed {
                self.duty.owes_release = true;
                self.incident = Some("PTT was found on between transmissions".to_owned());
            }
        }
        Ok(report)
    }

    fn guard(&mut self) -> Result<&mut GuardProcess> {
        Ok(match &mut self.guard {
            Some(guard) => guard,
            none => none.insert(GuardProcess::start(&self.duty).context("cannot start the guard process")?),
        })
    }

    fn replace_guard(&mut self) {
        // Once it is killed, no order of its can overtake the release.
        if let Some(guard) = &mut self.guard {
            guard.child.kill().ok();
        }
        if self.duty.owes_release {
            self.unkey_unguarded();
        }
        (self.is_released, self.incident) = (false, Some(GuardLost.to_string()));
        // Its successor begins with a release, so it must be there even if this process ends next.
        self.guard = GuardProcess::start(&self.duty).ok();
    }

    /// A new process can be slow to start, or fail to.
    fn unkey_unguarded(&self) {
        let (keying, (done, outcome)) = (self.duty.keying.clone(), bounded(1));
        let unkey = move || done.send(Line::open(&keying).and_then(|mut line| line.unkey()));
        if thread::Builder::new().name("release".to_owned()).spawn(unkey).is_ok() {
            outcome.recv_timeout(OWN_RELEASE_PATIENCE).ok();
        }
    }
}

struct GuardProcess {
    child: Child,
    reports: Receiver<Report>,
    has_spoken: bool,
    next_hold: Instant,
    /// When the first [`Order::Hold`] since its last word was sent.
    awaited_since: Option<Instant>,
    /// The orders that it has yet to answer, which it does in turn.
    owed_answers: usize,
    /// The last order was to release.
    is_releasing: bool,
}

impl GuardProcess {
    fn start(duty: &Duty) -> Result<Self> {
        let mut command = own_program()?;
        // Its own name and process group keep it out of reach of `killall -9 bandskim` and Ctrl-Z.
        command.arg0("ptt-guard").args(["beacon", "guard"]).process_group(0);
        let mut child = command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn()?;
        let lines = BufReader::new(child.stdout.take().context("it has no output")?).lines();
        let (sender, reports) = bounded(256);
        thread::Builder::new().name("guard reports".to_owned()).spawn(move || {
            lines.map_while(|line| serde_json::from_str(&line.ok()?).ok()).try_for_each(|report| sender.send(report))
        })?;
        let mut guard = Self {
            child,
            reports,
            has_spoken: false,
            next_hold: Instant::now(),
            awaited_since: None,
            owed_answers: 0,
            is_releasing: false,
        };
        guard.send(duty);
        Ok(guard)
    }

    /// While a silent radio keeps the guard from answering a release, another would only pile up.
    fn give(&mut self, order: &Order) {
        if !(matches!(order, Order::Release) && self.is_releasing && self.owed_answers > 0) {
            self.send(order);
            self.owed_answers += 1;
            self.is_releasing = matches!(order, Order::Release);
        }
    }

    fn next_report(&mut self, wait: Duration, max_silence: Duration) -> Result<Option<Report>, GuardLost> {
        if Instant::now() >= self.next_hold {
            self.next_hold = Instant::now() + HOLD_PERIOD;
            self.awaited_since.get_or_insert_with(Instant::now);
            self.send(&Order::Hold);
        }
        let max_silence = if self.has_spoken { max_silence } else { MAX_SILENCE };
        match self.reports.recv_timeout(wait) {
            Ok(report) => {
                (self.has_spoken, self.awaited_since) = (true, None);
                self.owed_answers -= usize::from(matches!(report, Report::Done | Report::Failed(_)));
                Ok(Some(report))
            }
            Err(RecvTimeoutError::Timeout) if self.awaited_since.is_none_or(|since| since.elapsed() < max_silence) => {
                Ok(None)
            }
            Err(_) => Err(GuardLost),
        }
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
