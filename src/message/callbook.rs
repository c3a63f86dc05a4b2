//! The calls heard lately, by which hashes are resolved.

use std::collections::BTreeMap;

use chrono::{DateTime, TimeDelta, Utc};

use super::call::Party;
use super::hash::{hash22, wspr_hash};

/// More than a busy station hears in a week; a few megabytes.
const CAPACITY: usize = 40_000;

const WSPR_HASH_BITS: u32 = 15;

/// How long a call answers to a hash. A longer life names more senders, and more of them wrongly: the chance that a
/// stranger's hash meets a call in the book is the number of living calls over 2 to the power of `bits`.
fn lifetime(bits: u32) -> TimeDelta {
    match bits {
        ..=10 => TimeDelta::minutes(10),
        11..=12 => TimeDelta::minutes(30),
        13..=WSPR_HASH_BITS => TimeDelta::hours(24),
        _ => TimeDelta::days(7),
    }
}

/// Calls in the order of their hashes, with when each was last heard.
type Index = BTreeMap<(u32, String), DateTime<Utc>>;

/// Calls that were heard in full. Calls that share a hash are all kept, and that hash then resolves to none.
#[derive(Clone, Debug, Default)]
pub(crate) struct CallBook {
    by_hash22: Index,
    by_wspr_hash: Index,
}

impl CallBook {
    /// Notes a call. Text that cannot be hashed is ignored.
    pub(crate) fn insert(&mut self, call: &str, heard: DateTime<Utc>) {
        let Some(hash) = hash22(call) else { return };
        for (index, hash) in [(&mut self.by_hash22, hash), (&mut self.by_wspr_hash, wspr_hash(call))] {
            let last = index.entry((hash, call.to_owned())).or_insert(heard);
            *last = heard.max(*last);
        }
        if self.by_hash22.len() > CAPACITY {
            self.forget_oldest(CAPACITY / 8);
        }
    }

    pub(crate) fn entries(&self) -> impl Iterator<Item = (&str, DateTime<Utc>)> {
        self.by_hash22.iter().map(|((_, call), &heard)| (call.as_str(), heard))
    }

    pub(super) fn as_of(&self, now: DateTime<Utc>) -> Lookup<'_> {
        Lookup { book: self, now }
    }

    fn forget_oldest(&mut self, count: usize) {
        let mut by_age: Vec<_> = self.by_hash22.iter().map(|(key, &heard)| (heard, key.clone())).collect();
        by_age.sort_unstable();
        for (_, key) in by_age.into_iter().take(count) {
            self.by_hash22.remove(&key);
            self.by_wspr_hash.remove(&(wspr_hash(&key.1), key.1));
        }
    }
}

/// A [`CallBook`] at one moment.
#[derive(Clone, Copy)]
pub(super) struct Lookup<'a> {
    book: &'a CallBook,
    now: DateTime<Utc>,
}

impl Lookup<'_> {
    /// Resolves a 10-, 12- or 22-bit hash.
    pub(super) fn hash(self, hash: u32, bits: u32) -> Party {
        let shift = 22 - bits;
        self.sole_call(&self.book.by_hash22, hash << shift, (hash + 1) << shift, lifetime(bits))
    }

    pub(super) fn wspr_hash(self, hash: u32) -> Party {
        self.sole_call(&self.book.by_wspr_hash, hash, hash + 1, lifetime(WSPR_HASH_BITS))
    }

    fn sole_call(self, index: &Index, from: u32, below: u32, lifetime: TimeDelta) -> Party {
        let mut living = index
            .range((from, String::new())..(below, String::new()))
            .filter(|&(_, &heard)| self.now - heard <= lifetime)
            .map(|((_, call), _)| call);
        Party::Hashed(living.next().filter(|_| living.next().is_none()).cloned())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const START: DateTime<Utc> = DateTime::UNIX_EPOCH;

    fn resolve(book: &CallBook, call: &str, bits: u32, minutes: i64) -> Option<String> {
        book.as_of(START + TimeDelta::minutes(minutes)).hash(hash22(call).unwrap() >> (22 - bits), bits).call()
    }

    #[test]
    fn short_hashes_age_sooner() {
        let mut book = CallBook::default();
        book.insert("K1ABC", START);
        let known = |minutes| [10, 12, 22].map(|bits| resolve(&book, "K1ABC", bits, minutes).is_some());
        assert_eq!(known(5), [true, true, true]);
        assert_eq!(known(20), [false, true, true]);
        assert_eq!(known(600), [false, false, true]);
        assert_eq!(known(20_000), [false, false, false]);
    }

    #[test]
    fn a_collision_resolves_to_nobody_until_one_call_ages() {
        let hash12 = |call: &str| hash22(call).unwrap() >> 10;
        let rival = (0..).map(|n| format!("W{n}X")).find(|call| hash12(call) == hash12("K1ABC")).unwrap();
        let mut book = CallBook::default();
        book.insert(&rival, START);
        book.insert("K1ABC", START + TimeDelta::minutes(20));
        assert_eq!(resolve(&book, "K1ABC", 12, 25), None);
        assert_eq!(resolve(&book, "K1ABC", 22, 25).as_deref(), Some("K1ABC"));
        assert_eq!(resolve(&book, "K1ABC", 12, 40).as_deref(), Some("K1ABC"));
    }

    #[test]
    fn a_full_book_forgets_its_oldest_calls() {
        let mut book = CallBook::default();
        for n in 0..=CAPACITY {
            book.insert(&format!("K{n}A"), START + TimeDelta::seconds(n as i64));
        }
        assert!(book.entries().count() <= CAPACITY);
        assert_eq!(book.by_wspr_hash.len(), book.by_hash22.len());
        let is_known = |call: &str| book.entries().any(|(known, _)| known == call);
        assert!(!is_known("K0A") && is_known(&format!("K{CAPACITY}A")));
    }
}
