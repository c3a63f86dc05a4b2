//! What is remembered apart for each channel.

use std::collections::BTreeMap;
use std::sync::Mutex;

use crate::decode::slot::Slot;
use crate::modes::ChannelId;
use crate::plumbing::worker::lock;

/// A `T` for each channel.
#[derive(Default)]
pub(super) struct PerChannel<T>(Mutex<BTreeMap<ChannelId, T>>);

impl<T: Default> PerChannel<T> {
    /// Lends `work` that of the slot's channel. The lock is not held meanwhile.
    pub fn with<R>(&self, slot: &Slot, work: impl FnOnce(&mut T) -> R) -> R {
        let mut value = lock(&self.0).remove(&slot.channel()).unwrap_or_default();
        let result = work(&mut value);
        lock(&self.0).insert(slot.channel(), value);
        result
    }
}
