//! What a driver says that a channel has, and the user's controls held against that.

use std::fmt;
use std::ops::RangeInclusive;

use anyhow::{Context, Result, ensure};
use serde::{Deserialize, Serialize};

use super::controls::{Controls, Gain, parse_flag};
use crate::plumbing::text::{listed, nearest};

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Offer {
    pub rates_hz: Vec<RangeInclusive<f64>>,
    pub tuning_hz: Vec<RangeInclusive<f64>>,
    pub antennas: Vec<String>,
    pub gain_db: Option<RangeInclusive<f64>>,
    pub stages: Vec<GainStage>,
    pub has_agc: bool,
    /// Empty if the driver keeps no list.
    pub settings: Vec<Setting>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct GainStage {
    pub name: String,
    pub gain_db: Option<RangeInclusive<f64>>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Setting {
    pub key: String,
    pub is_flag: bool,
    /// Empty if any value will do.
    pub options: Vec<String>,
}

/// Something in a receiver's set-up that the user should know, though it still gives spots.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Caveat {
    Note(String),
    /// It costs spots, or the radio does not do what the config says.
    Fault(String),
}

impl fmt::Display for Caveat {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (Self::Note(text) | Self::Fault(text)) = self;
        f.write_str(text)
    }
}

impl Offer {
    /// The controls in the driver's own spelling: drivers ignore what they do not know.
    pub(super) fn vet(&self, controls: &Controls, caveats: &mut Vec<Caveat>) -> Result<Controls> {
        let antenna = controls.antenna.as_ref().map(|name| pick("antenna", name, &self.antennas, String::as_str));
        Ok(Controls {
            antenna: antenna.transpose()?.cloned(),
            gain: controls.gain.as_ref().map(|gain| self.vet_gain(gain, caveats)).transpose()?,
            settings: controls.settings.iter().map(|(key, value)| self.vet_setting(key, value, caveats)).collect(),
            ..controls.clone()
        })
    }

    fn vet_gain(&self, gain: &Gain, caveats: &mut Vec<Caveat>) -> Result<Gain> {
        let mut check_range = |what: &str, db: f64, range: &Option<RangeInclusive<f64>>| {
            if let Some(range) = range.as_ref().filter(|range| !range.contains(&db)) {
                let range = decibels(range);
                caveats.push(Caveat::Note(format!("{what} = {db} is out of range; the radio takes {range}")));
            }
        };
        match gain {
            Gain::Automatic(_) => ensure!(self.has_agc, "it has no automatic gain; give a number of dB"),
            Gain::Db(db) => check_range("gain", *db, &self.gain_db),
            Gain::Stages(stages) => {
                let vet = |(name, &db): (&String, &f64)| {
                    let stage = pick("gain stage", name, &self.stages, |stage| &stage.name)?;
                    check_range(&format!("the gain {}", stage.name), db, &stage.gain_db);
                    Ok((stage.name.clone(), db))
                };
                return stages.iter().map(vet).collect::<Result<_>>().map(Gain::Stages);
            }
        }
        Ok(gain.clone())
    }

    /// One that is not listed is passed on all the same, since drivers have unlisted ones.
    fn vet_setting(&self, key: &str, value: &str, caveats: &mut Vec<Caveat>) -> (String, String) {
        let Some(setting) = self.settings.iter().find(|setting| setting.key.eq_ignore_ascii_case(key)) else {
            let known = self.settings.iter().map(|setting| setting.key.as_str());
            caveats.extend(match nearest(key, known.clone()) {
                Some(meant) => Some(Caveat::Fault(format!("it has no setting {key:?}; did you mean {meant:?}?"))),
                None if self.settings.is_empty() => None,
                None => Some(Caveat::Note(format!("it lists no setting {key:?}, only {}", listed(known)))),
            });
            return (key.to_owned(), value.to_owned());
        };
        let spelt = match &setting.options[..] {
            _ if setting.is_flag => parse_flag(value).map(|is_on| is_on.to_string()),
            [] => Some(value.to_owned()),
            options => options.iter().find(|option| option.eq_ignore_ascii_case(value)).cloned(),
        };
        if spelt.is_none() {
            caveats.push(Caveat::Fault(format!("{} cannot be {value:?}; it takes {}", setting.key, setting.values())));
        }
        (setting.key.clone(), spelt.unwrap_or(value.to_owned()))
    }

    /// The controls that it has, each with its key in the config.
    pub(super) fn controls(&self) -> Vec<(&'static str, String)> {
        let stage = |GainStage { name, gain_db }: &GainStage| match gain_db {
            Some(range) => format!("{name} {}", decibels(range)),
            None => name.clone(),
        };
        let ways = [
            self.gain_db.as_ref().map(decibels),
            self.has_agc.then(|| "\"auto\"".to_owned()),
            (!self.stages.is_empty()).then(|| format!("by stage: {}", listed(self.stages.iter().map(stage)))),
        ];
        let setting = |setting: &Setting| match setting.values() {
            values if values.is_empty() => setting.key.clone(),
            values => format!("{} ({values})", setting.key),
        };
        vec![
            ("antenna", listed(&self.antennas)),
            ("gain", ways.into_iter().flatten().collect::<Vec<_>>().join("; ")),
            ("settings", listed(self.settings.iter().map(setting))),
        ]
    }
}

impl Setting {
    fn values(&self) -> String {
        if self.is_flag { "true or false".to_owned() } else { self.options.join(" or ") }
    }
}

fn decibels(range: &RangeInclusive<f64>) -> String {
    format!("{} to {} dB", range.start(), range.end())
}

fn pick<'a, T>(what: &str, wanted: &str, items: &'a [T], name: impl Fn(&'a T) -> &'a str) -> Result<&'a T> {
    let found = items.iter().find(|item| name(item).eq_ignore_ascii_case(wanted.trim()));
    found.with_context(|| match items {
        [] => format!("it has no {what} to choose; remove {wanted:?}"),
        _ => format!("it has no {what} {wanted:?}; choose from {:?}", items.iter().map(&name).collect::<Vec<_>>()),
    })
}
