//! Any radio that has a SoapySDR driver.

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, Weak};

use anyhow::{Context, Result, anyhow, bail, ensure};
use num_complex::Complex32;
use soapysdr::Direction::Rx;
use soapysdr::{Args, ErrorCode, RxStream};

use super::Stamp;
use super::{Clock, Controls, Delivery, Found, Gain, Radio, Started, USUAL_RATES_HZ};
use crate::dsp::format::{Format, Layout};
use crate::worker::lock;

const READ_TIMEOUT_US: i64 = 100_000;
/// Bounds on a read, whatever the driver suggests.
const BLOCK_LENS: std::ops::RangeInclusive<usize> = 256..=1 << 17;
/// Covers the tuner's lock time and the buffers already under way.
const SETTLE_S: f64 = 0.25;

pub(super) fn find(filter: &str) -> Result<Vec<Found>> {
    let describe = |args: Args| {
        let is_wanted = |key: &str| ["driver", "serial", "remote", "addr"].contains(&key.trim_start_matches("remote:"));
        let pairs = args.iter().filter(|(key, _)| is_wanted(key)).map(|(key, value)| format!("{key}={value}"));
        let label = args.get("label").or(args.get("driver")).unwrap_or("SoapySDR device").to_owned();
        Found { label, key: "device", value: pairs.collect::<Vec<_>>().join(",") }
    };
    Ok(soapysdr::enumerate(parse_args(filter)?)?.into_iter().map(describe).collect())
}

fn parse_args(text: &str) -> Result<Args> {
    let mut pairs = text.split(',').filter(|pair| !pair.trim().is_empty());
    ensure!(pairs.all(|pair| pair.contains('=')) && !text.contains('\0'), "write it like \"driver=rtlsdr,serial=1\"");
    Ok(text.into())
}

/// A device, shared by the receivers that use its channels.
///
/// SoapySDR hands out the same instance for as long as anyone holds it. So when one channel fails, all must let go
/// before any may open it again, or they would keep a dead instance alive between them.
struct Shared {
    device: soapysdr::Device,
    is_abandoned: AtomicBool,
    /// Drivers do not expect to be set up from two threads at once.
    controls: Mutex<()>,
}

impl Shared {
    fn open(args: &str) -> Result<Arc<Self>> {
        static OPEN: Mutex<BTreeMap<String, Weak<Shared>>> = Mutex::new(BTreeMap::new());
        let mut open = lock(&OPEN);
        if let Some(shared) = open.get(args).and_then(Weak::upgrade) {
            ensure!(!shared.is_abandoned.load(Ordering::Relaxed), "its other channels are still closing");
            return Ok(shared);
        }
        let device = soapysdr::Device::new(parse_args(args)?).map_err(|error| {
            anyhow!("{}; check that it is plugged in and that `bandskim devices` lists it", error.message.trim())
        })?;
        let shared = Arc::new(Self { device, is_abandoned: AtomicBool::new(false), controls: Mutex::new(()) });
        open.insert(args.to_owned(), Arc::downgrade(&shared));
        Ok(shared)
    }
}

pub(super) struct Soapy {
    // Declared first, to be closed before its device.
    stream: Option<RxStream<Complex32>>,
    shared: Arc<Shared>,
    controls: Controls,
    known_rates_hz: Option<&'static [f64]>,
    is_remote: bool,
    buffer: Vec<Complex32>,
}

impl Soapy {
    pub fn open(args: &str, controls: &Controls, known_rates_hz: Option<&'static [f64]>) -> Result<Self> {
        let mut texts = controls.settings.iter().chain(&controls.stream).flat_map(|(key, value)| [key, value]);
        ensure!(texts.all(|text| !text.contains('\0')), "a setting holds a NUL character; remove it");
        let shared = Shared::open(args)?;
        let channels = shared.device.num_channels(Rx)?;
        ensure!(controls.channel < channels, "it has {channels} channels, numbered from 0; correct `channel`");
        let is_remote = parse_args(args)?.get("driver") == Some("remote");
        Ok(Self { stream: None, shared, controls: controls.clone(), known_rates_hz, is_remote, buffer: Vec::new() })
    }

    fn set_antenna(&self, antenna: &str) -> Result<()> {
        let (device, channel) = (&self.shared.device, self.controls.channel);
        Ok(device.set_antenna(Rx, channel, pick("antenna", antenna, device.antennas(Rx, channel)?)?)?)
    }

    fn set_gain(&self, gain: &Gain) -> Result<()> {
        let (device, channel) = (&self.shared.device, self.controls.channel);
        let is_automatic = matches!(gain, Gain::Automatic(_));
        if device.has_gain_mode(Rx, channel)? {
            device.set_gain_mode(Rx, channel, is_automatic)?;
        } else if is_automatic {
            bail!("it has no automatic gain; give a number of dB");
        }
        match gain {
            Gain::Automatic(_) => {}
            Gain::Db(db) => device.set_gain(Rx, channel, *db)?,
            Gain::Stages(stages) => {
                for (stage, db) in stages {
                    let stage = pick("gain stage", stage, device.list_gains(Rx, channel)?)?;
                    device.set_gain_element(Rx, channel, stage, *db)?;
                }
            }
        }
        Ok(())
    }

    fn tune(&self, centre_hz: f64) -> Result<f64> {
        let (device, channel) = (&self.shared.device, self.controls.channel);
        device.set_frequency(Rx, channel, centre_hz, ()).context("it cannot be tuned there")?;
        Ok(device.frequency(Rx, channel)?)
    }
}

/// The driver's spelling of a name; drivers ignore one that they do not know.
fn pick(what: &str, wanted: &str, names: Vec<String>) -> Result<String> {
    let found = names.iter().find(|name| name.eq_ignore_ascii_case(wanted.trim())).cloned();
    found.with_context(|| format!("it has no {what} {wanted:?}; choose from {names:?}"))
}

impl Radio for Soapy {
    fn rates_hz(&self) -> Vec<f64> {
        let ranges = self.shared.device.get_sample_rate_range(Rx, self.controls.channel).unwrap_or_default();
        let usual = self.known_rates_hz.unwrap_or(&USUAL_RATES_HZ);
        let in_range = |range: &soapysdr::Range| -> Vec<f64> {
            let inside = usual.iter().copied().filter(|hz| (range.minimum..=range.maximum).contains(hz));
            Some(inside.collect::<Vec<_>>()).filter(|rates| !rates.is_empty()).unwrap_or(vec![range.maximum])
        };
        if ranges.is_empty() { usual.to_vec() } else { ranges.iter().flat_map(in_range).collect() }
    }

    fn start(&mut self, rate_hz: f64, centre_hz: f64) -> Result<Started> {
        let _alone = lock(&self.shared.controls);
        let (device, controls, channel) = (&self.shared.device, &self.controls, self.controls.channel);
        for (key, value) in &controls.settings {
            device.write_setting(key.as_str(), value).with_context(|| format!("it refuses the setting {key}"))?;
        }
        controls.antenna.as_deref().map_or(Ok(()), |antenna| self.set_antenna(antenna))?;
        device.set_sample_rate(Rx, channel, rate_hz).context("it refuses the sample rate")?;
        if let Some(bandwidth_hz) = controls.bandwidth_hz {
            device.set_bandwidth(Rx, channel, bandwidth_hz).context("it refuses the bandwidth")?;
        }
        let centre_hz = self.tune(centre_hz)?;
        controls.gain.as_ref().map_or(Ok(()), |gain| self.set_gain(gain))?;

        let mut args = Args::new();
        // Over UDP, SoapyRemote loses samples without telling.
        if self.is_remote {
            args.set("remote:prot", "tcp");
        }
        controls.stream.iter().for_each(|(key, value)| args.set(key.as_str(), value.as_str()));
        let mut stream = device.rx_stream_args(&[channel], args).context("its stream cannot be set up")?;
        self.buffer = vec![Complex32::ZERO; stream.mtu()?.clamp(*BLOCK_LENS.start(), *BLOCK_LENS.end())];
        stream.activate(None).context("its stream does not start")?;
        self.stream = Some(stream);
        let rate_hz = device.sample_rate(Rx, channel)?;
        Ok(Started { format: Format::native(Layout::Iq), rate_hz, centre_hz, settle_s: SETTLE_S })
    }

    fn retune(&mut self, centre_hz: f64) -> Result<f64> {
        let _alone = lock(&self.shared.controls);
        self.tune(centre_hz)
    }

    fn read(&mut self) -> Result<Delivery<'_>> {
        ensure!(!self.shared.is_abandoned.load(Ordering::Relaxed), "another of its channels has failed");
        let stream = self.stream.as_mut().context("it was not started")?;
        match stream.read(&mut [&mut self.buffer], READ_TIMEOUT_US) {
            Ok(0) => Ok(Delivery::Nothing),
            Ok(len) => {
                let stamp = match self.controls.clock {
                    Clock::System => Stamp::now(),
                    Clock::Device => Stamp::of_device(stream.time_ns() as f64 * 1e-9),
                };
                Ok(Delivery::Samples(bytemuck::cast_slice(&self.buffer[..len]), stamp))
            }
            Err(error) => match error.code {
                ErrorCode::Timeout => Ok(Delivery::Nothing),
                ErrorCode::Overflow | ErrorCode::Corruption => Ok(Delivery::Overflow),
                code => bail!("its stream failed ({code:?})"),
            },
        }
    }
}

impl Drop for Soapy {
    fn drop(&mut self) {
        // A channel that never started was only set up wrongly, which is no reason to disturb the others.
        if self.stream.is_some() {
            self.shared.is_abandoned.store(true, Ordering::Relaxed);
        }
    }
}
