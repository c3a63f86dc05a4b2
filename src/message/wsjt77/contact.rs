//! The messages of everyday contacts: types 1, 2, 4 and 0.1.

use super::common::{end_with_subtype, roger_text};
use crate::message::call::{self, Party};
use crate::message::callbook::Lookup;
use crate::message::content::{Message, MessageKind};
use crate::message::fields::{self, Alphabet, BitReader, BitWriter, CALL_CHARACTERS, GRID4};
use crate::message::hash::{MAX_CALL_LEN, hash22};

const CLOSINGS: [&str; 4] = ["", "RRR", "RR73", "73"];
const LONG_CALL: [Alphabet; MAX_CALL_LEN] = [CALL_CHARACTERS; MAX_CALL_LEN];

// The 15-bit exchange holds the locators, then the closings, then reports from -30 to +50 and from -50 to -31 dB.
const FIRST_CLOSING: u32 = 32_401;
const FIRST_REPORT: u32 = 32_405;
const REPORTS: i32 = 101;
const FIRST_REPORT_DB: i32 = -30;
const MAX_REPORT_DB: i32 = 50;

pub(super) fn pack_standard(words: &[&str]) -> Option<u128> {
    let directed_cq = match words {
        ["CQ", modifier, rest @ ..] => call::pack_directed_cq(modifier).map(|field| ((field, None), rest)),
        _ => None,
    };
    let ((first, first_suffix), rest) = directed_cq.or_else(|| {
        let (word, rest) = words.split_first()?;
        Some((call::pack_token(word).map(|field| (field, None)).or_else(|| pack_suffixed(word))?, rest))
    })?;
    let (sender, exchange) = rest.split_first()?;
    let (second, second_suffix) = pack_suffixed(sender)?;

    // WSJT-X gives these to type 4, and the same text should make the same tones.
    let has_suffix = first_suffix.or(second_suffix).is_some();
    let has_hash = words.iter().any(|word| word.starts_with('<'));
    let prefers_type_4 = has_suffix && has_hash || second_suffix.is_some() && exchange.is_empty();
    if prefers_type_4 && pack_nonstandard(words).is_some() {
        return None;
    }

    let (roger, exchange) = pack_exchange(exchange)?;
    let is_portable = [first_suffix, second_suffix].contains(&Some("P"));
    BitWriter::default()
        .put(first, 28)?
        .put(first_suffix.is_some(), 1)?
        .put(second, 28)?
        .put(second_suffix.is_some(), 1)?
        .put(roger, 1)?
        .put(exchange, 15)?
        .end(1 + u8::from(is_portable), 3)
}

pub(super) fn unpack_standard(mut bits: BitReader, suffix: &str, lookup: Lookup) -> Option<Message> {
    let mut party = || match (lookup.party28(bits.field(28))?, bits.flag()) {
        (Party::Full(call), true) => Some(Party::Full(call + suffix)),
        (Party::Token(_), true) => None,
        (party, _) => Some(party),
    };
    let (addressee, sender) = (party()?, party()?);
    let (roger, field) = (bits.flag(), bits.field(15));
    let grid = fields::spell(field, &GRID4);
    let exchange = match &grid {
        Some(grid) => format!("{}{grid}", roger_text(roger)),
        None => unpack_report_or_closing(roger, field)?,
    };

    // A hashed call may hide the /P that made its sender choose type 2.
    let may_be_portable = |party: &Party| match party {
        Party::Full(call) => call.ends_with("/P"),
        other => !other.is_token(),
    };
    let needless_type_2 = suffix == "/P" && !may_be_portable(&addressee) && !may_be_portable(&sender);
    let cq_with_reply = addressee.is_cq() && (roger || grid.is_none() && !exchange.is_empty());
    let cq_from_hash = matches!((&addressee, &sender), (Party::Token(token), Party::Hashed(_)) if token == "CQ");
    if sender.is_token() || needless_type_2 || cq_with_reply || cq_from_hash {
        return None;
    }
    let grid = grid.filter(|grid| grid != "RR73");
    Some(Message { grid, ..Message::between(MessageKind::Standard, &addressee, &sender, &exchange) })
}

/// A call's 28-bit field, and its suffix `R` or `P`.
fn pack_suffixed(word: &str) -> Option<(u32, Option<&str>)> {
    match word.split_once('/') {
        Some((call, suffix @ ("R" | "P"))) => Some((call::pack_standard(call)?, Some(suffix))),
        _ => Some((call::pack28(word)?, None)),
    }
}

/// `RR73` goes as the locator that it also spells, as WSJT-X sends it.
fn pack_exchange(words: &[&str]) -> Option<(bool, u32)> {
    let word = match *words {
        [] => "",
        [word] => word,
        ["R", grid] => return Some((true, fields::read(grid, &GRID4)?)),
        _ => return None,
    };
    if let Some(field) = fields::read(word, &GRID4).or_else(|| Some(FIRST_CLOSING + pack_closing(word)?)) {
        return Some((false, field));
    }
    let report = word.strip_prefix('R').unwrap_or(word);
    let db = parse_report(report).filter(|db| db.abs() <= MAX_REPORT_DB)?;
    Some((report != word, FIRST_REPORT + (db - FIRST_REPORT_DB).rem_euclid(REPORTS) as u32))
}

fn unpack_report_or_closing(roger: bool, field: u32) -> Option<String> {
    let Some(index) = field.checked_sub(FIRST_REPORT).map(|index| index as i32) else {
        let closing = CLOSINGS[field.checked_sub(FIRST_CLOSING)? as usize];
        return (!roger).then(|| closing.to_owned());
    };
    let db = FIRST_REPORT_DB + index;
    let db = if db > MAX_REPORT_DB { db - REPORTS } else { db };
    (index < REPORTS).then(|| format!("{}{db:+03}", if roger { "R" } else { "" }))
}

fn pack_closing(word: &str) -> Option<u32> {
    CLOSINGS.iter().position(|&closing| closing == word).map(|index| index as u32)
}

fn parse_report(word: &str) -> Option<i32> {
    word.parse::<i8>().ok().filter(|_| word.starts_with(['+', '-'])).map(i32::from)
}

pub(super) fn pack_nonstandard(words: &[&str]) -> Option<u128> {
    let (first, second, closing) = match *words {
        [first, second] => (first, second, ""),
        [first, second, closing] => (first, second, closing),
        _ => return None,
    };
    let is_cq = first == "CQ";
    let full_call_first = !is_cq && !first.starts_with('<');
    let (hashed, full) = if full_call_first { (second, first) } else { (first, second) };
    let hash = if is_cq { hash22(full)? >> 10 } else { call::pack_hash(hashed, 12)? };
    BitWriter::default()
        .put(hash, 12)?
        .put(fields::read::<u64>(&format!("{full:>MAX_CALL_LEN$}"), &LONG_CALL)?, 58)?
        .put(full_call_first, 1)?
        .put(pack_closing(closing)?, 2)?
        .put(is_cq, 1)?
        .end(4_u8, 3)
}

pub(super) fn unpack_nonstandard(mut bits: BitReader, lookup: Lookup) -> Option<Message> {
    let hashed = lookup.hash(bits.field(12), 12);
    let padded = fields::spell(bits.wide(58), &LONG_CALL)?;
    let full = Party::Full(fields::sole_word(&padded).filter(|call| call::has_call_shape(call))?.to_owned());
    let (full_call_first, closing, is_cq) = (bits.flag(), CLOSINGS[bits.field(2) as usize], bits.flag());
    let (addressee, sender) = match (is_cq, full_call_first) {
        (true, false) if closing.is_empty() => (Party::Token("CQ".to_owned()), full),
        (true, _) => return None,
        (false, true) => (full, hashed),
        (false, false) => (hashed, full),
    };
    Some(Message::between(MessageKind::Nonstandard, &addressee, &sender, closing))
}

/// The report goes in steps of 2 dB from -30.
pub(super) fn pack_dxpedition(words: &[&str]) -> Option<u128> {
    let [finished, "RR73;", next, fox, report] = *words else { return None };
    let bits = BitWriter::default()
        .put(call::pack28(finished)?, 28)?
        .put(call::pack28(next)?, 28)?
        .put(call::pack_hash(fox, 10)?, 10)?
        .put(((parse_report(report)? + 30) / 2).clamp(0, 31) as u32, 5)?;
    end_with_subtype(bits, 1)
}

pub(super) fn unpack_dxpedition(mut bits: BitReader, lookup: Lookup) -> Option<Message> {
    let mut hound = || lookup.party28(bits.field(28)).filter(|party| !party.is_token());
    let (finished, next) = (hound()?, hound()?);
    let fox = lookup.hash(bits.field(10), 10);
    let report = format!("{:+03}", 2 * bits.field(5) as i32 - 30);
    let mut message = Message::between(MessageKind::Dxpedition, &next, &fox, &report);
    message.text = format!("{finished} RR73; {}", message.text);
    message.full_calls.extend(finished.full_call());
    Some(message)
}
