//! When the station itself is on the air: announced by the beacon, and heeded by the receivers.

use std::collections::VecDeque;
use std::ops::Range;
use std::sync::{Arc, Mutex};

use crate::plumbing::worker::lock;

/// Transmissions remembered: more than fit in the longest slot.
const KEPT: usize = 64;

struct TxSpan {
    unix_s: Range<f64>,
    mutes: bool,
}

/// Clones share it.
#[derive(Clone, Default)]
pub(crate) struct Airtime(Arc<Mutex<VecDeque<TxSpan>>>);

impl Airtime {
    /// Tells of a transmission before it begins. If it `mutes`, the receivers hear silence meanwhile.
    pub fn announce(&self, unix_s: Range<f64>, mutes: bool) {
        let mut transmissions = lock(&self.0);
        transmissions.truncate(KEPT - 1);
        transmissions.push_front(TxSpan { unix_s, mutes });
    }

    /// Tells that the latest transmission is over sooner than was announced.
    pub fn end_early(&self, unix_s: f64) {
        if let Some(latest) = lock(&self.0).front_mut() {
            latest.unix_s.end = latest.unix_s.end.min(unix_s);
        }
    }

    /// Whether the station sends at any time in this range.
    pub fn overlaps(&self, unix_s: &Range<f64>) -> bool {
        lock(&self.0).iter().any(|sent| sent.unix_s.start < unix_s.end && unix_s.start < sent.unix_s.end)
    }

    pub fn is_muted(&self, unix_s: f64) -> bool {
        lock(&self.0).iter().any(|sent| sent.mutes && sent.unix_s.contains(&unix_s))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_receivers_hear_again_once_a_transmission_is_cut_short() {
        let airtime = Airtime::default();
        airtime.announce(0.0..111.0, true);
        airtime.end_early(8.0);
        assert!(airtime.is_muted(7.0) && !airtime.is_muted(9.0) && !airtime.overlaps(&(15.0..30.0)));
    }
}
