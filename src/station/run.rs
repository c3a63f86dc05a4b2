//! Starts a station, watches over it, and stops it without losing what it holds.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use anyhow::{Result, bail};
use crossbeam_channel::unbounded;
use sd_notify::NotifyState;
use signal_hook::consts::{SIGINT, SIGTERM};

use super::capture;
use super::clock_watch::ClockWatch;
use super::outputs::Outputs;
use super::plan::ReceiverPlan;
use super::pool::Pool;
use super::receiver::{Pulse, Receiver};
use crate::airtime::Airtime;
use crate::config::Config;
use crate::health::{Health, Kind, State};
use crate::modes::{self, Memory};
use crate::scope::Scope;
use crate::spot::Listing;

const TICK: Duration = Duration::from_millis(100);
/// The calls that resolve hashes are saved this often, and at the end.
const SAVE_INTERVAL: Duration = Duration::from_secs(600);
/// How long a stop waits for the decodes in hand. With the uploads' own limit it is within systemd's 90 s.
const DRAIN_PATIENCE: Duration = Duration::from_secs(60);

/// What every receiver's thread and every decode shares.
pub(super) struct Shared {
    pub outputs: Arc<Outputs>,
    pub pool: Pool,
    pub health: Health,
    pub scope: Scope,
    pub airtime: Airtime,
    pub clock_watch: ClockWatch,
    pub stop: Arc<AtomicBool>,
}

/// A station whose outputs are up, and whose receivers have yet to start.
pub(crate) struct Station<'a> {
    config: &'a Config,
    shared: Arc<Shared>,
    memory: Arc<Memory>,
}

struct Running {
    name: String,
    thread: JoinHandle<()>,
    pulse: Arc<Pulse>,
}

impl Running {
    fn has_ended(&self) -> bool {
        self.pulse.has_ended.load(Ordering::Relaxed)
    }
}

/// A flag that SIGINT and SIGTERM set. A second signal ends the process at once.
fn stop_flag() -> std::io::Result<Arc<AtomicBool>> {
    let stop = Arc::new(AtomicBool::new(false));
    for signal in [SIGINT, SIGTERM] {
        signal_hook::flag::register_conditional_shutdown(signal, 128 + signal, stop.clone())?;
        signal_hook::flag::register(signal, stop.clone())?;
    }
    Ok(stop)
}

impl<'a> Station<'a> {
    pub fn start(config: &'a Config, listing: Listing) -> Result<Self> {
        let (health, scope, stop) = (Health::default(), Scope::default(), stop_flag()?);
        let outputs = Arc::new(Outputs::start(config, &health, &scope, Some(listing))?);
        let memory = Arc::new(Memory::default());
        outputs.load_calls().iter().for_each(|(call, heard)| memory.remember_call(call, *heard));
        let recalled = memory.clone();
        let decode = move |slot: &modes::Slot, budget| modes::decode(slot, &recalled, budget);
        let pool = Pool::new(&config.decoder, health.probe(Kind::Decoder, "pool"), decode)?;
        let clock_watch = ClockWatch::new(health.probe(Kind::Station, "clock"));
        let shared = Shared { outputs, pool, health, scope, airtime: Airtime::default(), clock_watch, stop };
        Ok(Self { config, shared: Arc::new(shared), memory })
    }

    /// Runs until a signal comes, every source has ended, or the time is up.
    pub fn run(self, plans: Vec<ReceiverPlan>, limit: Option<Duration>) -> Result<()> {
        let beacon = super::beacon::start(self.config, &self.shared)?;
        let mut receivers = Vec::new();
        let outcome = self.start_receivers(plans, &mut receivers).and_then(|()| self.supervise(&receivers, limit));
        drop(beacon);
        notify(&[NotifyState::Stopping]);
        self.shared.stop.store(true, Ordering::Relaxed);
        receivers.into_iter().for_each(|receiver| drop(receiver.thread.join()));
        match self.shared.pool.drain(DRAIN_PATIENCE) {
            0 => {}
            left => tracing::warn!("{left} slots were not decoded in time"),
        }
        self.shared.outputs.save_calls(self.memory.calls());
        self.shared.outputs.stop();
        outcome
    }

    /// Fails if no receiver opens. If any does, the others are tried again and again.
    fn start_receivers(&self, plans: Vec<ReceiverPlan>, receivers: &mut Vec<Running>) -> Result<()> {
        let (opened, outcomes) = unbounded();
        for (index, plan) in plans.into_iter().map(Arc::new).enumerate() {
            let (name, pulse) = (plan.settings.name.clone(), Arc::new(Pulse::default()));
            let events = capture::spawn(plan.clone(), self.shared.stop.clone())?;
            let receiver = Receiver::new(index, plan, self.shared.clone(), &self.config.station.call);
            let (opened, own_pulse) = (opened.clone(), pulse.clone());
            let builder = thread::Builder::new().name("channelizer".to_owned());
            let thread = builder.spawn(move || receiver.run(&events, opened, &own_pulse))?;
            receivers.push(Running { name, thread, pulse });
        }
        drop(opened);
        let failure = |(index, outcome): (usize, Result<(), String>)| Some((&receivers[index].name, outcome.err()?));
        let failures: Vec<_> = outcomes.iter().filter_map(failure).collect();
        if !failures.is_empty() && failures.len() == receivers.len() {
            let reasons: Vec<_> =
                failures.iter().map(|(name, reason)| format!("receiver {name:?}: {reason}")).collect();
            bail!("{}", reasons.join("\n"));
        }
        for (name, reason) in failures {
            self.shared.health.probe(Kind::Receiver, name).raise("the radio", State::Failed, reason);
        }
        Ok(())
    }

    fn supervise(&self, receivers: &[Running], limit: Option<Duration>) -> Result<()> {
        notify(&[NotifyState::Ready]);
        if let Some(address) = self.shared.outputs.web_address() {
            tracing::info!("the dashboard is at http://{address}/");
        }
        let (started, mut saved) = (Instant::now(), Instant::now());
        let mut watchdog = sd_notify::watchdog_enabled().map(|timeout| Watchdog::new(timeout, receivers.len()));
        while !self.shared.stop.load(Ordering::Relaxed) && limit.is_none_or(|limit| started.elapsed() < limit) {
            // A thread that has panicked never comes back, and a restart is better than a silent hole.
            let has_crashed = |receiver: &&Running| receiver.thread.is_finished() && !receiver.has_ended();
            if let Some(receiver) = receivers.iter().find(has_crashed) {
                bail!("receiver {:?} has crashed; please report it", receiver.name);
            }
            if !receivers.is_empty() && receivers.iter().all(Running::has_ended) {
                break;
            }
            if saved.elapsed() > SAVE_INTERVAL {
                self.shared.outputs.save_calls(self.memory.calls());
                saved = Instant::now();
            }
            if let Some(watchdog) = &mut watchdog {
                watchdog.feed_if_alive(receivers, &self.shared);
            }
            thread::sleep(TICK);
        }
        Ok(())
    }
}

/// Tells systemd that all threads are turning, so that it restarts the station when one hangs.
struct Watchdog {
    interval: Duration,
    fed: Instant,
    beats: Vec<u64>,
}

impl Watchdog {
    fn new(timeout: Duration, receivers: usize) -> Self {
        Self { interval: timeout / 4, fed: Instant::now(), beats: vec![0; receivers] }
    }

    fn feed_if_alive(&mut self, receivers: &[Running], shared: &Shared) {
        let beats = |receiver: &Running| receiver.pulse.beats.load(Ordering::Relaxed);
        let all_beat =
            receivers.iter().zip(&self.beats).all(|(receiver, &last)| receiver.has_ended() || beats(receiver) != last);
        if self.fed.elapsed() < self.interval || !all_beat || shared.pool.is_stuck() {
            return;
        }
        (self.fed, self.beats) = (Instant::now(), receivers.iter().map(beats).collect());
        let worst =
            shared.health.snapshot().into_iter().filter(|part| part.state != State::Ok).max_by_key(|part| part.state);
        let status =
            worst.map_or("all is well".to_owned(), |part| format!("{} {}: {}", part.kind, part.name, part.reason));
        notify(&[NotifyState::Watchdog, NotifyState::Status(&status)]);
    }
}

/// Does nothing unless systemd is listening.
fn notify(states: &[NotifyState]) {
    sd_notify::notify(states).ok();
}
