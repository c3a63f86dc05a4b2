//! Minimum-shift keying of MSK144's frames: a 77-bit message under an LDPC code, or a [`short`] one.

mod frame;
pub(crate) mod short;

use std::sync::LazyLock;

pub(crate) use frame::{BAUD, LONG, MskFrame, SHORT};

use crate::fec::Word;
use crate::fec::crc::Crc;
use crate::fec::ldpc::Ldpc;
use crate::message::{MessageFormat, PackError, normalise};
use crate::modes::transmission::Transmission;

pub(crate) const FORMAT: MessageFormat = MessageFormat::Wsjt77;
const CRC_13: Crc = Crc { polynomial: 0x35d7, padding: 6 };
pub(crate) static LDPC_128_90: LazyLock<Ldpc> =
    LazyLock::new(|| Ldpc::new(include_str!("../../../fec/tables/ldpc_128_90.txt"), FORMAT.bits(), CRC_13));

pub(crate) fn long_codeword(payload: u128) -> Word {
    LDPC_128_90.code.encode(payload)
}

/// One frame.
pub(super) fn encode(text: &str) -> Result<Transmission, PackError> {
    let text = normalise(text);
    let (frame, codeword) = match short::pack(&text) {
        Some(payload) => (&SHORT, short::codeword(payload?)),
        None => (&LONG, long_codeword(FORMAT.pack(&text)?)),
    };
    Ok(frame.transmission(text, codeword))
}
