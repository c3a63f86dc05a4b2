//! A binary linear code as its generator matrix.

use super::Word;

/// The whole map from payload to codeword, any CRC included.
pub(crate) struct LinearCode {
    length: usize,
    /// The codeword of each payload bit, least significant first.
    rows: Vec<Word>,
    /// For each codeword bit, the payload bits that it sums.
    columns: Vec<u128>,
}

impl LinearCode {
    /// Learns the matrix from an encoder, which must be linear.
    pub fn new(payload_bits: usize, length: usize, encode: impl Fn(u128) -> Word) -> Self {
        let rows: Vec<Word> = (0..payload_bits).map(|place| encode(1 << place)).collect();
        let column = |bit| rows.iter().enumerate().map(|(place, row)| u128::from(row.bit(bit)) << place).sum();
        Self { length, columns: (0..length).map(column).collect(), rows }
    }

    pub fn payload_bits(&self) -> usize {
        self.rows.len()
    }

    pub fn length(&self) -> usize {
        self.length
    }

    pub fn encode(&self, mut payload: u128) -> Word {
        let mut word = Word::default();
        while payload != 0 {
            word ^= self.rows[payload.trailing_zeros() as usize];
            payload &= payload - 1;
        }
        word
    }

    /// The payload bits that codeword bit `bit` sums.
    pub fn column(&self, bit: usize) -> u128 {
        self.columns[bit]
    }
}
