//! The metadata chunks that SDR programs and WSJT-X add to WAV files.

use chrono::{DateTime, NaiveDate, TimeDelta, Timelike};

use super::{Facts, Start};
use crate::plumbing::text::decode_text;
use crate::plumbing::units::{unix_s, utc};

/// Takes what a chunk says, if it is of a known kind. `named` is what the file's name says.
pub(super) fn read_chunk(id: &[u8; 4], body: &[u8], named: &Facts, facts: &mut Facts) {
    match id {
        b"auxi" if body.starts_with(b"<\0?\0") || body.starts_with(b"<?xml") || body.starts_with(b"\xFF\xFE<") => {
            read_xml(&decode_text(body), named, facts);
        }
        b"auxi" => read_binary(body, named, facts),
        b"LIST" => read_comment(&String::from_utf8_lossy(body), facts),
        _ => {}
    }
}

/// SpectraVue's layout: the start as eight 16-bit fields, the stop likewise, then the centre frequency.
fn read_binary(body: &[u8], named: &Facts, facts: &mut Facts) {
    let Some(fields) = body.first_chunk::<36>() else { return };
    let field = |index: usize| u32::from(u16::from_le_bytes([fields[2 * index], fields[2 * index + 1]]));
    let centre_hz = field(16) | field(17) << 16;
    facts.centre_hz = (centre_hz > 0).then_some(centre_hz.into());
    facts.is_iq = named.is_iq.or(Some(true));
    let date = NaiveDate::from_ymd_opt(field(0) as i32, field(1), field(3));
    let Some(time) = date.and_then(|date| date.and_hms_milli_opt(field(4), field(5), field(6), field(7))) else {
        return;
    };
    // The chunk names no zone, so it counts as UTC only where a name in UTC agrees with it.
    facts.start = Some(match named.start {
        Some(Start::Utc(named)) if (named - time.and_utc()).abs() > TimeDelta::minutes(1) => Start::Utc(named),
        Some(Start::Utc(_)) => Start::Utc(time.and_utc()),
        _ => Start::Local(time),
    });
}

/// SDR Console's XML. Its time is in whole seconds; the milliseconds are in the name.
fn read_xml(xml: &str, named: &Facts, facts: &mut Facts) {
    let number = |key: &str| xml.split_once(&format!("{key}=\""))?.1.split('"').next()?.parse::<i64>().ok();
    let nanoseconds = match named.start {
        Some(Start::Local(time)) => time.nanosecond(),
        _ => 0,
    };
    facts.centre_hz = number("RadioCenterFreq").map(|hz| hz as f64);
    facts.start = number("UTCSeconds").and_then(|time| DateTime::from_timestamp(time, nanoseconds)).map(Start::Utc);
    facts.is_iq = Some(true);
}

/// WSJT-X's comment: `Mode=FT8; Freq=14.074000`.
fn read_comment(text: &str, facts: &mut Facts) {
    let value = |key: &str| text.split_once(key)?.1.split([';', ',', '\0']).next().map(str::trim);
    if let Some(mode) = value("Mode=") {
        facts.mode = mode.parse().ok();
        facts.centre_hz = value("Freq=").and_then(|mhz| mhz.parse::<f64>().ok()).map(|mhz| (mhz * 1e6).round());
        facts.is_iq = Some(false);
    }
}

/// The GPS time stamps that a KiwiSDR puts before each block of samples.
#[derive(Default)]
pub(super) struct KiwiStamps {
    /// The samples before each block, and its seconds into the GPS week.
    stamps: Vec<(u64, f64)>,
}

impl KiwiStamps {
    const WEEK_S: f64 = 604_800.0;
    /// Unix time of the start of a GPS week, less the 18 leap seconds that GPS has not had.
    const WEEK_START_S: f64 = 315_964_800.0 - 18.0;
    /// The first stamps of a recording are stale.
    const STALE: usize = 2;

    pub fn add(&mut self, body: &[u8], samples_before: u64) {
        if let &[fix_age, _, a, b, c, d, e, f, g, h] = body
            && fix_age < 254
        {
            let seconds =
                f64::from(u32::from_le_bytes([a, b, c, d])) + 1e-9 * f64::from(u32::from_le_bytes([e, f, g, h]));
            self.stamps.push((samples_before, seconds));
        }
    }

    /// Sets the true rate, and the true start if the name tells which week it is.
    pub fn apply(&self, named: &Facts, facts: &mut Facts) {
        let Some(&[first, .., last]) = self.stamps.get(Self::STALE..) else { return };
        let rate_hz = (last.0 - first.0) as f64 / (last.1 - first.1);
        if !facts.rate_hz.is_some_and(|stated_hz| (rate_hz / stated_hz - 1.0).abs() < 1e-3) {
            return;
        }
        facts.rate_hz = Some(rate_hz);
        if let Some(Start::Utc(roughly)) = named.start {
            let in_first_week_s = Self::WEEK_START_S + first.1 - first.0 as f64 / rate_hz;
            let weeks = ((unix_s(roughly) - in_first_week_s) / Self::WEEK_S).round();
            facts.start = Some(Start::Utc(utc(in_first_week_s + weeks * Self::WEEK_S)));
        }
    }
}
