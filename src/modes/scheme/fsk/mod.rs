//! A binary code on a few tones.

mod frame;

use std::ops::Range;
use std::sync::LazyLock;

pub(crate) use frame::{FskFrame, MAX_BITS_PER_SYMBOL, Symbol};

use crate::fec::ldpc::Ldpc;
use crate::fec::{LinearCode, Word};
use crate::message::{MessageFormat, PackError, normalise};
use crate::modes::transmission::{Modulation, Transmission};

pub(crate) struct Fsk {
    pub modulation: Modulation,
    pub frame: FskFrame,
    pub code: BinaryCode,
    pub format: MessageFormat,
    /// The delays that are searched.
    pub dt_s: Range<f64>,
    /// The greatest drift that is searched, from the start of a transmission to its end.
    pub max_drift_hz: f64,
}

pub(crate) enum BinaryCode {
    /// `scrambling` is added to the payload before it is encoded.
    Ldpc {
        ldpc: &'static LazyLock<Ldpc>,
        scrambling: u128,
    },
    Convolutional(&'static LazyLock<LinearCode>),
}

impl BinaryCode {
    pub fn linear(&self) -> &'static LinearCode {
        match *self {
            Self::Ldpc { ldpc, .. } => &ldpc.code,
            Self::Convolutional(code) => code,
        }
    }

    pub fn scrambling(&self) -> u128 {
        match *self {
            Self::Ldpc { scrambling, .. } => scrambling,
            Self::Convolutional(_) => 0,
        }
    }

    pub fn encode(&self, payload: u128) -> Word {
        self.linear().encode(payload ^ self.scrambling())
    }
}

impl Fsk {
    pub fn tones(&self, payload: u128) -> Vec<u8> {
        self.frame.tones(self.code.encode(payload))
    }

    pub(super) fn encode(&self, text: &str) -> Result<Transmission, PackError> {
        Ok(Transmission::new(normalise(text), self.tones(self.format.pack(text)?), self.modulation))
    }
}
