//! What a message says.

use super::call;

/// The purpose of a message.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum MessageKind {
    /// A CQ or a step of an ordinary contact.
    Standard,
    /// A step of a contact that spells out one call of an unusual shape.
    Nonstandard,
    /// A DXpedition ends one contact and answers the next caller.
    Dxpedition,
    /// A contest exchange.
    Contest,
    /// A beacon's call, with its locator or power.
    Beacon,
    /// A few characters of any meaning.
    FreeText,
    /// A hexadecimal number.
    Telemetry,
}

/// A received message, and what it says about who sent it.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Message {
    /// The text as WSJT-X prints it, with `<...>` for a hash that is unknown or ambiguous.
    pub text: String,
    /// The purpose of the message.
    pub kind: MessageKind,
    /// The station that was heard, without brackets.
    pub sender: Option<String>,
    /// The station that was called, without brackets.
    pub addressee: Option<String>,
    /// The sender's locator. The sign-off `RR73` is never taken for one.
    pub grid: Option<String>,
    /// The power that a beacon states.
    pub dbm: Option<u8>,
    /// Whether the message is a CQ.
    pub is_cq: bool,
    /// The calls that were sent in full, not as a hash.
    pub full_calls: Vec<String>,
}

impl Message {
    /// A message that names nobody.
    pub(crate) fn anonymous(kind: MessageKind, text: String) -> Self {
        Self { text, kind, sender: None, addressee: None, grid: None, dbm: None, is_cq: false, full_calls: Vec::new() }
    }

    /// Whether the sender's call was looked up from a hash.
    pub(crate) fn sender_is_hashed(&self) -> bool {
        self.sender.as_ref().is_some_and(|sender| !self.full_calls.contains(sender))
    }

    /// A message of the form `ADDRESSEE SENDER EXCHANGE`.
    pub(super) fn between(kind: MessageKind, addressee: &call::Party, sender: &call::Party, exchange: &str) -> Self {
        Self {
            sender: sender.call(),
            addressee: addressee.call(),
            is_cq: addressee.is_cq(),
            full_calls: [addressee, sender].into_iter().filter_map(call::Party::full_call).collect(),
            ..Self::anonymous(kind, format!("{addressee} {sender} {exchange}").trim_end().to_owned())
        }
    }

    /// A message of the form `SENDER [LOCATOR] [POWER]`.
    pub(super) fn beacon(sender: &call::Party, grid: Option<String>, dbm: Option<u8>) -> Self {
        let words = [Some(sender.to_string()), grid.clone(), dbm.map(|dbm| dbm.to_string())];
        Self {
            sender: sender.call(),
            grid: grid.filter(|grid| grid != "RR73"),
            dbm,
            full_calls: Vec::from_iter(sender.full_call()),
            ..Self::anonymous(MessageKind::Beacon, words.into_iter().flatten().collect::<Vec<_>>().join(" "))
        }
    }
}
