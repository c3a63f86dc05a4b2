//! The prior: how likely a message is before anything is known of the band, as a cost of -ln P(message).
//!
//! A decoder weighs its evidence against this. The probabilities are rough, but they sum to about one over all
//! payloads, and that is what bounds the rate of false decodes. Nothing is ruled out: a rare message needs only a
//! slightly stronger signal. The functions named `_bits` give -log2 P of one field.

use std::f32::consts::LN_2;

use crate::message::{Message, MessageFormat, MessageKind, is_plausible_call};

/// The parts of a payload that vary on their own: two stations' messages may share any of them.
pub(in crate::decode) const ADDRESSEE: usize = 0;
pub(in crate::decode) const SENDER: usize = 1;
pub(in crate::decode) const REST: usize = 2;

/// Minus the natural logarithm of the probability of each part.
pub(in crate::decode) type PriorCost = [f32; 3];

/// The payload bits of each part, where the message is of the usual kind.
pub(in crate::decode) fn parts(format: MessageFormat) -> [u128; 3] {
    let (addressee, sender) = match format {
        MessageFormat::Wsjt77 => (29, 29),
        MessageFormat::Jt72 => (28, 28),
        MessageFormat::Beacon50 | MessageFormat::Wspr50 => (0, 28),
    };
    let rest = format.bits() - addressee - sender;
    let ones = |count: usize| (1u128 << count) - 1;
    [ones(addressee) << (sender + rest), ones(sender) << rest, ones(rest)]
}

/// The bits that nearly all messages share, and their values: in a 77-bit message, type 1 and no `/R`.
pub(in crate::decode) fn usual_bits(format: MessageFormat) -> (u128, u128) {
    match format {
        MessageFormat::Wsjt77 => (1 << 48 | 1 << 19 | 0b111, 0b001),
        MessageFormat::Beacon50 => (0b11, 0),
        MessageFormat::Jt72 => (1 << 15, 0),
        MessageFormat::Wspr50 => (0, 0),
    }
}

/// The addressee part of a plain CQ in a 77-bit message.
pub(in crate::decode) const CQ: u128 = 2 << 49;
const CQ_72: u128 = 262_177_561 << 44;

/// The addressee part of a plain CQ.
pub(in crate::decode) fn plain_cq(format: MessageFormat) -> u128 {
    if format == MessageFormat::Jt72 { CQ_72 } else { CQ }
}

/// Whether an addressee part holds a call, and not CQ or its like.
pub(in crate::decode) fn is_call(format: MessageFormat, addressee: u128) -> bool {
    if format == MessageFormat::Jt72 { addressee < CQ_72 } else { addressee > parts(format)[ADDRESSEE] >> 8 }
}

/// About the least that a stranger's message can cost, in nats. Weaker signals are not worth a search.
pub(in crate::decode) fn min_cost(format: MessageFormat) -> f32 {
    match format {
        MessageFormat::Wsjt77 | MessageFormat::Jt72 => 36.0,
        MessageFormat::Beacon50 | MessageFormat::Wspr50 => 27.0,
    }
}

pub(in crate::decode) fn of(format: MessageFormat, payload: u128, message: &Message) -> PriorCost {
    let bits = match (format, message.kind) {
        (MessageFormat::Wsjt77 | MessageFormat::Jt72, MessageKind::Standard) => [
            addressee_bits(format, payload, message),
            party_bits(message, message.sender.as_deref()),
            exchange_bits(message),
        ],
        (MessageFormat::Beacon50 | MessageFormat::Wspr50, _) => beacon_bits(message),
        _ => {
            let total = unusual_bits(message);
            parts(format).map(|mask| total * mask.count_ones() as f32 / format.bits() as f32)
        }
    };
    bits.map(|bits| bits * LN_2)
}

/// Prefixes of one letter that are in wide use. They make a third of all calls.
const LETTER_PREFIXES: &[u8] = b"KWNGMFIR";
/// Where most other amateurs are: a first character, and the second ones that follow it.
const COMMON_PREFIXES: [(u8, &str); 25] = [
    (b'2', "EMW"),
    (b'4', "XZ"),
    (b'7', "KLMN"),
    (b'9', "A"),
    (b'A', "ABCDEFGIJK"),
    (b'B', "ADGH"),
    (b'C', "EOTX"),
    (b'D', "BCDFGHJKLMOSU"),
    (b'E', "7ABCIRSW"),
    (b'G', "IMW"),
    (b'H', "ABGKLS"),
    (b'I', "KTUWZ"),
    (b'J', "AEFGHIJKLMOR"),
    (b'K', "ABCDEFGIJKLMNOPQ"),
    (b'L', "ABUYZ"),
    (b'M', "IMW"),
    (b'O', "EHKMNZ"),
    (b'P', "ADEUY"),
    (b'R', "ADKNUVWXZ"),
    (b'S', "5AMPQV"),
    (b'U', "ABRSTX"),
    (b'V', "AEKU"),
    (b'W', "ABD"),
    (b'Y', "BCDLOTUV"),
    (b'Z', "LS"),
];

/// For a call that was sent in full in 28 bits, with a flag for `/P` or `/R`.
fn call_bits(call: &str) -> f32 {
    let (call, affix) = call.split_once('/').map_or((call, 0.0), |(call, _)| (call, 7.0));
    let suffix_length = call.bytes().rev().take_while(u8::is_ascii_alphabetic).count();
    let is_common = |first, second| COMMON_PREFIXES.iter().any(|&(a, b)| a == first && b.contains(char::from(second)));
    let prefix = match call.as_bytes()[..call.len().saturating_sub(suffix_length + 1)] {
        _ if !is_plausible_call(call) => 21.0,
        [letter] if LETTER_PREFIXES.contains(&letter) => 4.7,
        [first, second] if is_common(first, second) => 8.1,
        _ => 13.3,
    };
    let suffix = match suffix_length {
        1 => 9.0,
        2 => 11.0,
        _ => 14.8,
    };
    prefix + 10f32.log2() + suffix + affix
}

fn party_bits(message: &Message, call: Option<&str>) -> f32 {
    match call {
        Some(call) if message.full_calls.iter().any(|full| full == call) => call_bits(call),
        _ if message.text.contains('<') => 28.0,
        _ => 40.0,
    }
}

fn addressee_bits(format: MessageFormat, payload: u128, message: &Message) -> f32 {
    match message.is_cq {
        true if payload & parts(format)[ADDRESSEE] == plain_cq(format) => 2.0,
        true if message.text.starts_with("CQ DX ") => 6.0,
        true => 26.0,
        false => 0.5 + party_bits(message, message.addressee.as_deref()),
    }
}

fn exchange_bits(message: &Message) -> f32 {
    let last_word = message.text.rsplit(' ').next().unwrap_or_default();
    let is_acknowledged = message.text.contains(" R ");
    match last_word.trim_start_matches('R').parse::<i8>() {
        _ if message.grid.is_some() => 0.5 + locator_bits(message) + if is_acknowledged { 8.0 } else { 0.0 },
        _ if message.is_cq => 5.0,
        Ok(73) => 3.5,
        Ok(-26..=15) => 8.0,
        Ok(_) => 14.0,
        Err(_) => 6.0,
    }
}

/// Where most calls are at home: how they begin, and the first and second letters of the locators there.
const HOMES: [(&str, &str, &str); 5] = [
    ("AA AB AC AD AE AF AG AI AJ AK K N W VA VE", "CDEF", "LMNO"),
    ("JA JE JF JG JH JI JJ JK JL JM JO JR 7K 7L 7M 7N", "PQ", "MN"),
    ("VK ZL", "OPQR", "EFGH"),
    ("CE CX LU LW PU PY", "FGH", "EFGHI"),
    ("2 9A CT D E F G HA HB HG I LA LB LY LZ M O PA PD PE R S U YL YO YT YU", "IJKL", "MNOP"),
];
/// The share of stations that are taken to be there.
const AT_HOME: f32 = 0.6;

fn locator_bits(message: &Message) -> f32 {
    let (call, grid) = (message.sender.as_deref().unwrap_or_default(), message.grid.as_deref().unwrap_or_default());
    let home = HOMES.iter().find(|(beginnings, ..)| beginnings.split(' ').any(|beginning| call.starts_with(beginning)));
    let anywhere = 1.0 / 32_400.0;
    let prob = home.map_or(anywhere, |(_, firsts, seconds)| {
        let is_home = grid.chars().zip([firsts, seconds]).all(|(letter, letters)| letters.contains(letter));
        (1.0 - AT_HOME) * anywhere + f32::from(is_home) * AT_HOME / (100 * firsts.len() * seconds.len()) as f32
    });
    -prob.log2()
}

fn beacon_bits(message: &Message) -> [f32; 3] {
    let power = match message.dbm {
        Some(10 | 20 | 23 | 27 | 30 | 33 | 37) => 3.0,
        Some(..=43) => 6.0,
        Some(_) => 10.0,
        None => 0.0,
    };
    match (&message.full_calls[..], &message.grid) {
        ([call], Some(_)) => [0.0, call_bits(call), 0.2 + locator_bits(message) + power],
        ([call], None) => [0.0, if is_plausible_call(call) { 29.0 } else { 39.0 }, 21.0 + power],
        _ => [0.0, 28.0, 22.0 + power],
    }
}

/// For a whole message of a kind that is seldom sent.
fn unusual_bits(message: &Message) -> f32 {
    let implausible = message.full_calls.iter().filter(|call| !is_plausible_call(call)).count() as f32;
    let bits = match message.kind {
        MessageKind::Nonstandard => 20.0 + 5.0 * message.full_calls.iter().map(String::len).sum::<usize>() as f32,
        MessageKind::FreeText => 13.0 + 5.4 * message.text.len() as f32,
        MessageKind::Telemetry => 86.0,
        _ => 78.0,
    };
    bits + 14.0 * implausible
}

#[cfg(test)]
mod tests {
    use chrono::DateTime;

    use super::*;
    use crate::message::CallBook;

    /// The bound on false decodes rests on this.
    #[test]
    fn the_probabilities_of_all_payloads_sum_to_about_one() {
        let mut rng = fastrand::Rng::with_seed(6);
        for format in [MessageFormat::Wsjt77, MessageFormat::Jt72, MessageFormat::Beacon50, MessageFormat::Wspr50] {
            const DRAWS: u32 = 100_000;
            let probability = |payload| {
                let message = format.unpack(payload, &CallBook::default(), DateTime::UNIX_EPOCH)?;
                Some(f64::from(-of(format, payload, &message).iter().sum::<f32>()).exp())
            };
            let sum: f64 = (0..DRAWS).filter_map(|_| probability(rng.u128(..1 << format.bits()))).sum();
            let total = sum / f64::from(DRAWS) * (format.bits() as f64).exp2();
            assert!((0.1..2.0).contains(&total), "{format:?}: {total}");
        }
    }
}
