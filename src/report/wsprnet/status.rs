//! Tells WSPRnet that the station transmits, which puts it on the site's list of active stations.

use std::io;

use super::{Settings, VERSION, Wsprnet, mode_code};
use crate::geo::Locator;
use crate::health::{Kind, Status};
use crate::modes::Mode;
use crate::report::Context;
use crate::spot::is_placeholder;

/// Who transmits, and in what mode.
#[derive(Clone)]
pub(crate) struct Beacon {
    pub call: String,
    pub grid: Locator,
    pub mode: Mode,
}

/// Reports after each transmission. A report that fails is not repeated, since the next one replaces it.
pub(super) fn start(settings: &Settings, server: Wsprnet, beacon: Beacon, context: Context) -> io::Result<()> {
    if !may_report(settings, &beacon) {
        return Ok(());
    }
    let (health, interval) = (context.health.clone(), settings.interval());
    context.workers.spawn("wsprnet-status", move |stop| {
        let mut reported = 0.0;
        while stop.sleep(interval) {
            let Some(transmitter) = health.snapshot().into_iter().find(|part| part.kind == Kind::Beacon) else {
                continue;
            };
            let transmissions = figure(&transmitter, "transmissions_total");
            if transmissions > std::mem::replace(&mut reported, transmissions)
                && let Err(error) = send(&server, &beacon, &transmitter)
            {
                tracing::warn!("WSPRnet was not told of the last transmission: {error:#}");
            }
        }
    })
}

fn may_report(settings: &Settings, beacon: &Beacon) -> bool {
    mode_code(beacon.mode).is_some() && !(settings.is_public() && is_placeholder(&beacon.call))
}

fn figure(part: &Status, name: &str) -> f64 {
    part.figures.get(name).copied().unwrap_or_default()
}

fn send(server: &Wsprnet, beacon: &Beacon, transmitter: &Status) -> anyhow::Result<()> {
    let freq_mhz = format!("{:.6}", figure(transmitter, "freq_hz") / 1e6);
    let form = [
        ("function", "wsprstat"),
        ("rcall", &beacon.call),
        ("rgrid", beacon.grid.shortened(6)),
        ("rqrg", &freq_mhz),
        ("tpct", &format!("{:.0}", figure(transmitter, "percent"))),
        ("tqrg", &freq_mhz),
        ("dbm", &format!("{:.0}", figure(transmitter, "dbm"))),
        ("version", VERSION),
        ("mode", &mode_code(beacon.mode).unwrap_or_default().to_string()),
    ];
    Ok(server.ask(server.client.post(server.site.join("post/")?).form(&form)).map(drop)?)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_placeholder_call_is_not_announced_to_the_public_site() {
        let beacon = |call: &str| Beacon { call: call.to_owned(), grid: "FN42".parse().unwrap(), mode: Mode::WSPR };
        assert!(may_report(&Settings::default(), &beacon("W1AW")));
        assert!(!may_report(&Settings::default(), &beacon("N0CALL")));
    }
}
