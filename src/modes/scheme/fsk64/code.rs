//! From a payload to the values that are sent, and back.

use crate::fec::gf64::qra::{Q65, QRA64};
use crate::fec::gf64::{Codeword, LENGTH, SYMBOL_BITS, SymbolProbs, VALUES, reed_solomon};
use crate::message::{MessageFormat, PackError};

/// The exchange of a 77-bit contact lies above the three bits of its type. Q65 has its own value for `RR73` there.
const EXCHANGE: u128 = 0x7fff << 3;
const RR73_AS_LOCATOR: u128 = 32_373 << 3;
const RR73: u128 = 32_403 << 3;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Gf64Code {
    Jt65,
    Q65,
    Qra64,
}

impl Gf64Code {
    pub fn format(self) -> MessageFormat {
        if self == Self::Q65 { MessageFormat::Wsjt77 } else { MessageFormat::Jt72 }
    }

    pub fn pack(self, text: &str) -> Result<u128, PackError> {
        let payload = self.format().pack(text)?;
        let is_rr73 = self == Self::Q65 && matches!(payload & 0b111, 1 | 2) && payload & EXCHANGE == RR73_AS_LOCATOR;
        Ok(if is_rr73 && payload >> 18 & 1 == 0 { payload & !EXCHANGE | RR73 } else { payload })
    }

    fn message_symbols(self) -> usize {
        self.format().bits().div_ceil(SYMBOL_BITS)
    }

    /// The zero bits that fill the last symbol of the message.
    pub fn padding(self) -> usize {
        self.message_symbols() * SYMBOL_BITS - self.format().bits()
    }

    /// Cuts payload bits, or a mask of them, into the symbols with which a codeword begins.
    pub fn message(self, bits: u128) -> Vec<u8> {
        let symbol = |index: usize| (bits << self.padding() >> (index * SYMBOL_BITS)) as u8 % VALUES as u8;
        (0..self.message_symbols()).rev().map(symbol).collect()
    }

    /// `None` if the padding is not zero.
    pub fn payload(self, word: &Codeword) -> Option<u128> {
        let bits =
            word[..self.message_symbols()].iter().fold(0, |bits, &symbol| bits << SYMBOL_BITS | u128::from(symbol));
        (bits.trailing_zeros() as usize >= self.padding()).then(|| bits >> self.padding())
    }

    pub fn encode(self, payload: u128) -> Codeword {
        let message = self.message(payload);
        match self {
            Self::Jt65 => reed_solomon::encode(&message),
            Self::Q65 => Q65.encode(&message),
            Self::Qra64 => QRA64.encode(&message),
        }
    }

    /// The values of the data symbols, in sending order.
    pub fn sent(self, payload: u128) -> Codeword {
        let word = self.encode(payload);
        std::array::from_fn(|index| self.value_sent(word[self.position_sent(index)]))
    }

    /// Rearranges what is known of the data symbols into what is known of the codeword.
    pub fn deinterleave(self, received: &[SymbolProbs]) -> Vec<SymbolProbs> {
        let mut word = vec![[0.0; VALUES]; LENGTH];
        for (index, probs) in received.iter().enumerate() {
            word[self.position_sent(index)] =
                std::array::from_fn(|value| probs[usize::from(self.value_sent(value as u8))]);
        }
        word
    }

    /// JT65 puts the message last, and sends the word by the columns of a block of nine rows.
    fn position_sent(self, index: usize) -> usize {
        match self {
            Self::Jt65 => (7 * (index % 9) + index / 9 + reed_solomon::MESSAGE_SYMBOLS) % LENGTH,
            _ => index,
        }
    }

    /// JT65 uses a Gray code.
    fn value_sent(self, value: u8) -> u8 {
        if self == Self::Jt65 { value ^ value >> 1 } else { value }
    }
}
