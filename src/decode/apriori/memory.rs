//! All that the decoders keep from one slot to the next, shared between their threads.

use std::sync::{Arc, Mutex};

use super::averaging::Traces;
use super::channel::PerChannel;
use super::contacts::Contacts;
use super::expectation::Expectations;
use super::stations::Stations;
use crate::decode::reception::Reception;
use crate::decode::slot::{Decode, Slot};
use crate::dsp::lanes::LANES;
use crate::fec::gf64::VALUES;
use crate::message::{CallBook, KnownCall, MessageFormat};
use crate::plumbing::worker::lock;

/// Calls and stations serve all channels, so that what one band hears helps the others. Every step keeps each part
/// whole, so a decoder that panicked leaves it usable.
#[derive(Default)]
pub(crate) struct Memory {
    calls: Mutex<CallBook>,
    stations: Mutex<Stations>,
    local: Arc<ChannelMemory>,
    last_update: Mutex<Option<Update>>,
}

/// What serves only the channel that it came from.
#[derive(Default)]
struct ChannelMemory {
    bit_traces: PerChannel<Traces<LANES>>,
    symbol_traces: PerChannel<Traces<VALUES>>,
    contacts: PerChannel<Contacts>,
}

/// What [`Memory::learn`] was told of one slot.
type Update = (MessageFormat, Vec<Reception>);

impl Memory {
    /// The calls that resolve hashes.
    pub fn calls(&self) -> Vec<KnownCall> {
        lock(&self.calls).entries().cloned().collect()
    }

    pub fn remember_call(&self, known: KnownCall) {
        lock(&self.calls).insert(known);
    }

    /// What may be expected in `slot`.
    pub(in crate::decode) fn recall(&self, slot: &Slot, format: MessageFormat) -> Expectations {
        Expectations::new(slot, format, lock(&self.stations).before(slot, format))
    }

    /// Takes in what a slot held, and spells it out with the calls then known.
    pub(in crate::decode) fn learn(&self, slot: &Slot, format: MessageFormat, receptions: &[Reception]) -> Vec<Decode> {
        *lock(&self.last_update) = Some((format, receptions.to_vec()));
        let mut calls = lock(&self.calls);
        let mut messages = Vec::new();
        for &reception in receptions {
            let Some(message) = format.unpack(reception.payload, &calls, slot.start) else { continue };
            calls.learn(&message, slot.start);
            messages.push((reception, message));
        }
        // Spelled again, since a hash may stand for a call that came later in the slot.
        let spell = |reception: &Reception| Some(reception.of(format.unpack(reception.payload, &calls, slot.start)?));
        let mut decodes: Vec<Decode> = receptions.iter().filter_map(spell).collect();
        drop(calls);
        lock(&self.stations).learn(slot, format, &messages);

        // Two payloads can read the same, as the two forms of RR73 do. The stronger stands for both.
        decodes.sort_by(|a, b| a.message.text.cmp(&b.message.text).then(b.snr_db.total_cmp(&a.snr_db)));
        decodes.dedup_by(|a, b| a.message.text == b.message.text && !a.message.text.contains("<...>"));
        decodes
    }

    /// Lends `work` a copy of the calls and stations, and returns what that copy learnt.
    pub(in crate::decode) fn with_copy<R>(&self, work: impl FnOnce(&Self) -> R) -> (R, Option<Update>) {
        let calls = Mutex::new(lock(&self.calls).clone());
        let stations = Mutex::new(lock(&self.stations).clone());
        let copy = Self { calls, stations, local: self.local.clone(), last_update: Mutex::default() };
        let result = work(&copy);
        (result, lock(&copy.last_update).take())
    }

    /// Lends `work` the channel's undecoded signals, as an LLR for each bit in each lane.
    pub(in crate::decode) fn with_bit_traces<R>(&self, slot: &Slot, work: impl FnOnce(&mut Traces<LANES>) -> R) -> R {
        self.local.bit_traces.with(slot, work)
    }

    /// Likewise, as a log-probability for each value of each symbol.
    pub(in crate::decode) fn with_symbol_traces<R>(
        &self,
        slot: &Slot,
        work: impl FnOnce(&mut Traces<VALUES>) -> R,
    ) -> R {
        self.local.symbol_traces.with(slot, work)
    }

    pub(in crate::decode) fn with_contacts<R>(&self, slot: &Slot, work: impl FnOnce(&mut Contacts) -> R) -> R {
        self.local.contacts.with(slot, work)
    }
}
