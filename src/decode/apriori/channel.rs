//! How memory tells channels apart.

use std::collections::BTreeMap;
use std::sync::Mutex;

use crate::decode::slot::Slot;
use crate::modes::Mode;
use crate::worker::lock;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct ChannelKey {
    pub mode: Mode,
    receiver: usize,
    dial_hz: Option<u64>,
}

impl ChannelKey {
    pub fn of(slot: &Slot) -> Self {
        Self { mode: slot.mode, receiver: slot.receiver, dial_hz: slot.dial_hz }
    }
}

/// A `T` for each channel.
#[derive(Default)]
pub(super) struct PerChannel<T>(Mutex<BTreeMap<ChannelKey, T>>);

impl<T: Default> PerChannel<T> {
    /// Lends `work` that of the slot's channel. The lock is not held meanwhile.
    pub fn with<R>(&self, slot: &Slot, work: impl FnOnce(&mut T) -> R) -> R {
        let mut value = lock(&self.0).remove(&ChannelKey::of(slot)).unwrap_or_default();
        let result = work(&mut value);
        lock(&self.0).insert(ChannelKey::of(slot), value);
        result
    }
}
