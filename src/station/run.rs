//! Starts a station, watches over it, and stops it without losing what it holds.

use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::Result;

use super::clock_watch::ClockWatch;
use super::outputs::Outputs;
use super::plan::ReceiverPlan;
use super::pool::Pool;
use super::shared::Shared;
use super::signals::Signals;
use super::supervisor::Supervisor;
use crate::config::Config;
use crate::decode::{Memory, Slot, decode_slot};
use crate::plumbing::airtime::Airtime;
use crate::plumbing::health::{Health, Kind};
use crate::scope::Scope;
use crate::spot::Listing;

/// The calls that resolve hashes are saved this often, and at the end.
const SAVE_INTERVAL: Duration = Duration::from_secs(600);
/// How long a stop waits for the decodes in hand. With the uploads' own limit it is within systemd's 90 s.
const DRAIN_PATIENCE: Duration = Duration::from_secs(60);

/// A station whose outputs are up, and whose receivers have yet to start.
pub(crate) struct Station<'a> {
    config: &'a Config,
    shared: Arc<Shared>,
    memory: Arc<Memory>,
    signals: Signals,
}

impl<'a> Station<'a> {
    pub fn start(config: &'a Config, listing: Listing) -> Result<Self> {
        let (health, scope, signals) = (Health::default(), Scope::default(), Signals::catch()?);
        let outputs = Arc::new(Outputs::start(config, &health, &scope, Some(listing))?);
        let memory = Arc::new(Memory::default());
        outputs.load_calls().into_iter().for_each(|known| memory.remember_call(known));
        let recalled = memory.clone();
        let decode = move |slot: &Slot, budget| decode_slot(slot, &recalled, budget);
        let pool = Pool::new(&config.decoder, health.probe(Kind::Decoder, "pool"), decode)?;
        let clock_watch = ClockWatch::new(health.probe(Kind::Station, "clock"));
        let stop = signals.stop.clone();
        let shared = Shared { outputs, pool, health, scope, airtime: Airtime::default(), clock_watch, stop };
        Ok(Self { config, shared: Arc::new(shared), memory, signals })
    }

    /// Runs until a signal comes, every source has ended, or the time is up.
    pub fn run(self, plans: Vec<ReceiverPlan>, limit: Option<Duration>) -> Result<()> {
        let beacon = super::beacon::start(self.config, &self.shared)?;
        let mut supervisor = Supervisor::new(self.shared.clone());
        let outcome = supervisor.start(self.config, plans).and_then(|()| self.supervise(&mut supervisor, limit));
        drop(beacon);
        supervisor.stop();
        match self.shared.pool.drain(DRAIN_PATIENCE) {
            0 => {}
            left => tracing::warn!("{left} slots were not decoded in time"),
        }
        self.shared.outputs.save_calls(self.memory.calls());
        let stored = self.shared.outputs.stop();
        if let (Err(_), Err(loss)) = (&outcome, &stored) {
            tracing::error!("{loss}");
        }
        outcome.and(stored)
    }

    fn supervise(&self, supervisor: &mut Supervisor, limit: Option<Duration>) -> Result<()> {
        let mut unannounced = self.shared.outputs.web_address();
        let (started, mut saved) = (Instant::now(), Instant::now());
        while self.signals.sleep() && limit.is_none_or(|limit| started.elapsed() < limit) {
            if !supervisor.look()? {
                break;
            }
            if let Some(address) = unannounced.take_if(|_| supervisor.is_under_way()) {
                tracing::info!("the dashboard is at http://{address}/");
            }
            if saved.elapsed() > SAVE_INTERVAL {
                self.shared.outputs.save_calls(self.memory.calls());
                saved = Instant::now();
            }
        }
        Ok(())
    }
}
