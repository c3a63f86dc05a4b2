//! The decoder of the modes that send a code over GF(64), one symbol on one of 64 tones.
//!
//! [`passes`] leads a slot through these stages, with the tuning in [`effort`]:
//!
//! | Stage | Modules |
//! |---|---|
//! | find candidates | [`floor`], [`pyramid`], [`search`], [`shorthand`] |
//! | synchronise to each, and fit its Doppler spread | [`tone_bins`], [`align`] |
//! | weigh the tones, by power or with the sync as a pilot | [`metric`], [`coherent`] |
//! | find a codeword, and test it | [`solve`] |
//! | subtract the signal, and measure it | [`replica`] |
//!
//! As in [`fsk`](super::fsk), time is counted in symbols and frequency in bauds. Tones are 1 to 16 bauds apart.

mod align;
mod coherent;
mod effort;
mod floor;
mod metric;
mod passes;
mod pyramid;
mod replica;
mod search;
mod shorthand;
mod solve;
mod tone_bins;

use super::apriori::memory::Memory;
use super::slot::{Budget, Decode, Slot};
use crate::message::{Message, MessageKind};
use crate::modes::scheme::fsk64::{Fsk64, Fsk64Frame};

pub(super) fn decode(fsk64: &Fsk64, slot: &Slot, memory: &Memory, budget: Budget) -> Vec<Decode> {
    let format = fsk64.code.format();
    let expectations = memory.recall(slot, format);
    let heard = memory.with_symbol_traces(slot, |traces| passes::decode(fsk64, slot, &expectations, traces, budget));
    let (coded, shorthands): (Vec<_>, Vec<_>) = heard.into_iter().partition(|(frame, _)| !frame.data.is_empty());

    let mut decodes = memory.learn(slot, format, &Vec::from_iter(coded.iter().map(|&(_, reception)| reception)));
    for decode in &mut decodes {
        let frame = coded.iter().find(|(_, reception)| reception.audio_hz == decode.audio_hz);
        if let Some(word) = frame.and_then(|(frame, _)| frame.word) {
            decode.message.text = format!("{} {word}", decode.message.text);
        }
    }
    let word =
        |frame: &Fsk64Frame| Message::anonymous(MessageKind::FreeText, frame.word.unwrap_or_default().to_owned());
    decodes.extend(shorthands.into_iter().map(|(frame, reception)| reception.of(word(frame))));
    decodes
}
