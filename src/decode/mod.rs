//! The decoders. Each is a function of a slot, the station's memory and a budget, and does no I/O.
//!
//! There is one for each [`Scheme`](crate::modes::Scheme), and each owns its tuning. [`apriori`] holds what they know
//! before they look at a slot, and the test that every codeword must pass.

mod apriori;
mod dispatch;
mod fsk;
mod fsk64;
mod meteor;
mod reception;
mod scale;
mod slot;
mod spectrum;
#[cfg(test)]
mod tests;

pub(crate) use apriori::memory::Memory;
pub(crate) use dispatch::{decode_slot, decode_together};
pub use slot::Depth;
pub(crate) use slot::{Budget, Decode, Slot};
