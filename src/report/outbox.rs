//! The durable queues of one public service.
//!
//! Each new spot is sorted at once: withheld by a named rule, or put in its reporter's queue. The queues and the counts
//! are one stored cursor and change together, so every spot is at all times uploaded, withheld or pending, and a crash
//! can repeat one parcel but lose none.

use std::time::{Duration, Instant};

use chrono::{DateTime, Utc};

use super::Context;
use super::rules::{Repeats, Rules, Withheld};
use crate::plumbing::health::{Kind, Probe, State};
use crate::spot::Spot;
use crate::store::{Cursor, Entry, Store, StoreError};

const SORTED_AT_ONCE: usize = 2000;
/// Further spots wait unsorted in the journal.
const MAX_QUEUED: usize = 1_000_000;
/// After a power cut, a computer without a battery runs behind until NTP sets it. So long may that take.
const CLOCK_PATIENCE: Duration = Duration::from_secs(900);

/// Which spots a service gets.
pub(super) struct Policy {
    pub name: &'static str,
    pub rules: Rules,
    /// The service's own rules, beside the common ones.
    pub rule_against: fn(&Spot) -> Option<Withheld>,
    /// Whether it wants only one of two spots that share their reporter, sender, band and time.
    pub wants_only_one: fn(&Spot, &Spot) -> bool,
    pub repeats: Option<Repeats>,
}

/// The head of one reporter's queue.
#[derive(Default)]
pub(super) struct Parcel {
    pub spots: Vec<Spot>,
    /// The id of each of them.
    ids: Vec<i64>,
    /// Those among them that a rule has overtaken while they waited.
    passed_over: Vec<(i64, Withheld)>,
    pub last_id: i64,
}

pub(super) struct Outbox {
    policy: Policy,
    store: Store,
    pub probe: Probe,
    cursor: Cursor,
    opened: Instant,
}

impl Outbox {
    pub fn open(policy: Policy, context: Context) -> Self {
        let probe = context.health.probe(Kind::Uploader, policy.name);
        probe.describe("nothing to send yet");
        let cursor = context.store.open_cursor::<Spot>(policy.name);
        let outbox = Self { policy, store: context.store.clone(), probe, cursor, opened: Instant::now() };
        outbox.show_figures();
        outbox
    }

    /// Sorts the spots that are new. Returns the id up to which all are sorted.
    pub fn sort(&mut self) -> i64 {
        let end = self.store.last_id::<Spot>();
        while self.cursor.position < end && self.cursor.queued() < MAX_QUEUED {
            if let Err(error) = self.sort_some() {
                self.probe.raise("sorting", State::Degraded, format!("{error}; the spots are kept for a retry"));
                break;
            }
            self.probe.clear("sorting");
        }
        self.cursor.position
    }

    fn sort_some(&mut self) -> Result<(), StoreError> {
        let (page, now) = (self.store.after::<Spot>(self.cursor.position, SORTED_AT_ONCE)?, Utc::now());
        let verdicts: Vec<_> = page.entries.iter().map(|entry| self.judge(entry, now)).collect::<Result<_, _>>()?;
        for (Entry { id, record: spot }, verdict) in page.entries.iter().zip(verdicts) {
            let is_repeat = |repeats: &mut Repeats| !repeats.has_passed_slot_of(spot) && repeats.is_repeat(spot);
            match verdict.or_else(|| self.policy.repeats.as_mut().is_some_and(is_repeat).then_some(Withheld::Repeat)) {
                Some(rule) => self.withhold(rule),
                None => {
                    self.probe.clear("the reporter's call");
                    self.cursor.queues.entry(reporter_of(spot)).or_default().push_back(*id);
                }
            }
        }
        self.cursor.position = page.end;
        self.save();
        Ok(())
    }

    /// Those who have spots waiting.
    pub fn reporters(&self) -> Vec<String> {
        self.cursor.queues.keys().cloned().collect()
    }

    /// The first spots of a queue, up to the id `horizon`. They are judged again, since a better copy may have come,
    /// time has passed, and a restart may have changed the rules.
    pub fn parcel(&self, reporter: &str, horizon: i64, max_spots: usize) -> Result<Option<Parcel>, StoreError> {
        let (mut parcel, now) = (Parcel::default(), Utc::now());
        let queue = self.cursor.queues.get(reporter).into_iter().flatten();
        for &id in queue.take_while(|&&id| id <= horizon).take(max_spots) {
            // A spot that waited in memory may have been lost, or have proved to be stored already.
            if let Some(entry) = self.store.after::<Spot>(id - 1, 1)?.entries.pop().filter(|entry| entry.id == id) {
                match self.judge(&entry, now)? {
                    Some(Withheld::InFuture) if self.opened.elapsed() < CLOCK_PATIENCE => {
                        self.probe.incident("the clock", "the clock is behind the spots that wait; set it by NTP");
                        break;
                    }
                    Some(rule) => parcel.passed_over.push((id, rule)),
                    None => {
                        parcel.ids.push(id);
                        parcel.spots.push(entry.record);
                    }
                }
            }
            parcel.last_id = id;
        }
        Ok((parcel.last_id > 0).then_some(parcel))
    }

    /// Takes the parcel's first `done` spots out of the queue. The service has `added` of them; `rest` names the others.
    pub fn settle(&mut self, reporter: &str, parcel: &Parcel, done: usize, added: usize, rest: Withheld) {
        let last_id = parcel.ids.get(done).map_or(parcel.last_id, |next| next - 1);
        let Some(queue) = self.cursor.queues.get_mut(reporter) else { return };
        if queue.drain(..queue.partition_point(|&id| id <= last_id)).len() == 0 {
            return;
        }
        self.cursor.queues.retain(|_, queue| !queue.is_empty());
        self.cursor.count(Cursor::UPLOADED, added);
        self.cursor.count(rest.name(), done - added);
        parcel.passed_over.iter().filter(|(id, _)| *id <= last_id).for_each(|&(_, rule)| self.withhold(rule));
        self.save();
    }

    fn withhold(&mut self, rule: Withheld) {
        self.cursor.count(rule.name(), 1);
        match rule {
            Withheld::Simulated => self.probe.describe("withholding simulated and replayed signals"),
            Withheld::PlaceholderReporter => {
                let reason = "spots heard under a placeholder call are not uploaded; set station.call to your own";
                self.probe.raise("the reporter's call", State::Degraded, reason);
            }
            Withheld::InFuture => {
                self.probe.incident("the clock", "spots dated in the future are withheld; set the clock by NTP");
            }
            _ => {}
        }
    }

    fn judge(&self, entry: &Entry<Spot>, now: DateTime<Utc>) -> Result<Option<Withheld>, StoreError> {
        Ok(match self.rule_against(&entry.record, now) {
            None if self.has_better_copy(entry, now)? => Some(Withheld::WeakerCopy),
            verdict => verdict,
        })
    }

    fn rule_against(&self, spot: &Spot, now: DateTime<Utc>) -> Option<Withheld> {
        (self.policy.rule_against)(spot).or_else(|| self.policy.rules.against(spot, now))
    }

    /// Whether a stronger spot of the same transmission goes out in this one's place. Of equals, the first does.
    fn has_better_copy(&self, entry: &Entry<Spot>, now: DateTime<Utc>) -> Result<bool, StoreError> {
        let spot = &entry.record;
        Ok(self.store.spots_beside(spot)?.iter().any(|Entry { id, record: other }| {
            (other.snr_db, entry.id) > (spot.snr_db, *id)
                && (&other.listener.reporter, other.band) == (&spot.listener.reporter, spot.band)
                && (self.policy.wants_only_one)(spot, other)
                && self.rule_against(other, now).is_none()
        }))
    }

    fn save(&self) {
        self.store.save_cursor(&self.cursor);
        self.show_figures();
    }

    fn show_figures(&self) {
        let unsorted = self.store.count_after::<Spot>(self.cursor.position);
        self.probe.figure("uploaded_total", self.cursor.uploaded() as f64);
        self.probe.figure("withheld_total", self.cursor.withheld().map(|(_, spots)| spots as f64).sum());
        self.probe.figure("refused_total", self.cursor.counted(Withheld::Refused.name()) as f64);
        self.probe.figure("pending", self.cursor.queued() as f64 + unsorted as f64);
    }
}

/// The call and the locator, which head a message to either service.
pub(super) fn reporter_of(spot: &Spot) -> String {
    let grid = spot.listener.reporter_grid.as_ref().map_or("", |grid| grid.as_str());
    format!("{} {grid}", spot.listener.reporter.as_deref().unwrap_or_default())
}
