//! A multichannel skimmer for WSPR, FT8 and the other WSJT modes.

mod dsp;
mod fec;
mod message;
mod modes;
