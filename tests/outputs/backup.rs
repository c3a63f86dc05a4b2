//! `spots --backup` and `--restore`.

use std::fs;
use std::sync::atomic::{AtomicBool, Ordering};

use serde_json::Value;

use crate::api::Events;
use crate::rig::{Rig, bandskim, call, cq};

fn spots(numbers: std::ops::Range<usize>) -> Vec<Value> {
    numbers.map(|n| cq(&call(n), "IO91")).collect()
}

fn path(rig: &Rig, name: &str) -> String {
    rig.hub.directory.path().join(name).to_str().unwrap().to_owned()
}

#[test]
fn a_backup_ends_beside_a_writer_that_never_rests_and_restores_a_damaged_store() {
    let mut rig = Rig::start("");
    rig.hear(&spots(0..500));
    let (backup, writer, is_done) = (path(&rig, "Bob's backup é.sqlite"), rig.hub.database(), AtomicBool::new(false));
    // Over the 100 pages that SQLite's shell copies between its looks at the writer.
    writer.execute_batch("CREATE TABLE ballast AS SELECT 0 AS n, zeroblob(4000000); CREATE TABLE busy (n)").unwrap();
    std::thread::scope(|scope| {
        let is_done = &is_done;
        scope.spawn(move || {
            while !is_done.load(Ordering::Relaxed) {
                writer.execute("INSERT INTO busy VALUES (1)", []).ok();
            }
        });
        let args = ["spots", "--config", &path(&rig, "bandskim.toml"), "--backup", &backup];
        let outputs = [bandskim(args), bandskim(args)];
        is_done.store(true, Ordering::Relaxed);
        assert!(outputs.iter().all(|output| output.status.success()), "{outputs:?}");
    });
    let stored = rig.hub.export_json(&[]);

    // A crash leaves a log, which belongs to the damaged file and not to the backup.
    rig.hear(&spots(500..510));
    rig.hub.crash();
    fs::write(rig.hub.data().join("bandskim.sqlite"), "rubble").unwrap();
    rig.hub.export(&["--restore", &backup]);
    assert_eq!(rig.hub.export_json(&[]), stored);
    let files = rig.hub.data().read_dir().unwrap().map(|file| fs::read(file.unwrap().path()).unwrap());
    assert_eq!(files.filter(|contents| contents == b"rubble").count(), 1);
}

#[test]
fn the_event_stream_skips_nothing_after_the_store_is_set_back() {
    let mut rig = Rig::start("");
    let backup = path(&rig, "backup.sqlite");
    rig.hear(&spots(0..3));
    rig.hub.export(&["--backup", &backup]);
    rig.hear(&spots(3..9));
    let set_backs: [&dyn Fn(&Rig); 3] = [
        &|rig| drop(rig.hub.export(&["--restore", &backup])),
        &|rig| _ = fs::copy(&backup, rig.hub.data().join("bandskim.sqlite")).unwrap(),
        &|rig| fs::remove_dir_all(rig.hub.data()).unwrap(),
    ];
    for (set_back, first) in set_backs.into_iter().zip([100, 200, 300]) {
        let last_id = rig.hub.get("/api/spots")["last_id"].clone();
        rig.hub.stop();
        set_back(&rig);
        rig.hub.start_hub();
        rig.greet();
        rig.hear(&spots(first..first + 20));
        let mut events = Events::open(&rig, "", &format!("Last-Event-ID: {last_id}\r\n"));
        (first..first + 20).for_each(|n| assert_eq!(events.next_spot()["call"], call(n)));
    }
}

#[test]
fn neither_command_destroys_a_file_by_mistake() {
    let mut rig = Rig::start("");
    rig.hear(&spots(0..3));
    let [config, live, backup, cut] =
        ["bandskim.toml", "data/bandskim.sqlite", "backup.sqlite", "cut.sqlite"].map(|name| path(&rig, name));
    rig.hub.export(&["--backup", &backup]);
    let whole = fs::read(&backup).unwrap();
    fs::write(&cut, &whole[..whole.len() / 2]).unwrap();
    let refuses = |args: &[&str], complaint: &str| {
        let output = bandskim([&["spots", "--config", &config], args].concat());
        let message = String::from_utf8_lossy(&output.stderr);
        assert!(!output.status.success() && message.contains(complaint), "{args:?}: {message}");
    };
    refuses(&["--backup", &config], "is not an earlier backup");
    refuses(&["--backup", &live], "is not an earlier backup");
    refuses(&["--backup", &path(&rig, "data")], "is not an earlier backup");
    refuses(&["--backup", &path(&rig, "nowhere/backup")], "check its folder");
    refuses(&["--backup", &backup, "--since", "1h"], "cannot be used with");
    refuses(&["--restore", &backup], "stop it");
    let missing = path(&rig, "missing");
    rig.hub.stop();
    [&config, &cut, &missing].iter().for_each(|file| refuses(&["--restore", file], "is not a backup"));
    assert_eq!(rig.hub.export_json(&[]).len(), 3);
}
