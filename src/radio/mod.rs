//! Where samples come from: radios, streams and recordings, and the clock that ties them to UTC.

mod pipe;
mod playback;
pub(crate) mod rtl_tcp;
mod simulated;
#[cfg(feature = "soapysdr")]
mod soapy;
#[cfg(feature = "audio")]
pub(crate) mod sound_card;
mod stamp;

use std::collections::BTreeMap;
use std::fmt;
use std::path::PathBuf;

use anyhow::{Result, bail};
use serde::Deserialize;

pub(crate) use self::stamp::Stamp;
use crate::dsp::format::{Format, read_fully};

/// The rates to choose among where a radio takes any.
pub(crate) const USUAL_RATES_HZ: [f64; 17] =
    [48e3, 96e3, 192e3, 384e3, 768e3, 1.024e6, 1.536e6, 2.048e6, 2.4e6, 4e6, 6e6, 8e6, 10e6, 16e6, 20e6, 32e6, 64e6];
/// Those that divide the dongle's clock and lose no samples over USB.
const RTL_RATES_HZ: [f64; 7] = [240e3, 1.024e6, 1.2e6, 1.536e6, 1.92e6, 2.048e6, 2.4e6];
/// What SoapySDR's drivers offer, so that a plan can be checked without the radio.
const DRIVER_RATES_HZ: [(&str, &[f64]); 7] = [
    ("rtlsdr", &RTL_RATES_HZ),
    ("airspy", &[2.5e6, 3e6, 6e6, 10e6]),
    ("airspyhf", &[192e3, 256e3, 384e3, 456e3, 768e3, 912e3]),
    ("sdrplay", &[62.5e3, 96e3, 125e3, 192e3, 250e3, 384e3, 500e3, 768e3, 1e6, 2e6, 4e6, 6e6, 8e6, 10e6]),
    ("hackrf", &[8e6, 10e6, 16e6, 20e6]),
    ("SDDC", &[2e6, 4e6, 8e6, 16e6, 32e6]),
    ("redpitaya", &[50e3, 100e3, 250e3, 500e3, 1.25e6]),
];

/// A source of live samples, opened and used on one thread.
pub(crate) trait Radio {
    /// The rates worth asking for.
    fn rates_hz(&self) -> Vec<f64> {
        USUAL_RATES_HZ.to_vec()
    }

    /// Starts the stream, and tells what the radio made of the request.
    fn start(&mut self, rate_hz: f64, centre_hz: f64) -> Result<Started>;

    /// Moves a running stream, and returns the frequency that the radio then reports.
    fn retune(&mut self, _centre_hz: f64) -> Result<f64> {
        bail!("it cannot be tuned")
    }

    /// Waits a moment for samples. After an error the radio must be dropped and opened again.
    fn read(&mut self) -> Result<Delivery<'_>>;
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Started {
    pub format: Format,
    pub rate_hz: f64,
    pub centre_hz: f64,
    /// After each tuning, this much of the stream may still be from the old frequency.
    pub settle_s: f64,
}

pub(crate) enum Delivery<'a> {
    /// Whole frames.
    Samples(&'a [u8], Stamp),
    /// An unknown number of samples was lost.
    #[cfg_attr(not(feature = "soapysdr"), expect(dead_code, reason = "only SoapySDR reports it"))]
    Overflow,
    Nothing,
    /// No more will ever come.
    End,
}

/// `30`, `"auto"`, or the stages by name.
#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(untagged, expecting = "gain must be a number of dB, \"auto\", or a table like { LNA = 24, VGA = 10 }")]
pub(crate) enum Gain {
    Db(f64),
    Automatic(Automatic),
    Stages(BTreeMap<String, f64>),
}

#[derive(Clone, Copy, Debug, PartialEq, Deserialize)]
pub(crate) enum Automatic {
    #[serde(rename = "auto", alias = "AUTO", alias = "Auto", alias = "agc", alias = "AGC")]
    Auto,
}

/// What tells the time of the samples.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Clock {
    /// The computer's clock, as they arrive.
    #[default]
    System,
    /// The radio's own time stamps, which must be UTC.
    Device,
}

/// How a tunable radio is set up.
#[derive(Clone, Debug, Default)]
#[cfg_attr(not(feature = "soapysdr"), expect(dead_code, reason = "rtl_tcp has only some of these controls"))]
pub(crate) struct Controls {
    pub channel: usize,
    pub antenna: Option<String>,
    pub gain: Option<Gain>,
    pub bandwidth_hz: Option<f64>,
    pub settings: Vec<(String, String)>,
    pub stream: Vec<(String, String)>,
    pub clock: Clock,
}

/// How to reach a radio.
#[derive(Clone, Debug)]
#[cfg_attr(not(all(feature = "soapysdr", feature = "audio")), expect(dead_code, reason = "described, but refused"))]
pub(crate) enum Source {
    Soapy {
        args: String,
        controls: Controls,
    },
    RtlTcp {
        address: rtl_tcp::Address,
        controls: Controls,
    },
    /// With a Unix time for its first sample, a pipe is a replay.
    Pipe {
        path: PathBuf,
        format: Format,
        start_s: Option<f64>,
    },
    SoundCard {
        name: String,
        track: usize,
    },
    Recording {
        path: PathBuf,
        format: Option<Format>,
    },
    Simulated(crate::sim::Scene),
}

impl Source {
    /// `rate_hz` and `centre_hz` are the user's, for a recording that does not state its own.
    pub fn open(&self, rate_hz: Option<f64>, centre_hz: Option<f64>) -> Result<Box<dyn Radio>> {
        Ok(match self {
            #[cfg(feature = "soapysdr")]
            Self::Soapy { args, controls } => Box::new(soapy::Soapy::open(args, controls, self.known_rates_hz())?),
            #[cfg(not(feature = "soapysdr"))]
            Self::Soapy { .. } => bail!("this build has no SoapySDR; build it with the default features"),
            #[cfg(feature = "audio")]
            Self::SoundCard { name, track } => Box::new(sound_card::SoundCard::open(name, *track, rate_hz)?),
            #[cfg(not(feature = "audio"))]
            Self::SoundCard { .. } => bail!("this build has no sound cards; build it with the default features"),
            Self::RtlTcp { address, controls } => Box::new(rtl_tcp::RtlTcp::open(address, controls)?),
            Self::Pipe { path, format, start_s } => Box::new(pipe::Pipe::open(path, *format, *start_s)?),
            Self::Recording { path, format } => Box::new(playback::Playback::open(path, *format, rate_hz, centre_hz)?),
            Self::Simulated(scene) => Box::new(simulated::Simulated::new(scene.clone())),
        })
    }

    /// The rates that it should offer, if that can be told without opening it.
    pub fn known_rates_hz(&self) -> Option<&'static [f64]> {
        match self {
            Self::RtlTcp { .. } => Some(&RTL_RATES_HZ),
            Self::Soapy { args, .. } => {
                let pairs = args.split(',').filter_map(|pair| pair.split_once('='));
                let mut drivers = pairs.filter(|(key, _)| key.trim().ends_with("driver")).map(|(_, name)| name.trim());
                drivers.find_map(|name| DRIVER_RATES_HZ.iter().find(|known| known.0 == name)).map(|known| known.1)
            }
            _ => None,
        }
    }
}

impl fmt::Display for Source {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Soapy { args, .. } => write!(f, "the device {args:?}"),
            Self::RtlTcp { address, .. } => write!(f, "rtl_tcp at {address}"),
            Self::Pipe { path, .. } if path.as_os_str() == "-" => f.write_str("standard input"),
            Self::Pipe { path, .. } => write!(f, "the pipe {}", path.display()),
            Self::SoundCard { name, .. } => write!(f, "the sound card {name:?}"),
            Self::Recording { path, .. } => write!(f, "the recording {}", path.display()),
            Self::Simulated(_) => f.write_str("a simulated radio"),
        }
    }
}

/// A radio that was found, as the config would name it.
pub(crate) struct Found {
    pub label: String,
    pub key: &'static str,
    pub value: String,
}

/// The SoapySDR devices that match `filter`, then the sound cards.
#[cfg_attr(not(feature = "soapysdr"), expect(unused_variables, reason = "only SoapySDR is filtered"))]
pub(crate) fn find(filter: &str) -> Result<Vec<Found>> {
    let found = std::iter::empty();
    #[cfg(feature = "soapysdr")]
    let found = found.chain(soapy::find(filter)?);
    #[cfg(feature = "audio")]
    let found = found.chain(sound_card::find());
    Ok(found.collect())
}

/// A buffer for a fiftieth of a second: short enough to time well, long enough to be cheap to pass on.
fn block_buffer(format: Format, rate_hz: f64) -> Vec<u8> {
    const MAX_BYTES: usize = 1 << 19;
    vec![0; ((rate_hz / 50.0).ceil() as usize).min(MAX_BYTES / format.frame_bytes()) * format.frame_bytes()]
}
