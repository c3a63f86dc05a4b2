//! The encoder and decoder of every mode that sends a binary code on a few tones.
//!
//! [`passes`] leads a slot through these stages:
//!
//! | Stage | Modules |
//! |---|---|
//! | find candidates | [`search`] |
//! | place each exactly, and correlate its tones | [`locate`], [`align`], [`cells`] |
//! | track the path, and weigh the tones | [`interference`], [`track`], [`demod`] |
//! | find a codeword, and test it | [`demap`], [`solve`], [`test`] |
//! | remove the signal, and measure it | [`replica`], [`doppler`], [`floor`] |
//!
//! That needs tones one baud apart. Where they are further apart, [`spread`] takes the place of the first three stages.

mod align;
mod demap;
mod demodulate;
mod doppler;
mod effort;
mod evidence;
mod floor;
mod interference;
mod locate;
mod margins;
mod passes;
mod replica;
mod search;
mod solve;
pub(super) mod spread;
mod tone_bins;
mod track;

pub(super) use passes::decode;
