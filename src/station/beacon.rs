//! Starts and stops the beacon.

use std::sync::atomic::Ordering;
use std::time::Duration;

use anyhow::Result;

use super::shared::Shared;
use crate::beacon::BeaconService;
use crate::config::Config;
use crate::plumbing::worker::Workers;

/// A release takes about a second. If the radio holds it up, the guard process sees it through.
const STOP_PATIENCE: Duration = Duration::from_secs(5);

/// The running beacon. Dropping it ends any transmission.
pub(super) struct RunningBeacon(Option<Workers>);

/// Gives `None` unless the config enables it.
pub(super) fn start(config: &Config, shared: &Shared) -> Result<Option<RunningBeacon>> {
    let Some(plan) = config.beacon_on_air()? else { return Ok(None) };
    tracing::info!("beacon: {plan}");
    let (outputs, signalled) = (shared.outputs.clone(), shared.stop.clone());
    let workers = Workers::watched(shared.health.crash_reporter());
    let clock_watch = shared.clock_watch.clone();
    let service = BeaconService::new(
        plan,
        &shared.health,
        &shared.airtime,
        shared.outputs.tx_notice.clone(),
        move || clock_watch.verdict(),
        move |sent| outputs.sent(sent),
    );
    // It heeds a signal by itself, whatever the rest of the station is waiting for.
    workers.spawn("beacon", move |stop| service.run(&|| stop.is_requested() || signalled.load(Ordering::Relaxed)))?;
    Ok(Some(RunningBeacon(Some(workers))))
}

impl Drop for RunningBeacon {
    fn drop(&mut self) {
        if !self.0.take().is_none_or(|workers| workers.stop(STOP_PATIENCE)) {
            tracing::warn!("the radio does not answer; the guard process stays until it has released PTT");
        }
    }
}
