//! The encoder and decoder of the modes that send a code over GF(64), one symbol on one of 64 tones.
//!
//! As in [`fsk`](super::fsk), time is counted in symbols and frequency in bauds. Tones are 1 to 16 bauds apart.

mod align;
mod average;
mod cells;
mod code;
mod coherent;
mod effort;
mod floor;
mod frame;
mod metric;
mod passes;
mod removal;
mod rows;
mod search;
mod shorthand;
mod solve;
#[cfg(test)]
mod tests;
mod waterfall;

use std::ops::Range;

use code::Code;
use frame::Frame;
pub(super) use rows::rows;

use super::transmission::Modulation;
use super::{Budget, Decode, Memory, Protocol, Slot, Transmission};
use crate::message::{Kind, Message, PackError, normalise};

/// The description of a mode.
struct Mary {
    modulation: Modulation,
    code: Code,
    /// The ways in which a codeword is sent, the usual one first.
    frames: Vec<Frame>,
    /// Messages that are nothing but a pattern of tones.
    shorthands: Vec<Frame>,
    /// The delays that are searched.
    dt_s: Range<f64>,
}

impl Mary {
    /// From one tone to the next, in bauds.
    fn spacing(&self) -> usize {
        self.modulation.spacing as usize
    }

    /// From the lowest tone to just above the highest, in bauds.
    fn width(&self) -> f64 {
        (self.modulation.tone_count * self.spacing()) as f64
    }

    fn symbols(&self) -> usize {
        self.frames[0].symbols()
    }
}

impl Protocol for Mary {
    fn encode(&self, text: &str) -> Result<Transmission, PackError> {
        let text = normalise(text);
        if let Some(shorthand) = self.shorthands.iter().find(|shorthand| shorthand.word == Some(&text)) {
            return Ok(Transmission::new(text, shorthand.tones(&[]), self.modulation));
        }
        let flagged =
            self.frames.iter().find_map(|frame| Some((frame, text.strip_suffix(frame.word?)?.strip_suffix(' ')?)));
        let (frame, coded) = flagged.unwrap_or((&self.frames[0], &text));
        let tones = frame.tones(&self.code.sent(self.code.pack(coded)?));
        Ok(Transmission::new(text, tones, self.modulation))
    }

    fn decode(&self, slot: &Slot, memory: &Memory, budget: Budget) -> Vec<Decode> {
        let format = self.code.format();
        let expectations = memory.recall(slot, format);
        let heard = memory.with_notes(slot, |traces| passes::decode(self, slot, &expectations, traces, budget));
        let (coded, shorthands): (Vec<_>, Vec<_>) = heard.into_iter().partition(|(frame, _)| !frame.data.is_empty());

        let mut decodes = memory.learn(slot, format, &Vec::from_iter(coded.iter().map(|&(_, reception)| reception)));
        for decode in &mut decodes {
            let frame = coded.iter().find(|(_, reception)| reception.audio_hz == decode.audio_hz);
            if let Some(word) = frame.and_then(|(frame, _)| frame.word) {
                decode.message.text = format!("{} {word}", decode.message.text);
            }
        }
        let word = |frame: &Frame| Message::anonymous(Kind::FreeText, frame.word.unwrap_or_default().to_owned());
        decodes.extend(shorthands.into_iter().map(|(frame, reception)| reception.of(word(frame))));
        decodes
    }
}
