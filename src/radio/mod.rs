//! Live sources of samples, and what is known of each make of radio.
//!
//! A [`Source`] is opened once, however many receivers listen to it. It tells what each of its channels can do, takes
//! a [`Request`] for each that is wanted, and then delivers [`Block`]s.

mod controls;
mod makes;
mod offer;
mod pipe;
mod playback;
mod profile;
mod rtl;
pub(crate) mod rtl_tcp;
mod simulated;
pub(crate) mod soapy;
#[cfg(feature = "audio")]
mod sound_card;
mod source;
mod stamp;

use anyhow::{Result, bail};
use serde::{Deserialize, Serialize};

pub(crate) use self::controls::{Clock, Controls, Gain};
pub(crate) use self::offer::{Caveat, Offer};
pub(crate) use self::profile::Profile;
pub(crate) use self::source::Source;
pub(crate) use self::stamp::Stamp;
use crate::dsp::format::Format;

/// An open source, used on one thread.
pub(crate) trait Radio {
    /// What one of its channels can do.
    fn profile(&self, channel: usize) -> Result<Profile>;

    /// Starts a stream for each request, and tells what the radio made of it. Each names another channel.
    fn start(&mut self, requests: &[Request]) -> Vec<Result<Started>>;

    /// Moves a running stream, and returns the frequency that the radio then reports.
    fn retune(&mut self, _request: &Request) -> Result<f64> {
        bail!("it cannot be tuned")
    }

    /// Waits a moment for samples. After an error the radio must be dropped and opened again.
    fn read(&mut self) -> Result<Delivery<'_>>;
}

/// How one stream is to be set up.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Request {
    pub controls: Controls,
    pub rate_hz: f64,
    pub centre_hz: f64,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) struct Started {
    pub format: Format,
    pub rate_hz: f64,
    pub centre_hz: f64,
    /// After each tuning, this much of the stream may still be from the old frequency.
    pub settle_s: f64,
}

pub(crate) enum Delivery<'a> {
    /// Whole frames.
    Samples(Block, &'a [u8]),
    Nothing,
    /// No more will ever come.
    End,
}

/// Where some samples belong.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) struct Block {
    /// The channel whose stream they are part of.
    pub channel: usize,
    /// Counted from the start of the stream. A jump in it is a loss of known size.
    pub first_sample: u64,
    /// An unknown number of samples was lost just before.
    pub follows_overflow: bool,
    pub stamp: Stamp,
}

/// Numbers the blocks of one stream.
#[derive(Clone, Copy, Debug, Default)]
struct Counter {
    channel: usize,
    samples: u64,
    has_overflowed: bool,
}

impl Counter {
    fn next(&mut self, samples: usize, stamp: Stamp) -> Block {
        let (channel, first_sample) = (self.channel, self.samples);
        self.samples += samples as u64;
        Block { channel, first_sample, follows_overflow: std::mem::take(&mut self.has_overflowed), stamp }
    }
}

/// A driver has hung or crashed. Unlike a refusal, that says nothing against the config, and another try may work.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub(crate) struct Breakdown(String);

/// A radio that was found, as the config would name it.
pub(crate) struct Found {
    pub label: String,
    pub key: &'static str,
    pub value: String,
}

pub(crate) fn find_sound_cards() -> Vec<Found> {
    #[cfg(feature = "audio")]
    return sound_card::find();
    #[cfg(not(feature = "audio"))]
    Vec::new()
}

/// A buffer for a fiftieth of a second: short enough to time well, long enough to be cheap to pass on.
fn block_buffer(format: Format, rate_hz: f64) -> Vec<u8> {
    const MAX_BYTES: usize = 1 << 19;
    vec![0; ((rate_hz / 50.0).ceil() as usize).min(MAX_BYTES / format.frame_bytes()) * format.frame_bytes()]
}
