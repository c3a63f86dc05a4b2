//! Arithmetic in GF(64). Bit `i` of a symbol is the coefficient of `α^i`, where `α^6 = α + 1`; addition is XOR.

pub(crate) const VALUES: usize = 64;
pub(crate) const SYMBOL_BITS: usize = 6;
/// The symbols in a word, which is also the number of powers of `α`.
pub(crate) const LENGTH: usize = 63;

pub(crate) type Codeword = [u8; LENGTH];
/// A number for each value of one symbol.
pub(crate) type SymbolProbs = [f32; VALUES];

/// `α^i`, twice over so that logarithms can be added.
pub(super) const POWERS: [u8; 2 * LENGTH] = {
    let mut powers = [1; 2 * LENGTH];
    let mut i = 1;
    while i < powers.len() {
        let doubled = powers[i - 1] << 1;
        powers[i] = if doubled < VALUES as u8 { doubled } else { doubled ^ 0b100_0011 };
        i += 1;
    }
    powers
};

/// `TIMES_POWER[i][a]` is `α^i a`.
pub(super) static TIMES_POWER: [[u8; VALUES]; LENGTH] = {
    let mut table = [[0; VALUES]; LENGTH];
    let mut cell = 0;
    while cell < LENGTH * LENGTH {
        let (i, j) = (cell / LENGTH, cell % LENGTH);
        table[i][POWERS[j] as usize] = POWERS[i + j];
        cell += 1;
    }
    table
};

pub(super) fn times_power(value: u8, exponent: usize) -> u8 {
    TIMES_POWER[exponent % LENGTH][usize::from(value) % VALUES]
}
