//! The decoders on simulated slots, at baseband.

mod beacons;
mod contacts;
mod fsk64;
mod memory;
mod meteor;
mod scene;
