//! A multichannel skimmer for WSPR, FT8 and the other WSJT modes.
//!
//! This package is mainly the `bandskim` program. As a library it offers three things:
//!
//! - [`Decoder`] finds the messages in a slot of audio;
//! - [`encode`] turns a message into tones or audio;
//! - [`Channelizer`] cuts a wideband stream into narrow channels.
//!
//! None of them needs SoapySDR or ALSA: `default-features = false` leaves those out.

mod api;
mod audio;
mod beacon;
mod channelizer;
mod cli;
mod config;
mod decode;
mod dsp;
mod fec;
mod ham;
mod message;
mod modes;
mod plumbing;
mod radio;
mod receiver;
mod recording;
mod report;
mod scope;
mod sim;
mod slot;
mod spot;
mod station;
mod store;
mod web;

pub use api::{Decoder, EncodeError, Encoded, Heard, encode};
pub use channelizer::{Channel, ChannelError, Channelizer, Sampling};
#[doc(hidden)]
pub use cli::main;
pub use decode::Depth;
pub use modes::{Mode, UnknownMode};
