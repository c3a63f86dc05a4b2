//! Contest exchanges: types 0.3, 0.4, 3 and 5.

use super::common::{end_with_subtype, roger_text, split_roger};
use super::tables;
use crate::message::call::{self, Party};
use crate::message::callbook::Lookup;
use crate::message::content::{Message, MessageKind};
use crate::message::fields::{self, Alphabet, BitReader, BitWriter, DIGITS, GRID6};

const FIELD_DAY_CLASS: [Alphabet; 1] = [b"ABCDEFGH"];
const STRENGTH: Alphabet = b"23456789";
const RST: [Alphabet; 3] = [b"5", STRENGTH, b"9"];
const RS: [Alphabet; 2] = [b"5", STRENGTH];
const SERIAL: [Alphabet; 4] = [DIGITS; 4];

/// In the RTTY Roundup, values below this are serial numbers and those above are states and provinces.
const MULTIPLIER_OFFSET: u32 = 8000;

fn put_calls(bits: BitWriter, addressee: &str, sender: &str) -> Option<BitWriter> {
    bits.put(call::pack_standard(addressee)?, 28)?.put(call::pack_standard(sender)?, 28)
}

fn take_calls(bits: &mut BitReader) -> Option<(Party, Party)> {
    let mut call = || call::unpack_standard(bits.field(28)).map(Party::Full);
    Some((call()?, call()?))
}

pub(super) fn pack_field_day(words: &[&str]) -> Option<u128> {
    let [addressee, sender, exchange @ ..] = words else { return None };
    let (roger, &[entry, section]) = split_roger(exchange) else { return None };
    let (transmitters, class) = entry.split_at_checked(entry.len().checked_sub(1)?)?;
    let index = transmitters.parse::<u32>().ok().filter(|count| (1..=32).contains(count))? - 1;
    let bits = put_calls(BitWriter::default(), addressee, sender)?
        .put(roger, 1)?
        .put(index % 16, 4)?
        .put(fields::read::<u32>(class, &FIELD_DAY_CLASS)?, 3)?
        .put(tables::section_position(section)?, 7)?;
    end_with_subtype(bits, 3 + index / 16)
}

pub(super) fn unpack_field_day(mut bits: BitReader, fewest_transmitters: u32) -> Option<Message> {
    let (addressee, sender) = take_calls(&mut bits)?;
    let roger = roger_text(bits.flag());
    let transmitters = fewest_transmitters + bits.field(4);
    let class = fields::spell(bits.field(3), &FIELD_DAY_CLASS)?;
    let section = tables::section(bits.field(7))?;
    Some(Message::between(
        MessageKind::Contest,
        &addressee,
        &sender,
        &format!("{roger}{transmitters}{class} {section}"),
    ))
}

pub(super) fn pack_roundup(words: &[&str]) -> Option<u128> {
    let after_thanks = words.strip_prefix(&["TU;"]);
    let [addressee, sender, exchange @ ..] = after_thanks.unwrap_or(words) else { return None };
    let (roger, &[rst, place]) = split_roger(exchange) else { return None };
    let serial = place.parse::<u32>().ok().filter(|&serial| serial < MULTIPLIER_OFFSET);
    put_calls(BitWriter::default().put(after_thanks.is_some(), 1)?, addressee, sender)?
        .put(roger, 1)?
        .put(fields::read::<u32>(rst, &RST)?, 3)?
        .put(serial.or_else(|| Some(MULTIPLIER_OFFSET + tables::multiplier_position(place)?))?, 13)?
        .end(3_u8, 3)
}

pub(super) fn unpack_roundup(mut bits: BitReader) -> Option<Message> {
    let thanks = bits.flag();
    let (addressee, sender) = take_calls(&mut bits)?;
    let roger = roger_text(bits.flag());
    let rst = fields::spell(bits.field(3), &RST)?;
    let place = match bits.field(13) {
        0 => return None,
        serial @ 1..MULTIPLIER_OFFSET => format!("{serial:04}"),
        multiplier => tables::multiplier(multiplier - MULTIPLIER_OFFSET)?,
    };
    let mut message = Message::between(MessageKind::Contest, &addressee, &sender, &format!("{roger}{rst} {place}"));
    if thanks {
        message.text.insert_str(0, "TU; ");
    }
    Some(message)
}

pub(super) fn pack_vhf(words: &[&str]) -> Option<u128> {
    let [addressee, sender, exchange @ ..] = words else { return None };
    let (roger, &[number, grid]) = split_roger(exchange) else { return None };
    let (rs, serial) = number.split_at_checked(2)?;
    BitWriter::default()
        .put(call::pack_hash(addressee, 12)?, 12)?
        .put(call::pack_hash(sender, 22)?, 22)?
        .put(roger, 1)?
        .put(fields::read::<u32>(rs, &RS)?, 3)?
        .put(fields::read::<u32>(serial, &SERIAL)?, 11)?
        .put(fields::read::<u32>(grid, &GRID6)?, 25)?
        .end(5_u8, 3)
}

pub(super) fn unpack_vhf(mut bits: BitReader, lookup: Lookup) -> Option<Message> {
    let addressee = lookup.hash(bits.field(12), 12);
    let sender = lookup.hash(bits.field(22), 22);
    let roger = roger_text(bits.flag());
    let rs = fields::spell(bits.field(3), &RS)?;
    let serial = bits.field(11);
    let grid = fields::spell(bits.field(25), &GRID6)?;
    let exchange = format!("{roger}{rs}{serial:04} {grid}");
    Some(Message { grid: Some(grid), ..Message::between(MessageKind::Contest, &addressee, &sender, &exchange) })
}
