//! The short message: a report, and a 12-bit hash of the two calls of a contact.

use chrono::{DateTime, TimeDelta, Utc};

use super::reading::Reading;
use crate::fec::Word;
use crate::message::{Kind, Message, PackError, lookup3};
use crate::modes::acceptance::Verdict;

const REPORTS: [&str; 16] = [
    "-03", "+00", "+03", "+06", "+10", "+13", "+16", "R-03", "R+00", "R+03", "R+06", "R+10", "R+13", "R+16", "RRR",
    "73",
];
const HASHED_BYTES: usize = 37;

/// The (32,16) code: each payload bit's codeword, with bit 0 sent first, and the bit's own place in it.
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
const PLACES: [usize; 16] = [16, 12, 18, 19, 7, 21, 22, 11, 24, 5, 26, 14, 9, 29, 30, 31];

/// The evidence, in nats, that a frame needs beyond the surprise of its payload. Seven of them pay for the search for
/// its timing. A perfect frame has 27.7, so only such a one can prove a contact that is unknown.
const MARGIN: f32 = 16.0;
/// The code is weak, so the next likeliest message must also lie this far behind.
const LEAD: f32 = 7.0;
/// An unknown contact must repeat over this many frames, which no piece of a long message does.
const LEAST_FRAMES_UNKNOWN: usize = 3;

/// How long a contact is remembered, and how many are. More of them means more strangers who share a hash.
const CONTACT_LIFETIME: TimeDelta = TimeDelta::minutes(30);
const MOST_CONTACTS: usize = 32;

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

fn hash(addressee: &str, sender: &str) -> u16 {
    lookup3(format!("{:HASHED_BYTES$}", format!("{addressee} {sender}")).as_bytes()) as u16 & 0xfff
}

pub(super) fn codeword(payload: u16) -> Word {
    let rows = GENERATOR.iter().enumerate().filter(|(place, _)| payload >> place & 1 == 1);
    Word([rows.fold(0, |word, (_, &row)| word ^ u64::from(row)), 0, 0, 0])
}

/// Who has lately been heard calling whom on one channel, each way round, oldest first.
#[derive(Default)]
pub(super) struct Contacts(Vec<Contact>);

struct Contact {
    addressee: String,
    sender: String,
    hash: u16,
    heard: DateTime<Utc>,
}

impl Contacts {
    pub fn update<'a>(&mut self, messages: impl Iterator<Item = &'a Message>, now: DateTime<Utc>) {
        self.0.retain(|contact| (now - contact.heard).abs() <= CONTACT_LIFETIME);
        for (first, second) in messages.filter_map(|message| message.addressee.as_ref().zip(message.sender.as_ref())) {
            for (addressee, sender) in [(first.clone(), second.clone()), (second.clone(), first.clone())] {
                self.0.retain(|contact| (&contact.addressee, &contact.sender) != (&addressee, &sender));
                self.0.push(Contact { hash: hash(&addressee, &sender), addressee, sender, heard: now });
            }
        }
        self.0.drain(..self.0.len().saturating_sub(2 * MOST_CONTACTS));
    }

    /// The payload that a reading proves. It is assisted if that takes a known contact.
    pub fn solve(&self, reading: &Reading) -> Option<Verdict> {
        let soft_bits = reading.code_bits();
        let plain: u16 = PLACES.iter().enumerate().map(|(bit, &place)| u16::from(soft_bits[place] < 0.0) << bit).sum();
        if reading.frames >= LEAST_FRAMES_UNKNOWN && reading.frame_evidence(codeword(plain)) > 65_536f32.ln() + MARGIN {
            return Some(Verdict { payload: plain.into(), assisted: false });
        }
        let misfit = |payload: u16| {
            let word = codeword(payload);
            soft_bits.iter().enumerate().map(|(bit, soft)| soft * f32::from(word.bit(bit))).sum::<f32>()
        };
        let known =
            self.0.iter().flat_map(|contact| (0..REPORTS.len() as u16).map(|report| contact.hash << 4 | report));
        let mut ranked: Vec<(f32, u16)> = known.map(|payload| (misfit(payload), payload)).collect();
        ranked.sort_by(|a, b| a.0.total_cmp(&b.0));
        let &[(best, payload), (next, _), ..] = &ranked[..] else { return None };
        let is_proven = reading.frame_evidence(codeword(payload)) > (ranked.len() as f32).ln() + MARGIN;
        (is_proven && next - best > LEAD).then_some(Verdict { payload: payload.into(), assisted: true })
    }

    /// With `<...>` for a hash that is unknown or ambiguous.
    pub fn spell(&self, payload: u16) -> Message {
        let report = REPORTS[usize::from(payload & 15)];
        let mut matches = self.0.iter().filter(|contact| contact.hash == payload >> 4);
        match (matches.next(), matches.next()) {
            (Some(Contact { addressee, sender, .. }), None) => Message {
                addressee: Some(addressee.clone()),
                sender: Some(sender.clone()),
                ..Message::anonymous(Kind::Nonstandard, format!("<{addressee} {sender}> {report}"))
            },
            _ => Message::anonymous(Kind::Nonstandard, format!("<...> {report}")),
        }
    }
}
