//! Stations that listen to rtl_tcp, pipes, sound cards and recordings, and what they notice as they run.

use std::fs::File;
use std::io::{Read, Write};
use std::net::TcpListener;
use std::os::unix::net::UnixDatagram;
use std::process::Stdio;
use std::thread;
use std::time::Duration;

use chrono::Utc;
use serde_json::Value;

use crate::rig::{Rig, assert_heard, heard_by, messages, number};
use crate::support::{PATIENCE, PskReporter};

/// Writes 15 s of samples in a loop by UTC, as a radio would, until the reader has gone.
fn play(samples: &[u8], mut to: impl Write) {
    /// The period in which the sound card is read. ALSA's file plugin pads a shorter block with silence.
    const BLOCK_MS: i64 = 100;
    const BLOCKS: i64 = 15_000 / BLOCK_MS;
    let block_len = samples.len() / BLOCKS as usize;
    for block in Utc::now().timestamp_millis() / BLOCK_MS.. {
        thread::sleep(Duration::from_millis(((block + 1) * BLOCK_MS - Utc::now().timestamp_millis()).max(0) as u64));
        if to.write_all(&samples[(block % BLOCKS) as usize * block_len..][..block_len]).is_err() {
            return;
        }
    }
}

/// A receiver that replays raw audio from a file, as if it began at this time.
fn replay(file: &str, time: &str, keys: &str) -> String {
    format!(
        "[[receiver]]\npipe = '{file}'\nformat = 's16'\nsample_rate = 12000\ndial_hz = 14074000\nstart_time = '{time}'\n{keys}\n"
    )
}

/// The samples of a WAV file that the program wrote.
fn raw(rig: &Rig, wav: &str) -> Vec<u8> {
    rig.read(wav).split_off(44)
}

/// All in one station, since they must run in real time.
#[test]
fn rtl_tcp_a_fifo_standard_input_and_a_sound_card_are_heard_at_once() {
    let rig = Rig::new();
    let scene = "--mode ft4 --signals 3 --seconds 15";
    // A dongle tunes to this centre exactly.
    let sent = rig.simulate(&format!("{scene} --rate 240k --center 14090625 -o dongle.cu8"));
    rig.simulate(&format!("{scene} --rate 48k --center 14086k -o fifo.cs16"));
    rig.simulate(&format!("{scene} --rate 48k -o audio.wav"));
    let (dongle, iq, audio) = (rig.read("dongle.cu8"), rig.read("fifo.cs16"), raw(&rig, "audio.wav"));

    let server = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = server.local_addr().unwrap();
    let (commands, received) = std::sync::mpsc::channel();
    thread::spawn(move || {
        // The first connection is cut, as when the server restarts.
        for (attempt, mut client) in server.incoming().flatten().enumerate() {
            client.write_all(b"RTL0\0\0\0\x05\0\0\0\x1d").unwrap();
            let mut bytes = [0; 25];
            client.read_exact(&mut bytes).unwrap();
            commands.send(bytes).unwrap();
            if attempt > 0 {
                play(&dongle, client);
            }
        }
    });
    assert!(rig.program("mkfifo").args(["iq.fifo", "card.fifo"]).status().unwrap().success());
    let sent_left = rig.simulate(&format!("{scene} --band 40m --seed 2 --rate 48k -o left.wav"));
    let stereo = raw(&rig, "left.wav").chunks(2).zip(audio.chunks(2)).flat_map(|(l, r)| [l, r].concat()).collect();
    for (fifo, samples) in [(rig.path("iq.fifo"), iq), (rig.path("card.fifo"), stereo)] {
        thread::spawn(move || loop_into(&fifo, &samples));
    }
    let mut tables = format!(
        "[[receiver]]\nname = 'dongle'\nrtl_tcp = '{address}'\ncenter_hz = 14090625\ngain = 29.7\n\
         settings = {{ direct_samp = 2 }}\nbands = ['20m']\nmodes = ['ft4']\n\
         [[receiver]]\nname = 'fifo'\npipe = 'iq.fifo'\nformat = 'cs16'\nsample_rate = '48k'\ncenter_hz = '14.086 MHz'\n\
         bands = ['20m']\nmodes = ['ft4']\n\
         [[receiver]]\nname = 'guest'\npipe = './iq.fifo'\nformat = 'cs16'\nsample_rate = 48000\ncenter_hz = 14086000\n\
         bands = 'all'\nmodes = ['ft4']\ncall = 'W1AW/2'\n\
         [[receiver]]\nname = 'stdin'\npipe = '-'\nformat = 's16'\nsample_rate = 48000\ndial_hz = 14080000\nmodes = ['ft4']\n"
    );
    let mut names = vec!["dongle", "fifo", "guest", "stdin"];
    if cfg!(all(feature = "audio", target_os = "linux")) {
        rig.write("alsa.conf", ALSA_CARD);
        for (name, keys) in [("right", "channel = 1\ndial_hz = 14080000"), ("left", "dial_hz = 7047500")] {
            tables += &format!("[[receiver]]\nname = '{name}'\nsound_card = 'radio'\n{keys}\nmodes = ['ft4']\n");
            names.push(name);
        }
    }
    let mut command = rig.command("run --json");
    let mut station =
        rig.start_with(&tables, command.stdin(Stdio::piped()).env("ALSA_CONFIG_PATH", rig.path("alsa.conf")));
    let stdin = station.child.stdin.take().unwrap();
    thread::spawn(move || play(&audio, stdin));

    station.wait_until("all have heard a slot", |station| {
        names.iter().all(|name| heard_by(name, &station.spots()).len() >= 3)
    });
    let spots = station.stop();
    for name in names {
        assert_heard(&heard_by(name, &spots)[..3], 3, if name == "left" { &sent_left } else { &sent }, 15.0);
    }
    let bytes = received.recv_timeout(PATIENCE).unwrap();
    let commands: Vec<_> = bytes.chunks(5).map(|c| (c[0], u32::from_be_bytes([c[1], c[2], c[3], c[4]]))).collect();
    assert_eq!(commands, [(9, 2), (3, 1), (4, 297), (2, 240_000), (1, 14_090_625)]);
    assert!(station.log().contains("closed the connection"));
}

/// An ALSA card that records what is written to a FIFO.
const ALSA_CARD: &str = r#"
pcm.radio { type plug; slave { pcm "fifo"; format S16_LE; rate 48000; channels 2 } }
pcm.fifo { type file; slave.pcm { type null }; file "/dev/null"; infile "card.fifo"; format "raw" }
"#;

/// Plays into a FIFO for as long as it exists, however often its reader opens it.
fn loop_into(fifo: &std::path::Path, samples: &[u8]) {
    while let Ok(file) = File::options().write(true).open(fifo) {
        play(samples, file);
    }
}

#[test]
#[cfg(all(feature = "audio", target_os = "linux"))]
fn a_name_that_fits_two_sound_cards_is_refused_and_listing_them_is_quiet() {
    use crate::rig::Outcome;
    let rig = Rig::new();
    let card = |id| format!("pcm.{id} {{ type null; hint.description 'USB Audio CODEC' }}\n");
    rig.write("alsa.conf", card("first") + &card("second") + "pcm.absent.type no_such_plugin\n");
    let run = |arguments| Outcome::of(rig.command(arguments).env("ALSA_CONFIG_PATH", rig.path("alsa.conf")));
    rig.configure("[[receiver]]\nsound_card = 'USB Audio CODEC'\ndial_hz = 14074000");
    run("run").assert_refused(&["2 cards", "\"first\", \"second\""]);
    let listing = run("devices");
    assert!(listing.stdout.contains("sound_card = \"second\"") && !listing.stdout.contains("absent"));
    assert_eq!(listing.stderr, "");
}

#[test]
#[cfg(all(feature = "audio", target_os = "linux"))]
fn a_stopped_station_counts_its_cards_overrun_as_a_gap_and_does_not_reopen_it() {
    use rustix::process::{Pid, Signal, kill_process};
    let rig = Rig::new();
    crate::rig::compile("cc", &["hardware/card.c"], &["-shared", "-fPIC", "-DPIC", "-lasound"], &rig.path("card.so"));
    rig.write("alsa.conf", format!("pcm_type.noise.lib {:?}\npcm.radio.type noise\n", rig.path("card.so")));
    let tables = "[[receiver]]\nsound_card = 'radio'\ndial_hz = 14074000";
    let mut station = rig.start_with(tables, rig.command("run --json").env("ALSA_CONFIG_PATH", rig.path("alsa.conf")));
    station.wait_until("it receives", |station| station.log().contains("receiving"));
    kill_process(Pid::from_child(&station.child), Signal::STOP).unwrap();
    thread::sleep(Duration::from_secs(5));
    kill_process(Pid::from_child(&station.child), Signal::CONT).unwrap();
    let figure = |station: &crate::rig::Station, name| number(&station.part("receiver", "rx1")["figures"], name);
    station.wait_until("the gap is measured", |station| figure(station, "lost_seconds_total") > 4.5);
    assert!(figure(&station, "gaps_total") >= 1.0 && figure(&station, "reopens_total") == 0.0);
    assert!(station.part("receiver", "rx1")["reason"].as_str().unwrap().contains("lost to an overflow"));
}

/// In one station: a writer that loses what it cannot write, and one that catches up.
#[test]
fn a_stalled_fifo_counts_what_it_lost_and_one_that_catches_up_has_lost_nothing() {
    const STALL_S: f64 = 7.0;
    let rig = Rig::new();
    rig.simulate("--mode ft4 --signals 3 --seconds 15 -o audio.wav");
    let mut tables = String::new();
    for name in ["loses", "catches-up"] {
        assert!(rig.program("mkfifo").arg(name).status().unwrap().success());
        tables += &format!("[[receiver]]\nname = '{name}'\npipe = '{name}'\nformat = 's16'\nsample_rate = 12000\n");
        tables += "dial_hz = 14080000\nmodes = ['ft4']\n";
        let (path, audio) = (rig.path(name), raw(&rig, "audio.wav"));
        thread::spawn(move || {
            let fifo = File::options().write(true).open(path).unwrap();
            play(&audio, Stalling { fifo, blocks: 0, stall_s: STALL_S, loses: name == "loses" });
        });
    }
    let mut station = rig.start(&tables);
    let began = std::time::Instant::now();
    station.wait_until("both are reported", |station| station.log().matches("gives no samples").count() == 2);
    assert_eq!(station.part("channel", "loses 14.08 MHz ft4")["state"], "failed");
    // The rate is judged over twice ten seconds.
    station.wait_until("the rate has been judged", |_| began.elapsed().as_secs() > 25);
    let (loses, catches_up) = (station.part("receiver", "loses"), station.part("receiver", "catches-up"));
    let lost_s = |part: &Value| number(&part["figures"], "lost_seconds_total");
    assert!((lost_s(&loses) - STALL_S).abs() < 0.5 && loses["state"] == "degraded", "{loses}");
    assert!(number(&loses["figures"], "gaps_total") >= 1.0 && lost_s(&catches_up) < 0.5, "{catches_up}");
    assert!(!station.log().contains("delivers"));
}

/// Stalls after three seconds.
struct Stalling {
    fifo: File,
    blocks: u32,
    stall_s: f64,
    loses: bool,
}

impl Write for Stalling {
    fn write(&mut self, block: &[u8]) -> std::io::Result<usize> {
        self.blocks += 1;
        if self.blocks == 30 && !self.loses {
            thread::sleep(Duration::from_secs_f64(self.stall_s));
        }
        let is_lost = self.loses && (30..30 + (10.0 * self.stall_s) as u32).contains(&self.blocks);
        if is_lost { Ok(()) } else { self.fifo.write_all(block) }.map(|()| block.len())
    }

    fn flush(&mut self) -> std::io::Result<()> {
        Ok(())
    }
}

#[test]
fn a_receiver_that_hears_nothing_on_a_busy_band_is_degraded_until_it_does() {
    let rig = Rig::new();
    rig.simulate("--signals 0 --seconds 330 -o noise.wav");
    rig.simulate("--signals 2 -o busy.wav");
    rig.write("noise.raw", raw(&rig, "noise.wav"));
    rig.write("later.raw", [raw(&rig, "noise.wav"), raw(&rig, "busy.wav")].concat());
    let receiver =
        |name: &str, file| replay(file, "2026-03-14T12:00:00Z", &format!("name = '{name}'\nmodes = ['ft8']"));
    let quiet = receiver("vhf", "noise.raw").replace("14074000", "144174000");
    let mut station = rig.start(&(receiver("hf", "later.raw") + &quiet));
    station.wait();
    let log = station.log();
    assert!(log.contains("receiver hf: nothing was decoded in 5 minutes") && log.contains("antenna"));
    assert!(log.contains("receiver hf: its hearing is back to normal") && !log.contains("vhf: nothing"));
}

#[test]
fn old_delays_age_out_of_the_verdict_on_the_clock() {
    let rig = Rig::new();
    rig.simulate("--signals 12 --seconds 30 -o band.wav");
    rig.simulate("--signals 0 --seconds 1260 -o noise.wav");
    rig.write("band.raw", [raw(&rig, "band.wav"), raw(&rig, "noise.wav")].concat());
    let mut station = rig.start(&replay("band.raw", "2026-03-14T12:00:01.5Z", "modes = ['ft8']"));
    station.wait();
    assert!(station.log().contains("off time") && station.log().contains("clock: its error is back to normal"));
}

#[test]
fn a_recording_plays_through_the_station_with_its_noise_floor_and_overloads() {
    let rig = Rig::new();
    let sent = rig.simulate("--mode wspr,fst4w-120 --signals 2,0 --rate 12k --center 14095k -o night");
    let mut data = rig.read("night.sigmf-data");
    data[40_000..40_014].copy_from_slice(&[0xFF, 0x7F].repeat(7));
    rig.write("night.sigmf-data", data);
    let keys = "bands = ['20m']\nmodes = ['wspr', 'fst4w-120']\ncalibration_db = -30\nnoise_blanker = true";
    let spots = rig.start(&format!("[[receiver]]\nrecording = 'night.sigmf-meta'\n{keys}")).wait();
    assert_heard(&spots, 2, &sent, 1e9);
    assert!(spots.iter().all(|spot| spot["simulated"] == true));

    let readings = rig.run("spots --noise --json").spots();
    assert_eq!((readings.len(), &readings[0]["time"], &readings[0]["overloads"]), (1, &sent[0]["time"], &7.into()));
    let truth_dbfs_hz = 10.0 * (0.03f64.powi(2) / 12e3).log10();
    for method in ["fft_dbfs_hz", "rms_dbfs_hz"] {
        assert!((number(&readings[0], method) - truth_dbfs_hz).abs() < 0.5, "{}", readings[0]);
    }
    assert_eq!(readings[0]["calibration_db"], -30.0);
}

#[test]
fn wspr_and_every_period_of_fst4w_share_one_channel() {
    let rig = Rig::new();
    let modes = ["wspr", "fst4w-120", "fst4w-300", "fst4w-900", "fst4w-1800"];
    let sent =
        rig.simulate(&format!("--bands 630m --mode {} --signals 1 --rate 12k --center 474k -o mf", modes.join(",")));
    let tables = format!("[[receiver]]\nrecording = 'mf.sigmf-meta'\nbands = ['630m']\nmodes = {modes:?}");
    rig.configure(&tables);
    assert_eq!(rig.run("check").stdout.matches("474200 Hz").count(), 1);
    let spots = rig.start(&tables).wait();
    let is_heard = |signal: &&Value| {
        spots.iter().any(|spot| ["time", "mode", "message"].iter().all(|key| spot[key] == signal[key]))
    };
    // Now and then two of the signals fall on each other.
    assert!(sent.iter().filter(is_heard).count() * 10 >= sent.len() * 9, "{} of {}", spots.len(), sent.len());
    assert!(modes.iter().all(|mode| sent.iter().filter(is_heard).any(|signal| signal["mode"] == *mode)));
}

#[test]
fn the_rarer_modes_are_heard_on_a_moonbounce_dial_and_reported_if_their_text_is_checked() {
    let (rig, pskreporter) = (Rig::new(), PskReporter::start());
    let modes = ["jt65b", "jt9", "jt4a", "q65-60a", "qra64a", "msk144", "fsk441", "jt6m"];
    let time = (Utc::now() - chrono::TimeDelta::minutes(5)).format("%FT%R").to_string();
    let receivers = modes.iter().zip(0..).map(|(mode, digit)| {
        rig.run(&format!("encode --mode {mode} -o slot.wav CQ G{digit}ABC IO91"));
        rig.write(mode, raw(&rig, "slot.wav"));
        replay(mode, &time, &format!("modes = ['{mode}']\nmoonbounce = true")).replace("14074000", "144120000")
    });
    rig.start(&(receivers.collect::<String>() + &pskreporter.config())).wait();

    let spots = rig.run("spots --json").spots();
    assert_eq!(spots.len(), modes.len(), "{:?}", messages(&spots));
    for (mode, digit) in modes.iter().zip(0..) {
        let spot = spots.iter().find(|spot| spot["mode"] == *mode).unwrap();
        assert_eq!((&spot["message"], spot["quality"].is_null()), (&format!("CQ G{digit}ABC IO91").into(), digit < 6));
        assert!(number(&spot["moon"], "doppler_hz").abs() < 250.0 && number(&spot["moon"], "degradation_db") <= 0.0);
    }
    crate::support::wait_until("the reports arrive", || pskreporter.spots().len() >= 6);
    let mut reported: Vec<_> = pskreporter.spots().into_iter().map(|spot| spot.mode).collect();
    reported.sort();
    assert_eq!(reported, ["JT4", "JT65", "JT9", "MSK144", "Q65", "QRA64"]);
}

#[test]
fn a_wider_passband_finds_a_beacon_outside_the_usual_window() {
    let rig = Rig::new();
    rig.run("encode --mode wspr --freq 1690 -o far.wav K1ABC FN42 37");
    rig.write("far.raw", raw(&rig, "far.wav"));
    let receiver = replay("far.raw", "2026-03-14T12:00:00Z", "modes = ['wspr']");
    assert_eq!(rig.start(&receiver).wait(), [] as [Value; 0]);
    let spots = rig.start(&(receiver + "[decoder]\npassband = { wspr = [1250, 1750] }")).wait();
    assert_eq!(messages(&spots), ["K1ABC FN42 37"].into());
}

#[test]
fn a_hashed_call_is_still_known_after_a_restart() {
    let rig = Rig::new();
    let hear = |message: &str, minutes_ago: i64| {
        rig.run(&format!("encode -o slot.wav {message}"));
        rig.write("slot.raw", raw(&rig, "slot.wav"));
        let time = (Utc::now() - chrono::TimeDelta::minutes(minutes_ago)).format("%FT%R").to_string();
        rig.start(&replay("slot.raw", &time, "modes = ['ft8']")).wait()[0]["message"].clone()
    };
    assert_eq!(hear("W9XYZ <PJ4/K1ABC> -11", 6), "W9XYZ <...> -11");
    assert_eq!(hear("CQ PJ4/K1ABC", 4), "CQ PJ4/K1ABC");
    assert_eq!(hear("W9XYZ <PJ4/K1ABC> -11", 2), "W9XYZ <PJ4/K1ABC> -11");
}

#[test]
fn a_wrong_clock_is_noticed_with_its_direction() {
    let rig = Rig::new();
    rig.simulate("--signals 12 --seconds 105 -o band.wav");
    rig.write("band.raw", raw(&rig, "band.wav"));
    let cases = [
        ("12:00:00.0", None),
        ("12:00:01.5", Some(("off time", 1.5, "fast"))),
        ("11:59:58.6", Some(("off time", 1.4, "slow"))),
        ("12:00:05.0", Some(("signals but no decodes", 5.0, "fast"))),
        ("11:59:54.0", Some(("signals but no decodes", 6.0, "slow"))),
    ];
    for (time, alarm) in cases {
        let mut station = rig.start(&replay("band.raw", &format!("2026-03-14T{time}Z"), "modes = ['ft8']"));
        station.wait();
        let log = station.log();
        let said = log.split_once("clock is about ").map(|(_, rest)| rest.split([' ', ';']).collect::<Vec<_>>());
        assert_eq!(said.is_some(), alarm.is_some());
        if let (Some(words), Some((symptom, seconds, way))) = (said, alarm) {
            assert!(
                log.contains(symptom) && words[2] == way && (words[0].parse::<f64>().unwrap() - seconds).abs() < 0.4
            );
        }
    }
}

#[test]
fn systemd_hears_of_readiness_and_life_and_a_stalled_pipe_is_reported() {
    let rig = Rig::new();
    let systemd = UnixDatagram::bind(rig.path("notify")).unwrap();
    systemd.set_read_timeout(Some(PATIENCE)).unwrap();
    let mut command = rig.program("sh");
    command
        .args(["-c", "WATCHDOG_PID=$$ exec \"$0\" run --json", env!("CARGO_BIN_EXE_bandskim")])
        .stdin(Stdio::piped());
    command.env("NOTIFY_SOCKET", rig.path("notify")).env("WATCHDOG_USEC", "2000000");
    let tables = "[[receiver]]\npipe = '-'\nformat = 's16'\nsample_rate = 12000\ndial_hz = 14074000";
    let mut station = rig.start_with(tables, &mut command);
    let mut notices = std::iter::repeat_with(|| {
        let mut bytes = [0; 1024];
        let len = systemd.recv(&mut bytes).unwrap();
        String::from_utf8_lossy(&bytes[..len]).into_owned()
    });
    assert_eq!(notices.next().unwrap(), "READY=1\n");
    let stalled = notices.by_ref().take(200).find(|notice| notice.contains("gives no samples")).unwrap();
    assert!(stalled.starts_with("WATCHDOG=1\nSTATUS=receiver rx1: standard input"), "{stalled}");
    station.stop();
    assert!(notices.any(|notice| notice == "STOPPING=1\n"));
}
