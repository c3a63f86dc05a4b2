//! WSJT-X's simulated signals decode here, and ours decode there.

use tempfile::tempdir;

use super::{BANDSKIM, decode, messages, run};

const CONTACT: &str = "K1ABC W9XYZ EN37";
const BEACON: &str = "K1ABC FN42 37";
/// Each period of FST4 with an SNR that is 4 dB above its threshold.
const FST4_PERIODS: [(u32, i32); 7] =
    [(15, -16), (30, -20), (60, -24), (120, -27), (300, -31), (900, -36), (1800, -39)];

/// `settings` follow the message on the simulator's command line.
#[track_caller]
fn assert_we_decode(mode: &str, simulator: &str, message: &str, settings: &str, snr_db: i32) {
    let folder = tempdir().unwrap();
    run(folder.path(), simulator, [message].into_iter().chain(settings.split(' ')));
    let spots = decode(folder.path(), mode);
    assert_eq!(messages(&spots), [message], "{mode}");
    let number = |key: &str| spots[0][key].as_f64().unwrap();
    assert!((number("snr_db") - f64::from(snr_db)).abs() < 2.0, "{}", spots[0]);
    assert!((number("audio_hz") - 1500.0).abs() < 2.0, "{}", spots[0]);
}

#[track_caller]
fn assert_they_decode(mode: &str, message: &str, decoder: &str) {
    let folder = tempdir().unwrap();
    let file = "260101_1200.wav";
    run(folder.path(), BANDSKIM, ["encode", "--mode", mode, "--output", file, message]);
    add_noise(&folder.path().join(file));
    let (program, arguments) = decoder.split_once(' ').unwrap();
    let printed = run(folder.path(), program, arguments.split(' ').chain([file]));
    assert!(printed.contains(message), "{mode}: {printed}");
}

/// Those decoders scale everything by the noise, so they need some. This leaves an SNR of about -8 dB.
fn add_noise(wav: &std::path::Path) {
    let (mut bytes, mut rng) = (std::fs::read(wav).unwrap(), fastrand::Rng::with_seed(1));
    for sample in bytes[44..].as_chunks_mut::<2>().0 {
        *sample = (i16::from_le_bytes(*sample) / 64 + rng.i16(-1500..=1500) + rng.i16(-1500..=1500)).to_le_bytes();
    }
    std::fs::write(wav, bytes).unwrap();
}

#[test]
fn ft8() {
    for message in [CONTACT, "CQ PJ4/K1ABC", "TNX BOB 73 GL"] {
        assert_we_decode("ft8", "ft8sim", message, "1500 0.3 0 0 1 -16", -16);
        assert_they_decode("ft8", message, "jt9 -8 -d 1");
    }
}

/// Debian ships no simulator of a single FT4 signal; the vectors and the off-air recording cover that direction.
#[test]
fn ft4() {
    assert_they_decode("ft4", CONTACT, "jt9 -5 -d 1");
}

#[test]
fn wspr() {
    for message in [BEACON, "PJ4/K1ABC 37"] {
        let folder = tempdir().unwrap();
        run(folder.path(), "wsprsim", ["-s", "-26", "-f", "40", "-o", "260101_1200.c2", message]);
        let spots = decode(folder.path(), "wspr");
        assert_eq!(messages(&spots), [message]);
        assert!((spots[0]["audio_hz"].as_f64().unwrap() - 1540.0).abs() < 0.01, "{}", spots[0]);
        assert_they_decode("wspr", message, "wsprd -q");
    }
}

#[test]
fn fst4_in_every_period() {
    for (period, snr_db) in FST4_PERIODS {
        let mode = format!("fst4-{period}");
        assert_we_decode(&mode, "fst4sim", CONTACT, &format!("{period} 1500 0.2 0 0 1 {snr_db} F"), snr_db);
        assert_they_decode(&mode, CONTACT, &format!("jt9 -7 -p {period} -d 1 -L 1450 -H 1600"));
    }
}

#[test]
fn fst4w_in_every_period() {
    for (period, snr_db) in &FST4_PERIODS[3..] {
        let mode = format!("fst4w-{period}");
        assert_we_decode(&mode, "fst4sim", BEACON, &format!("{period} 1500 0.2 0 0 1 {snr_db} T"), *snr_db);
        assert_they_decode(&mode, BEACON, &format!("jt9 -W -p {period} -d 1 -f 1500 -F 10"));
    }
}

#[test]
fn jt9_and_jt4() {
    assert_we_decode("jt9", "jt49sim", CONTACT, "9A 1500 0 0 0.2 1 -21", -21);
    assert_they_decode("jt9", CONTACT, "jt9 -9 -S 200 -d 1");
    assert_we_decode("jt4a", "jt49sim", CONTACT, "4A 1500 0 0 0.2 1 -18", -18);
    assert_we_decode("jt4f", "jt49sim", "K1ABC W9XYZ -15", "4F 1500 0 0 0.2 1 -18", -18);
    assert_they_decode("jt4a", CONTACT, "jt9 -4 -f 1500 -F 100 -d 1");
}

#[test]
fn jt65_in_every_submode() {
    for submode in ["A", "B", "C"] {
        let (mode, folder) = (format!("jt65{submode}"), tempdir().unwrap());
        run(folder.path(), "jt65sim", ["-p", "-m", submode, "-n", "1", "-s", "\\-21", "-M", CONTACT]);
        assert_eq!(messages(&decode(folder.path(), &mode)), [CONTACT], "{mode}");
        assert_they_decode(&mode, CONTACT, &format!("jt9 -6 -b {submode} -d 1"));
    }
}

#[test]
fn q65_in_every_period_and_submode() {
    for (period, submode, snr_db) in [(15, "A", -17), (30, "B", -20), (60, "C", -22), (120, "E", -25), (300, "D", -29)]
    {
        let mode = format!("q65-{period}{submode}");
        assert_we_decode(&mode, "q65sim", CONTACT, &format!("{submode} 1500 0 0.2 0 1 {period} 1 {snr_db}"), snr_db);
        assert_they_decode(&mode, CONTACT, &format!("jt9 -3 -p {period} -b {submode} -d 1"));
    }
}

/// `jt9` has no MSK144 decoder; the vectors cover that direction.
#[test]
fn msk144() {
    let folder = tempdir().unwrap();
    run(folder.path(), "msk144sim", [CONTACT, "15", "1500", "0.12", "2", "1"]);
    assert_eq!(messages(&decode(folder.path(), "msk144")), [CONTACT]);
}
