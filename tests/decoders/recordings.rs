//! Off-air recordings, which are not ours to ship. `BANDSKIM_RECORDINGS` names their folder: for each mode it has a
//! folder for each receiver, with a `known.tsv` of file and message for what other decoders found there.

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

/// The number that opens a column of the first table row in `page` that names `mode`.
fn figure(page: &str, mode: &str, column: usize) -> f64 {
    let opening = format!("| {}", mode.to_uppercase());
    let row = page.lines().find(|line| line.starts_with(&opening)).unwrap();
    row.split('|').nth(column).unwrap().split_whitespace().next().unwrap().parse().unwrap()
}

/// The README gives our decodes over those of WSJT-X, to two places, and the page on performance gives WSJT-X's count.
fn assert_the_readme_s_ratio(mode: &str, found_count: usize) {
    let promised = figure(include_str!("../../README.md"), mode, 2);
    let ratio = found_count as f64 / figure(include_str!("../../docs/performance.md"), mode, 4);
    println!("{mode}: {found_count} decodes, a ratio of {ratio:.3}");
    assert!(ratio + 0.005 >= promised, "{mode}: {ratio:.3} against the README's {promised}");
}

#[test]
#[ignore = "needs off-air recordings"]
fn we_find_nearly_all_that_others_find_together_and_as_many_more_as_the_readme_says() {
    for (mode, is_in_readme) in [("ft8", true), ("ft4", false), ("wspr", true), ("jt9", false)] {
        let (mut known_count, mut found_count, mut shared_count) = (0, 0, 0);
        for receiver in folder(mode).read_dir().unwrap().map(|entry| entry.unwrap().path()) {
            let listing = std::fs::read_to_string(receiver.join("known.tsv")).unwrap();
            let known: BTreeSet<String> =
                listing.lines().map(|line| line.split('\t').take(2).collect::<Vec<_>>().join("\t")).collect();
            let found: BTreeSet<String> = decode(&receiver, mode).iter().map(line).collect();
            known_count += known.len();
            found_count += found.len();
            shared_count += found.intersection(&known).count();
        }
        assert!(known_count > 0 && found_count >= known_count, "{mode}: {found_count} against {known_count}");
        assert!(shared_count * 100 >= known_count * 94, "{mode}: {shared_count} of {known_count}");
        if is_in_readme {
            assert_the_readme_s_ratio(mode, found_count);
        }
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
