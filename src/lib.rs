//! A multichannel skimmer for WSPR, FT8 and the other WSJT modes.

mod bandplan;
mod channelizer;
mod dsp;
mod fec;
mod geo;
mod health;
mod message;
mod modes;
mod report;
mod scope;
mod spot;
mod station;
mod store;
mod web;

pub use channelizer::{Channel, ChannelError, Channelizer, Sampling};
