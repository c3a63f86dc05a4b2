//! The store on a disk, and among people, that do not treat it well.

use std::fs;
use std::os::unix::fs::FileExt;
use std::time::{Duration, Instant};

use rusqlite::Connection;

use super::tests::{START, records, reopen, spots};
use super::*;
use crate::plumbing::health::{Health, State, Status};
use crate::plumbing::worker::Workers;

fn status(health: &Health) -> Status {
    health.snapshot().remove(0)
}

fn found(directory: &Path) -> Vec<Spot> {
    records(Reader::open(directory).unwrap().spots(&Filter::default(), SortOrder::OldestFirst, None, 9999).unwrap())
}

fn ids(store: &Store, position: i64) -> Vec<i64> {
    store.after::<Spot>(position, 9999).unwrap().entries.iter().map(|entry| entry.id).collect()
}

fn reading(fft_dbfs_hz: f64, dial_hz: u64) -> Noise {
    Noise {
        time: START.parse().unwrap(),
        receiver: "hf".to_owned(),
        dial_hz,
        low_hz: None,
        high_hz: None,
        fft_dbfs_hz: Some(fft_dbfs_hz),
        rms_dbfs_hz: None,
        calibration_db: None,
        overloads: 0,
    }
}

/// Overwrites the first page of a table in a closed database.
fn wreck(directory: &Path, table: &str) {
    let path = directory.join(DATABASE_FILE);
    let sql = "SELECT (rootpage - 1) * page_size FROM sqlite_schema, pragma_page_size WHERE name = ?";
    let offset: i64 = Connection::open(&path).unwrap().query_row(sql, [table], |row| row.get(0)).unwrap();
    fs::File::options().write(true).open(path).unwrap().write_all_at(&[0x55; 512], offset as u64).unwrap();
}

/// A store with 100 spots and a reading, one of whose tables has then been wrecked.
fn wrecked(table: &str) -> (Store, Health, tempfile::TempDir) {
    let health = Health::default();
    let (store, directory) = Store::temporary(&health);
    store.commit(Batch { spots: spots(100), noise: vec![reading(-120.0, 1_836_600)], ..Batch::default() });
    drop(store);
    wreck(directory.path(), table);
    (
        Store::open(directory.path(), health.probe(crate::plumbing::health::Kind::Store, "spots")).unwrap(),
        health,
        directory,
    )
}

#[test]
fn ids_that_went_out_from_memory_are_not_given_out_again_after_a_crash() {
    let (mut store, directory) = Store::temporary(&Health::default());
    store.add(spots(2));
    for _ in 0..2 {
        store.fill_disk(true);
        store.add(spots(500).split_off(2));
        let seen = store.last_id::<Spot>();
        drop(store);
        store = reopen(&directory).unwrap();
        assert_eq!(store.resume_from::<Spot>(seen), 2);
        store.fill_disk(true);
        store.add(spots(1000).split_off(600));
        assert_eq!(ids(&store, store.resume_from::<Spot>(seen)).len(), 400);
    }
}

#[test]
fn rows_are_counted_across_the_leaps_of_their_ids() {
    let (mut store, directory) = Store::temporary(&Health::default());
    for run in 1..=3 {
        store.add(spots(3 * run).split_off(3 * run as usize - 3));
        drop(store);
        store = reopen(&directory).unwrap();
    }
    let positions = [vec![0], ids(&store, 0)].concat();
    assert!(positions[9] < 1 << 53);
    let counts = positions.iter().map(|&position| store.count_after::<Spot>(position));
    assert_eq!(Vec::from_iter(counts), [9, 8, 7, 6, 5, 4, 3, 2, 1, 0]);
    assert_eq!(store.count_after::<Spot>(61), 6);
}

#[test]
fn a_database_that_is_deleted_or_moved_while_in_use_comes_back_whole() {
    let mishaps: [fn(&Path); 4] = [
        |directory| fs::remove_dir_all(directory).unwrap(),
        |directory| fs::rename(directory.join(DATABASE_FILE), directory.join("moved")).unwrap(),
        |directory| fs::remove_file(directory.join(DATABASE_FILE)).unwrap(),
        |directory| fs::remove_file(directory.join("bandskim.sqlite-wal")).unwrap(),
    ];
    for mishap in mishaps {
        let health = Health::default();
        let (store, directory) = Store::temporary(&health);
        store.add(spots(10));
        mishap(directory.path());
        store.add(spots(20).split_off(10));
        let status = status(&health);
        assert!(status.state == State::Degraded && status.reason.contains("put back whole"), "{status:?}");
        assert!(matches!(reopen(&directory), Err(StoreError::InUse(_))));

        // What a crash would leave.
        let crashed = tempfile::tempdir().unwrap();
        for name in [DATABASE_FILE, "bandskim.sqlite-wal"] {
            fs::copy(directory.path().join(name), crashed.path().join(name)).unwrap();
        }
        assert_eq!(found(crashed.path()), spots(20));
        if fs::rename(directory.path().join("moved"), crashed.path().join(DATABASE_FILE)).is_ok() {
            fs::remove_file(crashed.path().join("bandskim.sqlite-wal")).unwrap();
            assert_eq!(found(crashed.path()), spots(10));
        }
    }
}

#[test]
fn a_file_that_takes_the_database_s_place_is_left_alone_until_the_next_start() {
    let health = Health::default();
    let (store, directory) = Store::temporary(&health);
    let copy = directory.path().join("copy");
    store.add(spots(5));
    back_up(directory.path(), &copy).unwrap();
    store.add(spots(10));
    fs::rename(copy, directory.path().join(DATABASE_FILE)).unwrap();
    store.add(spots(20).split_off(10));
    let status = status(&health);
    assert!(status.state == State::Failed && status.reason.contains("restart bandskim"), "{status:?}");
    store.close().unwrap();
    drop(store);
    reopen(&directory).unwrap();
    assert_eq!(found(directory.path()), [&spots(5), &spots(20)[10..]].concat());
}

#[test]
fn what_a_stop_could_not_commit_is_there_after_the_next_start_with_its_ids_and_cursors() {
    let (store, directory) = Store::temporary(&Health::default());
    let mut cursor = store.open_cursor::<Spot>("uploader");
    store.add(spots(2));
    store.fill_disk(true);
    store.commit(Batch { spots: spots(500).split_off(2), noise: vec![reading(-120.0, 1_836_600)], ..Batch::default() });
    cursor.position = 300;
    store.save_cursor(&cursor);
    store.close().unwrap();
    drop(store);

    for _ in 0..2 {
        let store = reopen(&directory).unwrap();
        assert_eq!((store.cursor("uploader").as_ref(), ids(&store, 0)), (Some(&cursor), Vec::from_iter(1..=500)));
        assert_eq!((found(directory.path()), store.last_id::<Noise>()), (spots(500), 1));
    }
    assert!(!directory.path().read_dir().unwrap().any(|file| format!("{file:?}").contains("unsaved")));
}

#[test]
fn after_a_stop_the_file_alone_holds_everything() {
    let ((store, directory), elsewhere) = (Store::temporary(&Health::default()), tempfile::tempdir().unwrap());
    store.add(spots(10));
    store.close().unwrap();
    fs::copy(directory.path().join(DATABASE_FILE), elsewhere.path().join(DATABASE_FILE)).unwrap();
    assert_eq!(found(elsewhere.path()), spots(10));
}

#[test]
fn a_bad_row_is_set_aside_and_the_others_are_stored() {
    let health = Health::default();
    let (store, directory) = Store::temporary(&health);
    let wild = |level: f64, dial_hz| Noise { calibration_db: Some(level), ..reading(level, dial_hz) };
    let mut batch = Batch { spots: spots(3), ..Batch::default() };
    batch.noise = vec![wild(1e308, 1), wild(-1e308, 2), wild(-60.0, 3)];
    batch.spots[2].snr_db = f64::NAN;
    store.commit(batch);
    let status = status(&health);
    assert_eq!((status.state, status.figures["bad_rows_total"]), (State::Degraded, 3.0));
    assert_eq!((found(directory.path()), store.after::<Noise>(0, 9).unwrap().entries.len()), (spots(2), 1));
    let sql = "SELECT json ->> 'message' FROM bad_rows WHERE destination = 'spots'";
    let message: String = store.writer().connection.query_row(sql, [], |row| row.get(0)).unwrap();
    assert_eq!(message, spots(3)[2].message);
}

/// All that the dashboard reads from the summaries.
fn overview(store: &Store) -> Result<String, StoreError> {
    let (reader, filter) = (store.reader()?, Filter::default());
    Ok(format!("{:?}", (reader.activity(&filter)?, reader.heard(&filter, 99)?, reader.noise_series(&filter)?)))
}

#[test]
fn a_commit_rebuilds_the_summary_that_stands_in_its_way() {
    let batch = || Batch {
        spots: spots(120),
        noise: vec![reading(-120.0, 1_836_600), reading(-110.0, 3_568_600)],
        calls: vec![KnownCall::new("G4ABC", Utc::now())],
        ..Batch::default()
    };
    let (sound, _directory) = Store::temporary(&Health::default());
    sound.commit(batch());
    for table in ["activity", "heard", "hourly_noise", "calls"] {
        let (store, health, directory) = wrecked(table);
        store.commit(batch());
        let status = status(&health);
        assert!(status.state == State::Degraded && status.reason.contains("has been rebuilt"), "{table}: {status:?}");
        assert_eq!((overview(&store).unwrap(), store.calls().unwrap().len()), (overview(&sound).unwrap(), 1));
        back_up(directory.path(), &directory.path().join("copy")).unwrap();
    }
    sound.writer().connection.execute_batch("DROP TABLE heard").unwrap();
    sound.add(spots(121));
    assert_eq!(sound.reader().unwrap().heard(&Filter::default(), 99).unwrap().stations.len(), 6);
}

#[test]
fn the_inspector_rebuilds_a_summary_that_no_commit_touches() {
    let (store, _health, directory) = wrecked("heard");
    store.writer().connection.execute_batch("DELETE FROM activity").unwrap();
    assert!(matches!(overview(&store), Err(StoreError::Damaged(_))) && found(directory.path()).is_empty());
    let (workers, began) = (Workers::new(), Instant::now());
    store.start_inspector(&workers).unwrap();
    while overview(&store).is_err() {
        assert!(began.elapsed() < Duration::from_secs(120));
        std::thread::sleep(Duration::from_millis(20));
    }
    assert_eq!(found(directory.path()), spots(100));
}

#[test]
fn damage_to_the_spots_is_named_with_a_cure_that_loses_no_new_one() {
    let (store, health, directory) = wrecked("spots_by_channel");
    let identity = store.identity().to_owned();
    store.add(spots(120).split_off(100));
    let Status { state, reason, .. } = status(&health);
    assert!(state == State::Failed && reason.contains("damaged") && reason.contains("--restore"), "{reason}");
    assert!(!reason.contains("space"));

    fs::rename(directory.path().join(DATABASE_FILE), directory.path().join("damaged")).unwrap();
    store.close().unwrap();
    drop(store);
    assert_eq!(reopen(&directory).unwrap().identity(), identity);
    assert!(found(directory.path()).ends_with(&spots(120)[100..]));
}
