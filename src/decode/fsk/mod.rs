//! The decoder of every mode that sends a binary code on a few tones.
//!
//! [`passes`] leads a slot through these stages:
//!
//! | Stage | Modules |
//! |---|---|
//! | find candidates | [`search`] |
//! | synchronise to each, and correlate its tones | [`locate`], [`align`], [`tone_bins`] |
//! | track the path's gain, and weigh the tones | [`interference`], [`track`], [`demodulate`] |
//! | find a codeword, and test it | [`demap`], [`solve`], [`evidence`] |
//! | subtract the signal, and measure it | [`replica`], [`doppler`], [`floor`] |
//!
//! That needs tones one baud apart. Where they are further apart, [`spread`] takes the place of the first three stages.
//! The tuning is in [`effort`] and [`margins`].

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
