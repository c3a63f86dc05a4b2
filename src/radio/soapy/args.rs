//! The `key=value` pairs that name a SoapySDR device.

use std::collections::BTreeMap;
use std::fmt;

use anyhow::{Context, Result, ensure};
use serde::{Deserialize, Serialize};

/// The keys that tell one radio from another, or one use of it from another.
const IDENTIFYING: [&str; 6] = ["driver", "serial", "remote", "addr", "mode", "uri"];

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct DeviceArgs(pub(super) BTreeMap<String, String>);

impl DeviceArgs {
    pub fn parse(text: &str) -> Result<Self> {
        const FORM: &str = "write it like \"driver=rtlsdr,serial=1\"";
        ensure!(!text.contains('\0'), FORM);
        let pairs = text.split(',').filter(|pair| !pair.trim().is_empty()).map(|pair| {
            let (key, value) = pair.split_once('=').context(FORM)?;
            Ok((key.trim().to_owned(), value.trim().to_owned()))
        });
        pairs.collect::<Result<_>>().map(Self)
    }

    pub(super) fn get(&self, key: &str) -> Option<&str> {
        self.0.get(key).map(String::as_str)
    }

    pub(super) fn is_remote(&self) -> bool {
        self.get("driver").map_or(self.get("remote").is_some(), |driver| driver == "remote")
    }

    /// That of the radio itself, also behind SoapyRemote.
    pub(super) fn driver(&self) -> Option<&str> {
        self.get(if self.is_remote() { "remote:driver" } else { "driver" })
    }

    pub(super) fn identifying(mut self) -> Self {
        self.0.retain(|key, _| IDENTIFYING.contains(&key.trim_start_matches("remote:")));
        self
    }
}

impl fmt::Display for DeviceArgs {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0.iter().map(|(key, value)| format!("{key}={value}")).collect::<Vec<_>>().join(","))
    }
}
