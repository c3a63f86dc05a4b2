//! How the whole station tells channels apart.

use std::fmt;
use std::sync::Arc;

use super::mode::Mode;
use crate::plumbing::units::Hz;

/// One mode on one dial of one receiver.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct ChannelId {
    pub mode: Mode,
    /// Its name; empty for a file.
    pub receiver: Arc<str>,
    pub dial_hz: Option<u64>,
}

/// Its name in the health register and on the dashboard.
impl fmt::Display for ChannelId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {} {}", self.receiver, Hz(self.dial_hz.unwrap_or(0) as f64), self.mode)
    }
}
