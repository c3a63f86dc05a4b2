//! The 77-bit message. Its last three bits give the type; in type 0, the three before them give a subtype.
//!
//! | Type     | Use              | Example                            |
//! |----------|------------------|------------------------------------|
//! | 0.0      | free text        | `TNX BOB 73 GL`                    |
//! | 0.1      | DXpedition       | `K1ABC RR73; W9XYZ <KH1/KH7Z> -08` |
//! | 0.3, 0.4 | Field Day        | `K1ABC W9XYZ 6A WI`                |
//! | 0.5      | telemetry        | `123456789ABCDEF012`               |
//! | 0.6      | beacon           | `K1ABC FN42 37`                    |
//! | 1, 2     | standard         | `W9XYZ/R K1ABC R FN42`             |
//! | 3        | RTTY Roundup     | `TU; W9XYZ K1ABC R 579 MA`         |
//! | 4        | nonstandard call | `<W9XYZ> PJ4/K1ABC RRR`            |
//! | 5        | EU VHF contest   | `<G4ABC> <PA9XYZ> 580071 JO22DB`   |

mod common;
mod contact;
mod contest;
mod tables;

use self::common::end_with_subtype;
use super::beacon50;
use super::callbook::Lookup;
use super::content::{Message, MessageKind};
use super::fields::{self, Alphabet, BitReader, BitWriter};

const FREE_TEXT: [Alphabet; 13] = [b" 0123456789ABCDEFGHIJKLMNOPQRSTUVWXYZ+-./?"; 13];

/// The zeros between a beacon's 50 bits and the subtype.
const BEACON_PADDING_BITS: u32 = 21;

/// The payload of each type that the words might be, in the order of WSJT-X's preference.
pub(super) fn candidates(words: &[&str]) -> Vec<u128> {
    [
        contact::pack_dxpedition,
        contest::pack_field_day,
        pack_telemetry,
        pack_beacon,
        contact::pack_standard,
        contest::pack_roundup,
        contact::pack_nonstandard,
        contest::pack_vhf,
        pack_free_text,
    ]
    .iter()
    .filter_map(|pack| pack(words))
    .collect()
}

pub(super) fn unpack(payload: u128, lookup: Lookup) -> Option<Message> {
    let mut bits = BitReader::new(payload, 77);
    match (payload & 0b111, payload >> 3 & 0b111) {
        (0, 0) => unpack_free_text(bits.wide(71)),
        (0, 1) => contact::unpack_dxpedition(bits, lookup),
        (0, 3) => contest::unpack_field_day(bits, 1),
        (0, 4) => contest::unpack_field_day(bits, 17),
        (0, 5) => Some(Message::anonymous(MessageKind::Telemetry, format!("{:X}", bits.wide(71)))),
        (0, 6) => unpack_beacon(bits, lookup),
        (1, _) => contact::unpack_standard(bits, "/R", lookup),
        (2, _) => contact::unpack_standard(bits, "/P", lookup),
        (3, _) => contest::unpack_roundup(bits),
        (4, _) => contact::unpack_nonstandard(bits, lookup),
        (5, _) => contest::unpack_vhf(bits, lookup),
        _ => None,
    }
}

fn pack_free_text(words: &[&str]) -> Option<u128> {
    let number: u128 = fields::read(&format!("{:>13}", words.join(" ")), &FREE_TEXT)?;
    end_with_subtype(BitWriter::default().put(number, 71)?, 0)
}

fn unpack_free_text(number: u128) -> Option<Message> {
    let text = fields::spell(number, &FREE_TEXT)?.trim().to_owned();
    (!text.is_empty()).then(|| Message::anonymous(MessageKind::FreeText, text))
}

fn pack_telemetry(words: &[&str]) -> Option<u128> {
    let [word] = words else { return None };
    end_with_subtype(BitWriter::default().put(u128::from_str_radix(word, 16).ok()?, 71)?, 5)
}

fn pack_beacon(words: &[&str]) -> Option<u128> {
    end_with_subtype(BitWriter::default().put(beacon50::pack(words)?, 50)?.put(0_u8, BEACON_PADDING_BITS)?, 6)
}

/// The form with a hashed call belongs to FST4W alone.
fn unpack_beacon(mut bits: BitReader, lookup: Lookup) -> Option<Message> {
    let message = beacon50::unpack(bits.wide(50), lookup)?;
    (bits.wide(BEACON_PADDING_BITS) == 0 && !message.full_calls.is_empty()).then_some(message)
}
