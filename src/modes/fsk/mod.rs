//! The encoder and decoder of every mode that sends a binary code on tones one baud apart.

mod align;
mod cells;
mod clutter;
mod demap;
mod doppler;
mod effort;
mod frame;
mod passes;
mod reading;
mod replica;
mod scale;
mod search;
mod solve;
mod spectrum;
mod track;
mod verdict;

use std::ops::Range;
use std::sync::LazyLock;

pub(super) use frame::Frame;

use super::transmission::Modulation;
use super::{Budget, Decode, Memory, Protocol, Slot, Transmission};
use crate::fec::ldpc::Ldpc;
use crate::fec::{LinearCode, Word};
use crate::message::{Format, PackError, normalise};

/// The description of a mode.
pub(super) struct Fsk {
    pub modulation: Modulation,
    pub frame: Frame,
    pub code: Code,
    pub format: Format,
    /// The delays that are searched.
    pub dt_s: Range<f64>,
    /// The greatest drift that is searched, from the start of a transmission to its end.
    pub most_drift_hz: f64,
}

pub(super) enum Code {
    /// `scrambling` is added to the payload before it is encoded.
    Ldpc {
        ldpc: &'static LazyLock<Ldpc>,
        scrambling: u128,
    },
    Convolutional(&'static LazyLock<LinearCode>),
}

impl Code {
    fn linear(&self) -> &'static LinearCode {
        match *self {
            Self::Ldpc { ldpc, .. } => &ldpc.code,
            Self::Convolutional(code) => code,
        }
    }

    fn scrambling(&self) -> u128 {
        match *self {
            Self::Ldpc { scrambling, .. } => scrambling,
            Self::Convolutional(_) => 0,
        }
    }

    fn encode(&self, payload: u128) -> Word {
        self.linear().encode(payload ^ self.scrambling())
    }
}

impl Protocol for Fsk {
    fn encode(&self, text: &str) -> Result<Transmission, PackError> {
        let tones = self.frame.tones(self.code.encode(self.format.pack(text)?));
        Ok(Transmission::new(normalise(text), tones, self.modulation))
    }

    fn decode(&self, slot: &Slot, memory: &Memory, budget: Budget) -> Vec<Decode> {
        let receptions = passes::decode(self, slot, &memory.recall(slot, self.format), budget);
        memory.learn(slot, self.format, &receptions)
    }
}
