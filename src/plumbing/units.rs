//! Frequencies, rates and times as people write them.

use std::fmt;
use std::str::FromStr;

use chrono::{DateTime, NaiveDateTime, Utc};
use serde::Deserialize;

use crate::plumbing::text::deserialize_from_text;

/// A frequency or a sample rate: `14074000`, `14.074 MHz`, `2.4M`, `768 kS/s`.
#[derive(Clone, Copy, Debug, Default, PartialEq, PartialOrd)]
pub(crate) struct Hz(pub f64);

impl FromStr for Hz {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let compact: String = text.to_lowercase().chars().filter(|&c| !c.is_whitespace() && c != '_').collect();
        let bare = ["hz", "sps", "s/s"].iter().find_map(|unit| compact.strip_suffix(unit)).unwrap_or(&compact);
        let prefixes = [('k', "e3"), ('m', "e6"), ('g', "e9")];
        // Scaling in the text keeps 14.0956 MHz a whole number.
        let scaled =
            prefixes.iter().find_map(|&(prefix, power)| Some(format!("{}{power}", bare.strip_suffix(prefix)?)));
        match scaled.as_deref().unwrap_or(bare).parse::<f64>() {
            Ok(hz) if hz.is_finite() => Ok(Self(hz)),
            _ => Err(format!("{text:?} is not a frequency; write it like 14074000, \"14.074 MHz\" or \"2.4M\"")),
        }
    }
}

impl fmt::Display for Hz {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&scaled(self.0, "Hz"))
    }
}

/// A sample rate for people to read.
pub(crate) fn rate_text(rate_hz: f64) -> String {
    scaled(rate_hz, "S/s")
}

fn scaled(value: f64, unit: &str) -> String {
    match value.round() {
        whole if whole.abs() >= 1e6 => format!("{} M{unit}", whole / 1e6),
        whole if whole.abs() >= 1e4 => format!("{} k{unit}", whole / 1e3),
        whole => format!("{whole} {unit}"),
    }
}

deserialize_from_text!(Hz);

/// A dial frequency. One that was meant in megahertz or kilohertz is caught.
#[derive(Clone, Copy, Debug, PartialEq, Deserialize)]
#[serde(try_from = "Hz")]
pub(crate) struct Dial(pub u64);

impl TryFrom<Hz> for Dial {
    type Error = String;

    fn try_from(Hz(hz): Hz) -> Result<Self, String> {
        match hz {
            3e4..1e12 => Ok(Self(hz.round() as u64)),
            1e3..3e4 => Err(format!("a dial of {hz} Hz is too low; add the unit, as in \"{hz} kHz\"")),
            0.0..1e3 => Err(format!("a dial of {hz} Hz is too low; add the unit, as in \"{hz} MHz\"")),
            _ => Err(format!("{hz} Hz is not a dial frequency; write it like \"14.074 MHz\"")),
        }
    }
}

impl FromStr for Dial {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        text.parse::<Hz>()?.try_into()
    }
}

/// Reads an RFC 3339 time; one without a zone or without seconds is taken as UTC.
pub(crate) fn parse_time(text: &str) -> Result<DateTime<Utc>, String> {
    let tidy = text.trim().to_uppercase().replacen(' ', "T", 1);
    let naive = |layout| NaiveDateTime::parse_from_str(tidy.trim_end_matches('Z'), layout).ok();
    (DateTime::parse_from_rfc3339(&tidy).ok().map(|time| time.to_utc()))
        .or_else(|| Some(naive("%FT%T%.f").or_else(|| naive("%FT%R"))?.and_utc()))
        .ok_or_else(|| format!("{text:?} is not a time; write it like 2026-03-14T12:00:00Z"))
}

/// Seconds since 1970, the form in which the signal path counts time.
pub(crate) fn unix_s(time: DateTime<Utc>) -> f64 {
    time.timestamp() as f64 + f64::from(time.timestamp_subsec_nanos()) * 1e-9
}

/// The inverse of [`unix_s`], to the millisecond.
pub(crate) fn utc(unix_s: f64) -> DateTime<Utc> {
    DateTime::from_timestamp_millis((unix_s * 1e3).round() as i64).unwrap_or_default()
}

/// Rounds for display. The sum turns -0 into 0.
pub(crate) fn rounded(value: impl Into<f64>, decimals: i32) -> f64 {
    let scale = 10_f64.powi(decimals);
    (value.into() * scale).round() / scale + 0.0
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn frequencies_are_read_as_people_write_them() {
        for text in ["14095600", "14.0956 MHz", "14095.6kHz", "14.0956M", "14_095_600 hz", "1.40956e7", "14.0956 MS/s"]
        {
            assert_eq!(text.parse(), Ok(Hz(14_095_600.0)), "{text}");
        }
        for text in ["", "MHz", "14,074 MHz", "inf", "nan", "1e999", "20 metres"] {
            assert!(text.parse::<Hz>().is_err(), "{text}");
        }
        assert_eq!((Hz(14_095_600.0).to_string(), rate_text(768e3)), ("14.0956 MHz".into(), "768 kS/s".into()));
    }

    #[test]
    fn times_are_utc_unless_they_name_a_zone() {
        for text in ["2026-03-14T12:00:00Z", "2026-03-14 12:00", "2026-03-14t13:00:00.000+01:00"] {
            assert_eq!(parse_time(text).map(unix_s), Ok(1_773_489_600.0), "{text}");
        }
        assert!(parse_time("14/03/2026").is_err());
    }
}
