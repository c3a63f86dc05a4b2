//! The decoders on simulated slots, at baseband.
//!
//! `SEED=2 cargo test --lib decode::` gives other noise to the tests that use a `TestChannel`. Near a threshold they assert
//! a rate, with room for chance.

mod beacons;
mod contacts;
mod fsk64;
mod memory;
mod meteor;
mod scene;
