//! The receiving side, tested through the built program.

mod commands;
#[cfg(feature = "soapysdr")]
mod drivers;
#[cfg(feature = "soapysdr")]
mod failing_drivers;
mod files;
mod planning;
#[cfg(feature = "soapysdr")]
mod radios;
mod rig;
#[cfg(feature = "soapysdr")]
mod soak;
mod streams;
#[path = "../support/mod.rs"]
mod support;
