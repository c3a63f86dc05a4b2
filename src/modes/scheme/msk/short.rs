//! The short message: a report, and a 12-bit hash of the two calls of a contact.

use crate::fec::Word;
use crate::message::{PackError, lookup3};

pub(crate) const REPORTS: [&str; 16] = [
    "-03", "+00", "+03", "+06", "+10", "+13", "+16", "R-03", "R+00", "R+03", "R+06", "R+10", "R+13", "R+16", "RRR",
    "73",
];
const HASHED_BYTES: usize = 37;

/// The (32, 16) code that WSJT-X defines for it: each payload bit's codeword, with bit 0 sent first, and the bit's own
/// place in it.
const GENERATOR: [u32; 16] = [
    0x1011_a040,
    0x0890_3013,
    0x1096_8449,
    0x0a8a_0546,
    0x1a90_00ce,
    0x1230_a458,
    0x0242_8446,
    0x1802_2804,
    0x1310_a401,
    0x0280_0563,
    0x0612_0152,
    0x1200_4508,
    0x1202_0652,
    0x2a02_8405,
    0x5a92_004a,
    0x8080_8502,
];
pub(crate) const PLACES: [usize; 16] = [16, 12, 18, 19, 7, 21, 22, 11, 24, 5, 26, 14, 9, 29, 30, 31];

/// The payload of a text like `<K1ABC W9XYZ> R+03`; `None` if it does not begin with two words in brackets.
pub(super) fn pack(text: &str) -> Option<Result<u16, PackError>> {
    let (calls, report) = text.strip_prefix('<')?.split_once('>')?;
    let (addressee, sender) = calls.split_once(' ')?;
    let is_call =
        |call: &str| (3..=11).contains(&call.len()) && call.bytes().all(|c| c.is_ascii_alphanumeric() || c == b'/');
    let report = REPORTS.iter().position(|&known| report.strip_prefix(' ') == Some(known));
    let examples = r#""<K1ABC W9XYZ> R+03", with RRR, 73 or a report of -03, +00, +03, +06, +10, +13 or +16"#;
    Some(match report.filter(|_| is_call(addressee) && is_call(sender)) {
        Some(report) => Ok(hash(addressee, sender) << 4 | report as u16),
        None => Err(PackError::Unfit { text: text.to_owned(), examples }),
    })
}

pub(crate) fn hash(addressee: &str, sender: &str) -> u16 {
    lookup3(format!("{:HASHED_BYTES$}", format!("{addressee} {sender}")).as_bytes()) as u16 & 0xfff
}

pub(crate) fn codeword(payload: u16) -> Word {
    let rows = GENERATOR.iter().enumerate().filter(|(place, _)| payload >> place & 1 == 1);
    Word([rows.fold(0, |word, (_, &row)| word ^ u64::from(row)), 0, 0, 0])
}
