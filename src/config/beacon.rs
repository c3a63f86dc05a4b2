//! The `[beacon]` section, together with what it takes from `[station]`.

use anyhow::{Context, Result};

use super::Config;
use crate::beacon::Plan;
use crate::report::wsprnet;

impl Config {
    /// What the beacon would send, even if it is not enabled.
    pub fn beacon_plan(&self) -> Result<Option<Plan>> {
        let plan = self.beacon.as_ref().map(|settings| Plan::new(settings, &self.station.call, &self.station.grid));
        plan.transpose().context("[beacon]")
    }

    /// The plan, if the beacon is enabled. It is an error if it could not or must not go on the air.
    pub fn beacon_on_air(&self) -> Result<Option<Plan>> {
        if !self.has_beacon() {
            return Ok(None);
        }
        let plan = self.beacon_plan()?;
        plan.iter().try_for_each(Plan::check_for_the_air).context("[beacon]")?;
        Ok(plan)
    }

    pub fn has_beacon(&self) -> bool {
        self.beacon.as_ref().is_some_and(|settings| settings.enabled)
    }

    /// Who the station's own signal is from.
    pub fn beacon_identity(&self) -> Option<wsprnet::Beacon> {
        self.beacon.as_ref().map(|settings| wsprnet::Beacon {
            call: settings.call.as_ref().unwrap_or(&self.station.call).clone(),
            grid: settings.grid.as_ref().unwrap_or(&self.station.grid).clone(),
            mode: settings.mode,
        })
    }
}
