//! WSPR's message: three fields of 28, 15 and 7 bits. The last, less 64, tells the type.
//!
//! | Type | 28 bits         | 15 bits      | 7 bits, less 64           | Text                    |
//! |------|-----------------|--------------|---------------------------|-------------------------|
//! | 1    | call            | locator      | power                     | `K1ABC FN42 37`         |
//! | 2    | call            | affix, low   | power + 1 + affix, high   | `PJ4/K1ABC 37`          |
//! | 3    | rotated locator | hash of call | -(power + 1)              | `<PJ4/K1ABC> FK52UD 37` |

use super::call::{self, Party};
use super::callbook::Lookup;
use super::content::Message;
use super::fields::{
    self, ALPHANUMERIC, ALPHANUMERIC_SPACE, Alphabet, BitReader, BitWriter, CALL, DIGITS, GRID4, GRID6,
};
use super::hash::wspr_hash;

const PREFIX: [Alphabet; 3] = [ALPHANUMERIC_SPACE; 3];

const FIRST_SUFFIX: u32 = 60_000;
/// Added to a suffix from 10 to 99, which puts those after the 36 of one character.
const NUMBER_SUFFIX_OFFSET: u32 = FIRST_SUFFIX + 26;
const TYPE_OFFSET: i32 = 64;

pub(super) fn pack(words: &[&str]) -> Option<u128> {
    let (first, second, selector) = match *words {
        [call, grid, dbm] => match call::unbracket(call) {
            Some(call) => (pack_rotated_grid(grid)?, wspr_hash(call), -(pack_power(dbm)? + 1)),
            None => (pack_call(call)?, pack_grid(grid)?, pack_power(dbm)?),
        },
        [call, dbm] => {
            let (base, affix) = pack_compound(call)?;
            (base, affix & 0x7fff, pack_power(dbm)? + 1 + (affix >> 15) as i32)
        }
        _ => return None,
    };
    BitWriter::default().put(first, 28)?.put(second, 15)?.end((selector + TYPE_OFFSET) as u32, 7)
}

pub(super) fn unpack(payload: u128, lookup: Lookup) -> Option<Message> {
    let mut bits = BitReader::new(payload, 50);
    let (first, second, selector) = (bits.field(28), bits.field(15), bits.field(7) as i32 - TYPE_OFFSET);
    let (sender, grid, dbm) = if selector < 0 {
        let grid = unpack_rotated_grid(first)?;
        (lookup.wspr_hash(second, &grid), Some(grid), power(-selector - 1)?)
    } else if let Some(dbm) = power(selector) {
        (Party::Full(unpack_call(first)?), Some(unpack_grid(second)?), dbm)
    } else {
        let (high_bit, dbm) = (0..=1).find_map(|bit| Some((bit as u32, power(selector - 1 - bit)?)))?;
        (Party::Full(unpack_compound(first, high_bit << 15 | second)?), None, dbm)
    };
    Some(Message::beacon(&sender, grid, Some(dbm)))
}

/// Squeezes the calls of Eswatini and Guinea into six characters. Receivers print the short form.
pub(super) fn shorten_prefix(text: &str) -> String {
    match (text.strip_prefix("3DA0"), text.strip_prefix("3X")) {
        (Some(rest), _) => format!("3D0{rest}"),
        (_, Some(rest)) if rest.starts_with(|next: char| next.is_ascii_uppercase()) => format!("Q{rest}"),
        _ => text.to_owned(),
    }
}

fn power(dbm: i32) -> Option<u8> {
    ((0..=60).contains(&dbm) && matches!(dbm % 10, 0 | 3 | 7)).then_some(dbm as u8)
}

/// The nearest power that can be sent; the higher of two that are as near.
fn pack_power(word: &str) -> Option<i32> {
    let wanted = i32::from(word.parse::<u8>().ok()?);
    (0..=60).rev().filter(|&dbm| power(dbm).is_some()).min_by_key(|dbm| (dbm - wanted).abs())
}

pub(super) fn pack_call(call: &str) -> Option<u32> {
    fields::read(&call::align(&shorten_prefix(call)), &CALL)
}

/// Any prefix passes, since balloons send their telemetry as calls from unallocated series.
fn unpack_call(field: u32) -> Option<String> {
    call::unalign(&fields::spell(field, &CALL)?).map(str::to_owned)
}

/// A locator counts squares of longitude from the east, then degrees of latitude from the south.
pub(super) fn pack_grid(grid: &str) -> Option<u32> {
    let number: u32 = fields::read(grid, &GRID4)?;
    let column = number / 1800 * 10 + number / 10 % 10;
    let row = number / 100 % 18 * 10 + number % 10;
    Some(180 * (179 - column) + row)
}

pub(super) fn unpack_grid(field: u32) -> Option<String> {
    let (column, row) = (179_u32.checked_sub(field / 180)?, field % 180);
    fields::spell(column / 10 * 1800 + row / 10 * 100 + column % 10 * 10 + row % 10, &GRID4)
}

/// With its first letter moved to the end, a six-character locator has the shape of a call.
fn pack_rotated_grid(grid: &str) -> Option<u32> {
    fields::read::<u32>(grid, &GRID6)?;
    fields::read(&format!("{}{}", &grid[1..], &grid[..1]), &CALL)
}

fn unpack_rotated_grid(field: u32) -> Option<String> {
    let rotated = fields::spell(field, &CALL)?;
    let grid = format!("{}{}", &rotated[5..], rotated[..5].trim_end());
    fields::read::<u32>(&grid, &GRID6).or_else(|| fields::read(&grid, &GRID4)).map(|_| grid)
}

fn pack_compound(call: &str) -> Option<(u32, u32)> {
    let (left, right) = call.split_once('/')?;
    let suffix = fields::read::<u32>(right, &[ALPHANUMERIC])
        .map(|character| FIRST_SUFFIX + character)
        .or_else(|| Some(NUMBER_SUFFIX_OFFSET + fields::read::<u32>(right, &[DIGITS; 2])?));
    match suffix {
        Some(suffix) => Some((pack_call(left)?, suffix)),
        None => Some((pack_call(right)?, fields::read(&format!("{left:>3}"), &PREFIX)?)),
    }
}

fn unpack_compound(base: u32, affix: u32) -> Option<String> {
    let base = unpack_call(base)?;
    let Some(suffix) = affix.checked_sub(FIRST_SUFFIX) else {
        let padded = fields::spell(affix, &PREFIX)?;
        let prefix = fields::sole_word(&padded).filter(|prefix| padded.ends_with(prefix))?;
        return Some(format!("{prefix}/{base}"));
    };
    let suffix =
        fields::spell(suffix, &[ALPHANUMERIC]).or_else(|| fields::spell(affix - NUMBER_SUFFIX_OFFSET, &[DIGITS; 2]))?;
    Some(format!("{base}/{suffix}"))
}
