//! A multichannel skimmer for WSPR, FT8 and the other WSJT modes.

mod bandplan;
mod dsp;
mod fec;
mod geo;
mod message;
mod modes;
mod report;
mod spot;
mod station;
mod store;
mod web;
