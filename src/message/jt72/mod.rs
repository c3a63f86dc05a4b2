//! The 72-bit message of JT4, JT9, JT65 and QRA64: two fields of 28 bits, a flag for free text, and 15 bits.
//!
//! | Form          | 28 bits                          | 28 bits | 15 bits                 | Text                |
//! |---------------|----------------------------------|---------|-------------------------|---------------------|
//! | plain         | call, `CQ`, `QRZ` or `DE`        | call    | locator, report or none | `W9XYZ K1ABC R-11`  |
//! | listed affix  | the same                         | call    | an affix, and whose     | `W9XYZ KH6/K1ABC`   |
//! | spelt affix   | `CQ`, `QRZ` or `DE` and an affix | call    | locator, report or none | `DE K1ABC/QRP FN42` |

mod affix;

use affix::Affix;

use super::call::{self, Party};
use super::content::{Message, MessageKind};
use super::fields::{self, Alphabet, BitReader, BitWriter, CALL, DIGITS};
use super::wspr;

const OPENINGS: [(&str, u32); 3] = [("CQ", 262_177_561), ("QRZ", 262_177_562), ("DE", 267_796_945)];
const FIRST_CQ_NUMBER: u32 = 262_177_563;

// After the locators come no third word, the reports -01 to -30, the same with R, and the closings.
const NO_EXCHANGE: u32 = 32_401;
const SHORT_REPORTS: u32 = 30;
const FIRST_CLOSING: u32 = 32_462;
const CLOSINGS: [&str; 3] = ["RO", "RRR", "73"];
/// Other reports borrow the locators of two Antarctic fields, with this added.
const BORROWED_REPORT_OFFSET_DB: i32 = 50;

/// Listed affixes borrow the last five of each column of 180 locators, which lie around the North Pole.
const FIRST_POLAR_ROW: u32 = 175;
const POLAR_ROWS: u32 = 5;
const ROWS: u32 = FIRST_POLAR_ROW + POLAR_ROWS;
/// Added to the position of a listed affix that belongs to the sender.
const SENDERS_AFFIX: u32 = 450;

const TEXT: [Alphabet; 5] = [b"0123456789ABCDEFGHIJKLMNOPQRSTUVWXYZ +-./?"; 5];
const TEXT_LEN: usize = 13;

/// The payloads that might carry the text, best first.
pub(super) fn candidates(text: &str) -> Vec<u128> {
    let text = disguise_cq(text);
    let words: Vec<&str> = text.split(' ').collect();
    pack_contact(&words).into_iter().chain(pack_free_text(&text)).collect()
}

pub(super) fn unpack(payload: u128) -> Option<Message> {
    let mut bits = BitReader::new(payload, 72);
    let (first, second, is_free_text, third) = (bits.field(28), bits.field(28), bits.flag(), bits.field(15));
    if is_free_text { unpack_free_text(first, second, third) } else { unpack_contact(first, second, third) }
}

/// A directed CQ travels as if it were a call, or a CQ with three digits.
fn disguise_cq(text: &str) -> String {
    let Some(rest) = text.strip_prefix("CQ ") else { return text.to_owned() };
    match rest.split(' ').next().unwrap_or_default().as_bytes() {
        b"DX" => format!("CQ9{rest}"),
        [b'A'..=b'Z', b'A'..=b'Z'] => format!("E9{rest}"),
        [b'0'..=b'9'] => format!("CQ 00{rest}"),
        _ => text.to_owned(),
    }
}

/// The inverse of [`disguise_cq`], if the text opens with a directed CQ.
fn reveal_cq(text: &str) -> Option<String> {
    let rest = ["CQ9", "E9", "CQ 00"].into_iter().find_map(|disguise| text.strip_prefix(disguise))?;
    Some(format!("CQ {rest}")).filter(|revealed| disguise_cq(revealed) == text)
}

fn pack_contact(words: &[&str]) -> Option<u128> {
    let numbered_cq = match words {
        ["CQ", number, rest @ ..] => fields::read::<u32>(number, &[DIGITS; 3]).map(|n| (FIRST_CQ_NUMBER + n, rest)),
        _ => None,
    };
    let (addressee, addressee_affix) = bare(words.first()?);
    let (mut first, rest) = numbered_cq.or_else(|| {
        let opening = OPENINGS.iter().find_map(|&(word, field)| (word == addressee).then_some(field));
        Some((opening.or_else(|| wspr::pack_call(addressee))?, &words[1..]))
    })?;
    let (sender, exchange) = match *rest {
        [sender] => (sender, ""),
        [sender, exchange] => (sender, exchange),
        _ => return None,
    };
    let (sender, sender_affix) = bare(sender);
    let polar = |number: u32| ROWS * (number / POLAR_ROWS) + FIRST_POLAR_ROW + number % POLAR_ROWS;
    let third = match (addressee_affix, sender_affix) {
        (None, None) => pack_exchange(exchange)?,
        (Some(affix), None) => polar(affix.position(addressee)?),
        (None, Some(affix)) => match affix.position(sender) {
            Some(position) => polar(SENDERS_AFFIX + position),
            None => {
                first = affix.pack_with(addressee).filter(|_| numbered_cq.is_none())?;
                pack_exchange(exchange)?
            }
        },
        (Some(_), Some(_)) => return None,
    };
    BitWriter::default().put(first, 28)?.put(wspr::pack_call(sender)?, 28)?.end(third, 16)
}

fn bare(word: &str) -> (&str, Option<Affix>) {
    Affix::split(word).map_or((word, None), |(affix, call)| (call, Some(affix)))
}

fn unpack_contact(first: u32, second: u32, third: u32) -> Option<Message> {
    let mut sender = unpack_call(second)?;
    let spelt = Affix::unpack(first);
    let mut addressee = match &spelt {
        Some((opening, affix)) => {
            sender = affix.join(&sender);
            (*opening).to_owned()
        }
        None => unpack_addressee(first)?,
    };
    let is_polar = third < NO_EXCHANGE && third % ROWS >= FIRST_POLAR_ROW;
    let exchange = if is_polar && spelt.is_none() {
        let number = third / ROWS * POLAR_ROWS + third % ROWS - FIRST_POLAR_ROW;
        let owner = if number < SENDERS_AFFIX { &mut addressee } else { &mut sender };
        *owner = Affix::listed(number % SENDERS_AFFIX)?.join(owner);
        Some(String::new()).filter(|_| call::has_call_shape(owner))?
    } else {
        unpack_exchange(third)?
    };

    // Any word with a digit in the right place packs as a call, even `73`.
    let party = |word: String| if call::has_call_shape(&word) { Party::Full(word) } else { Party::Token(word) };
    let grid = Some(exchange.clone()).filter(|grid| wspr::pack_grid(grid).is_some() && grid != "RR73");
    Some(Message { grid, ..Message::between(MessageKind::Standard, &party(addressee), &party(sender), &exchange) })
}

fn unpack_addressee(field: u32) -> Option<String> {
    let opening = OPENINGS.iter().find_map(|&(word, known)| (known == field).then(|| word.to_owned()));
    let numbered_cq = || Some(format!("CQ {}", fields::spell(field.checked_sub(FIRST_CQ_NUMBER)?, &[DIGITS; 3])?));
    let text = opening.or_else(numbered_cq).or_else(|| unpack_call(field))?;
    Some(reveal_cq(&text).unwrap_or(text))
}

fn unpack_call(field: u32) -> Option<String> {
    let aligned = fields::spell(field, &CALL)?;
    let call = fields::sole_word(&aligned).filter(|call| call::align(call) == aligned)?;
    let restored = [("3D0", "3DA0"), ("Q", "3X")]
        .into_iter()
        .filter_map(|(short, long)| Some(format!("{long}{}", call.strip_prefix(short)?)))
        .find(|restored| wspr::shorten_prefix(restored) == call);
    Some(restored.unwrap_or_else(|| call.to_owned()))
}

fn pack_exchange(word: &str) -> Option<u32> {
    if word.is_empty() {
        return Some(NO_EXCHANGE);
    }
    let closing = CLOSINGS.iter().position(|&closing| closing == word).map(|index| FIRST_CLOSING + index as u32);
    closing.or_else(|| wspr::pack_grid(word)).or_else(|| {
        let report = word.strip_prefix('R').unwrap_or(word);
        let db = i32::from(report.parse::<i8>().ok().filter(|_| report.starts_with(['+', '-']))?);
        let is_acknowledged = report != word;
        if db < 0 && db.unsigned_abs() <= SHORT_REPORTS {
            return Some(NO_EXCHANGE + u32::from(is_acknowledged) * SHORT_REPORTS + db.unsigned_abs());
        }
        let field = if is_acknowledged { "LA" } else { "KA" };
        wspr::pack_grid(&format!("{field}{:02}", db + BORROWED_REPORT_OFFSET_DB))
    })
}

fn unpack_exchange(field: u32) -> Option<String> {
    let report = |is_acknowledged: bool, db: i32| format!("{}{db:+03}", if is_acknowledged { "R" } else { "" });
    match field {
        NO_EXCHANGE => Some(String::new()),
        FIRST_CLOSING.. => CLOSINGS.get((field - FIRST_CLOSING) as usize).map(|&closing| closing.to_owned()),
        _ if field > NO_EXCHANGE => {
            let index = field - NO_EXCHANGE - 1;
            Some(report(index >= SHORT_REPORTS, -1 - (index % SHORT_REPORTS) as i32))
        }
        _ => {
            let grid = wspr::unpack_grid(field)?;
            let (letters, digits) = grid.split_at(2);
            let db = digits.parse::<i32>().ok()? - BORROWED_REPORT_OFFSET_DB;
            Some(if matches!(letters, "KA" | "LA") { report(letters == "LA", db) } else { grid })
        }
    }
}

/// Five, five and three characters. The last three need 17 bits, so each long field carries one of them.
fn pack_free_text(text: &str) -> Option<u128> {
    let padded = format!("{text:<TEXT_LEN$.TEXT_LEN$}");
    let read = |from: usize, len: usize| fields::read::<u32>(padded.get(from..from + len)?, &TEXT[..len]);
    let last = read(10, 3)?;
    BitWriter::default()
        .put(read(0, 5)? << 1 | last >> 15 & 1, 28)?
        .put(read(5, 5)? << 1 | last >> 16, 28)?
        .put(true, 1)?
        .end(last & 0x7fff, 15)
}

fn unpack_free_text(first: u32, second: u32, third: u32) -> Option<Message> {
    let last = (second & 1) << 16 | (first & 1) << 15 | third;
    let padded =
        [fields::spell(first >> 1, &TEXT)?, fields::spell(second >> 1, &TEXT)?, fields::spell(last, &TEXT[..3])?];
    let padded = padded.concat();
    let text = Some(padded.trim()).filter(|text| !text.is_empty())?;
    Some(Message::anonymous(MessageKind::FreeText, reveal_cq(text).unwrap_or_else(|| text.to_owned())))
}
