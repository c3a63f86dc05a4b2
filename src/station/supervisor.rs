//! Starts the receivers, watches their threads, and tells systemd how they are.

use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use anyhow::{Result, bail};
use crossbeam_channel::unbounded;
use sd_notify::NotifyState;

use super::capture;
use super::plan::ReceiverPlan;
use super::receiver::{Pulse, Receiver};
use super::shared::Shared;
use crate::config::Config;
use crate::health::{Kind, State};

pub(super) struct Supervisor {
    shared: Arc<Shared>,
    receivers: Vec<Running>,
    watchdog: Option<Watchdog>,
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

impl Supervisor {
    pub fn new(shared: Arc<Shared>) -> Self {
        Self { shared, receivers: Vec::new(), watchdog: None }
    }

    /// Fails if no receiver opens. If any does, the others are tried again and again.
    pub fn start(&mut self, config: &Config, plans: Vec<ReceiverPlan>) -> Result<()> {
        let receivers = &mut self.receivers;
        let (opened, outcomes) = unbounded();
        for (index, plan) in plans.into_iter().map(Arc::new).enumerate() {
            let (name, pulse) = (plan.settings.name.clone(), Arc::new(Pulse::default()));
            let events = capture::spawn(plan.clone(), self.shared.stop.clone())?;
            let receiver = Receiver::new(index, plan, self.shared.clone(), &config.station.call);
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
        notify(&[NotifyState::Ready]);
        self.watchdog = sd_notify::watchdog_enabled().map(|timeout| Watchdog::new(timeout, receivers.len()));
        Ok(())
    }

    /// Returns whether the station should go on.
    pub fn look(&mut self) -> Result<bool> {
        // A thread that has panicked never comes back, and a restart is better than a silent hole.
        let has_crashed = |receiver: &&Running| receiver.thread.is_finished() && !receiver.has_ended();
        if let Some(receiver) = self.receivers.iter().find(has_crashed) {
            bail!("receiver {:?} has crashed; please report it", receiver.name);
        }
        self.shared.clock_watch.verdict();
        let needs_restart = self.shared.pool.is_stuck(Instant::now()) || self.shared.health.has_crashed_thread();
        if let Some(watchdog) = self.watchdog.as_mut().filter(|_| !needs_restart) {
            watchdog.feed_if_alive(&self.receivers, &self.shared);
        }
        Ok(self.receivers.is_empty() || !self.receivers.iter().all(Running::has_ended))
    }

    /// Returns once every receiver has handed on its last slots.
    pub fn stop(self) {
        notify(&[NotifyState::Stopping]);
        self.shared.stop.store(true, Ordering::Relaxed);
        self.receivers.into_iter().for_each(|receiver| drop(receiver.thread.join()));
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
        if self.fed.elapsed() < self.interval || !all_beat {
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
