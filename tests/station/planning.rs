//! What `check` and `init` make of each make of radio, without opening one.

use crate::rig::{Outcome, Rig};

fn check(device: &str, keys: &str) -> Outcome {
    let rig = Rig::new();
    rig.configure(&format!("[[receiver]]\n{device}\n{keys}"));
    rig.run("check")
}

/// The bands of each tuning in a plan.
fn tunings(outcome: &Outcome) -> Vec<String> {
    assert!(outcome.is_success, "{}", outcome.stderr);
    let bands = |tuning: &str| {
        let mut bands: Vec<_> =
            tuning.lines().filter_map(|line| line.strip_prefix("    ")?.split(' ').next()).collect();
        bands.dedup();
        bands.join(" ")
    };
    outcome.stdout.split("S/s at ").skip(1).map(bands).collect()
}

#[test]
fn channels_are_planned_within_the_analogue_filter() {
    let cases = [
        ("sdrplay", "bands = ['40m', '30m']", ["6 MS/s", "filter of 6 MHz"], ""),
        ("sdrplay", "bands = ['40m', '30m']\nsample_rate = '4M'", ["4 MS/s", "filter of 5 MHz"], ""),
        ("hackrf", "bands = ['80m', '15m']", ["20 MS/s", "filter of 20 MHz"], ""),
        ("hackrf", "bands = ['40m', '20m']", ["16 MS/s", "filter of 12 MHz"], ""),
        ("sdrplay", "bands = ['160m', '30m']", ["10 MS/s", "filter of 8 MHz"], "passes only 8 MHz; take fewer bands"),
        (
            "sdrplay",
            "bands = ['20m']\ngain = 30",
            ["62.5 kS/s", "see the warnings"],
            "more is quieter; name the stages",
        ),
        ("airspyhf", "bands = ['20m']\ngain = 20", ["192 kS/s", "see the warnings"], "LNA = 6, RF = 0"),
        ("airspy", "bands = ['20m', '6m']\nhop = 'list'", ["50313000", "see the warnings"], "cannot hear 20m"),
    ];
    for (driver, keys, plan, warning) in cases {
        let Outcome { stdout, stderr, .. } = check(&format!("device = 'driver={driver}'"), keys);
        assert!(plan.iter().all(|part| stdout.contains(part)), "{keys}: {stdout}{stderr}");
        assert!(stderr.contains(warning) && stderr.is_empty() == warning.is_empty(), "{keys}: {stderr}");
    }
}

#[test]
fn what_a_radio_cannot_do_is_refused_with_the_cure() {
    let second_tuner =
        "bands = ['20m']\n[[receiver]]\ndevice = 'mode=DT, driver=sdrplay'\nchannel = 1\nbands = ['40m']";
    let cases: [(&str, &str, &[&str]); 9] = [
        ("driver=airspy", "bands = ['20m']", &["cannot hear 20m", "from 24 MHz", "converter_offset_hz"]),
        ("driver=airspyhf", "bands = ['6m']", &["cannot hear 6m", "to 31 MHz and from 60 MHz"]),
        ("driver=rtlsdr", "bands = ['20m']\nsettings = { direct_samp = 0 }", &["remove direct_samp"]),
        ("driver=rtlsdr", "bands = ['20m']\nsample_rate = '500k'", &["no sample_rate of 500 kS/s", "240 kS/s"]),
        ("driver=redpitaya,addr=rp-f0.local", "bands = ['20m']", &["numeric address"]),
        ("driver=redpitaya", "bands = ['20m']\nsample_rate = '192k'", &["no sample_rate of 192 kS/s", "250 kS/s"]),
        ("driver=redpitaya", "bands = ['630m']\nmodes = ['wspr']\nsample_rate = '1.25M'", &["lower sample_rate"]),
        ("driver=sdrplay,mode=DT", second_tuner, &["receiver \"rx2\"", "wrong band", "mode=SL"]),
        ("driver=rtlsdr", "bands = ['20m']\nppm = 'automatic'", &["line 10", "\"auto\""]),
    ];
    for (device, keys, words) in cases {
        check(&format!("device = '{device}'"), keys).assert_refused(words);
    }
    assert!(check("device = 'driver=sdrplay,mode=DT'", &second_tuner.replace("40m", "20m")).is_success);
    assert!(check("device = 'driver=airspy'", "bands = ['20m']\nconverter_offset_hz = '120M'").is_success);
}

#[test]
fn all_bands_are_those_that_the_radio_can_hear() {
    const HF: &str = "160m 80m 60m 40m 30m 20m 17m 15m 12m 10m";
    let all = |source: &str, keys: &str| tunings(&check(source, &format!("bands = 'all'\nmodes = ['ft8']\n{keys}")));
    assert_eq!(all("device = 'driver=SDDC'", ""), [HF]);
    assert_eq!(all("pipe = '-'\nformat = 's16'", "sample_rate = '64.8M'"), [HF]);
    assert_eq!(all("pipe = '-'\nformat = 'cs16'", "sample_rate = '8M'\ncenter_hz = '10.5M'"), ["40m 30m 20m"]);
    assert_eq!(all("device = 'driver=hackrf'", "center_hz = '24M'"), ["17m 15m 12m 10m"]);
    assert_eq!(all("device = 'driver=airspyhf'", "hop = 'coordinated'").join(" "), format!("{HF} 2m 1.25m"));
    assert_eq!(all("device = 'driver=airspy'", "")[..3], ["12m 10m", "6m", "2m"]);
    assert_eq!(all("device = 'driver=airspy'", "converter_offset_hz = '120M'").join(" "), format!("{HF} 6m"));
}

#[test]
fn whatever_init_writes_is_accepted_without_a_warning() {
    let rig = Rig::new();
    let band_lists = ["", "--bands all", "--bands 2190m", "--bands 630m,10m", "--bands 160m,30m", "--bands 6m,2m"];
    for driver in ["rtlsdr", "airspy", "airspyhf", "sdrplay", "hackrf", "SDDC", "redpitaya", "other"] {
        for bands in band_lists {
            rig.write("bandskim.toml", "untouched");
            let init = rig.run(&format!("init --force --device driver={driver} {bands}"));
            if init.is_success {
                let check = rig.run("check");
                assert!(check.is_success && check.stderr.is_empty(), "{driver} {bands}: {}", check.stderr);
            } else {
                init.assert_refused(&["cannot hear"]);
                assert!(bands.contains('m'), "{driver} is refused bands of its own choice");
                assert!(
                    ["airspy", "airspyhf", "redpitaya"].contains(&driver) && rig.text("bandskim.toml") == "untouched"
                );
            }
        }
    }
    let hops =
        |bands: &str| rig.run(&format!("init --device driver=sdrplay --bands {bands} -")).stdout.contains("\nhop = ");
    assert!(hops("80m,10m") && !hops("40m,30m"));
}
