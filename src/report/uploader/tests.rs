use chrono::{DateTime, TimeDelta};

use super::*;
use crate::plumbing::health::Health;
use crate::plumbing::worker::Workers;
use crate::report::rules::{MAX_AGE, Repeats, Rules};
use crate::store::Store;

/// Takes two spots at a time, for as many messages as it is told.
struct Ledger {
    received: Vec<Spot>,
    messages_left: usize,
}

impl Service for Ledger {
    fn send(&mut self, spots: &[Spot]) -> Result<Receipt, Failure> {
        self.messages_left = self.messages_left.checked_sub(1).ok_or(anyhow::anyhow!("down"))?;
        let sent = spots.len().min(2);
        self.received.extend_from_slice(&spots[..sent]);
        Ok(Receipt { sent, added: sent, reply: "thanks".to_owned() })
    }
}

const PUBLIC: Rules = Rules { public: true, upload_assisted: false, beacon_call: None, max_age: MAX_AGE };

fn uploader(store: &Store, messages_left: usize) -> Uploader<Ledger> {
    uploader_under(PUBLIC, store, messages_left)
}

fn uploader_under(rules: Rules, store: &Store, messages_left: usize) -> Uploader<Ledger> {
    let context = Context { store, health: &Health::default(), workers: &Workers::new() };
    let repeats = Some(Repeats::new(TimeDelta::minutes(1)));
    let policy = Policy { name: "ledger", rules, rule_against: |_| None, wants_only_one: |_, _| true, repeats };
    Uploader::new(Ledger { received: Vec::new(), messages_left }, policy, Duration::from_secs(60), context)
}

impl Uploader<Ledger> {
    /// Sorts and sends at once. Returns how many spots are left.
    fn catch_up(&mut self) -> usize {
        let horizon = self.sort();
        self.round(Round::Last, horizon);
        self.probe.status().figures["pending"] as usize
    }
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
    store.add([copy("whip", "W1AW", -20.0, false)]);
    uploader.sort();
    store.add([
        copy("loop", "W1AW", -15.0, false),
        copy("dipole", "W1AW", -15.0, false),
        copy("beam", "W1AW", -10.0, true),
        copy("beverage", "W1AW/B", -25.0, false),
    ]);
    assert_eq!(uploader.catch_up(), 0);
    let receivers: Vec<_> = uploader.service.received.iter().flat_map(|spot| &spot.listener.receiver).collect();
    assert_eq!(receivers, ["loop", "beverage"]);
    assert_eq!(outcomes(&store), r#"{"assisted":1,"uploaded":2,"weaker_copy":2}"#);
}

#[test]
fn an_outage_within_a_batch_neither_loses_nor_repeats() {
    let (store, _directory) = Store::temporary(&Health::default());
    let (mut uploader, spots) = (uploader(&store, 1), spots(5));
    store.add(spots.clone());
    assert_eq!(uploader.catch_up(), 3);
    assert_eq!(uploader.probe.status().state, State::Degraded);
    uploader.service.messages_left = 2;
    assert_eq!(uploader.catch_up(), 0);
    assert_eq!((&uploader.service.received, uploader.probe.status().state), (&spots, State::Ok));
}

#[test]
fn a_restart_sends_what_was_unsent_and_nothing_from_before_uploading_began() {
    let (store, _directory) = Store::temporary(&Health::default());
    let spots = spots(6);
    store.add(spots[..2].to_vec());
    let mut first = uploader(&store, 1);
    store.add(spots[2..].to_vec());
    assert_eq!(first.catch_up(), 2);
    let mut second = uploader(&store, usize::MAX);
    assert_eq!(second.catch_up(), 0);
    assert_eq!((&first.service.received[..], &second.service.received[..]), (&spots[2..4], &spots[4..]));
}

#[test]
fn uploading_goes_on_while_the_disk_is_full() {
    let (store, _directory) = Store::temporary(&Health::default());
    let (mut uploader, spots) = (uploader(&store, usize::MAX), spots(600));
    store.fill_disk(true);
    store.add(spots.clone());
    assert_eq!(uploader.catch_up(), 0);
    assert_eq!(uploader.service.received, spots);
}

#[test]
fn a_public_service_is_never_handed_a_test_spot() {
    let (store, _directory) = Store::temporary(&Health::default());
    let (mut uploader, mut spots) = (uploader(&store, usize::MAX), spots(2));
    spots[0].listener.simulated = true;
    spots[1].listener.reporter = Some("N0CALL".to_owned());
    store.add(spots);
    assert_eq!(uploader.catch_up(), 0);
    assert_eq!(uploader.service.received, []);
    assert_eq!(outcomes(&store), r#"{"placeholder_reporter":1,"simulated":1}"#);
    assert!(uploader.probe.status().reason.contains("station.call"));
}

#[test]
fn test_spots_that_were_queued_for_this_machine_do_not_follow_to_a_public_address() {
    let (store, _directory) = Store::temporary(&Health::default());
    let (mut local, mut spots) = (uploader_under(Rules { public: false, ..PUBLIC }, &store, 0), spots(2));
    spots[0].listener.simulated = true;
    store.add(spots.clone());
    assert_eq!(local.catch_up(), 2);
    let mut public = uploader(&store, usize::MAX);
    assert_eq!((public.catch_up(), &public.service.received[..]), (0, &spots[1..]));
    assert_eq!(outcomes(&store), r#"{"simulated":1,"uploaded":1}"#);
}

#[test]
fn an_outage_of_any_length_gives_up_nothing_and_retention_spares_what_waits() {
    let (store, _directory) = Store::temporary(&Health::default());
    let (mut uploader, spots) = (uploader(&store, 0), spots(5));
    store.add(spots.clone());
    assert!((0..10 * MAX_REFUSALS).all(|_| uploader.catch_up() == 5));
    while store.delete_some_before(Utc::now()).unwrap() {}
    uploader.service.messages_left = usize::MAX;
    assert_eq!((uploader.catch_up(), &uploader.service.received), (0, &spots));
}

#[test]
fn the_future_is_never_sent_but_a_clock_that_is_behind_after_a_power_cut_loses_nothing() {
    let (store, _directory) = Store::temporary(&Health::default());
    let mut before = uploader(&store, usize::MAX);
    store.add([Spot { time: Utc::now() + TimeDelta::minutes(30), ..spots(1).remove(0) }]);
    assert_eq!((before.catch_up(), outcomes(&store)), (0, r#"{"in_future":1}"#.to_owned()));

    // The same spot, as a clock that was half an hour further on would have queued it.
    let mut cursor = store.cursor("ledger").unwrap();
    cursor.queues.insert("W1AW FN31pr".to_owned(), [cursor.position].into());
    store.save_cursor(&cursor);
    let mut after = uploader(&store, usize::MAX);
    assert_eq!((after.catch_up(), after.probe.status().state), (1, State::Degraded));
    assert_eq!((before.service.received, after.service.received), (vec![], vec![]));
}
