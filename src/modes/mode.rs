//! The name of a mode, and what a station needs to know to schedule it.

use std::fmt;
use std::ops::Range;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

use super::passband::Passband;
use super::scheme::Scheme;
use super::spec::ModeSpec;
use super::table::TABLE;
use super::transmission::Transmission;
use crate::ham::family::Family;
use crate::message::PackError;
use crate::plumbing::text::{listed, plain};

/// A mode, with its period and submode. It is parsed from, and shown as, a name such as `ft8` or `fst4w-120`.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct Mode(u8);

impl Mode {
    /// FT8, in slots of 15 s.
    pub const FT8: Self = Self(0);
    /// FT4, in slots of 7.5 s.
    pub const FT4: Self = Self(1);
    /// WSPR, in slots of two minutes.
    pub const WSPR: Self = Self(2);

    /// Every mode that can be encoded and decoded.
    pub fn all() -> impl Iterator<Item = Self> {
        (0..TABLE.len()).map(|index| Self(index as u8))
    }

    /// The length of a slot. Slots begin at its multiples from midnight UTC.
    pub fn period_s(self) -> f64 {
        self.spec().period_s
    }

    pub(crate) fn family(self) -> Family {
        self.spec().family
    }

    pub(crate) fn is_beacon(self) -> bool {
        self.spec().is_beacon
    }

    /// The audio that is searched unless the user asks for another range.
    pub(crate) fn passband(self) -> Passband {
        self.spec().passband
    }

    /// The samples that the decoder wants, from the start of the slot. Successive windows may overlap.
    pub(crate) fn window_s(self) -> Range<f64> {
        self.spec().window_s.clone()
    }

    /// Such a mode has no DT, but reports when in the slot it was heard. Its stations all send near 1500 Hz.
    pub(crate) fn is_meteor_scatter(self) -> bool {
        matches!(self.spec().scheme, Scheme::Msk | Scheme::Text(_))
    }

    pub(crate) fn spec(self) -> &'static ModeSpec {
        &TABLE[usize::from(self.0)]
    }
}

pub(crate) fn encode(mode: Mode, text: &str) -> Result<Transmission, PackError> {
    mode.spec().scheme.encode(text, mode.period_s())
}

impl fmt::Display for Mode {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.pad(&self.spec().name)
    }
}

impl fmt::Debug for Mode {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, formatter)
    }
}

/// A name that is no mode's. Its message lists what may have been meant.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{name:?} is not a mode; use one of {choices}")]
pub struct UnknownMode {
    name: String,
    choices: String,
}

impl FromStr for Mode {
    type Err = UnknownMode;

    fn from_str(name: &str) -> Result<Self, UnknownMode> {
        let wanted = plain(name);
        Self::all().find(|mode| plain(&mode.spec().name) == wanted).ok_or_else(|| {
            let families = Self::all().map(Self::family).filter(|family| wanted.starts_with(&plain(family.name())));
            let mut modes: Vec<Self> = Self::all().collect();
            match families.max_by_key(|family| family.name().len()) {
                Some(family) => modes.retain(|mode| mode.family() == family),
                None => modes.dedup_by_key(|mode| mode.family()),
            }
            UnknownMode { name: name.to_owned(), choices: listed(modes) }
        })
    }
}

impl TryFrom<String> for Mode {
    type Error = UnknownMode;

    fn try_from(name: String) -> Result<Self, UnknownMode> {
        name.parse()
    }
}

impl From<Mode> for String {
    fn from(mode: Mode) -> Self {
        mode.to_string()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_are_read_in_any_case() {
        assert!(Mode::all().all(|mode| mode.to_string().to_uppercase().parse() == Ok(mode)));
        assert_eq!(
            ["ft8", "FT4", " Wspr "].map(|name| name.parse::<Mode>().unwrap()),
            [Mode::FT8, Mode::FT4, Mode::WSPR]
        );
    }

    #[test]
    fn a_missing_period_is_answered_with_the_periods() {
        let error = "FST4W".parse::<Mode>().unwrap_err().to_string();
        assert!(error.ends_with("use one of fst4w-120, fst4w-300, fst4w-900, fst4w-1800"), "{error}");
    }
}
