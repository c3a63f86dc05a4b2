//! When the station itself is on the air: announced by the beacon, and heeded by the receivers.

use std::collections::VecDeque;
use std::ops::Range;
use std::sync::{Arc, Mutex};

use crate::worker::lock;

/// Transmissions remembered: more than fit in the longest slot.
const KEPT: usize = 64;

struct Transmission {
    unix_s: Range<f64>,
    mutes: bool,
}

/// Clones share it.
#[derive(Clone, Default)]
pub(crate) struct Airtime(Arc<Mutex<VecDeque<Transmission>>>);

impl Airtime {
    /// Tells of a transmission before it begins. If it `mutes`, the receivers hear silence meanwhile.
    pub fn announce(&self, unix_s: Range<f64>, mutes: bool) {
        let mut transmissions = lock(&self.0);
        transmissions.truncate(KEPT - 1);
        transmissions.push_front(Transmission { unix_s, mutes });
    }

    /// Whether the station sends at any time in this range.
    pub fn overlaps(&self, unix_s: &Range<f64>) -> bool {
        lock(&self.0).iter().any(|sent| sent.unix_s.start < unix_s.end && unix_s.start < sent.unix_s.end)
    }

    pub fn is_muted(&self, unix_s: f64) -> bool {
        lock(&self.0).iter().any(|sent| sent.mutes && sent.unix_s.contains(&unix_s))
    }
}
