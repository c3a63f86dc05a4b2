//! Wiring, slot scheduling and supervision.

pub(crate) mod outputs;
