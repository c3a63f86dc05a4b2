//! A code over GF(64), each symbol of which is sent on one of 64 tones.

mod code;
mod frame;

use std::ops::Range;

pub(crate) use code::Gf64Code;
pub(crate) use frame::Fsk64Frame;

use crate::message::{PackError, normalise};
use crate::modes::transmission::{Modulation, Transmission};

/// A clock may be two seconds off, and an echo from the Moon comes up to three seconds late.
pub(in crate::modes) const DT_S: Range<f64> = -2.0..6.0;
/// Each submode with its tone spacing in bauds.
pub(in crate::modes) const SUBMODES: [(char, f64); 5] = [('a', 1.0), ('b', 2.0), ('c', 4.0), ('d', 8.0), ('e', 16.0)];

pub(crate) struct Fsk64 {
    pub modulation: Modulation,
    pub code: Gf64Code,
    /// The ways in which a codeword is sent, the usual one first.
    pub frames: Vec<Fsk64Frame>,
    /// Messages that are nothing but a pattern of tones.
    pub shorthands: Vec<Fsk64Frame>,
    /// The delays that are searched.
    pub dt_s: Range<f64>,
}

impl Fsk64 {
    /// From one tone to the next, in bauds.
    pub fn spacing(&self) -> usize {
        self.modulation.spacing as usize
    }

    /// From the lowest tone to just above the highest, in bauds.
    pub fn width(&self) -> f64 {
        (self.modulation.tone_count * self.spacing()) as f64
    }

    pub fn symbols(&self) -> usize {
        self.frames[0].symbols()
    }

    pub(super) fn encode(&self, text: &str) -> Result<Transmission, PackError> {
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
}

pub(in crate::modes) fn modulation(symbol_s: f64, spacing: f64, tone_count: usize, start_s: f64) -> Modulation {
    // The edges are short enough to leave the first and last symbols their energy.
    Modulation { symbol_s, spacing, tone_count, start_s, bt: f64::INFINITY, ramp: 0.03, reported_tone: 0.0 }
}
