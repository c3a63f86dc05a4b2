//! Sends WSPR or FST4W through a transceiver.
//!
//! A [`Plan`] says what goes out and when, and needs no hardware. A [`Transmitter`] carries out one turn of it, and
//! [`BeaconService`] one turn after another. This process never keys the radio: it asks the [`guard`], a process of its own,
//! which lets go as soon as this one stops asking. If the guard stops answering, this one lets go.

mod band_change;
mod card;
mod clock;
pub(crate) mod guard;
mod line;
mod morse;
mod plan;
#[cfg_attr(not(feature = "audio"), expect(dead_code, reason = "only a sound card drives it"))]
mod player;
mod ptt;
mod rig;
mod schedule;
mod serial;
mod service;
mod settings;
mod sound;
mod transmitter;

pub(crate) use card::names as card_names;
pub(crate) use plan::{Plan, Turn};
pub(crate) use service::BeaconService;
pub(crate) use settings::Settings;
pub(crate) use transmitter::Transmitter;
