use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use chrono::{DateTime, Utc};

use super::*;

const NOW: DateTime<Utc> = DateTime::UNIX_EPOCH;
const FORMATS: [MessageFormat; 4] =
    [MessageFormat::Wsjt77, MessageFormat::Beacon50, MessageFormat::Wspr50, MessageFormat::Jt72];

fn book_for(text: &str) -> CallBook {
    let mut book = CallBook::default();
    text.split(' ').filter_map(call::unbracket).for_each(|call| book.insert(KnownCall::beacon(call, NOW)));
    book
}

fn round_trip(format: MessageFormat, text: &str) -> Message {
    let payload = format.pack(text).unwrap_or_else(|error| panic!("{error}"));
    format.unpack(payload, &book_for(text), NOW).unwrap()
}

fn check_vectors(format: MessageFormat, table: &str) {
    let mut rows = table.lines().filter(|line| !line.starts_with('#')).map(|line| line.split('\t').collect::<Vec<_>>());
    let header = rows.next().unwrap();
    let column = |name| header.iter().position(|title| title.starts_with(name));
    let mut checked = 0;
    for row in rows {
        let payload = u128::from_str_radix(row[column("payload").unwrap()], 2).unwrap();
        let arrives_as = match (column("decoded"), row[0]) {
            (Some(decoded), _) => row[decoded],
            (None, "K1ABC FN42 35") => "K1ABC FN42 37",
            (None, "3DA0AB KG53 30") => "3D0AB KG53 30",
            (None, text) => text,
        };
        assert_eq!(format.unpack(payload, &book_for(row[0]), NOW).map(|m| m.text).as_deref(), Some(arrives_as));
        if arrives_as == row[0] || row[0].starts_with("3DA0") {
            assert_eq!(format.pack(row[0]), Ok(payload), "{}", row[0]);
        } else {
            assert!(format.pack(row[0]).is_err(), "{} arrives altered", row[0]);
        }
        checked += 1;
    }
    assert!(checked > 30);
}

#[test]
fn payloads_match_those_of_wsjtx() {
    check_vectors(MessageFormat::Wsjt77, include_str!("../../tests/vectors/ft8.tsv"));
    check_vectors(MessageFormat::Wsjt77, include_str!("../../tests/vectors/message77.tsv"));
    check_vectors(MessageFormat::Beacon50, include_str!("../../tests/vectors/fst4w.tsv"));
    check_vectors(MessageFormat::Wspr50, include_str!("../../tests/vectors/wspr.tsv"));
    check_vectors(MessageFormat::Jt72, include_str!("../../tests/vectors/message72.tsv"));
}

#[test]
fn the_sender_and_locator_are_found_in_every_type() {
    for (text, sender, grid) in [
        ("CQ DX K1ABC FN42", Some("K1ABC"), Some("FN42")),
        ("W9XYZ K1ABC/R R FN42", Some("K1ABC/R"), Some("FN42")),
        ("K1ABC W9XYZ RR73", Some("W9XYZ"), None),
        ("PJ4/K1ABC <W9XYZ> 73", Some("W9XYZ"), None),
        ("<W9XYZ> PJ4/K1ABC", Some("PJ4/K1ABC"), None),
        ("K1ABC RR73; W9XYZ <KH1/KH7Z> -08", Some("KH1/KH7Z"), None),
        ("TU; W9XYZ K1ABC R 579 MA", Some("K1ABC"), None),
        ("<G4ABC/P> <PA9XYZ> R 580071 JO22DB", Some("PA9XYZ"), Some("JO22DB")),
        ("TNX K1ABC 73", None, None),
    ] {
        let message = round_trip(MessageFormat::Wsjt77, text);
        assert_eq!((message.sender.as_deref(), message.grid.as_deref()), (sender, grid), "{text}");
    }
}

#[test]
fn the_sender_and_locator_are_found_in_72_bits() {
    for (text, sender, grid, is_cq) in [
        ("CQ EU K1ABC FN42", Some("K1ABC"), Some("FN42"), true),
        ("CQ DX ZA/K1ABC", Some("ZA/K1ABC"), None, true),
        ("DE K1ABC/QRP FN42", Some("K1ABC/QRP"), Some("FN42"), false),
        ("K1ABC/P 3DA0XY", Some("3DA0XY"), None, false),
        ("K1ABC W9XYZ RR73", Some("W9XYZ"), None, false),
        ("K1ABC W9XYZ +05", Some("W9XYZ"), None, false),
        ("K1ABC 73", None, None, false),
        ("TNX K1ABC 73", None, None, false),
    ] {
        let message = round_trip(MessageFormat::Jt72, text);
        assert_eq!(
            (message.sender.as_deref(), message.grid.as_deref(), message.is_cq),
            (sender, grid, is_cq),
            "{text}"
        );
    }
}

#[test]
fn an_unknown_hash_names_nobody() {
    let payload = MessageFormat::Wsjt77.pack("W9XYZ <PJ4/K1ABC> -11").unwrap();
    let message = MessageFormat::Wsjt77.unpack(payload, &CallBook::default(), NOW).unwrap();
    assert_eq!((message.text.as_str(), &message.sender), ("W9XYZ <...> -11", &None));
    assert_eq!(message.full_calls, ["W9XYZ"]);
    assert!(round_trip(MessageFormat::Wsjt77, "W9XYZ <PJ4/K1ABC> -11").sender_is_hashed());
}

#[test]
fn text_that_would_change_is_refused() {
    for text in ["", "CQ PJ4/K1ABC FK52", "CQ K1ABC -10 TNX", "K1ABC/R W9XYZ/P FN42", "CQ <K1ABC> FN42", "GRÜSSE"] {
        assert!(MessageFormat::Wsjt77.pack(text).is_err(), "{text}");
    }
    let error = MessageFormat::Wspr50.pack("k1abc  fn42 35").unwrap_err().to_string();
    assert!(error.contains(r#"would arrive as "K1ABC FN42 37""#), "{error}");
}

#[test]
fn bits_that_no_encoder_sends_are_rejected() {
    let pack = |text| MessageFormat::Wsjt77.pack(text).unwrap();
    let (roger, first_suffix) = (1 << 18, 1 << 48);
    for payload in [
        0,
        1 << 77 | pack("CQ K1ABC FN42"),
        pack("CQ K1ABC FN42") | roger,
        pack("CQ K1ABC FN42") | first_suffix,
        pack("K1ABC W9XYZ 73") | roger,
        pack("K1ABC W9XYZ EN37") + 1,
        pack("K1ABC W9XYZ -31") + 8,
        pack("K1ABC FN42 37") | 1 << 6,
        pack("CQ PJ4/K1ABC") | 1 << 4,
    ] {
        assert_eq!(MessageFormat::Wsjt77.unpack(payload, &CallBook::default(), NOW), None, "{payload:077b}");
    }
}

const CALL: &str = "([A-PR-Z]|[A-PR-Z][A-Z0-9]|[24-9][A-Z])[0-9][A-Z]{1,3}";
const GRID: &str = "[A-R]{2}[0-9]{2}";

fn matching(pattern: String) -> impl Strategy<Value = String> {
    proptest::string::string_regex(&pattern).unwrap()
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(77), ..ProptestConfig::with_cases(2000) })]

    #[test]
    fn contacts_arrive_as_sent(
        text in matching(format!("(CQ( [A-Z]{{1,4}})? {CALL} {GRID})|({CALL}(/R)? {CALL} (R?-[1-4][0-9]|RRR|73|{GRID}))"))
    ) {
        prop_assert_eq!(round_trip(MessageFormat::Wsjt77, &text).text, text);
    }

    #[test]
    fn contacts_arrive_as_sent_in_72_bits(
        text in matching(format!(
            "(CQ( [A-Z]{{2}}| [1-9][0-9]{{2}})? {CALL} [M-R][A-Q][0-9]{{2}})|({CALL} {CALL} (R?[+-][1-4][0-9]|RRR|RO|73))|\
             ((CQ|QRZ|DE) ([A-Z]{{2}}99/{CALL}|{CALL}/MM) FN42)|({CALL}/P {CALL})"
        ).replace("[A-PR-Z][A-Z0-9]", "[A-DF-PR-Z][A-Z0-8]").replace("[A-PR-Z]", "[A-DF-PR-Z]"))
    ) {
        let message = round_trip(MessageFormat::Jt72, &text);
        prop_assert_eq!((message.kind, message.text), (MessageKind::Standard, text));
    }

    #[test]
    fn beacons_arrive_as_sent(text in matching(format!("({CALL} {GRID}|[A-Z]{{1,3}}/{CALL}|{CALL}/[A-Z0-9]) [1-5][037]"))) {
        for format in [MessageFormat::Wsjt77, MessageFormat::Beacon50, MessageFormat::Wspr50] {
            prop_assert_eq!(&round_trip(format, &text).text, &text);
        }
    }

    #[test]
    fn any_text_is_sent_faithfully_or_refused(text in "[ -~é]{0,20}|((CQ|R|TU;|<?K1ABC>?|[+-]?[0-9]{1,6}|FN42|6é) ){1,6}") {
        for format in FORMATS {
            if format.pack(&text).is_ok() {
                prop_assert_eq!(round_trip(format, &normalise(&text)).text, normalise(&text));
            }
        }
    }

    #[test]
    fn whatever_unpacks_can_be_sent_again(bits: u128) {
        for format in FORMATS {
            let message = format.unpack(bits >> (128 - format.bits()), &CallBook::default(), NOW);
            if let Some(message) = message.filter(|m| !m.text.contains("<...>") && !m.text.contains("  ")) {
                prop_assert!(format.pack(&message.text).is_ok(), "{}", message.text);
            }
        }
    }
}
