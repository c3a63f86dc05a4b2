//! Hands a slot to the decoder of its mode's scheme.

use rayon::prelude::*;

use super::apriori::memory::Memory;
use super::slot::{Budget, Decode, Slot};
use super::{fsk, fsk64, meteor};
use crate::modes::Scheme;

/// Each message in the slot, once, by rising frequency. `memory` helps to find them, and then learns of them.
pub(crate) fn decode_slot(slot: &Slot, memory: &Memory, budget: Budget) -> Vec<Decode> {
    let mut decodes = match &slot.mode.spec().scheme {
        Scheme::Fsk(signal) => fsk::decode(signal, slot, memory, budget),
        Scheme::SpreadFsk(polarities) => fsk::spread::decode(polarities, slot, memory, budget),
        Scheme::Fsk64(signal) => fsk64::decode(signal, slot, memory, budget),
        Scheme::Msk => meteor::msk144::decode(slot, memory, budget),
        Scheme::Text(signal) => meteor::plain::decode(signal, slot, budget),
    };
    decodes.sort_by(|a, b| a.audio_hz.total_cmp(&b.audio_hz));
    decodes
}

/// Decodes slots of different channels side by side. Each sees `memory` as it was before all of them, and it learns of
/// them in their order, so the result does not depend on the number of threads.
pub(crate) fn decode_together(slots: &[Slot], memory: &Memory, budget: Budget) -> Vec<Vec<Decode>> {
    if let [slot] = slots {
        return vec![decode_slot(slot, memory, budget)];
    }
    let (decodes, updates): (_, Vec<_>) =
        slots.par_iter().map(|slot| memory.with_copy(|copy| decode_slot(slot, copy, budget))).unzip();
    for (slot, update) in slots.iter().zip(updates) {
        if let Some((format, receptions)) = update {
            memory.learn(slot, format, &receptions);
        }
    }
    decodes
}
