//! Works through the plan for as long as the station runs, and tells the rest of the station about it.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::thread;
use std::time::Duration;

use anyhow::{Result, ensure};
use chrono::{DateTime, Utc};

use super::clock::{self, Anchor, Interlock};
use super::plan::{Plan, Turn};
use super::transmitter::{KEY_LEAD, Outcome, Transmitter};
use crate::plumbing::airtime::Airtime;
use crate::plumbing::health::{ClockVerdict, Health, Kind, Probe, State};
use crate::plumbing::units::{rounded, unix_s, utc};
use crate::spot::{Sent, TxNotice, TxStatus};

/// The radio is taken over this long before the slot. Earlier would cut off the signals of the slot before.
const PREPARATION_S: f64 = 8.0;
/// Receivers count the station as on the air for this long after the sound, while PTT is released.
const RECOVERY_S: f64 = 0.5;
const IDLE_POLL: Duration = Duration::from_millis(200);
/// Between attempts to release PTT, and after a panic.
const RETRY_AFTER: Duration = Duration::from_secs(1);

const KEYING: &str = "keying";
const GUARDING: &str = "guarding";
const SENDING: &str = "sending";

pub(crate) struct BeaconService<R> {
    plan: Plan,
    clock: Interlock,
    probe: Probe,
    airtime: Airtime,
    notice: TxNotice,
    record: R,
    /// The slot that was tried last, which is not to be tried again.
    last_time: Option<DateTime<Utc>>,
}

impl<R: Fn(Sent)> BeaconService<R> {
    /// `record` stores a transmission, and must not block.
    pub fn new(
        plan: Plan,
        health: &Health,
        airtime: &Airtime,
        notice: TxNotice,
        clock_verdict: impl Fn() -> ClockVerdict + Send + 'static,
        record: R,
    ) -> Self {
        let probe = health.probe(Kind::Beacon, "transmitter");
        probe.figure("percent", plan.percent());
        probe.figure("dbm", plan.dbm().into());
        probe.figure("on_air", 0.0);
        plan.turns(Utc::now()).take(1).for_each(|turn| probe.figure("freq_hz", turn.freq_hz()));
        ["transmissions_total", "cut_short_total", "refused_total"].into_iter().for_each(|name| probe.count(name, 0.0));
        let clock = Interlock::new(clock_verdict, plan.settings.require_ntp);
        Self { plan, clock, probe, airtime: airtime.clone(), notice, record, last_time: None }
    }

    pub fn run(mut self, is_stopped: &dyn Fn() -> bool) {
        // Unwinding drops the transmitter, which silences the card and has the guard release PTT.
        while catch_unwind(AssertUnwindSafe(|| self.work(is_stopped))).is_err() {
            self.probe.figure("on_air", 0.0);
            self.probe.raise(SENDING, State::Failed, "it was stopped by a bug in bandskim, and has started afresh");
            thread::sleep(RETRY_AFTER);
            if is_stopped() {
                return;
            }
        }
    }

    fn work(&mut self, is_stopped: &dyn Fn() -> bool) {
        let mut transmitter = match Transmitter::new(&self.plan) {
            Ok(transmitter) => transmitter,
            Err(error) => return self.probe.raise(SENDING, State::Failed, format!("{error:#}")),
        };
        while let Some(turn) = self.await_turn(&mut transmitter, is_stopped) {
            self.last_time = Some(turn.time);
            match self.take_turn(&mut transmitter, &turn, is_stopped) {
                Ok(()) => self.probe.clear(SENDING),
                Err(_) if is_stopped() => {}
                Err(error) => self.probe.raise(SENDING, State::Degraded, format!("{error:#}")),
            }
        }
    }

    /// Waits until it is time to prepare for the next transmission. Gives `None` at the stop.
    fn await_turn(&mut self, transmitter: &mut Transmitter, is_stopped: &dyn Fn() -> bool) -> Option<Turn> {
        loop {
            let anchor = Anchor::now();
            let turn = self.plan.turns(Utc::now()).find(|turn| Some(turn.time) != self.last_time)?;
            self.probe.describe(format!("next: {turn}"));
            while anchor.check().is_ok() {
                self.clock.observe();
                let release = transmitter.tend();
                self.note_keying(&release, transmitter);
                if is_stopped() {
                    return None;
                }
                if clock::now_s() >= unix_s(turn.time) - PREPARATION_S && anchor.check().is_ok() {
                    return Some(turn);
                }
                thread::sleep(if release.is_ok() { IDLE_POLL } else { RETRY_AFTER });
            }
        }
    }

    fn take_turn(&mut self, transmitter: &mut Transmitter, turn: &Turn, is_stopped: &dyn Fn() -> bool) -> Result<()> {
        let (anchor, slot) = (Anchor::now(), turn.time.format("%R"));
        let veto = || {
            ensure!(!is_stopped(), "the station was stopped");
            anchor.check()
        };
        let start_s = unix_s(turn.time) + turn.start_s;
        let end_s = start_s + turn.sound.duration_s();
        let planned = anchor.instant_of(start_s)..anchor.instant_of(end_s);
        let ready = (self.clock.check())
            .and_then(|()| transmitter.prepare_for(turn.channel, planned.start, &veto))
            .and_then(|ready| self.clock.check().map(|()| ready))
            .map_err(|error| error.context(format!("did not send at {slot} UTC")))
            .inspect_err(|_| self.probe.count("refused_total", 1.0))?;

        self.note_keying(&Ok(()), transmitter);
        let sent = self.announce(turn, start_s - KEY_LEAD.as_secs_f64()..end_s + RECOVERY_S);
        let Outcome { verified_until, result } = transmitter.send(ready, Some(&turn.sound), planned.clone(), &veto);
        self.probe.describe("releasing PTT");
        self.probe.figure("on_air", 0.0);
        let release = transmitter.release();
        let incident = self.note_keying(&release, transmitter);
        if result.is_err() && release.is_ok() {
            self.airtime.end_early(start_s + planned.start.elapsed().as_secs_f64());
        }

        self.probe.count(if result.is_ok() { "transmissions_total" } else { "cut_short_total" }, 1.0);
        let duration_s = verified_until.saturating_duration_since(planned.start).as_secs_f64();
        let errors =
            [&result, &release].into_iter().filter_map(|outcome| Some(format!("{:#}", outcome.as_ref().err()?)));
        let mut faults: Vec<_> = errors.chain(incident).collect();
        faults.dedup();
        let fault = Some(faults.join("; ")).filter(|fault| !fault.is_empty());
        (self.record)(Sent { duration_s: Some(rounded(duration_s, 1)), fault, ..sent });
        result
            .map_err(|error| error.context(format!("cut short at {} UTC", utc(start_s + duration_s).format("%T"))))?;
        self.notice.post(TxStatus { freq_hz: turn.freq_hz(), percent: self.plan.percent(), dbm: self.plan.dbm() });
        tracing::info!("beacon: sent {turn}");
        Ok(())
    }

    fn announce(&self, turn: &Turn, unix_s: std::ops::Range<f64>) -> Sent {
        self.airtime.announce(unix_s, self.plan.settings.mute);
        self.probe.describe(format!("on the air: {turn}"));
        self.probe.figure("on_air", 1.0);
        self.probe.figure("freq_hz", turn.freq_hz());
        let sent = Sent {
            time: turn.time,
            mode: self.plan.mode(),
            band: Some(turn.channel.band()),
            dial_hz: turn.channel.dial_hz(),
            audio_hz: turn.audio_hz(),
            message: turn.message.clone(),
            dbm: self.plan.dbm(),
            duration_s: None,
            fault: None,
        };
        (self.record)(sent.clone());
        sent
    }

    /// Shows how PTT stands. Returns any fault of it that has been dealt with.
    fn note_keying(&self, release: &Result<()>, transmitter: &mut Transmitter) -> Option<String> {
        match release {
            Ok(()) => self.probe.clear(KEYING),
            Err(error) => self.probe.raise(KEYING, State::Failed, format!("{error:#}")),
        }
        transmitter.take_incident().inspect(|incident| self.probe.incident(GUARDING, incident))
    }
}
