//! The Moon.
