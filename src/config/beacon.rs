//! The `[beacon]` section, together with what it takes from `[station]`.

use anyhow::{Context, Result, ensure};

use super::Config;
use crate::beacon::Plan;
use crate::report::wsprnet;
use crate::spot::TxNotice;

impl Config {
    /// What the beacon would send, even if it is not enabled.
    pub fn beacon_plan(&self) -> Result<Option<Plan>> {
        let plan = self.beacon.as_ref().map(|settings| Plan::new(settings, &self.station.call, &self.station.grid));
        plan.transpose().context("[beacon]")
    }

    /// The plan, if the beacon is enabled. It is an error if it could not or must not go on the air.
    pub fn beacon_on_air(&self) -> Result<Option<Plan>> {
        let Some(plan) = self.has_beacon().then(|| self.beacon_plan()).transpose()?.flatten() else { return Ok(None) };
        plan.check_for_the_air().context("[beacon]")?;
        for receiver in &self.receivers {
            let transceiver = receiver.sound_card.as_deref().zip(receiver.dial_hz);
            ensure!(
                !transceiver.is_some_and(|(card, dial)| plan.retunes(card, dial.0)),
                "receiver {:?} listens through the beacon's radio, and would report the wrong frequencies; keep the \
                 beacon on the receiver's dial alone",
                receiver.name
            );
        }
        Ok(Some(plan))
    }

    pub fn has_beacon(&self) -> bool {
        self.beacon.as_ref().is_some_and(|settings| settings.enabled)
    }

    /// Who the station's own signal is from.
    pub fn beacon_identity(&self, notice: TxNotice) -> Option<wsprnet::BeaconIdentity> {
        self.beacon.as_ref().map(|settings| wsprnet::BeaconIdentity {
            call: settings.call.as_ref().unwrap_or(&self.station.call).clone(),
            grid: settings.grid.as_ref().unwrap_or(&self.station.grid).clone(),
            mode: settings.mode,
            notice,
        })
    }
}
