//! What each mode puts on the air: a short description of it, and the encoder that follows from that.
//!
//! A mode is a [`ModeSpec`](spec::ModeSpec) in [`table`]. Its [`Scheme`] says how a message becomes tones, and the
//! decoders read the same description. The sync patterns, tone maps and alphabets are those of WSJT-X, or of WSJT for
//! the modes that it has dropped; `tests/vectors` holds the tones that those programs give.

mod channel_id;
mod fsk441;
mod fst4;
mod ft4;
mod ft8;
mod jt4;
pub(crate) mod jt65;
mod jt6m;
mod jt9;
mod mode;
mod msk144;
mod passband;
mod q65;
mod qra64;
pub(crate) mod scheme;
mod spec;
mod table;
#[cfg(test)]
mod tests;
mod transmission;
mod wspr;

pub(crate) use channel_id::ChannelId;
pub(crate) use mode::encode;
pub use mode::{Mode, UnknownMode};
pub(crate) use passband::{METEOR_CENTRE_HZ, Passband, SNR_BANDWIDTH_HZ};
pub(crate) use scheme::Scheme;
pub(crate) use transmission::{Modulation, Transmission, Waveform};
