//! The modes, and the machinery that they share.
//!
//! A mode is a row in [`table`]: its name, its timing and a [`Protocol`]. Most protocols are only a description,
//! from which [`fsk`] encodes and decodes.

mod acceptance;
mod expectation;
mod fsk;
mod fst4;
mod ft4;
mod ft8;
mod jt4;
mod jt9;
mod mary;
mod memory;
mod meteor;
mod mode;
mod scale;
mod slot;
mod spectrum;
mod surprise;
mod table;
#[cfg(test)]
mod tests;
mod transmission;
mod wspr;

use rayon::prelude::*;

pub(crate) use memory::Memory;
pub use mode::{Mode, UnknownMode};
pub use slot::Depth;
pub(crate) use slot::{Budget, Decode, Passband, SNR_BANDWIDTH_HZ, Slot};
pub(crate) use transmission::{Transmission, Waveform};

use crate::message::PackError;

/// How a mode sends and receives.
trait Protocol: Send + Sync {
    fn encode(&self, text: &str) -> Result<Transmission, PackError>;

    fn decode(&self, slot: &Slot, memory: &Memory, budget: Budget) -> Vec<Decode>;
}

pub(crate) fn encode(mode: Mode, text: &str) -> Result<Transmission, PackError> {
    mode.row().protocol.encode(text)
}

/// Each message in the slot, once, by rising frequency. `memory` helps to find them, and then learns of them.
pub(crate) fn decode(slot: &Slot, memory: &Memory, budget: Budget) -> Vec<Decode> {
    let mut decodes = slot.mode.row().protocol.decode(slot, memory, budget);
    decodes.sort_by(|a, b| a.audio_hz.total_cmp(&b.audio_hz));
    decodes
}

/// Decodes slots of different channels side by side. Each sees `memory` as it was before all of them, and it learns of
/// them in their order, so the result does not depend on the number of threads.
pub(crate) fn decode_together(slots: &[Slot], memory: &Memory, budget: Budget) -> Vec<Vec<Decode>> {
    if let [slot] = slots {
        return vec![decode(slot, memory, budget)];
    }
    let (decodes, lessons): (_, Vec<_>) =
        slots.par_iter().map(|slot| memory.with_copy(|copy| decode(slot, copy, budget))).unzip();
    for (slot, lesson) in slots.iter().zip(lessons) {
        if let Some((format, receptions)) = lesson {
            memory.learn(slot, format, &receptions);
        }
    }
    decodes
}
