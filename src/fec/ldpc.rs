//! The low-density parity-check codes. A codeword is the payload, its CRC, and then parity.

use std::sync::LazyLock;

use super::crc::Crc;
use super::{LinearCode, Word};

const CRC_14: Crc = Crc { polynomial: 0x6757, padding: 5 };
const CRC_24: Crc = Crc { polynomial: 0x100_065b, padding: 0 };

pub(crate) static LDPC_174_91: LazyLock<Ldpc> =
    LazyLock::new(|| Ldpc::new(include_str!("tables/ldpc_174_91.txt"), 77, CRC_14));
pub(crate) static LDPC_240_101: LazyLock<Ldpc> =
    LazyLock::new(|| Ldpc::new(include_str!("tables/ldpc_240_101.txt"), 77, CRC_24));
pub(crate) static LDPC_240_74: LazyLock<Ldpc> =
    LazyLock::new(|| Ldpc::new(include_str!("tables/ldpc_240_74.txt"), 50, CRC_24));

pub(crate) struct Ldpc {
    /// The codeword bits of each parity check.
    pub checks: Vec<Vec<u8>>,
    pub code: LinearCode,
}

impl Ldpc {
    /// `table` has a line of bit numbers for each check.
    pub fn new(table: &str, payload_bits: usize, crc: Crc) -> Self {
        let checks: Vec<Vec<u8>> = table
            .lines()
            .filter(|line| !line.starts_with('#'))
            .map(|line| line.split(' ').map(|bit| bit.parse().expect("the table holds bit numbers")).collect())
            .collect();
        let information_bits = payload_bits + crc.bits();
        let equations = solve_for_parity(&checks, information_bits);
        let code = LinearCode::new(payload_bits, information_bits + checks.len(), |payload| {
            let information = payload << crc.bits() | u128::from(crc.of(payload, payload_bits));
            let mut word = Word::from_number(information, information_bits);
            for (index, equation) in equations.iter().enumerate() {
                if (equation & information).count_ones() % 2 == 1 {
                    word.flip(information_bits + index);
                }
            }
            word
        });
        Self { checks, code }
    }

    /// The payload of `word`, if it passes every check and the CRC.
    pub fn payload(&self, word: Word) -> Option<u128> {
        let payload = word.to_number(self.code.payload_bits());
        (self.code.encode(payload) == word).then_some(payload)
    }
}

/// For each parity bit, the information bits that it sums.
fn solve_for_parity(checks: &[Vec<u8>], information_bits: usize) -> Vec<u128> {
    let mut rows = vec![Word::default(); checks.len()];
    for (row, check) in rows.iter_mut().zip(checks) {
        check.iter().for_each(|&bit| row.flip(bit.into()));
    }
    for index in 0..rows.len() {
        let bit = information_bits + index;
        let found = (index..rows.len()).find(|&row| rows[row].bit(bit)).expect("the checks fix every parity bit");
        rows.swap(index, found);
        let pivot = rows[index];
        rows.iter_mut().filter(|row| row.bit(bit)).for_each(|row| *row ^= pivot);
        rows[index] = pivot;
    }
    rows.iter().map(|row| row.to_number(information_bits)).collect()
}
