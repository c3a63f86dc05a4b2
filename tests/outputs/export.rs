use serde_json::json;

use crate::rig::{Rig, bandskim, beacon, cq, noise, with};

#[test]
fn spots_and_noise_are_queried_and_exported_beside_a_running_station() {
    let mut rig = Rig::start("");
    rig.hear(&[
        with(&cq("G4ABC", "IO91"), json!({"time": "2026-03-14T12:00:15Z"})),
        with(&beacon("VK2AB", "QF56"), json!({"time": "2026-03-14T23:58:00Z"})),
        with(&cq("JA1XYZ", "PM95"), json!({"time": "2026-03-15T00:00:00Z"})),
    ]);
    rig.measure_noise(&[noise(1, -120.5)]);
    let hub = &rig.hub;

    for (args, expected) in [
        ("--since 2026-03-14T12:01", "VK2AB JA1XYZ"),
        ("--until 2026-03-15", "G4ABC VK2AB"),
        ("--band 20,10m", "G4ABC JA1XYZ"),
        ("--mode WSPR", "VK2AB"),
        ("--call ja1xyz", "JA1XYZ"),
        ("--limit 2", "VK2AB JA1XYZ"),
        ("--limit 9", "G4ABC VK2AB JA1XYZ"),
    ] {
        let spots = hub.export_json(&Vec::from_iter(args.split(' ')));
        assert_eq!(
            Vec::from_iter(spots.iter().map(|spot| spot["call"].as_str().unwrap())).join(" "),
            expected,
            "{args}"
        );
    }
    assert!(
        hub.export(&["--format", "all-txt"])
            .starts_with("260314_120015    14.074 Rx FT8    -12  0.2 1234 CQ G4ABC IO91\n")
    );
    let all_wspr = hub.export(&["--format", "ALL_WSPR.TXT"]);
    assert!(all_wspr.starts_with("260314 2358 -24  0.20   7.0400663  VK2AB QF56 23 "), "{all_wspr}");
    assert_eq!(all_wspr.split_whitespace().count(), 17);
    assert!(
        hub.export(&["--format", "csv"])
            .contains("\n2026-03-14T23:58:00Z,wspr,40m,7038600,1466.27,7040066.27,-24,0.2,0,0.125,")
    );
    let table = hub.export(&[]);
    assert!(table.contains(" 7040066.27 ") && table.contains(" 0.125 "), "{table}");
    assert!(hub.export(&["--noise", "--format", "csv"]).ends_with(",north/hf,7038600,-120.5,-119.5,-140.5,-139.5,2\n"));
    assert_eq!(hub.export_json(&["--noise", "--band", "20m"]).len(), 0);
}

#[test]
fn mistakes_are_named_with_their_cure() {
    let (rig, empty) = (Rig::start(""), tempfile::tempdir().unwrap());
    let config = rig.hub.config();
    let (config, empty) = (config.to_str().unwrap(), empty.path().to_str().unwrap());
    for (args, complaint) in [
        (&["spots", "--data-dir", empty][..], "run the station first"),
        (&["spots", "--config", config, "--since", "14/03/26"], "2026-03-14"),
        (&["spots", "--config", config, "--since", "1h", "--until", "2h"], "earlier than --until"),
        (&["spots", "--config", config, "--noise", "--format", "all-txt"], "table, csv or json"),
        (&["hub", "--config", config], "another bandskim is already using"),
    ] {
        let output = bandskim(args);
        let message = String::from_utf8_lossy(&output.stderr);
        assert!(!output.status.success() && message.contains(complaint), "{args:?}: {message}");
    }
}
