use std::fs;

use chrono::TimeDelta;
use rusqlite::Connection;
use tempfile::TempDir;

use super::*;
use crate::message::Fix;
use crate::modes::Mode;
use crate::plumbing::health::{Health, Kind, State};

impl Store {
    /// A store in a directory that is deleted with the returned guard.
    pub fn temporary(health: &Health) -> (Self, TempDir) {
        let directory = TempDir::new().unwrap();
        (Self::open(directory.path(), health.probe(Kind::Store, "spots")).unwrap(), directory)
    }

    pub fn add(&self, spots: impl IntoIterator<Item = Spot>) {
        self.commit(Batch { spots: Vec::from_iter(spots), ..Batch::default() });
    }

    /// Tries at once to write whatever waits in memory.
    pub fn flush(&self) {
        self.writer().save().ok();
    }

    /// Makes SQLite answer as it does on a full disk, or stop doing so.
    pub fn fill_disk(&self, full: bool) {
        let pages = if full { 1 } else { i32::MAX };
        self.writer().connection.pragma_update(None, "max_page_count", pages).unwrap();
    }
}

pub(super) const START: &str = "2026-03-14T22:00:00Z";

/// A spot every five minutes from 22:00, going round three senders and two channels.
pub(super) fn spots(count: i64) -> Vec<Spot> {
    let spot = |n: i64| {
        let mut spot = match n % 2 {
            0 => Spot::example(
                START,
                "ft8",
                14_074_000,
                ["CQ K1ABC FN42", "CQ G4ABC IO91", "K1ABC VK2AB -10"][n as usize % 3],
                -10.0,
            ),
            _ => Spot::example(
                START,
                "wspr",
                7_038_600,
                ["K1ABC FN42 37", "G4ABC IO91 23", "VK2AB QF56 30"][n as usize % 3],
                -20.0,
            ),
        };
        spot.time += TimeDelta::minutes(5 * n);
        spot
    };
    (0..count).map(spot).collect()
}

pub(super) fn records<R>(entries: Vec<Entry<R>>) -> Vec<R> {
    entries.into_iter().map(|entry| entry.record).collect()
}

pub(super) fn reopen(directory: &TempDir) -> Result<Store, StoreError> {
    Store::open(directory.path(), Health::default().probe(Kind::Store, "spots"))
}

#[test]
fn spots_cursors_and_calls_survive_a_restart() {
    let (store, directory) = Store::temporary(&Health::default());
    let cursor =
        Cursor { position: 2, outcomes: [("uploaded".to_owned(), 2)].into(), ..store.open_cursor::<Spot>("x") };
    let time = START.parse().unwrap();
    let fix = Some(Fix { grid: "FK52ud".parse().unwrap(), time });
    let calls = vec![KnownCall::new("G4ABC", time), KnownCall { fix, ..KnownCall::beacon("PJ4/K1ABC", time) }];
    store.commit(Batch { spots: spots(5), calls: calls.clone(), cursors: vec![cursor.clone()], ..Batch::default() });
    drop(store);

    let store = reopen(&directory).unwrap();
    assert_eq!(store.open_cursor::<Spot>("x"), cursor);
    assert_eq!(records(store.after::<Spot>(2, 10).unwrap().entries), spots(5)[2..]);
    assert_eq!(store.calls().unwrap(), calls);
    assert_eq!(store.open_cursor::<Spot>("newcomer").position, 5);
}

#[test]
fn a_spot_is_stored_once() {
    let (store, _directory) = Store::temporary(&Health::default());
    store.add(spots(3));
    store.add(spots(4));
    assert_eq!(records(store.after::<Spot>(0, 10).unwrap().entries), spots(4));
    assert_eq!(store.reader().unwrap().activity(&Filter::default()).unwrap().iter().map(|a| a.spots).sum::<i64>(), 4);
}

#[test]
fn paged_searches_find_what_a_plain_scan_finds() {
    let (store, _directory) = Store::temporary(&Health::default());
    store.add(spots(60).into_iter().rev());
    let reader = store.reader().unwrap();
    let (since, until) = (parse_time("2026-03-14 22:35").ok(), parse_time("2026-03-15T01:05Z").ok());
    for filter in [
        Filter::default(),
        Filter { since, until, ..Filter::default() },
        Filter { bands: vec!["40m".parse().unwrap()], since, ..Filter::default() },
        Filter { call: Some(" k1abc".to_owned()), modes: vec![Mode::FT8], until, ..Filter::default() },
        Filter { receiver: Some("vhf".to_owned()), ..Filter::default() },
    ] {
        let mut expected: Vec<_> = spots(60).into_iter().filter(|spot| filter.allows(spot)).collect();
        assert_eq!(expected.is_empty(), filter.receiver.is_some());
        for order in [SortOrder::OldestFirst, SortOrder::NewestFirst] {
            let mut found = Vec::new();
            while let page = reader.spots(&filter, order, found.last().map(Place::of), 7).unwrap()
                && !page.is_empty()
            {
                found.extend(page);
            }
            assert_eq!(records(found), expected, "{filter:?} {order:?}");
            expected.reverse();
        }
    }
}

#[test]
fn a_station_keeps_its_locator_across_bands() {
    let (store, _directory) = Store::temporary(&Health::default());
    store.add(spots(60));
    let heard = store.reader().unwrap().heard(&Filter::default(), 100).unwrap();
    assert_eq!((heard.unique_calls, heard.stations.len()), (3, 6));
    assert!(heard.stations.iter().all(|station| station.grid.is_some()));
    assert_eq!(heard.farthest.iter().map(|s| s.call.as_str()).collect::<Vec<_>>(), ["VK2AB", "G4ABC", "K1ABC"]);
}

#[test]
fn receivers_are_compared_on_what_both_heard() {
    let (store, _directory) = Store::temporary(&Health::default());
    store.add(spots(3));
    store.add(spots(2).into_iter().map(|mut spot| {
        spot.listener.receiver = Some("loop".to_owned());
        Spot { snr_db: spot.snr_db + 3.0, ..spot }
    }));
    let compared = store.reader().unwrap().compare_receivers(&Filter::default()).unwrap();
    let figures: Vec<_> =
        compared.iter().map(|c| (c.spots, c.unique_calls, c.exclusive_calls, c.snr_advantage_db)).collect();
    assert_eq!(figures, [(3, 3, 1, Some(-3.0)), (2, 2, 0, Some(3.0))]);
}

#[test]
fn a_long_noise_series_holds_hourly_means() {
    let (store, _directory) = Store::temporary(&Health::default());
    let start: DateTime<Utc> = START.parse().unwrap();
    let reading = |n: i32| Noise {
        time: start + TimeDelta::minutes(2) * n,
        receiver: "hf".to_owned(),
        dial_hz: 7_038_600,
        // As across an upgrade, the first readings do not name their passband.
        low_hz: (n > 29).then_some(1400),
        high_hz: (n > 29).then_some(1600),
        fft_dbfs_hz: Some(f64::from(n - 130)),
        rms_dbfs_hz: (n == 3).then_some(-100.0),
        calibration_db: Some(-10.0),
        overloads: 1,
    };
    store.commit(Batch { noise: (0..31).chain([5]).map(reading).collect(), ..Batch::default() });
    let points = |range| {
        let filter =
            Filter { since: Some(start - range), until: Some(start + TimeDelta::hours(2)), ..Filter::default() };
        let series = store.reader().unwrap().noise_series(&filter).unwrap().remove(0);
        Vec::from_iter(series.points.iter().map(|point| (point.fft, point.rms, point.overloads)))
    };
    assert_eq!(points(TimeDelta::days(7)), [(Some(-125.5), Some(-110.0), 30), (Some(-110.0), None, 1)]);
    assert_eq!(
        (points(TimeDelta::hours(1)).len(), points(TimeDelta::hours(1))[3]),
        (31, (Some(-137.0), Some(-110.0), 1))
    );
}

#[test]
fn a_full_disk_is_reported_and_loses_nothing() {
    let health = Health::default();
    let (store, directory) = Store::temporary(&health);
    store.add(spots(2));
    store.fill_disk(true);
    store.add(spots(500).split_off(2));
    let status = &health.snapshot()[0];
    assert!(status.state == State::Failed && status.reason.contains("disk is full"), "{status:?}");
    assert_eq!(records(store.after::<Spot>(0, 1000).unwrap().entries), spots(500));

    store.fill_disk(false);
    store.flush();
    assert_eq!(health.snapshot()[0].state, State::Ok);
    drop(store);
    assert_eq!(reopen(&directory).unwrap().after::<Spot>(0, 1000).unwrap().entries.len(), 500);
}

#[test]
fn retention_spares_what_is_recent_or_unsent() {
    let (store, _directory) = Store::temporary(&Health::default());
    let mut cursor = store.open_cursor::<Spot>("uploader");
    store.add(spots(60));
    let left_after_deleting = |cursor: &Cursor| {
        store.save_cursor(cursor);
        while store.delete_some_before(parse_time("2026-03-15 01:30").unwrap()).unwrap() {}
        store.reader().unwrap().spots(&Filter::default(), SortOrder::OldestFirst, None, 100).unwrap().len()
    };
    assert_eq!(left_after_deleting(&cursor), 60);
    cursor.position = 20;
    assert_eq!(left_after_deleting(&cursor), 48);
    cursor.position = 60;
    assert_eq!(left_after_deleting(&cursor), 24);
}

#[test]
fn a_second_instance_is_refused() {
    let directory = TempDir::new().unwrap();
    let _first = DirectoryLock::acquire(directory.path()).unwrap();
    assert!(matches!(DirectoryLock::acquire(directory.path()), Err(StoreError::InUse(_))));
}

#[test]
fn files_that_are_not_ours_are_left_alone() {
    let (store, directory) = Store::temporary(&Health::default());
    drop(store);
    let path = directory.path().join(DATABASE_FILE);
    Connection::open(&path).unwrap().pragma_update(None, "user_version", 99).unwrap();
    assert!(matches!(reopen(&directory), Err(StoreError::TooNew(_))));
    Connection::open(&path).unwrap().pragma_update(None, "application_id", 1).unwrap();
    assert!(matches!(reopen(&directory), Err(StoreError::Foreign(_))));
    fs::write(&path, "a letter to my aunt, who has never heard of SQLite").unwrap();
    assert!(matches!(reopen(&directory), Err(StoreError::Unreadable { .. })));
    assert!(fs::read_to_string(&path).unwrap().starts_with("a letter"));
}

#[test]
fn times_are_read_as_people_write_them() {
    for typed in [
        "2026-03-14T22:00:00Z",
        "2026-03-14 22:00",
        "2026-03-14t22:00z",
        "2026-03-14T23:00:00+01:00",
        "2026-03-14 22:00:00 UTC",
    ] {
        assert_eq!(parse_time(typed), Ok(START.parse().unwrap()), "{typed}");
    }
    assert_eq!((parse_time("1.5 h").unwrap() - Utc::now()).num_minutes(), -90);
    for wrong in ["", "yesterday", "14/03/2026", "-3h", "9999999999999999999d", "é"] {
        assert!(parse_time(wrong).is_err(), "{wrong}");
    }
}
