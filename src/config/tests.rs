//! Mistyped configs: whatever the slip, the answer is a plan or one line of text.

use proptest::prelude::*;
use proptest::sample::{Index, select};
use proptest::test_runner::RngSeed;

use super::*;

const EXAMPLES: [&str; 3] = [
    include_str!("../../configs/airspy-hf.toml"),
    include_str!("../../configs/multi-band.toml"),
    include_str!("../../configs/rtl-sdr.toml"),
];

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn a_slip_is_accepted_or_explained_in_one_line(
        place: Index,
        typed in select(vec!["", "é", "\"", "99999999999", "-", "e99", "\n", "[", "`", "\\", "\0"]),
    ) {
        for example in EXAMPLES {
            let lines: Vec<_> = example.lines().filter_map(|line| line.split('#').next()).collect();
            let mut text = lines.join("\n");
            let start = place.index(text.len());
            text.replace_range(start..=start, typed);
            if let Err(error) = Config::parse(&text) {
                let message = format!("{error:#}");
                prop_assert!(!message.contains('\n') && (message.starts_with("line ") || message.starts_with("receiver ")), "{message}");
            }
        }
    }

    #[test]
    fn any_value_of_any_key_is_accepted_or_explained_in_one_line(
        key in select(vec![
            "gain", "ppm", "hop", "clock", "format", "sample_rate", "dial_hz", "moonbounce", "grid", "call", "rtl_tcp",
            "bands", "modes", "start_time", "[beacon]\nturn", "[beacon]\npower_dbm", "[beacon]\nrigctld",
            "[mqtt]\naddress", "[wsprnet]\nurl", "[wsprnet]\ninterval_s", "[[receiver.schedule]]\nfrom",
        ]),
        value in r"(?i)(|['\x22\[]|\[')(é|\\|[0-9]{1,20}|[-+_.:/ ,\[\]]|e99|nan|inf|true|list|sunset|[mhk]|.){0,6}(|['\x22\]]|'\])",
    ) {
        let text = format!("[station]\ncall = 'K1ABC'\ngrid = 'FN42'\n[[receiver]]\ndevice = 'a'\n{key} = {value}");
        if let Err(error) = Config::parse(&text) {
            let message = format!("{error:#}");
            prop_assert!(!message.contains('\n') && (message.starts_with("line ") || message.starts_with("receiver ")), "{message}");
        }
    }
}

#[test]
fn paths_are_relative_to_the_config() {
    let text = "[station]\ncall = 'K1ABC'\ngrid = 'FN42'\ndata_dir = 'data'\n\
                [[receiver]]\npipe = '-'\nformat = 's16'\nsample_rate = 12000\ndial_hz = 7074000";
    let mut config = Config::parse(text).unwrap();
    config.resolve_paths(Path::new("/etc/bandskim"));
    assert_eq!(config.station.data_dir(), Path::new("/etc/bandskim/data"));
    assert_eq!(config.receivers[0].pipe.as_deref(), Some(Path::new("-")));
}

#[test]
fn quotes_around_numbers_and_capitals_in_choices_are_forgiven() {
    let config = |keys: &str| {
        let text =
            format!("[station]\ncall = 'K1ABC'\ngrid = 'FN42'\n[[receiver]]\ndevice = 'a'\nbands = ['20m']\n{keys}");
        Config::parse(&text).map(|config| format!("{config:?}")).map_err(|error| error.to_string())
    };
    assert_eq!(
        config("gain = '20'\nppm = \"-1.5\"\nhop = 'LIST'\nswap_iq = 'True'").unwrap(),
        config("gain = 20\nppm = -1.5\nhop = 'list'\nswap_iq = true").unwrap()
    );
    assert!(config("ppm = '1'\nhop = 'Lisst'").unwrap_err().starts_with("line 8: unknown value `Lisst`"));
}

#[test]
fn an_unknown_code_page_is_harmless_in_a_comment_and_refused_in_a_value() {
    assert!(text_of(b"a = 1 # f\xFCr\n").is_ok());
    assert!(text_of(b"a = 1\nb = 'f\xFCr'\n").unwrap_err().to_string().starts_with("line 2: "));
}
