//! The repeat-accumulate codes of Q65 and QRA64.
//!
//! The inputs are the message and its CRC, which is not sent. Each parity symbol is the one before it plus a multiple
//! of one input, and one more such step would bring the sum back to zero.
//!
//! The codes are by Nico Palermo, IV3NWV, and the tables are those that WSJT-X defines for the two modes.

use super::field::{Codeword, LENGTH, SYMBOL_BITS, VALUES, times_power};
use crate::fec::crc::Crc;

pub(crate) struct Qra {
    pub message_symbols: usize,
    crc: Crc,
    /// For each step of the sum, the input that it adds and the power of `α` that multiplies it.
    pub(super) sources: &'static [u8],
    pub(super) exponents: &'static [u8],
}

pub(crate) static Q65: Qra = Qra {
    message_symbols: 13,
    crc: Crc { polynomial: 0x180f, padding: 0 },
    sources: &[
        13, 1, 3, 4, 8, 12, 9, 14, 10, 5, 0, 7, 1, 11, 8, 9, 12, 6, 3, 10, 7, 5, 2, 13, 12, 4, 8, 0, 1, 11, 2, 9, 14,
        5, 6, 13, 7, 12, 11, 2, 9, 0, 10, 4, 7, 14, 8, 11, 3, 6, 10,
    ],
    exponents: &[
        0, 14, 0, 0, 13, 37, 0, 27, 56, 62, 29, 0, 52, 34, 62, 4, 3, 22, 25, 0, 22, 0, 20, 10, 0, 43, 53, 60, 0, 0, 0,
        62, 0, 5, 0, 61, 36, 31, 61, 59, 10, 0, 29, 39, 25, 18, 0, 14, 11, 50, 17,
    ],
};

pub(crate) static QRA64: Qra = Qra {
    message_symbols: 12,
    crc: Crc { polynomial: 0x43, padding: 0 },
    sources: &[
        12, 4, 3, 9, 0, 11, 6, 8, 12, 1, 2, 7, 4, 11, 3, 5, 9, 8, 12, 7, 2, 4, 10, 3, 5, 11, 12, 8, 9, 6, 7, 2, 5, 4,
        12, 8, 11, 1, 6, 7, 0, 10, 12, 8, 11, 5, 6, 1, 0, 10, 12, 8,
    ],
    exponents: &[
        0, 27, 0, 0, 0, 31, 28, 61, 31, 0, 0, 52, 22, 7, 19, 47, 44, 62, 32, 50, 52, 42, 48, 56, 40, 50, 51, 37, 37, 0,
        5, 14, 0, 0, 18, 2, 0, 45, 21, 0, 62, 8, 11, 60, 36, 32, 17, 9, 5, 0, 53, 0,
    ],
};

impl Qra {
    pub(super) fn inputs(&self) -> usize {
        self.message_symbols + self.crc.bits() / SYMBOL_BITS
    }

    pub fn encode(&self, message: &[u8]) -> Codeword {
        // The CRC takes and gives each symbol with its lowest bit first.
        let mirror = |symbol: u8| symbol.reverse_bits() >> (8 - SYMBOL_BITS);
        let bits = message.iter().fold(0, |bits, &symbol| bits << SYMBOL_BITS | u128::from(mirror(symbol)));
        let check = self.crc.of(bits, message.len() * SYMBOL_BITS);
        let input = |index: usize| match message.get(index) {
            Some(&symbol) => symbol,
            None => mirror((check >> ((self.inputs() - 1 - index) * SYMBOL_BITS)) as u8 % VALUES as u8),
        };
        let mut word = [0; LENGTH];
        let (start, parity) = word.split_at_mut(self.message_symbols);
        start.copy_from_slice(message);
        let mut sum = 0;
        for ((symbol, &source), &exponent) in parity.iter_mut().zip(self.sources).zip(self.exponents) {
            sum ^= times_power(input(source.into()), exponent.into());
            *symbol = sum;
        }
        word
    }
}
