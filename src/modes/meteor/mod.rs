//! Further modes.

use super::table::Row;

pub(super) fn rows() -> impl Iterator<Item = Row> {
    std::iter::empty()
}
