//! The contacts in progress on a channel, which give MSK144's short messages their calls.

use chrono::{DateTime, TimeDelta, Utc};

use crate::message::{Message, MessageKind};
use crate::modes::scheme::msk::short::{REPORTS, hash};

/// How long a contact is remembered, and how many are. More of them means more strangers who share a hash.
const CONTACT_LIFETIME: TimeDelta = TimeDelta::minutes(30);
const MAX_CONTACTS: usize = 32;

/// Who has lately been heard calling whom on one channel, each way round, oldest first.
#[derive(Default)]
pub(in crate::decode) struct Contacts(Vec<Contact>);

struct Contact {
    addressee: String,
    sender: String,
    hash: u16,
    heard: DateTime<Utc>,
}

impl Contacts {
    pub fn update<'a>(&mut self, messages: impl Iterator<Item = &'a Message>, now: DateTime<Utc>) {
        self.0.retain(|contact| (now - contact.heard).abs() <= CONTACT_LIFETIME);
        for (first, second) in messages.filter_map(|message| message.addressee.as_ref().zip(message.sender.as_ref())) {
            for (addressee, sender) in [(first.clone(), second.clone()), (second.clone(), first.clone())] {
                self.0.retain(|contact| (&contact.addressee, &contact.sender) != (&addressee, &sender));
                self.0.push(Contact { hash: hash(&addressee, &sender), addressee, sender, heard: now });
            }
        }
        self.0.drain(..self.0.len().saturating_sub(2 * MAX_CONTACTS));
    }

    /// Every payload that these contacts could send.
    pub fn payloads(&self) -> impl Iterator<Item = u16> {
        self.0.iter().flat_map(|contact| (0..REPORTS.len() as u16).map(|report| contact.hash << 4 | report))
    }

    /// With `<...>` for a hash that is unknown or ambiguous.
    pub fn spell(&self, payload: u16) -> Message {
        let report = REPORTS[usize::from(payload & 15)];
        let mut matches = self.0.iter().filter(|contact| contact.hash == payload >> 4);
        match (matches.next(), matches.next()) {
            (Some(Contact { addressee, sender, .. }), None) => Message {
                addressee: Some(addressee.clone()),
                sender: Some(sender.clone()),
                ..Message::anonymous(MessageKind::Nonstandard, format!("<{addressee} {sender}> {report}"))
            },
            _ => Message::anonymous(MessageKind::Nonstandard, format!("<...> {report}")),
        }
    }
}
