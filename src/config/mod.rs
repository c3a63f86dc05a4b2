//! The config file.

mod values;

pub(crate) use self::values::{AudioRange, parse_dial};
