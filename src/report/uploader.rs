//! The durable outbox that WSPRnet and PSK Reporter share.
//!
//! An uploader takes the spots that follow its stored cursor, decides the fate of each, and sends those that pass. The
//! cursor and the counts move together, and only after the service has everything. So every spot is at all times
//! uploaded, withheld by a named rule, or pending, and a crash can repeat one batch but lose none.

use std::collections::{BTreeMap, VecDeque};
use std::time::{Duration, Instant};

use chrono::{DateTime, Utc};

use super::Context;
use super::rules::{Rules, Withheld};
use crate::backoff::{Backoff, jittered};
use crate::health::{Kind, Probe, State};
use crate::spot::Spot;
use crate::store::{Cursor, Entry, Store, StoreError};
use crate::worker::Stop;

/// Spots whose fate is settled in one step: the most that a crash can cause to be sent twice.
const BATCH_SPOTS: usize = 2000;

/// How long a spot waits for a better copy from another receiver. Longer is surer, and delays every upload.
const SETTLE: Duration = Duration::from_secs(20);

const FIRST_RETRY: Duration = Duration::from_secs(15);
const LONGEST_RETRY: Duration = Duration::from_secs(600);

/// A public database of spots.
pub(super) trait Service: Send + 'static {
    const NAME: &str;

    /// The service's own rules, beside the common ones.
    fn rule_against(&self, spot: &Spot) -> Option<Withheld>;

    /// Whether the service wants only one of two spots that share their reporter, sender, band and time.
    fn wants_only_one(&self, spot: &Spot, other: &Spot) -> bool;

    /// Asked once about each spot that passes all other rules, in the order of their storing.
    fn is_repeat(&mut self, _spot: &Spot) -> bool {
        false
    }

    /// Sends as many of one reporter's spots as fit in one message, and at least one.
    fn send(&mut self, spots: &[Spot]) -> anyhow::Result<Receipt>;
}

pub(super) struct Receipt {
    pub sent: usize,
    /// The service's answer, for the dashboard.
    pub reply: String,
}

/// A stretch of the journal on its way out.
struct Batch {
    /// What is left to send, in one list for each reporter.
    parcels: VecDeque<Vec<Spot>>,
    /// The cursor, once they are sent.
    after: Cursor,
}

pub(super) struct Uploader<S> {
    service: S,
    rules: Rules,
    store: Store,
    probe: Probe,
    cursor: Cursor,
    in_hand: Option<Batch>,
}

impl<S: Service> Uploader<S> {
    pub fn new(service: S, rules: Rules, context: Context) -> Self {
        let probe = context.health.probe(Kind::Uploader, S::NAME);
        probe.describe("nothing to send yet");
        let cursor = context.store.open_cursor::<Spot>(S::NAME);
        let uploader = Self { service, rules, store: context.store.clone(), probe, cursor, in_hand: None };
        uploader.show_figures();
        uploader
    }

    /// Sends what is pending at once, then every `interval`, and a last time when told to stop.
    pub fn spawn(mut self, interval: Duration, context: Context) -> std::io::Result<()> {
        let settle = SETTLE.min(interval / 2);
        let mut backoff = Backoff::new(FIRST_RETRY.min(interval), LONGEST_RETRY.min(10 * interval));
        let mut horizon = self.store.last_id::<Spot>();
        context.workers.spawn(S::NAME, move |stop| {
            loop {
                let going_on = if self.catch_up(horizon) {
                    backoff.reset();
                    self.wait(&stop, jittered(interval) - settle) && {
                        horizon = self.store.last_id::<Spot>();
                        self.wait(&stop, settle)
                    }
                } else {
                    horizon = self.store.last_id::<Spot>();
                    self.wait(&stop, backoff.next_wait())
                };
                if !going_on {
                    self.catch_up(self.store.last_id::<Spot>());
                    return;
                }
            }
        })
    }

    /// Keeps the length of the queue current while it waits. Returns whether to go on.
    fn wait(&self, stop: &Stop, duration: Duration) -> bool {
        let end = Instant::now() + duration;
        while let Some(left) = end.checked_duration_since(Instant::now()) {
            if !stop.sleep(left.min(Duration::from_secs(1))) {
                return false;
            }
            self.show_figures();
        }
        !stop.is_requested()
    }

    /// Deals with every spot up to the id `horizon`. Returns whether that worked.
    fn catch_up(&mut self, horizon: i64) -> bool {
        while self.cursor.position < horizon {
            if let Err(error) = self.deliver_batch(horizon) {
                self.probe.count("failures_total", 1.0);
                self.probe.raise("uploading", State::Degraded, format!("{error:#}; the spots are kept for a retry"));
                return false;
            }
        }
        true
    }

    fn deliver_batch(&mut self, horizon: i64) -> anyhow::Result<()> {
        let batch = match self.in_hand.take() {
            Some(batch) => batch,
            None => self.sort_out(horizon)?,
        };
        let batch = self.in_hand.insert(batch);
        while let Some(parcel) = batch.parcels.front_mut() {
            let receipt = self.service.send(parcel)?;
            self.probe.describe(format!("{} at {} UTC", receipt.reply, Utc::now().format("%H:%M")));
            parcel.drain(..receipt.sent);
            if parcel.is_empty() {
                batch.parcels.pop_front();
            }
        }
        self.cursor = batch.after.clone();
        self.in_hand = None;
        self.probe.clear("uploading");
        self.store.save_cursor(&self.cursor);
        self.show_figures();
        Ok(())
    }

    fn sort_out(&mut self, horizon: i64) -> Result<Batch, StoreError> {
        let page = self.store.after::<Spot>(self.cursor.position, BATCH_SPOTS)?;
        let now = Utc::now();
        let mut verdicts = Vec::new();
        for entry in page.entries.into_iter().take_while(|entry| entry.id <= horizon) {
            let verdict = match self.rule_against(&entry.record, now) {
                None if self.has_better_copy(&entry, now)? => Some(Withheld::WeakerCopy),
                verdict => verdict,
            };
            verdicts.push((entry.record, verdict));
        }

        let mut after = Cursor { position: page.end.min(horizon), ..self.cursor.clone() };
        let mut by_reporter = BTreeMap::<_, Vec<Spot>>::new();
        for (spot, verdict) in verdicts {
            let verdict = verdict.or_else(|| self.service.is_repeat(&spot).then_some(Withheld::Repeat));
            after.count(verdict.map_or(Cursor::UPLOADED, Withheld::name), 1);
            match verdict {
                None => {
                    self.probe.clear("the reporter's call");
                    let reporter = (spot.listener.reporter.clone(), spot.listener.reporter_grid.clone());
                    by_reporter.entry(reporter).or_default().push(spot);
                }
                Some(Withheld::Simulated) => self.probe.describe("withholding simulated and replayed signals"),
                Some(Withheld::PlaceholderReporter) => {
                    let reason = "spots heard under a placeholder call are not uploaded; set station.call to your own";
                    self.probe.raise("the reporter's call", State::Degraded, reason);
                }
                Some(_) => {}
            }
        }
        Ok(Batch { parcels: by_reporter.into_values().collect(), after })
    }

    fn rule_against(&self, spot: &Spot, now: DateTime<Utc>) -> Option<Withheld> {
        self.service.rule_against(spot).or_else(|| self.rules.against(spot, now))
    }

    /// Whether a stronger spot of the same transmission goes out in this one's place. Of equals, the first does.
    fn has_better_copy(&self, entry: &Entry<Spot>, now: DateTime<Utc>) -> Result<bool, StoreError> {
        let spot = &entry.record;
        Ok(self.store.spots_beside(spot)?.iter().any(|Entry { id, record: other }| {
            (other.snr_db, entry.id) > (spot.snr_db, *id)
                && (&other.listener.reporter, other.band) == (&spot.listener.reporter, spot.band)
                && self.service.wants_only_one(spot, other)
                && self.rule_against(other, now).is_none()
        }))
    }

    fn show_figures(&self) {
        self.probe.figure("uploaded_total", self.cursor.uploaded() as f64);
        self.probe.figure("withheld_total", self.cursor.withheld().map(|(_, spots)| spots as f64).sum());
        self.probe.figure("pending", self.store.count_after::<Spot>(self.cursor.position) as f64);
    }
}

#[cfg(test)]
mod tests {
    use chrono::TimeDelta;

    use super::*;
    use crate::health::Health;
    use crate::worker::Workers;

    /// Takes two spots at a time, for as many messages as it is told.
    struct Ledger {
        received: Vec<Spot>,
        messages_left: usize,
    }

    impl Service for Ledger {
        const NAME: &str = "ledger";

        fn rule_against(&self, _: &Spot) -> Option<Withheld> {
            None
        }

        fn wants_only_one(&self, _: &Spot, _: &Spot) -> bool {
            true
        }

        fn send(&mut self, spots: &[Spot]) -> anyhow::Result<Receipt> {
            self.messages_left = self.messages_left.checked_sub(1).ok_or(anyhow::anyhow!("down"))?;
            let sent = spots.len().min(2);
            self.received.extend_from_slice(&spots[..sent]);
            Ok(Receipt { sent, reply: "thanks".to_owned() })
        }
    }

    fn uploader(store: &Store, messages_left: usize) -> Uploader<Ledger> {
        let context = Context { store, health: &Health::default(), workers: &Workers::new() };
        let rules = Rules { public: true, upload_assisted: false, beacon_call: None };
        Uploader::new(Ledger { received: Vec::new(), messages_left }, rules, context)
    }

    /// Spots from a day ago, each in a slot of its own.
    fn spots(count: i64) -> Vec<Spot> {
        let spot = Spot::example("2026-03-14T12:00:00Z", "wspr", 7_038_600, "G4ABC IO91 23", -20.0);
        let start = DateTime::from_timestamp(Utc::now().timestamp() - 86_400, 0).unwrap();
        (0..count).map(|n| Spot { time: start + TimeDelta::minutes(2 * n), ..spot.clone() }).collect()
    }

    fn outcomes(store: &Store) -> String {
        serde_json::to_string(&store.cursor("ledger").unwrap().outcomes).unwrap()
    }

    #[test]
    fn the_best_copy_goes_out_for_each_reporter() {
        let (store, _directory) = Store::temporary(&Health::default());
        let mut uploader = uploader(&store, usize::MAX);
        let spot = spots(1).remove(0);
        let copy = |receiver: &str, reporter: &str, snr_db, assisted| {
            let mut copy = Spot { snr_db, assisted, ..spot.clone() };
            (copy.listener.receiver, copy.listener.reporter) = (Some(receiver.to_owned()), Some(reporter.to_owned()));
            copy
        };
        store.add([
            copy("whip", "W1AW", -20.0, false),
            copy("loop", "W1AW", -15.0, false),
            copy("dipole", "W1AW", -15.0, false),
            copy("beam", "W1AW", -10.0, true),
            copy("beverage", "W1AW/B", -25.0, false),
        ]);
        assert!(uploader.catch_up(1) && uploader.catch_up(5));
        let receivers: Vec<_> = uploader.service.received.iter().flat_map(|spot| &spot.listener.receiver).collect();
        assert_eq!(receivers, ["loop", "beverage"]);
        assert_eq!(outcomes(&store), r#"{"assisted":1,"uploaded":2,"weaker_copy":2}"#);
    }

    #[test]
    fn an_outage_within_a_batch_neither_loses_nor_repeats() {
        let (store, _directory) = Store::temporary(&Health::default());
        let (mut uploader, spots) = (uploader(&store, 1), spots(5));
        store.add(spots.clone());
        assert!(!uploader.catch_up(5));
        assert_eq!(uploader.probe.status().state, State::Degraded);
        uploader.service.messages_left = 2;
        assert!(uploader.catch_up(5));
        assert_eq!((&uploader.service.received, uploader.probe.status().state), (&spots, State::Ok));
    }

    #[test]
    fn a_restart_sends_what_was_unsent_and_nothing_from_before_uploading_began() {
        let (store, _directory) = Store::temporary(&Health::default());
        let spots = spots(6);
        store.add(spots[..2].to_vec());
        let mut first = uploader(&store, 1);
        store.add(spots[2..].to_vec());
        assert!(first.catch_up(4) && !first.catch_up(6));
        let mut second = uploader(&store, usize::MAX);
        assert!(second.catch_up(6));
        assert_eq!((&first.service.received[..], &second.service.received[..]), (&spots[2..4], &spots[4..]));
    }

    #[test]
    fn uploading_goes_on_while_the_disk_is_full() {
        let (store, _directory) = Store::temporary(&Health::default());
        let (mut uploader, spots) = (uploader(&store, usize::MAX), spots(600));
        store.fill_disk(true);
        store.add(spots.clone());
        assert!(uploader.catch_up(600));
        assert_eq!(uploader.service.received, spots);
    }

    #[test]
    fn a_public_service_is_never_handed_a_test_spot() {
        let (store, _directory) = Store::temporary(&Health::default());
        let (mut uploader, mut spots) = (uploader(&store, usize::MAX), spots(2));
        spots[0].listener.simulated = true;
        spots[1].listener.reporter = Some("N0CALL".to_owned());
        store.add(spots);
        assert!(uploader.catch_up(2));
        assert_eq!(uploader.service.received, []);
        assert_eq!(outcomes(&store), r#"{"placeholder_reporter":1,"simulated":1}"#);
        assert!(uploader.probe.status().reason.contains("station.call"));
    }
}
