//! The ways in which a message becomes tones.

pub(crate) mod fsk;
pub(crate) mod fsk64;
pub(crate) mod msk;
pub(crate) mod text;

use self::fsk::Fsk;
use self::fsk64::Fsk64;
use self::text::TextFsk;
use super::transmission::Transmission;
use crate::message::{PackError, normalise};

/// A kind of signal, with the figures that make it one mode's. Each kind has one encoder and one decoder.
pub(crate) enum Scheme {
    /// A binary code on up to nine tones, one baud apart.
    Fsk(Fsk),
    /// A binary code on four tones that may be many bauds apart: with its usual sync, and with the inverted sync that
    /// marks a report.
    SpreadFsk([Fsk; 2]),
    /// A code over GF(64), each symbol on one of 64 tones.
    Fsk64(Fsk64),
    /// The frames of MSK144, repeated all slot long.
    Msk,
    /// Text without a code, repeated all slot long.
    Text(&'static TextFsk),
}

impl Scheme {
    pub(super) fn encode(&self, text: &str, period_s: f64) -> Result<Transmission, PackError> {
        match self {
            Self::Fsk(fsk) => fsk.encode(text),
            Self::SpreadFsk(polarities) => polarities[usize::from(is_report(&normalise(text)))].encode(text),
            Self::Fsk64(fsk64) => fsk64.encode(text),
            Self::Msk => Ok(msk::encode(text)?.repeated_for(period_s)),
            Self::Text(text_fsk) => Ok(text_fsk.encode(text)?.repeated_for(period_s)),
        }
    }

    /// The format of its usual messages; `None` for plain text.
    #[cfg(test)]
    pub fn format(&self) -> Option<crate::message::MessageFormat> {
        match self {
            Self::Fsk(fsk) | Self::SpreadFsk([fsk, _]) => Some(fsk.format),
            Self::Fsk64(fsk64) => Some(fsk64.code.format()),
            Self::Msk => Some(msk::FORMAT),
            Self::Text(_) => None,
        }
    }
}

fn is_report(text: &str) -> bool {
    text.split_once('-').is_some_and(|(before, after)| before.len() >= 8 && after.starts_with(['0', '1', '2', '3']))
}
