//! The receiving side, tested through the built program.

mod commands;
mod files;
#[cfg(feature = "soapysdr")]
mod radios;
mod rig;
#[cfg(feature = "soapysdr")]
mod soak;
mod streams;
#[path = "../support/mod.rs"]
mod support;
