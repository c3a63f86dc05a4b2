//! Tells WSPRnet that the station transmits, which puts it on the site's list of active stations.

use std::io;

use super::{Settings, VERSION, Wsprnet, mode_code};
use crate::ham::geo::Locator;
use crate::modes::Mode;
use crate::report::Context;
use crate::spot::{TxNotice, TxStatus, is_placeholder};

/// Who transmits, and in what mode.
#[derive(Clone)]
pub(crate) struct BeaconIdentity {
    pub call: String,
    pub grid: Locator,
    pub mode: Mode,
    pub notice: TxNotice,
}

/// Reports after each transmission. A report that fails is not repeated, since the next one replaces it.
pub(super) fn start(settings: &Settings, server: Wsprnet, beacon: BeaconIdentity, context: Context) -> io::Result<()> {
    if !may_report(settings, &beacon) {
        return Ok(());
    }
    let interval = settings.interval();
    context.workers.spawn("wsprnet-status", move |stop| {
        while stop.sleep(interval) {
            if let Some(status) = beacon.notice.take()
                && let Err(error) = send(&server, &beacon, status)
            {
                tracing::warn!("WSPRnet was not told of the last transmission: {error:#}");
            }
        }
    })
}

fn may_report(settings: &Settings, beacon: &BeaconIdentity) -> bool {
    mode_code(beacon.mode).is_some() && !(settings.is_public() && is_placeholder(&beacon.call))
}

fn send(server: &Wsprnet, beacon: &BeaconIdentity, status: TxStatus) -> anyhow::Result<()> {
    let freq_mhz = format!("{:.6}", status.freq_hz / 1e6);
    let form = [
        ("function", "wsprstat"),
        ("rcall", &beacon.call),
        ("rgrid", beacon.grid.shortened(6)),
        ("rqrg", &freq_mhz),
        ("tpct", &format!("{:.0}", status.percent)),
        ("tqrg", &freq_mhz),
        ("dbm", &status.dbm.to_string()),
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
        let beacon = |call: &str| BeaconIdentity {
            call: call.to_owned(),
            grid: "FN42".parse().unwrap(),
            mode: Mode::WSPR,
            notice: TxNotice::default(),
        };
        assert!(may_report(&Settings::default(), &beacon("W1AW")));
        assert!(!may_report(&Settings::default(), &beacon("N0CALL")));
    }
}
