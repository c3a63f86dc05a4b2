//! Starts the receivers, watches their threads, and tells systemd how they are.

use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use anyhow::{Result, bail};
use sd_notify::NotifyState;

use super::plan::ReceiverPlan;
use super::shared::Shared;
use super::sink::StationSink;
use super::wiring::RadioPlan;
use crate::config::Config;
use crate::plumbing::health::State;
use crate::receiver::{Pulse, SignalThread, Startup, StartupPhase, Surroundings, start_capture};

pub(super) struct Supervisor {
    shared: Arc<Shared>,
    receivers: Vec<Supervised>,
    /// Until the station is under way.
    startup: Option<Arc<Startup>>,
    watchdog: Option<Watchdog>,
}

struct Supervised {
    name: String,
    thread: JoinHandle<()>,
    pulse: Arc<Pulse>,
}

impl Supervised {
    fn has_ended(&self) -> bool {
        self.pulse.has_ended.load(Ordering::Relaxed)
    }
}

impl Supervisor {
    pub fn new(shared: Arc<Shared>) -> Self {
        Self { shared, receivers: Vec::new(), startup: None, watchdog: None }
    }

    /// Returns at once, while the radios open.
    pub fn start(&mut self, config: &Config, plans: Vec<ReceiverPlan>) -> Result<()> {
        let Shared { health, scope, airtime, stop, .. } = &*self.shared;
        let surroundings = Surroundings {
            health: health.clone(),
            scope: scope.clone(),
            airtime: airtime.clone(),
            data_dir: config.station.data_dir(),
            startup: self.startup.insert(Arc::new(Startup::new(plans.len()))).clone(),
            stop: stop.clone(),
        };
        for radio in RadioPlan::gather(plans) {
            let (plans, receivers) = (radio.streams.concat(), Vec::from_iter(radio.streams.iter().map(Vec::len)));
            let feeds = start_capture(radio.source.clone(), &receivers, move || radio.open(), stop.clone())?;
            for (plan, feed) in plans.into_iter().zip(feeds) {
                let (name, pulse) = (plan.settings.name.clone(), Arc::new(Pulse::default()));
                let sink = Box::new(StationSink::new(&plan, self.shared.clone(), &config.station.call));
                let receiver = SignalThread::new(plan.spec(), feed, surroundings.clone(), sink);
                let (builder, own_pulse) = (thread::Builder::new().name("channelizer".to_owned()), pulse.clone());
                let thread = builder.spawn(move || receiver.run(&own_pulse))?;
                self.receivers.push(Supervised { name, thread, pulse });
            }
        }
        Ok(())
    }

    pub fn is_under_way(&self) -> bool {
        self.startup.is_none()
    }

    /// Returns whether the station should go on. It fails if every radio is refused before any has opened; otherwise
    /// they are tried again and again.
    pub fn look(&mut self) -> Result<bool> {
        match self.startup.as_ref().map(|startup| startup.phase()) {
            Some(StartupPhase::Refused(reasons)) => bail!(reasons),
            Some(StartupPhase::UnderWay) => {
                notify(&[NotifyState::Ready]);
                let watchdog =
                    sd_notify::watchdog_enabled().map(|timeout| Watchdog::new(timeout, self.receivers.len()));
                (self.startup, self.watchdog) = (None, watchdog);
            }
            Some(StartupPhase::Starting) | None => {}
        }
        // A thread that has panicked never comes back, and a restart is better than a silent hole.
        let has_crashed = |receiver: &&Supervised| receiver.thread.is_finished() && !receiver.has_ended();
        if let Some(receiver) = self.receivers.iter().find(has_crashed) {
            bail!("receiver {:?} has crashed; please report it", receiver.name);
        }
        // Asking lets the verdict expire while no receiver gives slots.
        self.shared.clock_watch.verdict();
        let needs_restart = self.shared.pool.is_stuck(Instant::now()) || self.shared.health.has_crashed_thread();
        if let Some(watchdog) = self.watchdog.as_mut().filter(|_| !needs_restart) {
            watchdog.feed_if_alive(&self.receivers, &self.shared);
        }
        Ok(self.receivers.is_empty() || !self.receivers.iter().all(Supervised::has_ended))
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

    fn feed_if_alive(&mut self, receivers: &[Supervised], shared: &Shared) {
        let beats = |receiver: &Supervised| receiver.pulse.beats.load(Ordering::Relaxed);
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
