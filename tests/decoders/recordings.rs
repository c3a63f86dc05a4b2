//! Off-air recordings, which are not ours to ship. `BANDSKIM_RECORDINGS` names their folder: for each mode it has a
//! folder for each receiver, with a `known.tsv` of what other decoders found there: file, message, SNR, and which
//! decoders.

use std::collections::BTreeSet;
use std::path::PathBuf;

use serde_json::Value;

use super::{decode, messages};

fn folder(name: &str) -> PathBuf {
    PathBuf::from(std::env::var_os("BANDSKIM_RECORDINGS").expect("BANDSKIM_RECORDINGS names the folder")).join(name)
}

/// A spot as `known.tsv` spells it, with hashed calls left blank.
fn line(spot: &Value) -> String {
    let words =
        spot["message"].as_str().unwrap().split(' ').map(|word| if word.starts_with('<') { "<>" } else { word });
    format!("{}\t{}", spot["file"].as_str().unwrap(), words.collect::<Vec<_>>().join(" "))
}

/// Our decodes over those of WSJT-X 2.6.1, as the README's table of figures gives them.
fn promised_ratio(mode: &str) -> Option<f64> {
    let opening = format!("| {} | ", mode.to_uppercase());
    let cells = include_str!("../../README.md").lines().find_map(|line| line.strip_prefix(&opening))?;
    Some(cells.split(' ').next()?.parse().expect("the README gives a ratio"))
}

#[test]
#[ignore = "needs off-air recordings"]
fn we_find_nearly_all_that_others_find_together_and_as_many_more_as_the_readme_says() {
    assert!(promised_ratio("ft8").and(promised_ratio("wspr")).is_some());
    for mode in ["ft8", "ft4", "wspr", "jt9"] {
        let (mut known_count, mut found_count, mut shared_count, mut peer_count) = (0, 0, 0, 0);
        for receiver in folder(mode).read_dir().unwrap().map(|entry| entry.unwrap().path()) {
            let listing = std::fs::read_to_string(receiver.join("known.tsv")).unwrap();
            let known: BTreeSet<String> =
                listing.lines().map(|line| line.split('\t').take(2).collect::<Vec<_>>().join("\t")).collect();
            let found: BTreeSet<String> = decode(&receiver, mode).iter().map(line).collect();
            let decoders = listing.lines().filter_map(|line| line.rsplit('\t').next());
            peer_count += decoders.filter(|decoders| decoders.split(',').any(|name| name == "2.6.1")).count();
            known_count += known.len();
            found_count += found.len();
            shared_count += found.intersection(&known).count();
        }
        assert!(known_count > 0 && found_count >= known_count, "{mode}: {found_count} against {known_count}");
        assert!(shared_count * 100 >= known_count * 94, "{mode}: {shared_count} of {known_count}");
        // The README rounds to two places.
        let ratio = found_count as f64 / peer_count as f64;
        println!("{mode}: {found_count} against the peer's {peer_count}, a ratio of {ratio:.3}");
        assert!(peer_count > 0 && ratio + 0.005 >= promised_ratio(mode).unwrap_or(1.0), "{mode}: {ratio:.3}");
    }
}

#[test]
#[ignore = "needs off-air recordings"]
fn the_rarer_modes_decode() {
    let cases: [(&str, &[&str]); 10] = [
        ("fst4-60", &["CQ N5TM EL29", "CQ K9KFR EN71"]),
        ("jt4a", &["K1JT DF2ZC JO30"]),
        ("jt4f", &["G3WDG OK1KIR RRR"]),
        ("jt65b", &["DL7UAE"]),
        ("msk144", &["CQ W4IMD EM84", "CQ KD9VV EN71"]),
        ("q65-30a", &["K1JT K9AN R-16"]),
        ("q65-60a", &["W7GJ N8JX EN73", "W7GJ N0TB -15", "W7GJ W1VD FN31", "W7GJ VE1JF RRR"]),
        ("q65-60d", &["VK7MO K6QPV DM12"]),
        ("q65-120d", &["VK3WE VK7MO QE37"]),
        ("qra64c", &["G3WDG DL7YC JO62"]),
    ];
    for (mode, texts) in cases.into_iter().chain([("fsk441", &["QSO TNX"][..])]) {
        let spots = decode(&folder("other").join(mode), mode);
        assert!(texts.iter().all(|text| messages(&spots).iter().any(|found| found.contains(text))), "{spots:?}");
    }
}

#[test]
#[ignore = "needs off-air recordings"]
fn a_band_full_of_the_obsolete_ft8_gives_nothing() {
    assert_eq!(messages(&decode(&folder("other/obsolete-ft8"), "ft8")), [""; 0]);
}
