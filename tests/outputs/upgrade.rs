//! What a release stored opens, whole, in every later one.

use std::fs::{self, File};
use std::io::Write;

use serde_json::Value;

use crate::rig::{Node, bandskim};

/// Each store, with the spots, noise and uploads that its own release exported from it.
const RELEASED: [(&str, &str); 1] = [(include_str!("released/store_1.sql"), include_str!("released/store_1.jsonl"))];

#[test]
fn every_released_store_gives_the_same_exports() {
    for (sql, exported) in RELEASED {
        let folder = tempfile::tempdir().unwrap();
        rusqlite::Connection::open(folder.path().join("bandskim.sqlite")).unwrap().execute_batch(sql).unwrap();
        let export = |flags: &[&str]| {
            let query = ["spots", "--json", "--data-dir", folder.path().to_str().unwrap()];
            String::from_utf8(bandskim(query.iter().chain(flags)).stdout).unwrap()
        };
        let now = [&[][..], &["--noise"], &["--uploads"]].map(export).concat();
        assert_eq!(now.lines().count(), exported.lines().count(), "{now}");
        for (now, then) in now.lines().zip(exported.lines()) {
            let [now, then] = [now, then].map(|line| serde_json::from_str::<Value>(line).unwrap());
            assert!(then.as_object().unwrap().iter().all(|(key, value)| now[key] == *value), "{now} was {then}");
        }
    }
}

/// The first release's store, with more of what its upgrade must deal with: a beacon with a compound call, a hash that
/// was given the name of an FT8 station, readings of an impossible level, and readers that are under way.
fn first_store(sections: &str) -> Node {
    let node = Node::new(sections);
    fs::create_dir(node.data()).unwrap();
    let more = "
        INSERT INTO spots SELECT 4, 1, time_ms, 1500, -9, 0, 0, NULL, 'PJ4/K1ABC 37', 'PJ4/K1ABC', NULL, 37, 0, 0, 0,
            NULL, NULL FROM spots WHERE id = 1;
        INSERT INTO spots SELECT 5, 1, time_ms, 1520, -9, 0, 0, NULL, '<G4ABC> FK52UD 37', 'G4ABC', 'FK52UD', 37, 0, 0,
            0, NULL, NULL FROM spots WHERE id = 1;
        UPDATE activity SET spots = 4 WHERE channel = 1;
        INSERT INTO calls VALUES ('PJ4/K1ABC', 1767268800000);
        INSERT INTO noise VALUES (1767268920000, 'hf', 14095600, 2, -79.29, NULL, -30, 3),
            (1767269040000, 'hf', 14095600, 3, 1e308, -1e308, 1e308, 0);
        REPLACE INTO journals VALUES ('spots', 5), ('noise', 3);
        INSERT INTO cursors VALUES ('wsprnet', 'spots', 1, 4, '{\"uploaded\":2,\"other_mode\":1}'),
            ('mqtt noise', 'noise', 0, 2, '{\"uploaded\":2}'), ('north/d1/spots', 'remote', 0, 77, '{}');";
    node.database().execute_batch(&[RELEASED[0].0, more].concat()).unwrap();
    node
}

fn rows(node: &Node, query: &str) -> Vec<String> {
    let database = node.database();
    let mut select = database.prepare(query).unwrap();
    let columns = select.column_count();
    let row = |row: &rusqlite::Row| {
        let values = (0..columns).map(|column| format!("{:?}", row.get_unwrap::<_, rusqlite::types::Value>(column)));
        Ok(Vec::from_iter(values).join(" "))
    };
    select.query_map([], row).unwrap().map(Result::unwrap).collect()
}

#[test]
fn the_upgrade_from_schema_1_keeps_every_spot_reading_and_position() {
    let queries = [
        "SELECT * FROM identity",
        "SELECT * FROM journals",
        "SELECT * FROM spots JOIN channels ON channel = channels.id ORDER BY spots.id",
        "SELECT time_ms, receiver, dial_hz, id, fft_dbfs_hz, rms_dbfs_hz, calibration_db, overloads FROM noise",
        "SELECT name, journal, start, position, outcomes FROM cursors",
    ];
    // The summary of the noise is the one that stopped the first release from storing.
    for is_summary_damaged in [false, true] {
        let node = first_store("");
        if is_summary_damaged {
            node.wreck("hourly_noise");
        }
        let before = queries.map(|query| rows(&node, query));
        assert_eq!((node.export_json(&[]).len(), node.export_json(&["--noise"]).len()), (5, 3));
        assert_eq!(rows(&node, "PRAGMA user_version"), ["Integer(2)"]);
        assert_eq!(queries.map(|query| rows(&node, query)), before);
        let means = "SELECT round(fft_sum / fft_count, 2), round(rms_sum / rms_count, 2), overloads FROM hourly_noise";
        assert_eq!(rows(&node, means), ["Real(-108.29) Real(-107.41) Integer(3)"]);
    }
}

#[test]
fn after_the_upgrade_only_the_calls_of_beacons_answer_to_a_beacon_s_hash() {
    let receiver = "[[receiver]]\npipe = '-'\nformat = 's16'\nsample_rate = 12000\ndial_hz = 14095600\n";
    let mut node = first_store(&format!("{receiver}modes = ['wspr']\nstart_time = '2026-01-01T13:00:00Z'\n"));
    let slot = node.directory.path().join("slot.wav");
    let mut pipe = node.start_station();
    let messages = ["<PJ4/K1ABC> FK52UD 37", "<ZS6QJA> KG32AB 37", "<ZL2ENP> JO62QM 37", "<G4ABC> FK52UD 37"];
    let mut noise = fastrand::Rng::with_seed(1);
    for message in messages {
        assert!(bandskim(["encode", "--mode", "wspr", "--output", slot.to_str().unwrap(), message]).status.success());
        let audio = fs::read(&slot).unwrap();
        let samples = audio[audio.len() - 120 * 12_000 * 2..].as_chunks().0.iter();
        let noisy =
            samples.flat_map(|&sample| (i16::from_le_bytes(sample) / 100 + noise.i16(-4000..4000)).to_le_bytes());
        pipe.write_all(&Vec::from_iter(noisy)).unwrap();
    }
    drop(pipe);
    node.wait();
    let spots = node.export_json(&["--since", "2026-01-01T13:00"]);
    let calls = Vec::from_iter(spots.iter().map(|spot| spot["call"].as_str()));
    assert_eq!(calls, [Some("PJ4/K1ABC"), Some("ZS6QJA"), None, None]);
}

#[test]
fn a_query_does_not_upgrade_the_store_under_an_older_release_that_is_running() {
    let node = first_store("");
    let lock = File::create(node.data().join("bandskim.lock")).unwrap();
    lock.lock().unwrap();
    assert_eq!((node.export_json(&[]).len(), node.export_json(&["--noise"]).len()), (5, 3));
    assert_eq!(rows(&node, "PRAGMA user_version"), ["Integer(1)"]);
}
