//! The meteor-scatter modes, which repeat a short message all slot long so that a brief reflection may hold all of it.

use super::Mode;
use super::table::Row;

pub(super) fn rows() -> impl Iterator<Item = Row> {
    std::iter::empty()
}

impl Mode {
    /// Such a mode has no DT, but reports when in the slot it was heard. Its stations all send near 1500 Hz.
    pub(crate) fn is_meteor_scatter(self) -> bool {
        matches!(self.family(), "MSK144" | "FSK441" | "JT6M")
    }
}
