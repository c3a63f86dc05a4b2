//! The decoders of the meteor-scatter modes, which look for pings: brief reflections of a message that is repeated.

mod baseband;
pub(super) mod msk144;
pub(super) mod plain;
