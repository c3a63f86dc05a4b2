//! The encoder and decoder of every mode that sends a binary code on a few tones.
//!
//! [`passes`] leads a slot through these stages:
//!
//! | Stage | Modules |
//! |---|---|
//! | find candidates | [`search`] |
//! | place each exactly, and correlate its tones | [`locate`], [`align`], [`cells`] |
//! | track the path, and weigh the tones | [`clutter`], [`track`], [`reading`] |
//! | find a codeword, and test it | [`demap`], [`solve`], [`judge`] |
//! | remove the signal, and measure it | [`replica`], [`doppler`], [`floor`] |
//!
//! That needs tones one baud apart. Where they are further apart, [`spread`] takes the place of the first three stages.

mod align;
mod cells;
mod clutter;
mod demap;
mod doppler;
mod effort;
mod floor;
mod frame;
mod judge;
mod locate;
mod passes;
mod reading;
mod replica;
mod search;
mod solve;
pub(super) mod spread;
mod track;

use std::ops::Range;
use std::sync::LazyLock;

pub(super) use frame::Frame;

use super::scale::Scale;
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
    /// The evidence that a stranger's message needs beyond its surprise, in nats; see [`judge`]. Each nat makes
    /// false decodes e times rarer, and costs about 0.07 dB.
    pub margin: f32,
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

impl Fsk {
    fn scale(&self, slot: &Slot) -> Scale {
        Scale::new(&self.modulation, &self.dt_s, self.most_drift_hz, slot)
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
