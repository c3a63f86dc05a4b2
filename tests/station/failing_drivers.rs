//! Drivers that hang, crash, print or deceive, and the ways of the makes for which Debian has no module.

use std::fs;

use rustix::process::{Pid, Signal, kill_process};

use crate::radios::{receiver, replayer};
use crate::rig::{Outcome, Rig, Station, assert_heard, heard_by, number};
use crate::support::wait_until;

const FT4: &str = "bands = ['20m']\nmodes = ['ft4']\n";

fn scene(rig: &Rig) -> Vec<serde_json::Value> {
    rig.simulate("--mode ft4 --signals 3 --seconds 15 --rate 48k --center 14086k -o 14086000.cf32")
}

fn children(station: &Station) -> Vec<String> {
    let threads = fs::read_dir(format!("/proc/{}/task", station.child.id())).unwrap().flatten();
    let lists = threads.filter_map(|thread| fs::read_to_string(thread.path().join("children")).ok());
    lists.collect::<String>().split_whitespace().map(str::to_owned).collect()
}

fn is_alive(pid: &str) -> bool {
    fs::read_to_string(format!("/proc/{pid}/stat")).is_ok_and(|stat| !stat.contains(") Z "))
}

#[test]
fn a_hang_or_a_crash_costs_only_that_radio_a_reopening_and_no_child_outlives_the_station() {
    let rig = Rig::new();
    scene(&rig);
    let radios = [
        ("steady", "prints=1"),
        ("hangs-opening", "opens=hang"),
        ("crashes-opening", "opens=crash"),
        ("absent-at-first", "opens=refuse"),
        ("hangs-reading", "faults=1:hang:0"),
        ("crashes-reading", "faults=1:crash:0"),
        ("hangs-closing", "faults=1:error:0,closes=hang"),
        ("never-opens", "opens=hang/hang/hang/hang/hang/hang/hang/hang"),
    ];
    let mut station = rig.start(&radios.map(|(name, arguments)| receiver(name, arguments) + FT4).concat());
    station.wait_until("a hung opening is no longer ok", |station| {
        station.log().contains("receiver never-opens") && station.part("receiver", "never-opens")["state"] == "failed"
    });
    // Reading the spots also shows that no printing is among them.
    station.wait_until("every radio that can is heard", |station| {
        radios[..7].iter().all(|(name, _)| !heard_by(name, &station.spots()).is_empty())
    });
    for (name, _) in &radios[..7] {
        assert_eq!(
            rig.text(&format!("{name}.log")),
            if *name == "steady" { "open\n" } else { "open\nopen\n" },
            "{name}"
        );
        assert_ne!(station.part("receiver", name)["state"], "failed");
    }
    let figures = &station.part("receiver", "hangs-reading")["figures"];
    assert!(number(figures, "gaps_total") >= 1.0 && number(figures, "lost_seconds_total") > 3.0, "{figures}");
    let log = station.log();
    assert!(["has hung", "crashed (SIGSEGV)", "a driver says: a table"].iter().all(|words| log.contains(words)));

    station.wait_until("the hung one has a process", |station| children(station).len() == radios.len());
    let drivers = children(&station);
    kill_process(Pid::from_child(&station.child), Signal::KILL).unwrap();
    wait_until("the drivers have gone", || !drivers.iter().any(|pid| is_alive(pid)));
}

#[test]
fn a_lone_radio_that_crashes_as_it_first_opens_does_not_end_the_station() {
    let rig = Rig::new();
    let sent = scene(&rig);
    let mut station = rig.start(&(replayer("hf", 1_800_000_000, 16, "opens=crash") + FT4));
    station.wait_until("two slots are heard", |station| station.spots().len() == 6);
    assert_heard(&station.stop(), 6, &sent, 15.0);
}

#[test]
fn samples_that_are_no_reception_fail_the_receiver_and_its_channels_and_give_no_noise_reading() {
    let rig = Rig::new();
    scene(&rig);
    let radios = [("sound", ""), ("zeros", "all alike"), ("dc", "all alike"), ("repeat", "1024 samples repeat")];
    let table = |(name, _): (&str, _)| {
        let fault = if name == "sound" { String::new() } else { format!("faults=130:{name}:0") };
        replayer(name, 1_700_000_040, 1_000_000, &fault) + FT4
    };
    let mut station = rig.start(&radios.map(table).concat());
    station.wait_until("each has played five minutes", |station| {
        let slots = |name| station.part("channel", &format!("{name} 14.08 MHz ft4"))["figures"]["slots_total"].as_f64();
        radios.iter().all(|(name, _)| station.log().contains(&format!("receiver {name}")) && slots(name) > Some(40.0))
    });
    for (name, words) in radios {
        let (part, channel) =
            (station.part("receiver", name), station.part("channel", &format!("{name} 14.08 MHz ft4")));
        let state = if name == "sound" { "ok" } else { "failed" };
        assert!(part["state"] == state && channel["state"] == state, "{part} {channel}");
        assert!(part["reason"].as_str().unwrap().contains(words), "{part}");
    }
    station.stop();
    let readings = rig.run("spots --noise --json").spots();
    let counts = radios.map(|(name, _)| heard_by(name, &readings).len());
    assert!(counts[0] >= 2 && counts[1..] == [1; 3], "{counts:?}");
}

#[test]
fn native_integers_give_the_same_spots_and_the_same_noise_floor() {
    let rig = Rig::new();
    let sent = scene(&rig);
    let formats = ["CF32", "CS16", "CS8"];
    let table = |format: &str| replayer(format, 1_700_000_040, 121, &format!("native={format}")) + FT4;
    let mut station = rig.start(&formats.map(table).concat());
    station.wait_until("all fall silent", |station| station.log().matches("no samples").count() >= 3);
    let (spots, readings) = (station.stop(), rig.run("spots --noise --json").spots());
    for format in formats {
        assert_heard(&heard_by(format, &spots), 48, &sent, 15.0);
        assert!(rig.text(&format!("{format}.log")).contains(&format!("stream {format}\n")));
        let level = |format| number(&heard_by(format, &readings)[0], "fft_dbfs_hz");
        assert!((level(format) - level("CF32")).abs() < 0.3);
    }
}

#[test]
fn an_rx888_is_looked_for_before_it_is_opened_and_tuned_again_once_it_streams() {
    let rig = Rig::new();
    let sent = scene(&rig);
    let rx888 = |arguments| replayer("hf", 1_800_000_000, 16, arguments).replace("scripted", "SDDC") + FT4;
    rig.configure(&rx888("absent=1"));
    rig.run("run").assert_refused(&["none was found", "plugged in"]);
    let mut station = rig.start(&rx888(""));
    station.wait_until("two slots are heard", |station| station.spots().len() == 6);
    assert_heard(&station.stop(), 6, &sent, 15.0);
}

#[test]
fn receivers_on_one_channel_each_get_the_whole_stream_or_are_refused() {
    let rig = Rig::new();
    let mut sent = rig.simulate("--mode ft4,ft8 --signals 2 --seconds 15 --rate 48k --center 14086k -o 14086000.cf32");
    sent.sort_by_key(|signal| signal["mode"].to_string());
    let first = replayer("a", 1_800_000_000, 16, "") + FT4;
    let second = first.replace("name = 'a'", "name = 'b'").replace("ft4", "ft8");
    for (keys, words) in [("gain = 3", "must agree on gain"), ("hop = 'list'", "neither can change bands")] {
        let bands = if keys.starts_with("hop") { "'20m', '40m'" } else { "'20m'" };
        rig.configure(&format!("{first}{}{keys}", second.replace("'20m'", bands)));
        ["check", "run"].into_iter().for_each(|step| rig.run(step).assert_refused(&["share one stream", words]));
    }
    let mut station = rig.start(&(first + &second));
    station.wait_until("both have heard all", |station| station.spots().len() == 6);
    let spots = station.stop();
    assert_heard(&heard_by("a", &spots), 4, &sent, 15.0);
    assert_heard(&heard_by("b", &spots), 2, &sent, 15.0);
}

#[test]
fn devices_keeps_what_tells_radios_apart_and_prints_nothing_else() {
    let rig = Rig::new();
    let listing = Outcome::of(&mut rig.command("devices driver=scripted,mode=MA,uri=usb:1.2,prints=1,product=x"));
    assert!(
        listing.stdout.starts_with("Scripted radio\n    device = \"driver=scripted,mode=MA,serial=1,uri=usb:1.2\"\n")
    );
    assert!(listing.stderr.is_empty() && !listing.stdout.contains("table"), "{}", listing.stderr);
}
