//! A `[[receiver]]` table.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::str::FromStr;

use anyhow::{Result, bail, ensure};
use chrono::{NaiveTime, TimeDelta};
use serde::Deserialize;

use super::values::{self, Bands};
use crate::dsp::format::Format;
use crate::dsp::format::RATES_HZ;
use crate::dsp::format::Sampling;
use crate::ham::bandplan::Band;
use crate::ham::geo::Locator;
use crate::ham::hop::Hop;
use crate::ham::moon::Moonbounce;
use crate::modes::Mode;
use crate::plumbing::text::Text;
use crate::plumbing::units::{Dial, Hz, parse_time, unix_s};
use crate::radio::{Clock, Controls, Gain, Source, rtl_tcp};
use crate::receiver::{MAX_PPM, Ppm};

const MAX_NAME_LEN: usize = 40;
const COMBINING_ACCENTS: std::ops::RangeInclusive<char> = '\u{300}'..='\u{36F}';

#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct ReceiverSettings {
    pub name: String,
    #[serde(deserialize_with = "values::some_call")]
    pub call: Option<String>,
    pub grid: Option<Locator>,

    pub device: Option<String>,
    pub rtl_tcp: Option<rtl_tcp::RtlTcpAddress>,
    pub pipe: Option<PathBuf>,
    pub sound_card: Option<String>,
    pub recording: Option<PathBuf>,

    pub channel: usize,
    pub antenna: Option<String>,
    pub gain: Option<Gain>,
    pub bandwidth_hz: Option<Hz>,
    pub settings: BTreeMap<String, Text>,
    pub stream: BTreeMap<String, Text>,
    pub clock: Clock,
    pub format: Option<Format>,
    pub start_time: Option<String>,

    pub sample_rate: Option<Hz>,
    #[serde(alias = "centre_hz")]
    pub center_hz: Option<Hz>,
    pub dial_hz: Option<Dial>,
    pub ppm: Ppm,
    pub converter_offset_hz: Hz,
    pub swap_iq: bool,
    pub noise_blanker: bool,
    pub calibration_db: Option<f64>,

    pub bands: Bands,
    pub modes: Vec<Mode>,
    pub extra_dials: Vec<ExtraDial>,
    pub moonbounce: Moonbounce,
    pub hop: Option<Hop>,
    pub schedule: Vec<Shift>,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct ExtraDial {
    pub dial_hz: Dial,
    /// The receiver's if empty.
    #[serde(default)]
    pub modes: Vec<Mode>,
    /// The receiver's if absent.
    pub moonbounce: Option<Moonbounce>,
}

/// The bands for a part of the day.
#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Shift {
    #[serde(deserialize_with = "crate::plumbing::text::from_text")]
    pub from: Moment,
    pub bands: Vec<Band>,
}

/// A moment that comes once a day.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Moment {
    Utc(NaiveTime),
    /// This long after sunrise; negative for before.
    Sunrise(TimeDelta),
    Sunset(TimeDelta),
}

impl FromStr for Moment {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let compact = text.to_lowercase().replace(' ', "");
        let delay = |after: &str| match after {
            "" => Some(TimeDelta::zero()),
            _ => {
                let (count, unit) = after.split_at(after.find(char::is_alphabetic)?);
                let minutes = [("m", 1), ("min", 1), ("h", 60)].into_iter().find(|known| known.0 == unit)?.1;
                Some(TimeDelta::minutes(i64::from(count.parse::<i16>().ok()?) * minutes))
            }
        };
        let moment = match (compact.strip_prefix("sunrise"), compact.strip_prefix("sunset")) {
            (Some(after), _) => delay(after).map(Self::Sunrise),
            (_, Some(after)) => delay(after).map(Self::Sunset),
            _ => NaiveTime::parse_from_str(&compact, "%R").ok().map(Self::Utc),
        };
        moment.ok_or_else(|| {
            format!("{text:?} is not a time of day; write \"06:30\" (UTC), \"sunrise\" or \"sunset-45m\"")
        })
    }
}

impl ReceiverSettings {
    pub fn controls(&self) -> Controls {
        let texts =
            |map: &BTreeMap<String, Text>| map.iter().map(|(key, Text(text))| (key.clone(), text.clone())).collect();
        Controls {
            channel: self.channel,
            antenna: self.antenna.clone(),
            gain: self.gain.clone(),
            bandwidth_hz: self.bandwidth_hz.map(|Hz(hz)| hz),
            settings: texts(&self.settings),
            stream: texts(&self.stream),
            clock: self.clock,
        }
    }

    /// The frequency at 0 Hz, if it is given.
    pub fn given_centre_hz(&self) -> Option<f64> {
        self.center_hz.map(|Hz(hz)| hz).or(self.dial_hz.map(|dial| dial.0 as f64))
    }

    /// Where its samples come from.
    pub fn source(&self) -> Result<Source> {
        Ok(match (&self.device, &self.rtl_tcp, &self.pipe, &self.sound_card, &self.recording) {
            (Some(args), None, None, None, None) => Source::Soapy(args.clone()),
            (None, Some(address), None, None, None) => Source::RtlTcp(address.clone()),
            (None, None, Some(path), None, None) => {
                let (Some(format), Some(_)) = (self.format, self.sample_rate) else {
                    bail!("a pipe does not describe itself; add its format, like \"cs16\", and its sample_rate");
                };
                ensure!(
                    self.center_hz.is_some() || format.sampling() == Sampling::Real,
                    "IQ from a pipe needs center_hz"
                );
                let start = self.start_time.as_deref().map(parse_time).transpose().map_err(anyhow::Error::msg)?;
                Source::Pipe { path: path.clone(), format, start_s: start.map(unix_s) }
            }
            (None, None, None, Some(name), None) => Source::SoundCard(name.clone()),
            (None, None, None, None, Some(path)) => Source::Recording {
                path: path.clone(),
                format: self.format,
                rate_hz: self.sample_rate.map(|Hz(hz)| hz),
                centre_hz: self.given_centre_hz(),
            },
            _ => {
                bail!("give it exactly one of device, rtl_tcp, pipe, sound_card and recording; see `bandskim devices`")
            }
        })
    }

    /// Whether it changes its frequency as it runs.
    pub fn retunes(&self) -> bool {
        self.hop.is_some() || !self.schedule.is_empty()
    }

    /// Checks what no single key can show.
    pub(super) fn validate(&self) -> Result<()> {
        let is_plain = |c: char| c.is_alphanumeric() || "-_.+ ".contains(c) || COMBINING_ACCENTS.contains(&c);
        let has_fit_name = self.name.chars().all(is_plain) && self.name.chars().count() <= MAX_NAME_LEN;
        ensure!(has_fit_name, "its name may have up to {MAX_NAME_LEN} letters, digits, spaces and -_.+");
        let source = self.source()?;
        self.refuse_keys_without_effect(&source)?;
        if let Some(rate) = self.sample_rate {
            ensure!(RATES_HZ.contains(&rate.0), "a sample_rate of {rate} cannot be; write it like 768000 or \"2.4M\"");
        }
        match self.ppm {
            Ppm::Fixed(ppm) => {
                ensure!(ppm.abs() <= MAX_PPM, "ppm must lie within ±{MAX_PPM}; it is the error in parts per million");
            }
            Ppm::Auto => ensure!(
                self.dial_hz.is_none(),
                "ppm = \"auto\" measures the sample clock, which says nothing of a transceiver's dial; give a number"
            ),
        }
        ensure!(self.gain.as_ref().is_none_or(Gain::is_finite), "gain must be a number of dB");
        ensure!(self.calibration_db.is_none_or(f64::is_finite), "calibration_db must be a number");
        ensure!(
            self.sound_card.is_none() || self.dial_hz.is_some(),
            "add the transceiver's dial, like dial_hz = 14074000"
        );

        let has_bands = !self.bands.is_empty() || !self.schedule.is_empty();
        ensure!(self.bands.is_empty() || self.schedule.is_empty(), "give bands or a schedule, not both");
        ensure!(self.schedule.iter().all(|shift| !shift.bands.is_empty()), "each part of its schedule needs bands");
        match self.dial_hz {
            Some(_) => ensure!(
                !has_bands && self.center_hz.is_none(),
                "dial_hz is for a transceiver's audio, and stands in place of bands and center_hz; for one more \
                 channel, use extra_dials"
            ),
            None => {
                ensure!(has_bands || !self.extra_dials.is_empty(), "it has no bands; add bands = [\"20m\"] or others")
            }
        }
        if self.retunes() {
            ensure!(has_bands, "hop needs bands to take turns on");
            ensure!(self.center_hz.is_none(), "it changes bands, so it cannot have a center_hz; remove that");
        }
        Ok(())
    }

    fn refuse_keys_without_effect(&self, source: &Source) -> Result<()> {
        let keys = [
            ("antenna", self.antenna.is_some()),
            ("bandwidth_hz", self.bandwidth_hz.is_some()),
            ("stream", !self.stream.is_empty()),
            ("clock", self.clock != Clock::System),
            ("channel", self.channel != 0),
            ("gain", self.gain.is_some()),
            ("settings", !self.settings.is_empty()),
            ("hop", self.hop.is_some()),
            ("schedule", !self.schedule.is_empty()),
            ("dial_hz", self.dial_hz.is_some()),
            ("format", self.format.is_some()),
            ("start_time", self.start_time.is_some()),
        ];
        match keys.into_iter().find(|(key, is_given)| *is_given && !source.keys().contains(key)) {
            Some((key, _)) => bail!("{key} has no effect on {source}; remove it"),
            None => Ok(()),
        }
    }
}
