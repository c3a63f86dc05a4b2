//! Finding, opening and setting up a device.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;
use std::sync::Mutex;

use anyhow::{Context, Result, anyhow};
use soapysdr::Direction::Rx;

use super::ffi;
use crate::plumbing::worker::lock;
use crate::radio::offer::GainStage;
use crate::radio::soapy::DeviceArgs;
use crate::radio::soapy::protocol::Answer;
use crate::radio::{Gain, Offer, Request};

pub(super) fn raw_args(pairs: &BTreeMap<String, String>) -> soapysdr::Args {
    pairs.iter().map(|(key, value)| (key.as_str(), value.as_str())).collect()
}

/// The driver's own words, without the crate's code for them.
pub(super) fn plain(error: soapysdr::Error) -> anyhow::Error {
    anyhow!("{}", if error.message.is_empty() { format!("{:?}", error.code) } else { error.message.trim().to_owned() })
}

pub(super) fn find(args: &DeviceArgs) -> Result<Answer> {
    let owned =
        |args: soapysdr::Args| DeviceArgs(args.iter().map(|(key, value)| (key.to_owned(), value.to_owned())).collect());
    let devices = soapysdr::enumerate(raw_args(&args.0)).map_err(plain)?.into_iter().map(owned).collect();
    Ok(Answer::Found { devices, drivers: ffi::drivers() })
}

pub(super) struct Device {
    pub handle: soapysdr::Device,
    /// Drivers do not expect to be set up from two threads at once.
    setting_up: Mutex<()>,
}

impl Device {
    pub fn open(args: &DeviceArgs) -> Result<(Self, Answer)> {
        let handle = soapysdr::Device::new(raw_args(&args.0)).map_err(plain)?;
        let (device, settings) = (Self { handle, setting_up: Mutex::default() }, ffi::settings(&raw_args(&args.0)));
        let offer = |channel| Offer { settings: settings.clone(), ..device.offer(channel) };
        let channels = (0..device.handle.num_channels(Rx).map_err(plain)?).map(offer).collect();
        let hardware = device.handle.hardware_key().unwrap_or_default();
        Ok((device, Answer::Opened { hardware, channels }))
    }

    /// What a driver fails to tell is left empty.
    fn offer(&self, channel: usize) -> Offer {
        let handle = &self.handle;
        let stage = |name: String| GainStage { gain_db: stated(handle.gain_element_range(Rx, channel, &*name)), name };
        let ranges =
            |ranges: Result<Vec<_>, _>| ranges.into_iter().flatten().filter_map(|range| stated(Ok(range))).collect();
        Offer {
            rates_hz: ranges(handle.get_sample_rate_range(Rx, channel)),
            tuning_hz: ranges(handle.frequency_range(Rx, channel)),
            antennas: handle.antennas(Rx, channel).unwrap_or_default(),
            gain_db: stated(handle.gain_range(Rx, channel)),
            stages: handle.list_gains(Rx, channel).into_iter().flatten().map(stage).collect(),
            has_agc: handle.has_gain_mode(Rx, channel).unwrap_or_default(),
            settings: Vec::new(),
        }
    }

    /// Sets everything, in the order that drivers expect, and returns the frequency that the radio reports.
    pub fn set_up(&self, request: &Request) -> Result<f64> {
        let alone = lock(&self.setting_up);
        let (handle, controls, channel) = (&self.handle, &request.controls, request.controls.channel);
        for (key, value) in &controls.settings {
            let written = handle.write_setting(key.as_str(), value).map_err(plain);
            written.with_context(|| format!("it refuses the setting {key}"))?;
        }
        if let Some(antenna) = &controls.antenna {
            handle.set_antenna(Rx, channel, antenna.as_str()).map_err(plain).context("it refuses the antenna")?;
        }
        handle.set_sample_rate(Rx, channel, request.rate_hz).map_err(plain).context("it refuses the sample rate")?;
        if let Some(bandwidth_hz) = controls.bandwidth_hz {
            handle.set_bandwidth(Rx, channel, bandwidth_hz).map_err(plain).context("it refuses the bandwidth")?;
        }
        drop(alone);
        let centre_hz = self.tune(request)?;
        if let Some(gain) = &controls.gain {
            self.set_gain(channel, gain).map_err(plain).context("it refuses the gain")?;
        }
        Ok(centre_hz)
    }

    pub fn tune(&self, request: &Request) -> Result<f64> {
        let (_alone, channel) = (lock(&self.setting_up), request.controls.channel);
        self.handle
            .set_frequency(Rx, channel, request.centre_hz, ())
            .map_err(plain)
            .context("it cannot be tuned there")?;
        self.handle.frequency(Rx, channel).map_err(plain)
    }

    fn set_gain(&self, channel: usize, gain: &Gain) -> Result<(), soapysdr::Error> {
        let (_alone, handle) = (lock(&self.setting_up), &self.handle);
        if handle.has_gain_mode(Rx, channel)? {
            handle.set_gain_mode(Rx, channel, matches!(gain, Gain::Automatic(_)))?;
        }
        match gain {
            Gain::Automatic(_) => Ok(()),
            Gain::Db(db) => handle.set_gain(Rx, channel, *db),
            Gain::Stages(stages) => {
                stages.iter().try_for_each(|(stage, db)| handle.set_gain_element(Rx, channel, stage.as_str(), *db))
            }
        }
    }
}

/// A driver that knows no range gives one from zero to zero.
fn stated(range: Result<soapysdr::Range, soapysdr::Error>) -> Option<RangeInclusive<f64>> {
    let soapysdr::Range { minimum, maximum, .. } = range.ok()?;
    ((minimum, maximum) != (0.0, 0.0) && minimum.is_finite() && minimum <= maximum)
        .then(|| minimum..=maximum.min(f64::MAX))
}
