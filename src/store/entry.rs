//! What is read from a journal.

use serde::{Deserialize, Serialize};

pub(super) const SPOTS_TABLE: &str = "spots";
pub(super) const NOISE_TABLE: &str = "noise";

/// A record with its id in the journal.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Entry<R> {
    #[serde(flatten)]
    pub record: R,
    pub id: i64,
}

/// A stretch of a journal.
#[derive(Debug)]
pub(crate) struct Page<R> {
    pub entries: Vec<Entry<R>>,
    /// The position from which to read on. Ids have gaps, so this may lie beyond the last entry.
    pub end: i64,
}
