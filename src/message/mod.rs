//! Message formats: text to payload bits and back.
//!
//! A payload is right-aligned in a `u128`: the first bit sent is the most significant of [`Format::bits`].

mod beacon50;
mod call;
mod callbook;
#[cfg(test)]
mod day;
mod fields;
mod hash;
mod jt72;
#[cfg(test)]
mod tests;
mod wsjt77;
mod wspr;

use chrono::{DateTime, Utc};

pub(crate) use call::is_plausible_call;
use callbook::Lookup;
pub(crate) use callbook::{CallBook, Fix, KnownCall};
pub(crate) use hash::lookup3;

/// A way of writing a message in bits.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Format {
    /// The message of FT8, FT4, FST4, Q65 and MSK144.
    Wsjt77,
    /// The message of FST4W.
    Beacon50,
    /// The message of WSPR.
    Wspr50,
    /// The message of JT4, JT9, JT65 and QRA64.
    Jt72,
}

impl Format {
    /// The length of a payload.
    pub(crate) fn bits(self) -> usize {
        match self {
            Self::Wsjt77 => 77,
            Self::Jt72 => 72,
            Self::Beacon50 | Self::Wspr50 => 50,
        }
    }

    /// Packs text, in any letter case. Text that would arrive as something else is refused.
    pub(crate) fn pack(self, text: &str) -> Result<u128, PackError> {
        let text = normalise(text);
        let words: Vec<&str> = text.split(' ').collect();
        let now = DateTime::UNIX_EPOCH;
        let mut hashed_calls = CallBook::default();
        for call in words.iter().filter_map(|word| call::unbracket(word)) {
            hashed_calls.insert(KnownCall::beacon(call, now));
        }

        let (candidates, expected) = match self {
            Self::Wsjt77 => (wsjt77::candidates(&words), text.clone()),
            Self::Beacon50 => (Vec::from_iter(beacon50::pack(&words)), text.clone()),
            Self::Wspr50 => (Vec::from_iter(wspr::pack(&words)), wspr::shorten_prefix(&text)),
            Self::Jt72 => (jt72::candidates(&text), text.clone()),
        };
        let mut nearest = None;
        for payload in candidates {
            match self.unpack(payload, &hashed_calls, now) {
                Some(message) if message.text == expected => return Ok(payload),
                Some(message) => nearest = nearest.or(Some(message.text)),
                None => {}
            }
        }
        Err(match nearest {
            Some(arrives_as) => PackError::Altered { text, arrives_as },
            None => PackError::Unfit { text, examples: self.examples() },
        })
    }

    /// Reads a payload, resolving hashes from the calls heard shortly before `now`.
    ///
    /// Gives `None` for bits that no encoder sends, which makes this the last check on a decode.
    pub(crate) fn unpack(self, payload: u128, calls: &CallBook, now: DateTime<Utc>) -> Option<Message> {
        if payload >> self.bits() != 0 {
            return None;
        }
        let lookup = calls.as_of(now);
        match self {
            Self::Wsjt77 => wsjt77::unpack(payload, lookup),
            Self::Beacon50 => beacon50::unpack(payload, lookup),
            Self::Wspr50 => wspr::unpack(payload, lookup),
            Self::Jt72 => jt72::unpack(payload),
        }
    }

    fn examples(self) -> &'static str {
        match self {
            Self::Wsjt77 => r#""CQ K1ABC FN42", "W9XYZ <PJ4/K1ABC> -11" or up to 13 of A-Z 0-9 + - . / ?"#,
            Self::Beacon50 => r#""K1ABC FN42 37", "PJ4/K1ABC 37" or "<PJ4/K1ABC> FK52UD""#,
            Self::Wspr50 => r#""K1ABC FN42 37", "PJ4/K1ABC 37" or "<PJ4/K1ABC> FK52UD 37""#,
            Self::Jt72 => r#""CQ K1ABC FN42", "W9XYZ K1ABC -11" or up to 13 of A-Z 0-9 + - . / ?"#,
        }
    }
}

/// Text as it is sent: in capitals, with one space between words.
pub(crate) fn normalise(text: &str) -> String {
    text.split_whitespace().collect::<Vec<_>>().join(" ").to_ascii_uppercase()
}

/// Why a text cannot be sent.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub(crate) enum PackError {
    /// The text has none of the shapes that the mode carries.
    #[error("{text:?} is not a message that this mode can carry; write one like {examples}")]
    Unfit {
        /// The text that was refused.
        text: String,
        /// Messages that the mode does carry.
        examples: &'static str,
    },
    /// The mode carries only something close to the text.
    #[error("{text:?} would arrive as {arrives_as:?}; send that, or another message")]
    Altered {
        /// The text that was refused.
        text: String,
        /// What a receiver would print.
        arrives_as: String,
    },
}

/// The purpose of a message.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Kind {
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
    pub kind: Kind,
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
    pub(crate) fn anonymous(kind: Kind, text: String) -> Self {
        Self { text, kind, sender: None, addressee: None, grid: None, dbm: None, is_cq: false, full_calls: Vec::new() }
    }

    /// Whether the sender's call was looked up from a hash.
    pub(crate) fn sender_is_hashed(&self) -> bool {
        self.sender.as_ref().is_some_and(|sender| !self.full_calls.contains(sender))
    }

    /// A message of the form `ADDRESSEE SENDER EXCHANGE`.
    fn between(kind: Kind, addressee: &call::Party, sender: &call::Party, exchange: &str) -> Self {
        Self {
            sender: sender.call(),
            addressee: addressee.call(),
            is_cq: addressee.is_cq(),
            full_calls: [addressee, sender].into_iter().filter_map(call::Party::full_call).collect(),
            ..Self::anonymous(kind, format!("{addressee} {sender} {exchange}").trim_end().to_owned())
        }
    }

    /// A message of the form `SENDER [LOCATOR] [POWER]`.
    fn beacon(sender: &call::Party, grid: Option<String>, dbm: Option<u8>) -> Self {
        let words = [Some(sender.to_string()), grid.clone(), dbm.map(|dbm| dbm.to_string())];
        Self {
            sender: sender.call(),
            grid: grid.filter(|grid| grid != "RR73"),
            dbm,
            full_calls: Vec::from_iter(sender.full_call()),
            ..Self::anonymous(Kind::Beacon, words.into_iter().flatten().collect::<Vec<_>>().join(" "))
        }
    }
}
