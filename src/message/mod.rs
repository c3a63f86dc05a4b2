//! Message formats: text to payload bits and back.
//!
//! A payload is right-aligned in a `u128`: the first bit sent is the most significant of [`MessageFormat::bits`].

mod beacon50;
mod call;
mod callbook;
mod content;
#[cfg(test)]
mod day;
mod fields;
mod format;
mod hash;
mod jt72;
#[cfg(test)]
mod tests;
mod wsjt77;
mod wspr;

pub(crate) use call::is_plausible_call;
pub(crate) use callbook::{CallBook, Fix, KnownCall};
pub(crate) use content::{Message, MessageKind};
pub(crate) use format::{MessageFormat, PackError, normalise};
pub(crate) use hash::lookup3;
