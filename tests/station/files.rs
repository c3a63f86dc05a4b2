//! `bandskim decode` on files as other programs save them.

use std::fs::{self, File};

use serde_json::{Value, json};

use crate::rig::{Outcome, Rig, assert_heard, messages, number, unix_s};

/// The start of everything that `simulate` writes, by default.
const NOON: &str = "2026-01-01T12:00:00Z";

fn chunk(id: &str, body: &[u8]) -> Vec<u8> {
    [id.as_bytes(), &(body.len() as u32).to_le_bytes(), body, &[0][..body.len() % 2]].concat()
}

/// A WAV file of 16-bit samples, with these chunks after its format.
fn wav(rate_hz: u32, tracks: u16, chunks: &[Vec<u8>]) -> Vec<u8> {
    let words = [1, tracks, rate_hz as u16, (rate_hz >> 16) as u16, 0, 0, 2 * tracks, 16];
    chunk("RIFF", &[b"WAVE".to_vec(), chunk("fmt ", &words.map(u16::to_le_bytes).concat()), chunks.concat()].concat())
}

fn tool(rig: &Rig, line: &str) {
    let mut words = line.split_whitespace();
    let outcome = Outcome::of(rig.program(words.next().unwrap()).args(words));
    assert!(outcome.is_success, "{line}: {}", outcome.stderr);
}

/// A slot of FT8 as `slot.wav`, and its signals.
fn audio(rig: &Rig) -> Vec<Value> {
    rig.simulate("--signals 3 -o slot.wav")
}

/// A slot of FT8 as 16-bit IQ at 48 kS/s around 14.080123 MHz, and its signals.
fn iq(rig: &Rig) -> (Vec<u8>, Vec<Value>) {
    let sent = rig.simulate("--mode ft8 --signals 3 --rate 48k --center 14080123 -o iq.cs16");
    (rig.read("iq.cs16"), sent)
}

fn decode(rig: &Rig, flags: &str, name: &str) -> Outcome {
    Outcome::of(rig.command(&format!("decode --json --depth fast {flags}")).arg(name))
}

#[test]
fn audio_of_any_rate_depth_and_layout_gives_the_same_messages() {
    let rig = Rig::new();
    let sent = audio(&rig);
    let conversions = [
        ("-r 6400", "a.wav", ""),
        ("-r 8000 -b 8", "b.WAV", ""),
        ("-r 11025 -b 24", "c.wav", ""),
        ("-r 44100 -c 2", "d.wav", ""),
        ("-r 48000 -e floating-point -b 32", "e.wav", "remix 0 1"),
        ("-b 32", "f.wav", "remix 1 0"),
        ("-e floating-point -b 64", "g.wav", ""),
        ("", "h.flac", ""),
        ("-r 48000 -b 24 -c 2", "i.FLAC", ""),
    ];
    for (options, name, effects) in conversions {
        tool(&rig, &format!("sox slot.wav {options} {name} {effects}"));
        assert_eq!(messages(&decode(&rig, "", name).spots()), messages(&sent), "{options} {name}");
    }
}

#[test]
fn a_wrong_length_in_the_header_does_no_harm_in_a_file_or_a_pipe() {
    let rig = Rig::new();
    let sent = audio(&rig);
    for size in [0, 1000, 0x7FFF_FFFF, u32::MAX] {
        let mut bytes = rig.read("slot.wav");
        bytes[40..44].copy_from_slice(&size.to_le_bytes());
        rig.write("wrong.wav", bytes);
        assert_eq!(messages(&decode(&rig, "", "wrong.wav").spots()), messages(&sent), "{size}");
        let piped =
            Outcome::of(rig.command("decode --json -m ft8 -").stdin(File::open(rig.path("wrong.wav")).unwrap()));
        assert_eq!(messages(&piped.spots()), messages(&sent), "{size}");
    }
}

#[test]
fn wsjtx_s_name_and_comment_give_the_time_the_dial_and_the_mode() {
    let rig = Rig::new();
    let sent = rig.simulate("--mode ft4 --signals 2 --time 2026-01-01T12:00:07.5Z -o slot.wav");
    let comment = chunk("LIST", &[b"INFO".to_vec(), chunk("ICMT", b"Mode=FT4; Freq=14.080000\0")].concat());
    rig.write(
        "260101_120007.wav",
        wav(12_000, 1, &[chunk("data", &rig.read("slot.wav")[44..][..2 * 72_576]), comment]),
    );
    assert_heard(&decode(&rig, "", "260101_120007.wav").spots(), 2, &sent, 1e9);
}

#[test]
fn a_c2_file_gives_its_dial_and_an_upright_spectrum() {
    let rig = Rig::new();
    let sent = rig.simulate("--mode wspr --signals 2 --rate 12k --center 14097100 -o wide.cf32");
    tool(&rig, "sox -t f32 -r 12000 -c 2 wide.cf32 -t f32 -r 375 narrow.raw remix 1 2v-1");
    let header = [&b"260101_1200.c2"[..], &2i32.to_le_bytes(), &14.0956f64.to_le_bytes()].concat();
    rig.write("260101_1200.c2", [header, rig.read("narrow.raw")].concat());
    assert_heard(&decode(&rig, "", "260101_1200.c2").spots(), 2, &sent, 1e9);
}

#[test]
fn iq_from_each_sdr_program_lands_on_the_right_dial_and_slot() {
    let rig = Rig::new();
    let (samples, sent) = iq(&rig);
    let data = || chunk("data", &samples);
    let mut binary = [2026, 1, 4, 1, 12, 0, 0, 0].map(u16::to_le_bytes).concat();
    binary.extend([&[0; 16][..], &14_080_123u32.to_le_bytes(), &[0; 128]].concat());
    let xml =
        "<?xml version=\"1.0\"?><SDR-XML-Root><Definition RadioCenterFreq=\"14080123\" UTCSeconds=\"1767268800\"/>\0";
    let xml: Vec<u8> = xml.encode_utf16().flat_map(u16::to_le_bytes).collect();
    let sizes = [0, samples.len() as u64, 0].map(u64::to_le_bytes).concat();
    let mut rf64 =
        wav(48_000, 2, &[chunk("ds64", &sizes), chunk("auxi", &xml), [b"data\xFF\xFF\xFF\xFF", &samples[..]].concat()]);
    rf64[..8].copy_from_slice(b"RF64\xFF\xFF\xFF\xFF");
    rig.simulate("--mode ft8 --signals 3 --rate 48k --center 14080123 -o iq.cf32");

    let plain = wav(48_000, 2, &[data()]);
    let files = [
        ("SDRSharp_20260101_120000Z_14080123Hz_IQ.wav", "", plain.clone()),
        ("HDSDR_20260101_120000Z_14080kHz_RF.wav", "", wav(48_000, 2, &[chunk("auxi", &binary), data()])),
        ("SDRUNO_20260101_120000Z_14080KHZ.WAV", "", wav(48_000, 2, &[data(), chunk("auxi", &binary)])),
        ("01-Jan-2026 070000.000 14.080MHz.wav", "", rf64),
        ("baseband_14080123Hz_13-00-00_01-01-2026.wav", "--utc-offset +01:00", plain.clone()),
        ("SDRconnect_IQ_20260101_070000_14080123HZ.wav", "--utc-offset -05:00", plain.clone()),
        ("gqrx_20260101_120000_14080123_48000_fc.raw", "", rig.read("iq.cf32")),
        ("SDRSharp_20200101_000007Z_7000000Hz_IQ.wav", "--center 14080123 --time 2026-01-01T12:00Z", plain),
        ("capture.bin", "--format cs16 --rate 48k --center 14.080123MHz --time 2026-01-01T12:00Z", samples.clone()),
    ];
    for (name, flags, bytes) in files {
        rig.write(name, bytes);
        let outcome = decode(&rig, flags, name);
        assert_eq!(outcome.stderr, "", "{name}");
        assert_heard(&outcome.spots(), 3, &sent, 1e9);
    }
}

#[test]
fn a_kiwisdr_s_gps_stamps_outrank_its_name_and_its_rounded_rate() {
    let rig = Rig::new();
    let sent = rig.simulate("--mode ft8 --signals 3 --rate 12001.135 --center 14075000 -o kiwi.cs16");
    let week_s = (unix_s(&json!({"time": NOON})) - 315_964_800.0 + 18.0) % 604_800.0;
    let samples = rig.read("kiwi.cs16");
    let blocks = samples.chunks(2048).enumerate().flat_map(|(index, block)| {
        let time_s = if index < 2 { 0.0 } else { week_s + index as f64 * 512.0 / 12_001.135 };
        let stamp =
            [&[0, 0][..], &(time_s as u32).to_le_bytes(), &((time_s.fract() * 1e9) as u32).to_le_bytes()].concat();
        [chunk("kiwi", &stamp), chunk("data", block)]
    });
    let name = "20260101T120001Z_14075000_HOME_iq.wav";
    rig.write(name, wav(12_001, 2, &blocks.collect::<Vec<_>>()));
    assert_heard(&decode(&rig, "", name).spots(), 3, &sent, 1e9);
}

#[test]
fn sigmf_with_a_gap_and_a_retune_is_read_as_a_pair_an_archive_or_a_folder() {
    let rig = Rig::new();
    let mut sent = rig.simulate("--mode ft8 --signals 2 --seconds 30 --rate 12k --center 14076k -o a.cs16");
    sent.extend(
        rig.simulate("--mode ft8 --signals 2 --bands 40m --time 2026-01-01T13:00Z --rate 12k --center 7076k -o b.cs16"),
    );
    let first = rig.read("a.cs16");
    fs::create_dir(rig.path("set")).unwrap();
    // Two seconds are missing around the end of the first slot, and a header of another format precedes the retune.
    rig.write(
        "set/day.sigmf-data",
        [&first[..4 * 12_000 * 27 / 2], &first[4 * 12_000 * 31 / 2..], b"HEAD!", &rig.read("b.cs16")].concat(),
    );
    let meta = json!({
        "global": {"core:datatype": "ci16_le", "core:sample_rate": 12_000, "core:version": "1.2.0"},
        "captures": [
            {"core:sample_start": 0, "core:frequency": 14_076_000, "core:datetime": NOON},
            {"core:sample_start": 162_000, "core:global_index": 186_000},
            {"core:sample_start": 336_000, "core:frequency": 7_076_000, "core:datetime": "2026-01-01T13:00:00Z", "core:header_bytes": 5},
        ],
        "annotations": [],
    });
    let saved = format!("\u{FEFF}{meta:#}").replace('\n', "\r\n");
    rig.write("set/day.sigmf-meta", saved.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>());
    tool(&rig, "tar cf day.sigmf set");
    for name in ["set/day.sigmf-meta", "set/day.sigmf-data", "set/day", "set", "day.sigmf"] {
        assert_heard(&decode(&rig, "", name).spots(), 6, &sent, 1e9);
    }
}

#[test]
fn long_audio_is_cut_into_slots_even_if_its_time_is_unknown_or_wrong() {
    let rig = Rig::new();
    for (mode, start, seconds) in [("ft8", "11:59:53.3", 55), ("wspr", "11:59:13", 170)] {
        let sent = rig
            .simulate(&format!("--mode {mode} --signals 3 --time 2026-01-01T{start}Z --seconds {seconds} -o long.wav"));
        let dial = format!("--dial {}", sent[0]["dial_hz"]);
        let whole = |outcome: &Outcome| {
            outcome.spots().into_iter().filter(|spot| unix_s(spot) >= unix_s(&sent[0])).collect::<Vec<_>>()
        };
        let right = decode(&rig, &format!("{dial} --time 2026-01-01T{start}Z"), "long.wav");
        assert_heard(&whole(&right), sent.len(), &sent, 1e9);

        let undated = decode(&rig, "", "long.wav").spots();
        assert!(
            messages(&undated).is_superset(&messages(&sent)) && undated[0]["time"].is_null(),
            "{mode}: {undated:?}"
        );
        assert!(undated.iter().all(|spot| number(spot, "dt_s").abs() < 1.3));

        let late = chrono::NaiveTime::parse_from_str(start, "%T%.f").unwrap() + chrono::TimeDelta::seconds(6);
        let off = decode(&rig, &format!("{dial} --time 2026-01-01T{late}Z"), "long.wav");
        assert!(off.stderr.contains("slots lie +") && off.stderr.contains("--time"), "{}", off.stderr);
        assert_eq!(whole(&off).iter().map(unix_s).collect::<Vec<_>>(), sent.iter().map(unix_s).collect::<Vec<_>>());
    }
}

#[test]
fn what_is_ambiguous_names_the_flag_that_settles_it() {
    let rig = Rig::new();
    let (samples, sent) = iq(&rig);
    let stereo = wav(48_000, 2, &[chunk("data", &samples)]);
    rig.write("unknown.wav", &stereo);
    decode(&rig, "", "unknown.wav").assert_refused(&["IQ or audio", "--stereo"]);
    decode(&rig, "--stereo iq", "unknown.wav").assert_refused(&["--center"]);
    decode(&rig, "--center 13M", "unknown.wav").assert_refused(&["no channel", "--dial"]);
    decode(&rig, "", "iq.cs16").assert_refused(&["--rate"]);
    let mirrored = decode(&rig, "--center 14080123 --swap-iq --mode ft8", "unknown.wav");
    assert!(
        mirrored.spots().is_empty()
            && mirrored.stderr.contains("nothing decoded")
            && mirrored.stderr.contains("--swap-iq")
    );

    let name = "baseband_14080123Hz_13-00-00_01-01-2026.wav";
    rig.write(name, &stereo);
    let local = decode(&rig, "", name);
    assert!(local.stderr.contains("--utc-offset") && local.spots()[0]["time"].is_null());
    assert_eq!(messages(&local.spots()), messages(&sent));
}

#[test]
fn each_bad_file_gets_one_message_and_the_good_ones_are_still_decoded() {
    let rig = Rig::new();
    let sent = audio(&rig);
    let good = rig.read("slot.wav");
    tool(&rig, "sox slot.wav slot.flac");
    let sigmf =
        |rate: f64| json!({"global": {"core:datatype": "ci16_le", "core:sample_rate": rate}}).to_string().into_bytes();
    rig.write("fast.sigmf-data", [0; 64]);
    let files: [(&str, Vec<u8>, &str); 12] = [
        ("empty.wav", Vec::new(), "empty"),
        ("text.wav", b"CQ CQ CQ".repeat(99), "not a WAV"),
        ("header.wav", good[..30].to_vec(), "truncated"),
        ("short.wav", good[..20_000].to_vec(), "truncated after 0.8 s"),
        ("brief.wav", wav(12_000, 1, &[chunk("data", &good[44..20_044])]), "half a slot"),
        ("short.flac", rig.read("slot.flac")[..9000].to_vec(), "truncated"),
        ("short.c2", [&[0; 14][..], &[2], &[0; 9000]].concat(), "truncated"),
        ("tracks.wav", wav(12_000, 9999, &[chunk("data", &good)]), "9999 tracks"),
        ("chunk.wav", wav(12_000, 1, &[b"JUNK\0\0\0\x7F".to_vec()]), "limit"),
        ("fast.sigmf-meta", sigmf(1e15), "500 MS/s"),
        ("lonely.sigmf-meta", sigmf(48e3), "lonely.sigmf-data"),
        ("broken.sigmf-meta", b"{\"global\":".to_vec(), "line 1"),
    ];
    for (name, bytes, words) in &files {
        rig.write(name, bytes);
        decode(&rig, "", name).assert_refused(&[name, words]);
    }
    let mixed = rig.run("decode --json text.wav missing.wav slot.wav");
    assert!(!mixed.is_success && mixed.stderr.lines().count() == 2, "{}", mixed.stderr);
    assert_eq!(messages(&crate::rig::json_lines(&mixed.stdout)), messages(&sent));
}
