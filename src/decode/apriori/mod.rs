//! What a decoder knows before it looks at a slot, and the test that weighs a codeword against that.
//!
//! | Module | Job |
//! |---|---|
//! | [`prior`] | the probability of a stranger's message |
//! | [`stations`], [`contacts`], [`averaging`] | what earlier slots held: messages, contacts, and signals too weak to decode |
//! | [`memory`] | those and the call book, shared between the decoding threads |
//! | [`expectation`] | the probability of a message given the stations, and the bits that may be taken as known |
//! | [`acceptance`] | the test |

pub(super) mod acceptance;
pub(super) mod averaging;
mod channel;
pub(super) mod contacts;
pub(super) mod expectation;
pub(super) mod memory;
pub(super) mod prior;
mod stations;
