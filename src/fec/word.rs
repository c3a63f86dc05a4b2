//! A string of bits in machine words.

use std::ops::{BitXor, BitXorAssign};

/// Up to 256 bits. Bit 0 is the first one sent.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Word(pub [u64; 4]);

impl Word {
    pub fn from_bits(bits: impl IntoIterator<Item = bool>) -> Self {
        let mut word = Self::default();
        for (index, bit) in bits.into_iter().enumerate() {
            word.0[index / 64] |= u64::from(bit) << (index % 64);
        }
        word
    }

    /// The low `length` bits of `number`, most significant first.
    pub fn from_number(number: u128, length: usize) -> Self {
        let reversed = number.reverse_bits() >> (128 - length);
        Self([reversed as u64, (reversed >> 64) as u64, 0, 0])
    }

    /// The inverse of [`Word::from_number`].
    pub fn to_number(self, length: usize) -> u128 {
        (u128::from(self.0[1]) << 64 | u128::from(self.0[0])).reverse_bits() >> (128 - length)
    }

    #[inline(always)]
    pub fn bit(&self, index: usize) -> bool {
        self.0[index / 64] >> (index % 64) & 1 == 1
    }

    #[inline(always)]
    pub fn flip(&mut self, index: usize) {
        self.0[index / 64] ^= 1 << (index % 64);
    }
}

impl BitXor for Word {
    type Output = Self;

    #[inline(always)]
    fn bitxor(self, other: Self) -> Self {
        Self(std::array::from_fn(|part| self.0[part] ^ other.0[part]))
    }
}

impl BitXorAssign for Word {
    #[inline(always)]
    fn bitxor_assign(&mut self, other: Self) {
        *self = *self ^ other;
    }
}
