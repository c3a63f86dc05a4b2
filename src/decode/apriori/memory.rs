//! What the station remembers from one slot to the next: calls for resolving hashes, and who sent what where.

use std::any::Any;
use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};

use chrono::{DateTime, Utc};

use super::expectation::Expectations;
use super::surprise::{self, REST, SENDER};
use super::{Decode, Mode, Slot};
use crate::message::{CallBook, Format, Kind, KnownCall, Message};
use crate::worker::lock;

/// A station is remembered for this many of its mode's periods.
const PERIODS_REMEMBERED: f64 = 60.0;

/// Shared by all channels, so that what one band hears helps the others. Every step keeps the contents whole, so a
/// decoder that panicked leaves them usable.
#[derive(Default)]
pub(crate) struct Memory {
    contents: Mutex<Contents>,
    /// What a mode keeps for itself on each channel, such as signals that it averages over periods.
    notes: Arc<Mutex<BTreeMap<Channel, Box<dyn Any + Send>>>>,
}

#[derive(Clone, Default)]
struct Contents {
    calls: CallBook,
    /// The last message of each sender on each channel.
    heard: BTreeMap<(Channel, u128), Heard>,
    last_lesson: Option<Lesson>,
}

/// All that one slot taught.
pub(super) type Lesson = (Format, Vec<Reception>);

/// Mode, receiver and dial.
type Channel = (Mode, usize, Option<u64>);

fn channel(slot: &Slot) -> Channel {
    (slot.mode, slot.receiver, slot.dial_hz)
}

/// A payload, with where and how it was received.
#[derive(Clone, Copy, Debug)]
pub(super) struct Reception {
    pub payload: u128,
    pub audio_hz: f64,
    pub snr_db: f32,
    pub dt_s: f32,
    pub drift_hz: f32,
    pub spread_hz: Option<f32>,
    pub assisted: bool,
}

impl Reception {
    /// With the message that its payload spells.
    pub fn of(&self, message: Message) -> Decode {
        let Self { audio_hz, snr_db, dt_s, drift_hz, spread_hz, assisted, .. } = *self;
        Decode { audio_hz, snr_db, dt_s, drift_hz, spread_hz, assisted, quality: None, message }
    }
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Heard {
    pub reception: Reception,
    pub time: DateTime<Utc>,
    format: Format,
    /// Whether the payload's parts are calls, which may return in other messages.
    pub has_parts: bool,
    /// The rest part of the sender's last message with a locator.
    pub locator: Option<u128>,
    /// Whether it has been decoded without help lately. Memory alone cannot keep a station alive.
    last_unassisted: DateTime<Utc>,
}

impl Memory {
    /// The calls that resolve hashes.
    pub fn calls(&self) -> Vec<KnownCall> {
        lock(&self.contents).calls.entries().cloned().collect()
    }

    pub fn remember_call(&self, known: KnownCall) {
        lock(&self.contents).calls.insert(known);
    }

    /// Lends `work` a copy, and returns what that was taught. The notes are shared, since each channel has its own.
    pub(super) fn with_copy<R>(&self, work: impl FnOnce(&Self) -> R) -> (R, Option<Lesson>) {
        let contents = Mutex::new(Contents { last_lesson: None, ..lock(&self.contents).clone() });
        let copy = Self { contents, notes: self.notes.clone() };
        let result = work(&copy);
        (result, lock(&copy.contents).last_lesson.take())
    }

    /// Lends `work` the notes that the slot's mode keeps on its channel. The lock is not held meanwhile.
    pub(super) fn with_notes<N: Any + Send + Default, R>(&self, slot: &Slot, work: impl FnOnce(&mut N) -> R) -> R {
        let kept = lock(&self.notes).remove(&channel(slot));
        let mut notes: Box<N> = kept.and_then(|notes| notes.downcast().ok()).unwrap_or_default();
        let result = work(&mut notes);
        lock(&self.notes).insert(channel(slot), notes);
        result
    }

    /// What may be expected in `slot`.
    pub(super) fn recall(&self, slot: &Slot, format: Format) -> Expectations {
        let contents = lock(&self.contents);
        let relevant = contents.heard.iter().filter(|((channel, _), heard)| {
            heard.format == format && heard.time <= slot.start && is_fresh(heard, channel.0, slot.start)
        });
        // A slot that is decoded twice must not vouch for itself.
        let relevant = relevant.map(|(key, heard)| (key.0 == channel(slot), *heard));
        Expectations::new(slot, format, relevant.filter(|(here, heard)| !(*here && heard.time == slot.start)))
    }

    /// Takes in what a slot held, and spells it out with the calls now known.
    pub(super) fn learn(&self, slot: &Slot, format: Format, receptions: &[Reception]) -> Vec<Decode> {
        let Contents { calls, heard, last_lesson } = &mut *lock(&self.contents);
        *last_lesson = Some((format, receptions.to_vec()));
        let parts = surprise::parts(format);
        // A slot tells the time on its own channel only: a long one began when a short mode's stations were yet to come.
        heard.retain(|(there, _), heard| *there != channel(slot) || is_fresh(heard, slot.mode, slot.start));
        for &reception in receptions {
            let Some(message) = format.unpack(reception.payload, calls, slot.start) else { continue };
            calls.learn(&message, slot.start);
            let key = (channel(slot), reception.payload & parts[SENDER]);
            let before = heard.get(&key);
            let locator = message.grid.map(|_| reception.payload & parts[REST]).or(before.and_then(|old| old.locator));
            let last_unassisted = before.filter(|_| reception.assisted).map_or(slot.start, |old| old.last_unassisted);
            let has_parts = matches!(message.kind, Kind::Standard | Kind::Beacon);
            heard.insert(key, Heard { reception, time: slot.start, format, has_parts, locator, last_unassisted });
        }
        let spell = |reception: &Reception| Some(reception.of(format.unpack(reception.payload, calls, slot.start)?));
        let mut decodes: Vec<Decode> = receptions.iter().filter_map(spell).collect();
        // Two payloads can read the same, as the two forms of RR73 do. The stronger stands for both.
        decodes.sort_by(|a, b| a.message.text.cmp(&b.message.text).then(b.snr_db.total_cmp(&a.snr_db)));
        decodes.dedup_by(|a, b| a.message.text == b.message.text && !a.message.text.contains("<...>"));
        decodes
    }
}

fn is_fresh(heard: &Heard, mode: Mode, now: DateTime<Utc>) -> bool {
    (now - heard.last_unassisted).as_seconds_f64().abs() <= PERIODS_REMEMBERED * mode.period_s()
}
