//! The record of one of the station's own transmissions.

use chrono::{DateTime, Utc};
use serde::Serialize;

use crate::bandplan::Band;
use crate::modes::Mode;

/// The beacon gives it twice: as the transmission begins, and again with its outcome.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub(crate) struct Sent {
    /// The start of the slot, which no other transmission shares.
    pub time: DateTime<Utc>,
    pub mode: Mode,
    pub band: Option<Band>,
    pub dial_hz: u64,
    pub audio_hz: f64,
    pub message: String,
    pub dbm: u8,
    /// How long it was seen to be on the air. Unknown until it ends, and for good if the program was killed meanwhile.
    pub duration_s: Option<f64>,
    /// Why it was cut short, or what went wrong as PTT was released.
    pub fault: Option<String>,
}
