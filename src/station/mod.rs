//! Wiring, slot scheduling and supervision.

mod align;
mod beacon;
pub(crate) mod channel;
mod cutter;
mod moonbounce;
pub(crate) mod outputs;
pub(crate) mod replay;
