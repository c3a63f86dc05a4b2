//! Values that are checked as they are read, so that an error can point at their line.

use std::str::FromStr;

use serde::{Deserialize, Deserializer, de};

use crate::ham::bandplan::Band;
use crate::modes::Passband;
use crate::plumbing::units::Hz;

/// Reads the call under which spots are reported: an amateur's, with any prefix or suffix, or a listener's.
pub(crate) fn parse_call(text: &str) -> Result<String, String> {
    let call = text.trim().to_uppercase();
    let has = |is_wanted: fn(&u8) -> bool| call.as_bytes().iter().any(is_wanted);
    let is_clean = !has(|byte| !byte.is_ascii_alphanumeric() && !b"/-".contains(byte));
    let is_shaped = has(u8::is_ascii_alphabetic) && has(u8::is_ascii_digit) || call.contains("SWL");
    if is_clean && is_shaped && (3..=15).contains(&call.len()) {
        return Ok(call);
    }
    Err(format!("{text:?} is not a call sign; write it like \"K1ABC\", \"EA8/K1ABC\" or \"SWL-FN42\""))
}

pub(super) fn call<'de, D: Deserializer<'de>>(deserializer: D) -> Result<String, D::Error> {
    parse_call(&String::deserialize(deserializer)?).map_err(de::Error::custom)
}

pub(super) fn some_call<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<String>, D::Error> {
    call(deserializer).map(Some)
}

/// `["40m", "20m"]`, or `"all"` that the radio can hear.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Bands {
    Listed(Vec<Band>),
    All,
}

impl Bands {
    pub fn is_all(&self) -> bool {
        *self == Self::All
    }

    pub fn is_empty(&self) -> bool {
        *self == Self::default()
    }

    /// The bands, given what "all" stands for.
    pub fn among(&self, all: impl Iterator<Item = Band>) -> Vec<Band> {
        match self {
            Self::Listed(bands) => bands.clone(),
            Self::All => all.collect(),
        }
    }

    pub fn from_names(names: &[String]) -> Result<Self, String> {
        match names {
            [name] if name.trim().eq_ignore_ascii_case("all") => Ok(Self::All),
            _ => names
                .iter()
                .map(|name| name.parse::<Band>().map_err(|error| error.to_string()))
                .collect::<Result<_, _>>()
                .map(Self::Listed),
        }
    }
}

impl Default for Bands {
    fn default() -> Self {
        Self::Listed(Vec::new())
    }
}

impl<'de> Deserialize<'de> for Bands {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        struct Names;

        impl<'de> de::Visitor<'de> for Names {
            type Value = Bands;

            fn expecting(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                f.write_str("a sequence of bands, or \"all\"")
            }

            fn visit_str<E: de::Error>(self, text: &str) -> Result<Bands, E> {
                let all = Bands::from_names(&[text.to_owned()]).ok().filter(Bands::is_all);
                all.ok_or_else(|| E::invalid_type(de::Unexpected::Str(text), &self))
            }

            fn visit_seq<A: de::SeqAccess<'de>>(self, names: A) -> Result<Bands, A::Error> {
                let names = Vec::<String>::deserialize(de::value::SeqAccessDeserializer::new(names))?;
                Bands::from_names(&names).map_err(de::Error::custom)
            }
        }

        deserializer.deserialize_any(Names)
    }
}

/// A range of audio: `1300-1700` on the command line, `[1300, 1700]` in the config.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct AudioRange(pub Passband);

impl AudioRange {
    const HIGHEST_HZ: f64 = 6000.0;
    const NARROWEST_HZ: f64 = 100.0;

    fn new(Hz(low_hz): Hz, Hz(high_hz): Hz) -> Result<Self, String> {
        if low_hz >= 0.0 && low_hz + Self::NARROWEST_HZ <= high_hz && high_hz <= Self::HIGHEST_HZ {
            return Ok(Self(Passband { low_hz, high_hz }));
        }
        let (highest, narrowest) = (Self::HIGHEST_HZ, Self::NARROWEST_HZ);
        Err(format!("a passband runs from low to high, within 0 to {highest} Hz, and is at least {narrowest} Hz wide"))
    }
}

impl FromStr for AudioRange {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let (low, high) = text.split_once('-').ok_or("write the two edges like 1300-1700")?;
        Self::new(low.parse()?, high.parse()?)
    }
}

impl<'de> Deserialize<'de> for AudioRange {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let (low, high) = Deserialize::deserialize(deserializer)?;
        Self::new(low, high).map_err(de::Error::custom)
    }
}
