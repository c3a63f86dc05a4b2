//! What a decoder has found, before its bits are spelled out.

use super::slot::Decode;
use crate::message::Message;

/// A payload, with where and how it was received.
#[derive(Clone, Copy, Debug)]
pub(super) struct Reception {
    pub payload: u128,
    pub audio_hz: f64,
    pub snr_db: f32,
    pub dt_s: f32,
    pub drift_hz: f32,
    pub spread_hz: Option<f32>,
    pub assisted: bool,
}

impl Reception {
    /// With the message that its payload spells.
    pub fn of(&self, message: Message) -> Decode {
        let Self { audio_hz, snr_db, dt_s, drift_hz, spread_hz, assisted, .. } = *self;
        Decode { audio_hz, snr_db, dt_s, drift_hz, spread_hz, assisted, quality: None, message }
    }
}
