//! The station's own transmissions, as the rest of it learns of them.

use std::sync::{Arc, Mutex};

use chrono::{DateTime, Utc};
use serde::Serialize;

use crate::ham::bandplan::Band;
use crate::modes::Mode;
use crate::plumbing::worker::lock;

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

/// What WSPRnet lists of a station that transmits.
#[derive(Clone, Copy, Debug)]
pub(crate) struct TxStatus {
    pub freq_hz: f64,
    /// The share of the slots in which it sends.
    pub percent: f64,
    pub dbm: u8,
}

/// Holds the status after the latest whole transmission, until it is taken. Clones share it.
#[derive(Clone, Default)]
pub(crate) struct TxNotice(Arc<Mutex<Option<TxStatus>>>);

impl TxNotice {
    pub fn post(&self, status: TxStatus) {
        *lock(&self.0) = Some(status);
    }

    pub fn take(&self) -> Option<TxStatus> {
        lock(&self.0).take()
    }
}
