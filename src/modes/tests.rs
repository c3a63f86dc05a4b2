//! The tones that the original encoders give for known messages.

use crate::modes::encode;

/// Compares the tones column of a table with our tones for its `message` column.
fn check(mode: &str, table: &str) {
    let mut rows = table.lines().filter(|line| !line.starts_with('#')).map(|line| line.split('\t').collect::<Vec<_>>());
    let header = rows.next().unwrap();
    let column = |name| header.iter().position(|&heading| heading == name);
    let mut checked = 0;
    for row in rows {
        let text = row[column("decoded").or(column("message")).unwrap()];
        // The original encoders alter what does not fit; ours refuses, and names the altered text.
        let sent = encode(mode.parse().unwrap(), text).or_else(|error| match error {
            crate::message::PackError::Altered { arrives_as, .. } => encode(mode.parse().unwrap(), &arrives_as),
            error => Err(error),
        });
        let tones: String = sent.unwrap().tones().iter().map(u8::to_string).collect();
        assert_eq!(tones, row[column("symbols").or(column("tones")).unwrap()].replace(' ', ""), "{text}");
        checked += 1;
    }
    assert!(checked > 10);
}

#[test]
fn every_vector_gives_its_tones() {
    check("ft8", include_str!("../../tests/vectors/ft8.tsv"));
    check("ft4", include_str!("../../tests/vectors/ft4.tsv"));
    check("wspr", include_str!("../../tests/vectors/wspr.tsv"));
    check("fst4-60", include_str!("../../tests/vectors/fst4.tsv"));
    check("fst4w-120", include_str!("../../tests/vectors/fst4w.tsv"));
    check("jt9", include_str!("../../tests/vectors/jt9.tsv"));
    check("jt4a", include_str!("../../tests/vectors/jt4.tsv"));
    check("jt65a", include_str!("../../tests/vectors/jt65.tsv"));
    check("q65-30a", include_str!("../../tests/vectors/q65.tsv"));
    check("qra64a", include_str!("../../tests/vectors/qra64.tsv"));
}
