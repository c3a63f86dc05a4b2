//! The decoders on simulated slots, at baseband.
//!
//! `SEED=2 cargo test --lib decode::` gives every test other noise. Each passes with any seed: near a threshold it asserts
//! a rate, with room for chance.

mod beacons;
mod contacts;
mod fsk64;
mod memory;
mod meteor;
mod scene;
