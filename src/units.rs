//! Frequencies, rates and times as people write them.

use std::fmt;
use std::str::FromStr;

use chrono::{DateTime, NaiveDateTime, Utc};
use serde::{Deserialize, Deserializer, de};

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

impl<'de> Deserialize<'de> for Hz {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        from_text(deserializer)
    }
}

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

/// Any single value as text, whether or not it was put in quotes.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Text(pub String);

impl<'de> Deserialize<'de> for Text {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        from_text(deserializer).map(Self)
    }
}

/// Deserializes a string, number or boolean through `FromStr`.
pub(crate) fn from_text<'de, D: Deserializer<'de>, T: FromStr<Err: fmt::Display>>(from: D) -> Result<T, D::Error> {
    struct Parse<T>(std::marker::PhantomData<T>);

    impl<T: FromStr<Err: fmt::Display>> de::Visitor<'_> for Parse<T> {
        type Value = T;

        fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
            f.write_str("a number or a string")
        }

        fn visit_str<E: de::Error>(self, text: &str) -> Result<T, E> {
            text.trim().parse().map_err(E::custom)
        }

        fn visit_bool<E: de::Error>(self, value: bool) -> Result<T, E> {
            self.visit_str(&value.to_string())
        }

        fn visit_i64<E: de::Error>(self, value: i64) -> Result<T, E> {
            self.visit_str(&value.to_string())
        }

        fn visit_u64<E: de::Error>(self, value: u64) -> Result<T, E> {
            self.visit_str(&value.to_string())
        }

        fn visit_f64<E: de::Error>(self, value: f64) -> Result<T, E> {
            self.visit_str(&value.to_string())
        }
    }

    from.deserialize_any(Parse(std::marker::PhantomData))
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

/// Text as editors save it: UTF-8 or UTF-16, with or without a byte-order mark, or Latin-1.
pub(crate) fn decode_text(bytes: &[u8]) -> String {
    let utf16 = |unit: fn([u8; 2]) -> u16| {
        String::from_utf16_lossy(&bytes.as_chunks().0.iter().map(|&pair| unit(pair)).collect::<Vec<_>>())
    };
    let text = match bytes {
        [0xFF, 0xFE, ..] | [1..=0x7F, 0, ..] => utf16(u16::from_le_bytes),
        [0xFE, 0xFF, ..] | [0, 1..=0x7F, ..] => utf16(u16::from_be_bytes),
        _ => str::from_utf8(bytes).map_or_else(|_| bytes.iter().map(|&byte| char::from(byte)).collect(), str::to_owned),
    };
    text.trim_start_matches('\u{FEFF}').replace("\r\n", "\n").replace('\r', "\n").replace('\u{A0}', " ")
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

    #[test]
    fn text_survives_every_usual_encoding() {
        let utf16 = |text: &str, bytes: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(bytes).collect::<Vec<_>>();
        let saved = [
            "\u{FEFF}é=1\r\n".as_bytes().to_vec(),
            b"\xE9=1\r".to_vec(),
            utf16("\u{FEFF}é=1\r\n", u16::to_le_bytes),
            utf16("\u{FEFF}é=1\n", u16::to_be_bytes),
        ];
        saved.iter().for_each(|bytes| assert_eq!(decode_text(bytes), "é=1\n"));
        assert_eq!(decode_text(&utf16("a=1", u16::to_le_bytes)), "a=1");
    }
}
