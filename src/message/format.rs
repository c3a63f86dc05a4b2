//! The formats, and the way from text to a payload and back.

use chrono::{DateTime, Utc};

use super::callbook::{CallBook, KnownCall};
use super::content::Message;
use super::{beacon50, call, jt72, wsjt77, wspr};

/// A way of writing a message in bits.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum MessageFormat {
    /// The message of FT8, FT4, FST4, Q65 and MSK144.
    Wsjt77,
    /// The message of FST4W.
    Beacon50,
    /// The message of WSPR.
    Wspr50,
    /// The message of JT4, JT9, JT65 and QRA64.
    Jt72,
}

impl MessageFormat {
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
