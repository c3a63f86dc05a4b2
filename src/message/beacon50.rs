//! FST4W's message, which is also the start of type 0.6 of the 77-bit message.
//!
//! | Fields                            | Text                    |
//! |-----------------------------------|-------------------------|
//! | call 28, locator 15, power 5, `00`| `K1ABC FN42 37`         |
//! | call 28, affix 16, power 5, `1`   | `PJ4/K1ABC 37`          |
//! | hash 22, locator 25, `010`        | `<PJ4/K1ABC> FK52UD`    |

use super::call::{self, Party};
use super::callbook::Lookup;
use super::content::Message;
use super::fields::{self, ALPHANUMERIC, Alphabet, BitReader, BitWriter, DIGITS, GRID4, GRID4_OR_6};

const PREFIX: [Alphabet; 3] = [ALPHANUMERIC; 3];
const SUFFIX: [Alphabet; 3] = [ALPHANUMERIC, ALPHANUMERIC, DIGITS];
const FIRST_SUFFIX: u32 = 46_656;
const MAX_DBM: u32 = 60;

pub(super) fn pack(words: &[&str]) -> Option<u128> {
    let bits = BitWriter::default();
    match *words {
        [call, grid, dbm] => bits
            .put(call::pack_standard(call)?, 28)?
            .put(fields::read::<u32>(grid, &GRID4)?, 15)?
            .put(pack_power(dbm)?, 5)?
            .end(0b00_u8, 2),
        [call, grid] if call.starts_with('<') => bits
            .put(call::pack_hash(call, 22)?, 22)?
            .put(fields::read::<u32>(&format!("{grid:<6}"), &GRID4_OR_6)?, 25)?
            .end(0b010_u8, 3),
        [call, dbm] => {
            let (base, affix) = pack_compound(call)?;
            bits.put(base, 28)?.put(affix, 16)?.put(pack_power(dbm)?, 5)?.end(0b1_u8, 1)
        }
        _ => None,
    }
}

pub(super) fn unpack(payload: u128, lookup: Lookup) -> Option<Message> {
    let mut bits = BitReader::new(payload, 50);
    match payload & 0b111 {
        0b000 | 0b100 => {
            let call = call::unpack_standard(bits.field(28))?;
            let grid = fields::spell(bits.field(15), &GRID4)?;
            Some(Message::beacon(&Party::Full(call), Some(grid), Some(unpack_power(bits.field(5))?)))
        }
        0b010 => {
            let hash = bits.field(22);
            let padded = fields::spell(bits.field(25), &GRID4_OR_6)?;
            let grid = fields::sole_word(&padded).filter(|grid| grid.len() != 5)?;
            Some(Message::beacon(&lookup.fst4w_hash(hash, grid), Some(grid.to_owned()), None))
        }
        0b110 => None,
        _ => {
            let call = unpack_compound(bits.field(28), bits.field(16))?;
            Some(Message::beacon(&Party::Full(call), None, Some(unpack_power(bits.field(5))?)))
        }
    }
}

/// Power goes in steps of 10/3 dB.
fn pack_power(word: &str) -> Option<u32> {
    word.parse().ok().filter(|&dbm: &u32| dbm <= MAX_DBM).map(|dbm| (3 * dbm + 5) / 10)
}

fn unpack_power(steps: u32) -> Option<u8> {
    Some((10 * steps + 1) / 3).filter(|&dbm| dbm <= MAX_DBM).map(|dbm| dbm as u8)
}

fn pack_compound(call: &str) -> Option<(u32, u32)> {
    let (left, right) = call.split_once('/')?;
    let affix = |text: &str, places: &[Alphabet]| fields::read::<u32>(text, places.get(..text.len())?);
    let prefixed = || Some((call::pack_standard(right)?, affix(left, &PREFIX)?));
    let suffixed = || Some((call::pack_standard(left)?, FIRST_SUFFIX + affix(right, &SUFFIX)?));
    prefixed().or_else(suffixed)
}

fn unpack_compound(base: u32, affix: u32) -> Option<String> {
    let base = call::unpack_standard(base)?;
    let shortest = |number: u32, places: &[Alphabet]| (1..=3).find_map(|len| fields::spell(number, &places[..len]));
    Some(match affix.checked_sub(FIRST_SUFFIX) {
        None => format!("{}/{base}", shortest(affix, &PREFIX)?),
        Some(suffix) => format!("{base}/{}", shortest(suffix, &SUFFIX)?),
    })
}
