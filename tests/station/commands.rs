//! The commands that need no radio.

use std::collections::BTreeSet;

use crate::rig::{Outcome, Rig, assert_heard, messages, number};

#[test]
fn the_demo_hears_three_bands_and_leaves_nothing_behind() {
    let rig = Rig::new();
    std::fs::create_dir(rig.path("tmp")).unwrap();
    let mut station =
        rig.start_with("", rig.command("demo --json --listen 127.0.0.1:0").env("TMPDIR", rig.path("tmp")));
    station.wait_until("three bands are heard", |station| {
        station.spots().iter().map(|spot| spot["band"].as_str()).collect::<BTreeSet<_>>().len() == 3
    });
    assert!(station.stop().iter().all(|spot| spot["simulated"] == true));
    assert!(station.log().contains("http://127.0.0.1:"));
    assert_eq!(rig.path("tmp").read_dir().unwrap().count(), 0);
}

#[test]
fn init_writes_a_valid_config_and_never_overwrites_one() {
    let rig = Rig::new();
    assert!(rig.run("init --call k1abc --grid fn42HN --device driver=airspy --bands 6M").is_success);
    let plan = rig.run("check").stdout;
    assert!(
        ["K1ABC in FN42hn", "2.5 MS/s", "50313000 Hz", "WSPRnet off"].iter().all(|part| plan.contains(part)),
        "{plan}"
    );
    rig.run("init").assert_refused(&["exists already", "--force"]);
    assert!(rig.text("bandskim.toml").contains("K1ABC"));
}

#[test]
fn every_example_config_is_valid() {
    let rig = Rig::new();
    for name in ["template", "rtl-sdr", "airspy-hf", "multi-band"] {
        let path = format!("{}/configs/{name}.toml", env!("CARGO_MANIFEST_DIR"));
        let outcome = Outcome::of(rig.command("check --config").arg(path));
        assert!(outcome.is_success && outcome.stdout.contains("wspr"), "{name}: {}", outcome.stderr);
    }
}

#[test]
fn a_config_means_the_same_however_it_is_typed_and_saved() {
    let rig = Rig::new();
    let plan = |bytes: &[u8]| {
        rig.write("bandskim.toml", bytes);
        let outcome = rig.run("check");
        assert!(outcome.is_success, "{}", outcome.stderr);
        outcome.stdout
    };
    let config = |[call, grid, rate, band, mode, dial]: [&str; 6]| {
        format!(
            "[station]\ncall = '{call}'\ngrid = '{grid}'\n[[receiver]]\ndevice = 'driver=rtlsdr'\nsample_rate = {rate}\n\
             bands = ['{band}']\nmodes = ['{mode}']\nextra_dials = [{{ dial_hz = {dial} }}]\n"
        )
    };
    let clean = plan(config(["K1ABC", "FN42hn", "2400000", "20m", "ft8", "14090000"]).as_bytes());
    assert_eq!(plan(config(["K1ABC", "FN42HN", "2.4e6", "20M", "FT8", "'14090 kHz'"]).as_bytes()), clean);
    let typed = format!(
        "\u{FEFF}{}",
        config([" k1abc", "fn42hn", "'2.4M'", "20 m", "Ft8", "'14.090 MHz'"]).replace('\n', "\r\n")
    );
    assert_eq!(plan(typed.as_bytes()), clean);
    for bytes in [u16::to_le_bytes, u16::to_be_bytes] {
        assert_eq!(plan(&typed.encode_utf16().flat_map(bytes).collect::<Vec<_>>()), clean);
    }
}

#[test]
fn a_mistake_in_the_config_gets_its_place_and_its_cure() {
    let rig = Rig::new();
    rig.run("run").assert_refused(&["bandskim.toml", "bandskim init"]);
    let good = "[station]\ncall = 'K1ABC'\ngrid = 'FN42'\n[[receiver]]\nname = 'hf'\ndevice = 'driver=airspyhf'\nbands = ['20m']\n";
    let cases: [(&str, &str, &[&str]); 16] = [
        ("call =", "callsign =", &["line 2", "did you mean `call`"]),
        ("grid =", "locator =", &["line 3", "did you mean `grid`"]),
        ("[[receiver]]", "[[reciever]]", &["line 4", "did you mean `receiver`"]),
        ("[[receiver]]", "[receiver]", &["line 4", "double brackets"]),
        ("'K1ABC'", "'K1 ABC'", &["line 2", "not a call sign"]),
        ("'K1ABC'", "“K1ABC”", &["line 2", "straight quotes"]),
        ("'FN42'", "'ZZ99'", &["line 3", "FN42hn"]),
        ("grid = 'FN42'", "", &["[station] with a call and a grid"]),
        ("'20m'", "'21m'", &["line 7", "20m, 17m"]),
        ("['20m']", "'20m'", &["line 7", "square brackets"]),
        ("'20m'", "'20m', '40m', '10m'", &["receiver \"hf\"", "do not fit", "912 kS/s", "hop"]),
        ("['20m']", "['20m']\nmodes = ['ft9']", &["line 8", "ft8"]),
        ("['20m']", "['2190m']\nmodes = ['ft8']", &["no dial for ft8 on 2190m", "extra_dials"]),
        ("['20m']", "['20m']\nextra_dials = [{ dial_hz = 14.09 }]", &["line 8", "14.09 MHz"]),
        ("['20m']", "['20m']\nformat = 'cu8'", &["format has no effect"]),
        ("device = 'driver=airspyhf'", "", &["receiver \"hf\"", "exactly one of device"]),
    ];
    for (right, wrong, words) in cases {
        rig.write("bandskim.toml", good.replace(right, wrong));
        rig.run("check").assert_refused(&[&["bandskim.toml"], words].concat());
    }
}

#[test]
fn encode_writes_a_whole_slot_that_decodes_again() {
    let rig = Rig::new();
    for (mode, seconds, message) in [("FT8", 15, "K1ABC W9XYZ -09"), ("wspr", 120, "K1ABC FN42 37")] {
        assert!(rig.run(&format!("encode --mode {mode} --output slot.wav {message}")).is_success);
        assert_eq!(rig.read("slot.wav").len(), 44 + 2 * 12_000 * seconds);
        let spots = rig.run("decode --json slot.wav").spots();
        assert_eq!((messages(&spots), &spots[0]["file"]), ([message].into(), &"slot.wav".into()));
        assert!(
            (number(&spots[0], "audio_hz") - 1500.0).abs() <= 0.1 && number(&spots[0], "dt_s").abs() <= 0.02,
            "{spots:?}"
        );
        assert!(spots[0]["time"].is_null() && spots[0]["dial_hz"].is_null());
    }
    assert!(rig.run("encode CQ K1ABC FN42").stdout.starts_with("CQ K1ABC FN42\n3 1 4 0 6 5 2 "));
    rig.run("encode --mode wspr HELLO WORLD").assert_refused(&["error"]);
}

#[test]
fn a_wideband_capture_is_decoded_on_every_band_complex_or_real() {
    let rig = Rig::new();
    for stream in ["--rate 2.5M --format cu8 --bands 80m,60m", "--rate 15.1M --format s16 --bands 80m,40m"] {
        let sent = rig.simulate(&format!("{stream} --mode ft4 --signals 2 --seconds 8 -o wide"));
        assert_heard(&rig.run("decode --json --mode ft4 wide.sigmf-meta").spots(), 4, &sent, 1e9);
    }
}

#[test]
fn shells_and_man_are_told_of_every_command() {
    let rig = Rig::new();
    assert!(
        ["bash", "zsh", "fish"].iter().all(|shell| rig.run(&format!("completions {shell}")).stdout.contains("depth"))
    );
    assert!(rig.run("man man1").is_success);
    assert!(rig.text("man1/bandskim.1").contains("decode") && rig.text("man1/bandskim-decode.1").contains("depth"));
}
