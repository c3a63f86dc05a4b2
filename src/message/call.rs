//! Callsigns: their shapes, and the 28-bit field that holds most of them.

use std::fmt;

use super::fields::{self, ALPHANUMERIC, Alphabet, DIGITS, SPACE_ALPHANUMERIC, SPACE_LETTERS};
use super::hash::{MAX_CALL_LEN, hash22};

const STANDARD_CALL: [Alphabet; 6] =
    [SPACE_ALPHANUMERIC, ALPHANUMERIC, DIGITS, SPACE_LETTERS, SPACE_LETTERS, SPACE_LETTERS];
const CQ_LETTERS: [Alphabet; 4] = [SPACE_LETTERS; 4];

// The ranges of the 28-bit field, in order.
const TOKENS: [&str; 3] = ["DE", "QRZ", "CQ"];
const FIRST_CQ_NUMBER: u32 = 3;
const FIRST_CQ_LETTERS: u32 = 1003;
const FIRST_HASH: u32 = 2_063_592;
const FIRST_STANDARD_CALL: u32 = 6_257_896;

/// What stands in a message where a call may stand.
#[derive(Clone, Debug, PartialEq)]
pub(super) enum Party {
    /// `DE`, `QRZ`, or `CQ` with or without a modifier.
    Token(String),
    Full(String),
    /// A hash, and the call that it stands for if that is known.
    Hashed(Option<String>),
}

impl Party {
    /// `resolve` looks up a 22-bit hash.
    pub(super) fn unpack28(field: u32, resolve: impl FnOnce(u32) -> Self) -> Option<Self> {
        match field {
            ..FIRST_CQ_NUMBER => Some(Self::Token(TOKENS[field as usize].to_owned())),
            FIRST_CQ_NUMBER..FIRST_CQ_LETTERS => Some(Self::Token(format!("CQ {:03}", field - FIRST_CQ_NUMBER))),
            FIRST_CQ_LETTERS..FIRST_HASH => {
                let letters = fields::spell(field - FIRST_CQ_LETTERS, &CQ_LETTERS)?;
                let modifier = fields::sole_word(&letters).filter(|word| letters.ends_with(word))?;
                Some(Self::Token(format!("CQ {modifier}")))
            }
            FIRST_HASH..FIRST_STANDARD_CALL => Some(resolve(field - FIRST_HASH)),
            FIRST_STANDARD_CALL.. => unpack_standard(field).map(Self::Full),
        }
    }

    pub(super) fn call(&self) -> Option<String> {
        match self {
            Self::Hashed(call) => call.clone(),
            _ => self.full_call(),
        }
    }

    pub(super) fn full_call(&self) -> Option<String> {
        match self {
            Self::Full(call) => Some(call.clone()),
            _ => None,
        }
    }

    pub(super) fn is_token(&self) -> bool {
        matches!(self, Self::Token(_))
    }

    pub(super) fn is_cq(&self) -> bool {
        matches!(self, Self::Token(token) if token.starts_with("CQ"))
    }
}

impl fmt::Display for Party {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Token(text) | Self::Full(text) => f.write_str(text),
            Self::Hashed(call) => write!(f, "<{}>", call.as_deref().unwrap_or("...")),
        }
    }
}

/// The call inside angle brackets.
pub(super) fn unbracket(word: &str) -> Option<&str> {
    word.strip_prefix('<')?.strip_suffix('>')
}

/// The leading `bits` of the hash of a call in angle brackets.
pub(super) fn pack_hash(word: &str, bits: u32) -> Option<u32> {
    Some(hash22(unbracket(word)?)? >> (22 - bits))
}

/// The 28-bit field for a standard call, or for any call in angle brackets.
pub(super) fn pack28(word: &str) -> Option<u32> {
    pack_hash(word, 22).map(|hash| FIRST_HASH + hash).or_else(|| pack_standard(word))
}

pub(super) fn pack_token(word: &str) -> Option<u32> {
    TOKENS.iter().position(|&token| token == word).map(|index| index as u32)
}

/// The 28-bit field for `CQ` followed by three digits or by up to four letters.
pub(super) fn pack_directed_cq(modifier: &str) -> Option<u32> {
    let number = fields::read::<u32>(modifier, &[DIGITS; 3]).map(|number| FIRST_CQ_NUMBER + number);
    number.or_else(|| Some(FIRST_CQ_LETTERS + fields::read::<u32>(&format!("{modifier:>4}"), &CQ_LETTERS)?))
}

pub(super) fn pack_standard(call: &str) -> Option<u32> {
    let number: u32 = fields::read(&align(call), &STANDARD_CALL)?;
    let field = FIRST_STANDARD_CALL + number;
    unpack_standard(field).map(|_| field)
}

pub(super) fn unpack_standard(field: u32) -> Option<String> {
    let aligned = fields::spell(field.checked_sub(FIRST_STANDARD_CALL)?, &STANDARD_CALL)?;
    let call = unalign(&aligned)?;
    let prefix_has_letter = aligned.bytes().take(2).any(|character| character.is_ascii_uppercase());
    (prefix_has_letter && !call.starts_with('Q')).then(|| call.to_owned())
}

/// Pads a call to six characters so that its digit is the third.
pub(super) fn align(call: &str) -> String {
    if call.as_bytes().get(2).is_some_and(u8::is_ascii_digit) { format!("{call:<6}") } else { format!(" {call:<5}") }
}

/// The inverse of [`align`], if the six characters are one word with a letter after the digit.
pub(super) fn unalign(aligned: &str) -> Option<&str> {
    fields::sole_word(aligned).filter(|call| call.ends_with(|last: char| last.is_ascii_uppercase()))
}

/// Whether a text could be somebody's call, whatever its prefix.
pub(super) fn has_call_shape(call: &str) -> bool {
    /// The one licensed call without a digit.
    const POLAR_MEMORIAL: &str = "RAEM";
    let has_letter_and_digit =
        |part: &str| part.bytes().any(|c| c.is_ascii_uppercase()) && part.bytes().any(|c| c.is_ascii_digit());
    let is_alphanumeric = |part: &str| !part.is_empty() && part.bytes().all(|c| ALPHANUMERIC.contains(&c));
    call.len() <= MAX_CALL_LEN
        && call.split('/').count() <= 3
        && call.split('/').all(is_alphanumeric)
        && call.split('/').any(|part| part.len() >= 3 && has_letter_and_digit(part) || part == POLAR_MEMORIAL)
}

/// Whether a text has the shape of a call and a prefix from a series that is in use.
///
/// Balloon telemetry, which is sent as calls that begin with `0`, `1` or `Q`, is not plausible.
pub(crate) fn is_plausible_call(call: &str) -> bool {
    has_call_shape(call) && call.split('/').any(|part| is_home_call(part.as_bytes()))
}

fn is_home_call(call: &[u8]) -> bool {
    /// Beyond this many characters, a prefix and its digit have not been seen to run.
    const MAX_PREFIX: usize = 4;
    match *call {
        [b'R', b'A', b'E', b'M'] => true,
        [first, second, _, ..] => {
            is_allocated(first, second)
                && call[1..].iter().take(MAX_PREFIX - 1).any(u8::is_ascii_digit)
                && call.last().is_some_and(u8::is_ascii_uppercase)
        }
        _ => false,
    }
}

/// The ITU's table of call sign series, with the unofficial 1A, S0 and Z6 that are on the air.
fn is_allocated(first: u8, second: u8) -> bool {
    match (first, second) {
        (b'Q', _) => false,
        (b'A'..=b'Z' | b'2'..=b'9', b'A'..=b'Z') | (b'1', b'A') => true,
        (b'B' | b'F' | b'G' | b'I' | b'K' | b'M' | b'N' | b'R' | b'U' | b'W', _) => true,
        (b'A' | b'C' | b'D' | b'L' | b'P' | b'Y', b'2'..=b'9') => true,
        (b'E', b'2'..=b'7') | (b'J' | b'T' | b'V', b'2'..=b'8') => true,
        (b'H', b'2'..=b'4' | b'6'..=b'9') | (b'S', b'0' | b'2' | b'3' | b'5'..=b'9') => true,
        (b'Z', b'2' | b'3' | b'6' | b'8') => true,
        _ => false,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn real_calls_are_plausible() {
        for call in "K1A 2E0ABC A41AA C6AGU 3DA0XYZ 3XY1A YW18FIFA PJ4/K1ABC F/G4ABC/P S01WS 1A0KM RAEM".split(' ') {
            assert!(is_plausible_call(call), "{call}");
        }
    }

    #[test]
    fn noise_is_not_plausible() {
        for call in ["", "K1", "Q1ABC", "0A1BCD", "X1ABC", "E91AB", "HELLO", "K1ABC/", "k1abc", "K1 AB", "FN42", "K1ÄB"]
        {
            assert!(!is_plausible_call(call), "{call}");
        }
    }
}
