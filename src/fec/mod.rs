//! Error-correcting codes. LLRs are log-likelihood ratios in nats, positive for 0.

pub(crate) mod belief;
pub(crate) mod convolutional;
pub(crate) mod crc;
pub(crate) mod gf64;
pub(crate) mod ldpc;
mod linear;
pub(crate) mod osd;
mod word;

pub(crate) use linear::LinearCode;
pub(crate) use word::Word;
