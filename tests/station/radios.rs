//! Stations that listen through SoapySDR, to the scripted radio of `radio.cpp`.

use std::collections::BTreeSet;

use chrono::Utc;
use serde_json::Value;

use crate::rig::{Rig, Station, assert_heard, heard_by, messages, number, signal_of, unix_s};
use crate::support::{PskReporter, Wsprnet};

/// A `[[receiver]]` on a scripted radio of the same name; further keys may follow it.
pub fn receiver(name: &str, arguments: &str) -> String {
    format!("[[receiver]]\nname = '{name}'\ndevice = 'driver=scripted,dir=.,serial={name},{arguments}'\n")
}

/// The same for a radio that replays a stretch of time, and runs as fast as it can.
pub fn replayer(name: &str, start_s: i64, seconds: i64, arguments: &str) -> String {
    receiver(name, &format!("epoch={start_s},seconds={seconds},{arguments}")) + "clock = 'device'\n"
}

/// The start of an hour that is over, and that the reporting services would still accept.
fn recently_s() -> i64 {
    (Utc::now().timestamp() / 3600 - 2) * 3600
}

/// Stops the station once its replaying radios have fallen silent and it has taken in all they gave.
fn finish(station: &mut Station, names: &[&str]) -> Vec<Value> {
    let has_ended = |log: &str, name| {
        log.lines().any(|line| line.contains(&format!("receiver {name}: ")) && line.contains("no samples"))
    };
    station.wait_until("the radios fall silent", |station| names.iter().all(|name| has_ended(&station.log(), name)));
    station.stop()
}

#[test]
fn spots_go_from_a_radio_to_both_services() {
    let (rig, wsprnet, pskreporter) = (Rig::new(), Wsprnet::start(), PskReporter::start());
    let sent = rig.simulate("--mode ft8,wspr --signals 3 --rate 48k --center 14086k -o 14086000.cf32");
    let keys = "bands = ['20m']\nmodes = ['ft8', 'wspr']\nantenna = 'hf'\ngain = { lna = 12 }\nsettings = { biastee = true }\n";
    let mut station =
        rig.start(&(replayer("hf", recently_s(), 120, "") + keys + &wsprnet.config() + &pskreporter.config()));
    let spots = finish(&mut station, &["hf"]);

    assert_heard(&spots, sent.len(), &sent, 120.0);
    assert!(
        rig.text("hf.log").starts_with("open\nsetting biastee true\nantenna HF\ngain LNA 12\n"),
        "{}",
        rig.text("hf.log")
    );
    assert!(spots.iter().filter(|spot| spot["grid"].is_string()).all(|spot| spot["distance_km"].is_number()));
    assert_eq!(rig.run("spots --json").spots().len(), spots.len());

    let of_mode = |mode: &'static str| spots.iter().filter(move |spot| spot["mode"] == mode);
    let beacons = wsprnet.spots();
    assert_eq!(beacons.len(), 3);
    for spot in of_mode("wspr") {
        let upload = beacons.iter().find(|upload| spot["call"] == upload.call).unwrap();
        assert!((upload.freq_hz - 14_095_600.0 - number(signal_of(spot, &sent, 120.0), "audio_hz")).abs() < 1.0);
        assert_eq!((upload.reporter.as_str(), upload.mode_code), ("W1AW", 2));
    }
    let reported: BTreeSet<_> =
        pskreporter.spots().into_iter().filter(|spot| spot.mode == "FT8").map(|spot| spot.call).collect();
    assert_eq!(reported, of_mode("ft8").map(|spot| spot["call"].as_str().unwrap().to_owned()).collect());
}

#[test]
fn frequencies_are_true_behind_an_oscillator_error_a_converter_and_swapped_iq() {
    let rig = Rig::new();
    let sent = rig.simulate("--mode wspr --signals 3 --rate 48k --center 14097k -o 139097000.cf32");
    let keys = "bands = ['20m']\nmodes = ['wspr']\nppm = 21.37\nconverter_offset_hz = '125 MHz'\nswap_iq = true\n";
    let spots = finish(&mut rig.start(&(replayer("hf", recently_s(), 120, "ppm=21.37,mirror=1") + keys)), &["hf"]);
    assert_heard(&spots, 3, &sent, 120.0);
    for spot in &spots {
        let signal = signal_of(spot, &sent, 120.0);
        assert!((number(spot, "audio_hz") - number(signal, "audio_hz")).abs() < 0.1, "{spot} is not {signal}");
    }
}

#[test]
fn two_channels_of_a_device_and_a_third_receiver_share_one_station() {
    let (rig, wsprnet) = (Rig::new(), Wsprnet::start());
    let sent = rig.simulate("--mode wspr --signals 2 --rate 48k --center 14090k -o 14090000.cf32");
    let keys = "bands = ['20m']\nmodes = ['wspr']\n";
    let first = replayer("a", recently_s(), 120, "") + keys;
    let second = first.replace("name = 'a'", "name = 'b'") + "channel = 1\n";
    let guest = replayer("c", recently_s(), 120, "") + keys + "call = 'W1AW/2'\ngrid = 'FN20'\n";
    let mut station = rig.start(&(first + &second + &guest + &wsprnet.config()));
    station.wait_until("all have heard both", |station| station.spots().len() == 6);
    let spots = station.stop();
    ["a", "b", "c"].iter().for_each(|name| assert_heard(&heard_by(name, &spots), 2, &sent, 120.0));
    let reporters: BTreeSet<_> = wsprnet.spots().into_iter().map(|spot| (spot.reporter, spot.reporter_grid)).collect();
    assert_eq!(reporters, [("W1AW", "FN31pr"), ("W1AW/2", "FN20")].map(|(a, b)| (a.into(), b.into())).into());
}

#[test]
fn hopping_loses_no_slot_and_gives_each_spot_its_own_band() {
    let rig = Rig::new();
    let mut sent = rig.simulate("--bands 20m --mode ft8,wspr --signals 2 --rate 48k --center 14086k -o 14086000.cf32");
    sent.extend(rig.simulate("--bands 30m --mode ft8,wspr --signals 2 --rate 48k --center 10138k -o 10138000.cf32"));
    // By the coordinated schedule, minutes 8 and 10 belong to 30 and 20 m.
    let start_s = recently_s() + 8 * 60;
    let keys = "hop = 'coordinated'\nbands = ['20m', '30m']\nmodes = ['ft8', 'wspr']\n";
    let spots = finish(&mut rig.start(&(replayer("hf", start_s - 1, 241, "") + keys)), &["hf"]);
    assert_heard(&spots, sent.len(), &sent, 120.0);
    assert!(spots.iter().all(|spot| spot["band"] == if unix_s(spot) < (start_s + 120) as f64 { "30m" } else { "20m" }));
}

#[test]
fn midnight_a_leap_second_and_a_long_sleep_cost_only_the_slots_they_touch() {
    let rig = Rig::new();
    let sent = rig.simulate("--mode ft8 --signals 2 --seconds 30 --rate 12k --center 14076k -o 14076000.cf32");
    let midnight_s = (Utc::now().timestamp() / 86_400 - 3) * 86_400;
    // The clock goes back a second in the slot at 15 s; at 67 s the machine sleeps for a day.
    let radio = replayer("hf", midnight_s - 30, 86_400 + 135, "rate=12000,faults=52:skip:-1/97:skip:86400");
    let spots = finish(&mut rig.start(&(radio + "bands = ['20m']\nmodes = ['ft8']\ncenter_hz = 14076000\n")), &["hf"]);
    for slot_s in [-30, -15, 0, 30, 45, 86_475, 86_490] {
        let of_slot: Vec<_> =
            spots.iter().filter(|spot| unix_s(spot) == (midnight_s + slot_s) as f64).cloned().collect();
        assert_heard(&of_slot, 2, &sent, 30.0);
    }
    spots.iter().for_each(|spot| _ = signal_of(spot, &sent, 30.0));
}

/// All in one station, since they must run in real time, and since none may disturb the others.
#[test]
fn radios_that_fail_in_every_way_are_reported_and_recover() {
    let rig = Rig::new();
    let sent = rig.simulate("--mode ft4 --signals 3 --seconds 15 --rate 48k --center 14086k -o 14086000.cf32");
    let radios = [
        ("steady", ""),
        ("overflowing", "faults=3:overflow:0.3,every=7.5"),
        ("skipping", "faults=3:skip:0.8"),
        ("slow", "speed=0.9"),
        ("failing", "faults=1:error:0"),
        ("timing-out", "faults=1:timeout:0"),
        ("empty", "faults=1:zero:0"),
        ("absent", "absent=1"),
    ];
    let tables = radios.map(|(name, arguments)| receiver(name, arguments) + "bands = ['20m']\nmodes = ['ft4']\n");
    let mut station = rig.start(&tables.concat());
    let hearing = ["steady", "overflowing", "skipping", "failing", "timing-out", "empty"];
    station.wait_until("every radio that can has heard two slots", |station| {
        let slots = |name| {
            heard_by(name, &station.spots()).iter().map(|spot| spot["time"].to_string()).collect::<BTreeSet<_>>()
        };
        hearing.iter().all(|name| slots(name).len() >= 2) && station.log().contains("not 48 kS/s")
    });

    let part = |name| station.part("receiver", name);
    let reason = |name| part(name)["reason"].to_string();
    assert!(reason("overflowing").contains("lost to an overflow in the driver"), "{}", reason("overflowing"));
    assert!((number(&part("skipping")["figures"], "lost_seconds_total") - 0.8).abs() < 0.2, "{}", part("skipping"));
    assert!((number(&part("slow")["figures"], "measured_rate_hz") - 43_200.0).abs() < 1500.0, "{}", part("slow"));
    assert!(part("absent")["state"] == "failed" && reason("absent").contains("plugged in"), "{}", part("absent"));
    for name in ["failing", "timing-out", "empty"] {
        assert_eq!(rig.text(&format!("{name}.log")), "open\nopen\n");
        assert_ne!(part(name)["state"], "failed");
    }
    let spots = station.stop();
    for name in hearing {
        // A gap in mid-slot may bend that slot's DT, but no later slot may be late.
        let is_on_time =
            |spot: &&Value| (number(spot, "dt_s") - number(signal_of(spot, &sent, 15.0), "dt_s")).abs() < 0.15;
        assert!(heard_by(name, &spots).iter().filter(is_on_time).count() >= 3, "{name}: {:?}", messages(&spots));
    }
}

#[test]
fn a_wrong_device_or_control_gets_one_message_with_the_cure() {
    let rig = Rig::new();
    let cases = [
        ("absent=1", "bands = ['20m']", &["receiver \"hf\"", "bandskim devices"][..]),
        ("", "bands = ['20m']\nantenna = 'wire'", &["no antenna \"wire\"", "VHF"]),
        ("", "bands = ['20m']\ngain = { IF = 3 }", &["no gain stage \"IF\"", "LNA"]),
        ("", "bands = ['20m']\nchannel = 2", &["2 channels"]),
        ("", "bands = ['20m', '10m']", &["10m does not fit", "48 kS/s", "hop"]),
    ];
    for (arguments, keys, words) in cases {
        rig.configure(&(receiver("hf", arguments) + keys));
        rig.run("run").assert_refused(words);
    }
}

#[test]
fn devices_prints_the_line_for_the_config() {
    let listing = Rig::new().run("devices").stdout;
    assert!(listing.starts_with("Scripted radio\n    device = \"driver=scripted,serial=1\"\n"), "{listing}");
}

/// Run it with `cargo test --test station -- --ignored namespace`.
#[test]
#[ignore = "needs the right to make a network namespace"]
fn a_remote_radio_is_heard_through_soapyremote_in_a_namespace() {
    // The server announces itself by multicast, so both ends get a network of their own. It exits without a D-Bus.
    const SCRIPT: &str = r#"ip link set lo up
        DBUS_SYSTEM_BUS_ADDRESS=$DBUS_SESSION_BUS_ADDRESS SoapySDRServer --bind=127.0.0.1:55132 >server.log 2>&1 &
        until ss -ltn | grep -q 55132; do sleep 0.1; done
        export SOAPY_SDR_PLUGIN_PATH="$(find /usr/lib -name libremoteSupport.so)"
        "$0" run --json & until [ -e stop ]; do sleep 0.1; done; kill $!; wait $!"#;
    let rig = Rig::new();
    let sent = rig.simulate("--mode ft4 --signals 3 --seconds 15 --rate 48k --center 14086k -o 14086000.cf32");
    let device = "driver=remote,remote=tcp://127.0.0.1:55132,remote:driver=scripted,dir=.,serial=far";
    let mut command = rig.program("unshare");
    command.args(["--map-root-user", "--net", "--pid", "--kill-child", "dbus-run-session", "--"]);
    command.args(["sh", "-c", SCRIPT, env!("CARGO_BIN_EXE_bandskim")]);
    let tables = format!("[[receiver]]\ndevice = '{device}'\nbands = ['20m']\nmodes = ['ft4']");
    let mut station = rig.start_with(&tables, &mut command);
    station.wait_until("spots come", |station| station.spots().len() >= 6);
    rig.write("stop", "");
    assert_heard(&station.wait()[..6], 6, &sent, 15.0);
}
