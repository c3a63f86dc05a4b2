//! Codes over the field of 64 elements, each of which is sent as one of 64 tones.
//!
//! Every code here has words of 63 symbols that begin with the message. A decoder is given the probability of each value
//! of each symbol, and offers its caller the messages that it finds likely: accepting one is the caller's business.

pub(crate) mod belief;
mod field;
pub(crate) mod qra;
pub(crate) mod reed_solomon;
#[cfg(test)]
mod tests;

pub(crate) use field::{Codeword, LENGTH, SYMBOL_BITS, SymbolProbs, VALUES};
