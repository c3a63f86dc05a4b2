//! Every mode there is.

use std::ops::Range;
use std::sync::LazyLock;

use super::{Passband, Protocol, fst4, ft4, ft8, jt4, jt9, mary, meteor, wspr};

pub(super) struct Row {
    /// In lower case, as users type it.
    pub name: String,
    /// As the band plan and the reporting services spell it.
    pub family: &'static str,
    pub period_s: f64,
    pub is_beacon: bool,
    pub passband: Passband,
    /// The samples that the decoder wants, from the start of the slot.
    pub window_s: Range<f64>,
    pub protocol: Box<dyn Protocol>,
}

/// The first three rows are those of [`Mode`](super::Mode)'s constants.
pub(super) static TABLE: LazyLock<Vec<Row>> = LazyLock::new(|| {
    [ft8::row(), ft4::row(), wspr::row()]
        .into_iter()
        .chain(fst4::rows())
        .chain([jt9::row()])
        .chain(jt4::rows())
        .chain(mary::rows())
        .chain(meteor::rows())
        .collect()
});
