//! The pieces that several types of message share.

use crate::message::fields::BitWriter;

pub(super) fn end_with_subtype(bits: BitWriter, subtype: u32) -> Option<u128> {
    bits.put(subtype, 3)?.end(0_u8, 3)
}

/// Takes the acknowledgement `R` off the front of an exchange.
pub(super) fn split_roger<'a>(exchange: &'a [&'a str]) -> (bool, &'a [&'a str]) {
    match exchange {
        ["R", rest @ ..] => (true, rest),
        _ => (false, exchange),
    }
}

pub(super) fn roger_text(roger: bool) -> &'static str {
    if roger { "R " } else { "" }
}
