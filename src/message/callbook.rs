//! The calls heard lately, by which hashes are resolved.
//!
//! The hash of a stranger meets a call by a chance of the number of calls that may answer, over 2 to the power of its
//! width. So as few as possible may answer: those heard lately, and for a beacon only beacons from the same place.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

use chrono::{DateTime, TimeDelta, Utc};

use super::call::{Party, pack_standard};
use super::content::{Message, MessageKind};
use super::hash::{hash22, wspr_hash};
use crate::ham::geo::Locator;

/// Twice what a busy station hears in a day; a few megabytes.
const CAPACITY: usize = 40_000;

const WSPR_HASH_BITS: u32 = 15;
const MAX_LIFETIME: TimeDelta = TimeDelta::days(7);
/// A standard call fits any message in full. It is hashed only within a contact, in which it has just been spelled out.
const STANDARD_CALL_LIFETIME: TimeDelta = TimeDelta::hours(2);

/// Reaches from the middle of a square to the middle of each neighbour.
const NEARBY_KM: f64 = 250.0;
/// A balloon in the jet stream.
const MAX_SPEED_KM_H: f64 = 300.0;
/// After this long a balloon could be anywhere on its continent, so it must give its call again.
const MAX_FLIGHT: TimeDelta = TimeDelta::hours(3);

/// How long a call answers to a hash. A longer life names more senders, and more of them wrongly.
fn lifetime(bits: u32) -> TimeDelta {
    match bits {
        ..=10 => TimeDelta::minutes(10),
        11..=12 => TimeDelta::minutes(30),
        13..=WSPR_HASH_BITS => TimeDelta::hours(24),
        _ => MAX_LIFETIME,
    }
}

/// A call that was heard in full.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct KnownCall {
    pub call: String,
    /// When it last stood in any message.
    pub heard: DateTime<Utc>,
    /// When it was last the sender of a beacon's message.
    pub beaconed: Option<DateTime<Utc>>,
    pub fix: Option<Fix>,
}

/// Where a beacon last said that it was.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Fix {
    pub grid: Locator,
    pub time: DateTime<Utc>,
}

impl KnownCall {
    pub fn new(call: &str, heard: DateTime<Utc>) -> Self {
        Self { call: call.to_owned(), heard, beaconed: None, fix: None }
    }

    /// One that has not given its locator.
    pub fn beacon(call: &str, heard: DateTime<Utc>) -> Self {
        Self { beaconed: Some(heard), ..Self::new(call, heard) }
    }

    fn update(&mut self, news: Self) {
        // Slots are not learned in the order of their times. But a date from a clock that was wrong must not stick.
        let later = |known: DateTime<Utc>, new| if known - new > MAX_LIFETIME { new } else { known.max(new) };
        self.heard = later(self.heard, news.heard);
        if let Some(time) = news.beaconed {
            self.beaconed = Some(self.beaconed.map_or(time, |known| later(known, time)));
            // A compound call comes without a locator, and may have been carried elsewhere.
            self.fix = news.fix.or(self.fix.take().filter(|fix| (time - fix.time).abs() <= MAX_FLIGHT));
        }
    }

    fn contact_lifetime(&self, bits: u32) -> TimeDelta {
        lifetime(bits).min(if pack_standard(&self.call).is_some() { STANDARD_CALL_LIFETIME } else { MAX_LIFETIME })
    }
}

impl Fix {
    /// Whether the beacon can be at `grid` by `now`.
    fn agrees_with(&self, grid: &Locator, now: DateTime<Utc>) -> bool {
        let flight = Some((now - self.time).abs()).filter(|&age| age <= MAX_FLIGHT).unwrap_or_default();
        self.grid.distance_km(grid) <= NEARBY_KM + MAX_SPEED_KM_H * flight.as_seconds_f64() / 3600.0
    }
}

/// A hash and its call.
type Key = (u32, String);

fn keys(hashes: Range<u32>) -> Range<Key> {
    (hashes.start, String::new())..(hashes.end, String::new())
}

/// Calls that share a hash are all kept, and that hash then resolves to none.
#[derive(Clone, Debug, Default)]
pub(crate) struct CallBook {
    by_hash22: BTreeMap<Key, KnownCall>,
    beacons_by_wspr_hash: BTreeSet<Key>,
}

impl CallBook {
    /// Takes in the calls that a message spells out, and where a beacon is.
    pub(crate) fn learn(&mut self, message: &Message, time: DateTime<Utc>) {
        if message.kind != MessageKind::Beacon {
            return message.full_calls.iter().for_each(|call| self.insert(KnownCall::new(call, time)));
        }
        let Some(call) = &message.sender else { return };
        let fix = message.grid.as_ref().and_then(|grid| Some(Fix { grid: grid.parse().ok()?, time }));
        if !message.sender_is_hashed() {
            self.insert(KnownCall { fix, ..KnownCall::beacon(call, time) });
        } else if let Some(known) = key(call).and_then(|key| self.by_hash22.get_mut(&key)) {
            known.fix = fix;
        }
    }

    /// Text that cannot be hashed is ignored.
    pub(crate) fn insert(&mut self, news: KnownCall) {
        let Some(key) = key(&news.call) else { return };
        if news.beaconed.is_some() {
            self.beacons_by_wspr_hash.insert((wspr_hash(&news.call), news.call.clone()));
        }
        match self.by_hash22.get_mut(&key) {
            Some(known) => known.update(news),
            None => _ = self.by_hash22.insert(key, news),
        }
        if self.by_hash22.len() > CAPACITY {
            self.forget_some(CAPACITY / 8);
        }
    }

    pub(crate) fn entries(&self) -> impl Iterator<Item = &KnownCall> {
        self.by_hash22.values()
    }

    pub(super) fn as_of(&self, now: DateTime<Utc>) -> Lookup<'_> {
        Lookup { book: self, now }
    }

    /// Those go whose lives end first.
    fn forget_some(&mut self, count: usize) {
        let end = |known: &KnownCall| {
            known.beaconed.map(|time| time + MAX_LIFETIME).max(Some(known.heard + known.contact_lifetime(22)))
        };
        let mut by_end: Vec<_> = self.by_hash22.iter().map(|(key, known)| (end(known), key.clone())).collect();
        by_end.sort_unstable();
        for (_, key) in by_end.into_iter().take(count) {
            self.by_hash22.remove(&key);
            self.beacons_by_wspr_hash.remove(&(wspr_hash(&key.1), key.1));
        }
    }
}

fn key(call: &str) -> Option<Key> {
    Some((hash22(call)?, call.to_owned()))
}

/// A [`CallBook`] at one moment.
#[derive(Clone, Copy)]
pub(super) struct Lookup<'a> {
    book: &'a CallBook,
    now: DateTime<Utc>,
}

impl<'a> Lookup<'a> {
    /// Reads a 28-bit call field, which may hold a hash.
    pub(super) fn party28(self, field: u32) -> Option<Party> {
        Party::unpack28(field, |hash| self.hash(hash, 22))
    }

    /// Resolves a 10-, 12- or 22-bit hash in a contact.
    pub(super) fn hash(self, hash: u32, bits: u32) -> Party {
        let calls = self.with_hash22(hash << (22 - bits)..(hash + 1) << (22 - bits));
        sole(calls.filter(|known| self.is_within(known.contact_lifetime(bits), known.heard)))
    }

    /// Resolves the hash of a WSPR beacon that says it is at `grid`.
    pub(super) fn wspr_hash(self, hash: u32, grid: &str) -> Party {
        let beacons = self.book.beacons_by_wspr_hash.range(keys(hash..hash + 1));
        self.beacon(beacons.filter_map(|(_, call)| self.book.by_hash22.get(&key(call)?)), WSPR_HASH_BITS, grid)
    }

    /// Resolves the hash of an FST4W beacon that says it is at `grid`.
    pub(super) fn fst4w_hash(self, hash: u32, grid: &str) -> Party {
        self.beacon(self.with_hash22(hash..hash + 1), 22, grid)
    }

    fn beacon(self, calls: impl Iterator<Item = &'a KnownCall>, bits: u32, grid: &str) -> Party {
        let is_there = |fix: &Fix| grid.parse().is_ok_and(|grid| fix.agrees_with(&grid, self.now));
        let living = calls.filter(|known| known.beaconed.is_some_and(|time| self.is_within(lifetime(bits), time)));
        sole(living.filter(|known| known.fix.as_ref().is_none_or(is_there)))
    }

    fn with_hash22(self, hashes: Range<u32>) -> impl Iterator<Item = &'a KnownCall> {
        self.book.by_hash22.range(keys(hashes)).map(|(_, known)| known)
    }

    fn is_within(self, lifetime: TimeDelta, heard: DateTime<Utc>) -> bool {
        (self.now - heard).abs() <= lifetime
    }
}

fn sole<'a>(mut calls: impl Iterator<Item = &'a KnownCall>) -> Party {
    Party::Hashed(calls.next().filter(|_| calls.next().is_none()).map(|known| known.call.clone()))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::message::MessageFormat;

    const START: DateTime<Utc> = DateTime::UNIX_EPOCH;

    fn resolve(book: &CallBook, call: &str, bits: u32, minutes: i64) -> Option<String> {
        book.as_of(START + TimeDelta::minutes(minutes)).hash(hash22(call).unwrap() >> (22 - bits), bits).call()
    }

    #[test]
    fn short_hashes_age_sooner() {
        let mut book = CallBook::default();
        ["PJ4/K1ABC", "W9XYZ"].into_iter().for_each(|call| book.insert(KnownCall::new(call, START)));
        let known = |minutes| [10, 12, 22].map(|bits| resolve(&book, "PJ4/K1ABC", bits, minutes).is_some());
        assert_eq!(known(5), [true, true, true]);
        assert_eq!(known(20), [false, true, true]);
        assert_eq!(known(600), [false, false, true]);
        assert_eq!(known(20_000), [false, false, false]);
        assert_eq!(known(-20_000), [false, false, false]);
        assert_eq!([100, 600].map(|minutes| resolve(&book, "W9XYZ", 22, minutes).is_some()), [true, false]);
    }

    /// The sender of the last message. Each is heard at its minute.
    fn last_sender(messages: &[(i64, MessageFormat, &str)]) -> Option<String> {
        let mut book = CallBook::default();
        let hear = |&(minutes, format, text): &(i64, MessageFormat, &str)| {
            let time = START + TimeDelta::minutes(minutes);
            let message = format.unpack(format.pack(text).unwrap(), &book, time).unwrap();
            book.learn(&message, time);
            message.sender
        };
        messages.iter().map(hear).collect::<Vec<_>>().pop()?
    }

    #[test]
    fn a_beacon_s_hash_names_only_a_beacon_from_the_same_place() {
        use MessageFormat::{Beacon50, Wsjt77, Wspr50};
        assert_eq!(wspr_hash("DL2NFL"), wspr_hash("PJ4/K1ABC"));
        let (full, hashed) = ((0, Wspr50, "PJ4/K1ABC 37"), (2, Wspr50, "<PJ4/K1ABC> FK52UD 37"));
        let (rival, hashed_rival) = ((0, Wspr50, "DL2NFL JN59 37"), (4, Wspr50, "<DL2NFL> JN59NK 37"));
        let elsewhere = (600, Wspr50, "<PJ4/K1ABC> FK88AA 37");
        for (messages, sender) in [
            (&[(0, Wsjt77, "DL2NFL G4XYZ IO91"), hashed][..], None),
            (&[(0, Wsjt77, "CQ PJ4/K1ABC"), (2, Beacon50, "<PJ4/K1ABC> FK52UD")], None),
            (&[rival, hashed], None),
            (&[full, hashed, hashed_rival], None),
            (&[full, hashed, elsewhere], None),
            (&[full, (1500, Wspr50, hashed.2)], None),
            (&[full, hashed, (598, Wspr50, full.2), elsewhere], Some("PJ4/K1ABC")),
            (&[(0, Wsjt77, "DL2NFL G4XYZ IO91"), full, hashed], Some("PJ4/K1ABC")),
            (&[rival, full, hashed], Some("PJ4/K1ABC")),
            (&[rival, full, hashed, hashed_rival], Some("DL2NFL")),
            (&[full, (2, Beacon50, "<PJ4/K1ABC> FK52UD")], Some("PJ4/K1ABC")),
        ] {
            assert_eq!(last_sender(messages).as_deref(), sender, "{messages:?}");
        }
    }

    #[test]
    fn a_balloon_is_followed_as_far_as_it_can_have_flown() {
        let (launch, format) = ((0, MessageFormat::Wspr50, "K1ABC FN42 10"), MessageFormat::Wspr50);
        let flight = [launch, (2, format, "<K1ABC> FN52AA 10"), (120, format, "<K1ABC> FN82AA 10")];
        assert!(last_sender(&[&flight[..], &[(240, format, "<K1ABC> GN12AA 10")]].concat()).is_some());
        assert_eq!(last_sender(&[launch, (10, format, "<K1ABC> FN82AA 10")]), None);
    }

    #[test]
    fn a_collision_resolves_to_nobody_until_one_call_ages() {
        let hash12 = |call: &str| hash22(call).unwrap() >> 10;
        let rival = (0..).map(|n| format!("W{n}X")).find(|call| hash12(call) == hash12("K1ABC")).unwrap();
        let mut book = CallBook::default();
        book.insert(KnownCall::new(&rival, START));
        book.insert(KnownCall::new("K1ABC", START + TimeDelta::minutes(20)));
        assert_eq!(resolve(&book, "K1ABC", 12, 25), None);
        assert_eq!(resolve(&book, "K1ABC", 22, 25).as_deref(), Some("K1ABC"));
        assert_eq!(resolve(&book, "K1ABC", 12, 40).as_deref(), Some("K1ABC"));
    }

    #[test]
    fn a_full_book_forgets_its_oldest_calls() {
        let mut book = CallBook::default();
        for n in 0..=CAPACITY {
            book.insert(KnownCall::beacon(&format!("K{n}A"), START + TimeDelta::seconds(n as i64)));
        }
        assert!(book.entries().count() <= CAPACITY);
        assert_eq!(book.beacons_by_wspr_hash.len(), book.by_hash22.len());
        let is_known = |call: &str| book.entries().any(|known| known.call == call);
        assert!(!is_known("K0A") && is_known(&format!("K{CAPACITY}A")));
    }
}
