//! The decoders on simulated slots, at baseband.

mod beacons;
mod contacts;
mod memory;
pub(super) mod scene;
mod vectors;
