//! What a release stored opens, whole, in every later one.

use serde_json::Value;

use crate::rig::bandskim;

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
