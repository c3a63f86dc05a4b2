//! What a station reports: who was heard and where, how noisy the band was, and what it sent itself.

mod lines;
mod plausible;
mod sent;

use chrono::{DateTime, Utc};
use serde::{Deserialize, Serialize};

use crate::decode::Decode;
use crate::ham::bandplan::Band;
use crate::ham::geo::Locator;
use crate::ham::moon::Moon;
use crate::message::MessageKind;
use crate::modes::Mode;
use crate::plumbing::units::rounded;

pub(crate) use lines::Listing;
pub(crate) use plausible::{Implausible, MAX_CLOCK_SKEW};
pub(crate) use sent::{Sent, TxNotice, TxStatus};

/// Calls from manuals and sample configurations.
const PLACEHOLDER_CALLS: [&str; 10] =
    ["N0CALL", "N0CAL", "NOCALL", "MYCALL", "K1ABC", "KA1ABC", "W9XYZ", "AA0AA", "XX0XX", "XX0XXX"];

/// Who listened.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) struct Listener {
    /// The receiver's name; on a hub, `station/receiver`.
    pub receiver: Option<String>,
    /// The call under which the receiver reports.
    pub reporter: Option<String>,
    pub reporter_grid: Option<Locator>,
    /// The signals were simulated or replayed, so the public databases must not get them.
    pub simulated: bool,
}

/// One decoded message. Its JSON form is that of `--json`, the API and MQTT.
///
/// Only a spot from a recording can lack a time; that is a `Spot<Option<DateTime<Utc>>>`.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Spot<Time = DateTime<Utc>> {
    /// The recording that `decode` read it from.
    pub file: Option<String>,
    /// The start of the slot.
    pub time: Time,
    pub mode: Mode,
    pub dial_hz: Option<u64>,
    pub audio_hz: f64,
    pub freq_hz: Option<f64>,
    pub snr_db: f64,
    pub dt_s: f64,
    pub drift_hz: f64,
    pub message: String,
    /// The sender.
    pub call: Option<String>,
    pub grid: Option<String>,
    pub dbm: Option<u8>,
    pub assisted: bool,
    pub spread_hz: Option<f64>,
    pub band: Option<Band>,
    pub distance_km: Option<u32>,
    pub bearing_deg: Option<u16>,
    pub cq: bool,
    /// The sender was looked up from a hash of 10 or 12 bits, which a stranger may share.
    pub call_guessed: bool,
    /// From 0 to 1, in the modes that have no check on their text.
    pub quality: Option<f64>,
    /// On a channel that follows the Moon.
    pub moon: Option<Moon>,
    #[serde(flatten)]
    pub listener: Listener,
}

impl<Time> Spot<Time> {
    pub fn new(time: Time, mode: Mode, dial_hz: Option<u64>, decode: &Decode, listener: &Listener) -> Self {
        let message = &decode.message;
        let fine_decimals = if mode.is_beacon() { 2 } else { 1 };
        Self {
            file: None,
            time,
            mode,
            dial_hz,
            audio_hz: rounded(decode.audio_hz, fine_decimals),
            freq_hz: None,
            snr_db: rounded(decode.snr_db, 1),
            dt_s: rounded(decode.dt_s, 2),
            drift_hz: rounded(decode.drift_hz, fine_decimals),
            message: message.text.clone(),
            call: message.sender.clone(),
            grid: message.grid.clone(),
            dbm: message.dbm,
            assisted: decode.assisted,
            spread_hz: decode.spread_hz.map(|spread_hz| rounded(spread_hz, 3)),
            band: None,
            distance_km: None,
            bearing_deg: None,
            cq: message.is_cq,
            call_guessed: message.sender_is_hashed()
                && matches!(message.kind, MessageKind::Nonstandard | MessageKind::Dxpedition),
            quality: decode.quality.map(|quality| rounded(quality, 2)),
            moon: None,
            listener: listener.clone(),
        }
        .derived()
    }

    /// Works out the frequency, band, distance and bearing from the other fields.
    pub fn derived(mut self) -> Self {
        self.freq_hz = self.dial_hz.map(|dial_hz| rounded(dial_hz as f64 + self.audio_hz, 2));
        self.band = self.dial_hz.and_then(Band::containing);
        let there = self.grid.as_deref().and_then(|grid| grid.parse::<Locator>().ok());
        let path = self.listener.reporter_grid.as_ref().zip(there.as_ref());
        self.distance_km = path.map(|(here, there)| here.distance_km(there).round() as u32);
        self.bearing_deg = path.map(|(here, there)| here.bearing_deg(there).round() as u16 % 360);
        self
    }
}

/// The noise floor of one channel over two minutes.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Noise {
    /// The start of the two minutes.
    pub time: DateTime<Utc>,
    pub receiver: String,
    pub dial_hz: u64,
    /// The edges of the audio that was measured. They tell apart the channels that share a dial.
    pub low_hz: Option<u32>,
    pub high_hz: Option<u32>,
    /// From the quietest bins of the spectrum.
    pub fft_dbfs_hz: Option<f64>,
    /// From the power in the pauses between transmissions.
    pub rms_dbfs_hz: Option<f64>,
    /// What to add to dBFS/Hz to get dBm/Hz, if the user has measured it.
    pub calibration_db: Option<f64>,
    /// How often the receiver's converter clipped.
    pub overloads: u32,
}

/// Whether a call was copied from an example, and so is nobody's to use.
pub(crate) fn is_placeholder(call: &str) -> bool {
    call.split(['/', '-']).any(|part| PLACEHOLDER_CALLS.iter().any(|known| known.eq_ignore_ascii_case(part)))
}

#[cfg(test)]
impl Spot {
    /// A spot of `text` at 1500 Hz, as heard by W1AW in FN31pr on the receiver `hf`.
    pub fn example(time: &str, mode: &str, dial_hz: u64, text: &str, snr_db: f32) -> Self {
        use crate::message::{CallBook, KnownCall};

        let (time, mode): (DateTime<Utc>, Mode) = (time.parse().unwrap(), mode.parse().unwrap());
        let format = mode.spec().scheme.format().expect("the mode is coded");
        let mut calls = CallBook::default();
        calls.insert(KnownCall::beacon("PJ4/K1ABC", time));
        let message = format.unpack(format.pack(text).unwrap(), &calls, time).unwrap();
        let decode = Decode { snr_db, ..Decode::example(message) };
        let listener = Listener {
            receiver: Some("hf".to_owned()),
            reporter: Some("W1AW".to_owned()),
            reporter_grid: "FN31pr".parse().ok(),
            simulated: false,
        };
        Self::new(time, mode, Some(dial_hz), &decode, &listener)
    }
}
