//! `bandskim beacon`

use rustfft::FftPlanner;
use rustix::process::Signal;
use serde_json::Value;

use crate::bench::{Bench, CARD_RATE_HZ, Knob};
use crate::listener;
use crate::support::wait_until;

fn json_lines(text: &str) -> Vec<Value> {
    text.lines().map(|line| serde_json::from_str(line).unwrap()).collect()
}

#[test]
fn the_schedule_is_shown_without_touching_the_radio() {
    let bench = Bench::new("enabled = false\nbands = ['40m', '20m']\nhop = 'coordinated'\naudio_hz = 1520");
    let table = bench.output(&["beacon"]);
    let rows: Vec<String> = table.lines().map(|row| row.split_whitespace().collect::<Vec<_>>().join(" ")).collect();
    assert_eq!(rows.len(), 11);
    assert_eq!(rows[4], "2027-03-14 12:06 40m 7.0386 MHz 1520 Hz W1AW FN31 23");
    assert_eq!(rows[6], "2027-03-14 12:10 20m 14.0956 MHz 1520 Hz W1AW FN31 23");
    let days = json_lines(&bench.output(&["beacon", "--json", "--from", "2028-02-28 00:00", "-n", "1441"]));
    assert_eq!(days[1440]["time"], "2028-03-01T00:00:00Z");
    assert!(bench.radio.commands().is_empty());
}

fn assert_dry_run_is_decoded(mode: &str, keys: &str, messages: &[&str]) {
    let bench = Bench::new(&format!("mode = '{mode}'\n{keys}"));
    let count = messages.len().to_string();
    let turns = json_lines(&bench.output(&["beacon", "dry-run", "--json", "-n", &count, "--output", "wavs"]));
    let slots: Vec<_> =
        turns.iter().map(|turn| listener::read_wav(&bench.path(turn["file"].as_str().unwrap()))).collect();
    let heard = listener::decode(&bench.path(""), mode, &slots.iter().map(Vec::as_slice).collect::<Vec<_>>());
    assert_eq!(heard.len(), messages.len(), "{heard:?}");
    for ((heard, turn), message) in heard.iter().zip(&turns).zip(messages) {
        heard.assert_is(message, turn["audio_hz"].as_f64().unwrap());
        assert_eq!(turn["message"], *message);
    }
    assert!(bench.radio.commands().is_empty());
    bench.assert_refused(&["beacon", "dry-run", "--output", "wavs"], "File exists");
}

#[test]
fn wsprd_decodes_a_compound_call_that_identifies_in_morse() {
    let keys = "call = 'pj4/w1aw'\ngrid = 'FK52ud'\nmorse_id = true\nmorse_every_min = 0";
    assert_dry_run_is_decoded("wspr", keys, &["PJ4/W1AW 23", "<PJ4/W1AW> FK52UD 23"]);
}

#[test]
fn wsprd_decodes_a_six_character_locator() {
    assert_dry_run_is_decoded("wspr", "full_grid = true\npower_dbm = 37", &["W1AW FN31 37", "<W1AW> FN31PR 37"]);
}

#[test]
fn jt9_decodes_fst4w() {
    assert_dry_run_is_decoded("fst4w-120", "call = 'W1AW/7'", &["W1AW/7 23", "<W1AW/7> FN31PR"]);
    assert_dry_run_is_decoded("fst4w-300", "bands = ['630m']", &["W1AW FN31 23"]);
}

#[test]
fn a_ptt_test_tunes_and_reads_back_before_it_keys() {
    let bench = Bench::new("enabled = false\nbands = ['20m', '30m']\nptt = 'rig-data'");
    assert!(bench.output(&["beacon", "ptt", "--band", "30", "--seconds", "0.2"]).contains("back to receive"));
    let mut commands = bench.radio.commands();
    commands.retain(|command| !command.contains('\\'));
    // The guard reads PTT all the time, on a connection of its own.
    let keying = commands.iter().position(|command| command == "T 3").unwrap();
    assert_eq!((&*commands[1], &*commands[keying + 1]), ("t", "t"));
    commands.retain(|command| command != "t");
    assert_eq!(commands[..8], ["T 0", "F 10138700", "M PKTUSB -1", "F 10138700", "f", "m", "s", "T 3"]);
    assert!(!bench.radio.is_keyed());
    assert_eq!(bench.get(Knob::FirstSoundNs), 0);
}

#[test]
fn a_tuning_tone_has_the_set_length_pitch_and_level_even_through_a_rigctld_that_wants_vfos() {
    let bench = Bench::with_rigctld(&["-P", "RIG", "-o"], "level_dbfs = -20\naudio_hz = 1450\nrig_mode = 'usb'");
    let mut test = bench.spawn(&["beacon", "tune", "--seconds", "2"]);
    bench.wait_for_sound();
    assert!(bench.radio.is_keyed());
    assert!(test.wait().success() && !bench.radio.is_keyed());
    assert_eq!([bench.radio.ask("f"), bench.radio.ask("m")], ["14095600", "USB"]);

    let sound = bench.sound();
    let length_s = sound.iter().rposition(|&value| value != 0.0).unwrap() as f64 / CARD_RATE_HZ;
    assert!((1.0..=2.0).contains(&length_s), "{length_s} s");
    assert!((sound.iter().fold(0.0, |peak, value| value.max(peak)) - 0.1).abs() < 1e-3);
    let mut bins: Vec<_> = sound[..CARD_RATE_HZ as usize].iter().map(|&value| value.into()).collect();
    FftPlanner::<f32>::new().plan_fft_forward(bins.len()).process(&mut bins);
    assert_eq!((0..20_000).max_by(|&a, &b| bins[a].norm().total_cmp(&bins[b].norm())), Some(1450));
}

#[test]
fn ctrl_c_ends_a_tuning_tone() {
    let bench = Bench::new("");
    let mut test = bench.spawn(&["beacon", "tune", "--seconds", "30"]);
    bench.wait_for_sound();
    test.signal(Signal::INT);
    assert!(!test.wait().success() && !bench.radio.is_keyed());
    assert!(bench.sound().len() < 15 * CARD_RATE_HZ as usize);
}

#[test]
fn vox_needs_only_the_sound() {
    let bench = Bench::new("ptt = 'vox'");
    bench.output(&["beacon", "tune", "--seconds", "1"]);
    assert!(!bench.sound().is_empty() && bench.radio.commands().iter().all(|command| !command.starts_with('T')));
    bench.assert_refused(&["beacon", "ptt"], "with VOX there is no PTT");
}

#[test]
fn a_serial_line_is_cleared_on_opening_and_falls_after_kill_9() {
    for (pin, line) in [("rts", libc::TIOCM_RTS), ("dtr", libc::TIOCM_DTR)] {
        let bench = Bench::new(&format!("ptt = '{pin}'\nptt_port = '/dev/ptmx'"));
        bench.set(Knob::ModemLines, (libc::TIOCM_RTS | libc::TIOCM_DTR).into());
        let test = bench.spawn(&["beacon", "tune", "--seconds", "30"]);
        bench.wait_for_sound();
        assert_eq!(bench.get(Knob::ModemLines), i64::from(line));
        test.signal(Signal::KILL);
        wait_until("the line falls", || bench.get(Knob::ModemLines) == 0);
        assert_eq!(bench.radio.times_sent("T 1"), 0);
    }
}

#[test]
fn the_cards_are_listed_as_config_lines() {
    assert!(Bench::new("").output(&["beacon", "cards"]).contains("sound_card = \"pipewire\"\n"));
}
