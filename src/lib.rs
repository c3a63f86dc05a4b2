//! A multichannel skimmer for WSPR, FT8 and the other WSJT modes.

mod airtime;
mod bandplan;
mod beacon;
mod channelizer;
mod cli;
mod config;
mod dsp;
mod fec;
mod geo;
mod health;
mod hop;
mod message;
mod modes;
mod moon;
mod report;
mod scope;
mod sent;
mod sim;
mod source;
mod spot;
mod station;
mod store;
mod units;
mod web;
mod worker;

pub use channelizer::{Channel, ChannelError, Channelizer, Sampling};
#[doc(hidden)]
pub use cli::main;
