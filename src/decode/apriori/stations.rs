//! Who sent what where: the last message of each sender on each channel.

use std::collections::BTreeMap;

use chrono::{DateTime, Utc};

use super::prior::{self, REST, SENDER};
use crate::decode::reception::Reception;
use crate::decode::slot::Slot;
use crate::message::{Message, MessageFormat, MessageKind};
use crate::modes::ChannelId;
use crate::modes::Mode;

/// A station is remembered for this many of its mode's periods. More helps one that returns, and dilutes the prior of
/// all the others.
const PERIODS_REMEMBERED: f64 = 60.0;

#[derive(Clone, Copy, Debug)]
pub(super) struct LastHeard {
    pub reception: Reception,
    pub time: DateTime<Utc>,
    format: MessageFormat,
    /// Whether the payload's parts are calls, which may return in other messages.
    pub has_parts: bool,
    /// The rest part of the sender's last message with a locator.
    pub locator: Option<u128>,
    /// When it was last decoded without help. Memory alone cannot keep a station alive.
    last_unassisted: DateTime<Utc>,
}

impl LastHeard {
    fn is_fresh(&self, mode: Mode, now: DateTime<Utc>) -> bool {
        (now - self.last_unassisted).as_seconds_f64().abs() <= PERIODS_REMEMBERED * mode.period_s()
    }
}

/// By channel, and by the sender's part of the payload.
#[derive(Clone, Default)]
pub(super) struct Stations(BTreeMap<(ChannelId, u128), LastHeard>);

impl Stations {
    /// What was heard in `format` up to `slot`, each with whether that was on the slot's own channel.
    pub fn before(&self, slot: &Slot, format: MessageFormat) -> impl Iterator<Item = (bool, LastHeard)> {
        let here = slot.channel();
        self.0.iter().filter_map(move |((channel, _), heard)| {
            let is_here = *channel == here;
            // A slot that is decoded twice must not vouch for itself.
            let is_earlier = if is_here { heard.time < slot.start } else { heard.time <= slot.start };
            (heard.format == format && is_earlier && heard.is_fresh(channel.mode, slot.start))
                .then_some((is_here, *heard))
        })
    }

    pub fn learn(&mut self, slot: &Slot, format: MessageFormat, messages: &[(Reception, Message)]) {
        let (here, parts) = (slot.channel(), prior::parts(format));
        // A slot tells the time on its own channel only: a long one began when a short mode's stations were yet to come.
        self.0.retain(|(channel, _), heard| *channel != here || heard.is_fresh(slot.mode, slot.start));
        for &(reception, ref message) in messages {
            let key = (here.clone(), reception.payload & parts[SENDER]);
            let before = self.0.get(&key);
            let locator = message.grid.as_ref().map(|_| reception.payload & parts[REST]);
            let locator = locator.or(before.and_then(|old| old.locator));
            let last_unassisted = before.filter(|_| reception.assisted).map_or(slot.start, |old| old.last_unassisted);
            let has_parts = matches!(message.kind, MessageKind::Standard | MessageKind::Beacon);
            self.0.insert(key, LastHeard { reception, time: slot.start, format, has_parts, locator, last_unassisted });
        }
    }
}
