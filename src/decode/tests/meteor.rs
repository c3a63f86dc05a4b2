//! MSK144, FSK441 and JT6M.

use std::f32::consts::TAU;
use std::ops::Range;
use std::time::Instant;

use chrono::{DateTime, TimeDelta};
use fastrand::Rng;
use num_complex::Complex32;

use super::scene::gaussian;
use crate::decode::apriori::memory::Memory;
use crate::decode::decode_slot;
use crate::decode::slot::{Budget, Decode, Depth, Slot};
use crate::modes::{Passband, encode};

const PASSBAND: Passband = Passband { low_hz: 100.0, high_hz: 2900.0 };
const CALL: &str = "K1ABC W9XYZ EN37";

/// A slot of noise, to which signals are added.
struct Air {
    slot: Slot,
    rng: Rng,
}

impl Air {
    fn new(mode: &str, seed: u64) -> Self {
        Self::within(PASSBAND, mode, seed)
    }

    fn within(passband: Passband, mode: &str, seed: u64) -> Self {
        let (mode, start) = (mode.parse().unwrap(), DateTime::UNIX_EPOCH);
        let mut slot = Slot { mode, start, dial_hz: None, passband, receiver: "".into(), samples: Vec::new() };
        slot.samples.resize((mode.period_s() * passband.rate_hz()) as usize, Complex32::ZERO);
        Self { slot, rng: Rng::with_seed(seed) }.noise(0.0..mode.period_s(), 0.0)
    }

    fn add(mut self, seconds: Range<f64>, db: f32, signal: impl Iterator<Item = Complex32>) -> Self {
        let index = |seconds: f64| (seconds * self.slot.passband.rate_hz()) as usize;
        let (stretch, amplitude) = (index(seconds.start)..index(seconds.end), 10f32.powf(db / 20.0));
        self.slot.samples[stretch].iter_mut().zip(signal).for_each(|(sum, sample)| *sum += sample * amplitude);
        self
    }

    fn noise(mut self, seconds: Range<f64>, db: f32) -> Self {
        let (mut rng, power) = (self.rng.fork(), self.slot.passband.rate_hz() as f32 / 2500.0);
        self.add(seconds, db, std::iter::repeat_with(move || gaussian(&mut rng) * power.sqrt()))
    }

    fn carrier(self, audio_hz: f64, seconds: Range<f64>, db: f32) -> Self {
        let turns = (audio_hz - self.slot.passband.centre_hz()) / self.slot.passband.rate_hz();
        self.add(seconds, db, (0..).map(|n| Complex32::cis(TAU * (turns * f64::from(n)).fract() as f32)))
    }

    fn ping(self, text: &str, audio_hz: f64, seconds: Range<f64>, db: f32) -> Self {
        let mode = self.slot.mode.to_string();
        self.ping_of(&mode, text, audio_hz, seconds, db)
    }

    /// It begins anywhere in the message, and between samples.
    fn ping_of(mut self, mode: &str, text: &str, audio_hz: f64, seconds: Range<f64>, db: f32) -> Self {
        const FINER: usize = 7;
        let (rate_hz, centre_hz) = (self.slot.passband.rate_hz(), self.slot.passband.centre_hz());
        let waveform =
            encode(mode.parse().unwrap(), text).unwrap().waveform(FINER as f64 * rate_hz, audio_hz - centre_hz, 0.0);
        let (skipped, phase) = (self.rng.usize(..FINER * rate_hz as usize), Complex32::cis(TAU * self.rng.f32()));
        self.add(seconds, db, waveform.skip(skipped).step_by(FINER).map(|sample| sample * phase))
    }

    fn periods_later(mut self, periods: i64) -> Self {
        self.slot.start += TimeDelta::seconds(periods * self.slot.mode.period_s() as i64);
        self
    }

    fn decodes_with(&self, memory: &Memory) -> Vec<Decode> {
        decode_slot(&self.slot, memory, Budget::default())
    }

    fn decodes(&self) -> Vec<Decode> {
        self.decodes_with(&Memory::default())
    }

    fn texts(&self) -> Vec<String> {
        self.decodes().into_iter().map(|decode| decode.message.text).collect()
    }
}

fn vectors() -> impl Iterator<Item = (&'static str, &'static str, &'static str)> {
    let tables = [
        ("msk144-5", include_str!("../../../tests/vectors/msk144.tsv")),
        ("fsk441-15", include_str!("../../../tests/vectors/fsk441.tsv")),
        ("jt6m", include_str!("../../../tests/vectors/jt6m.tsv")),
    ];
    let row = |line: &'static str| line.split_once('\t').unwrap();
    tables
        .into_iter()
        .flat_map(move |(mode, table)| table.lines().skip(2).map(row).map(move |(text, tones)| (mode, text, tones)))
}

#[test]
fn every_vector_gives_its_tones() {
    assert_eq!(vectors().count(), 107);
    for (mode, text, tones) in vectors() {
        let sent = encode(mode.parse().unwrap(), &text.to_lowercase()).unwrap();
        assert_eq!(sent.tones().iter().map(u8::to_string).collect::<Vec<_>>().join(" "), tones, "{mode} {text}");
    }
}

#[test]
fn every_kind_of_msk144_message_is_read() {
    let memory = Memory::default();
    ["PJ4/K1ABC", "YW18FIFA", "G4ABC/P", "PA9XYZ", "KH1/KH7Z"]
        .iter()
        .for_each(|call| memory.remember_call(crate::message::KnownCall::new(call, DateTime::UNIX_EPOCH)));
    for (seed, (mode, text, _)) in (0..).zip(vectors().filter(|(_, _, tones)| tones.len() == 2 * 144 - 1)) {
        let decodes = Air::new(mode, seed).ping(text, 1500.0, 1.0..1.1, 4.0).decodes_with(&memory);
        assert_eq!(decodes.iter().map(|decode| &decode.message.text).collect::<Vec<_>>(), [text]);
    }
}

#[test]
fn text_that_a_mode_cannot_carry_is_refused() {
    let refusal = |mode: &str, text| encode(mode.parse().unwrap(), text).unwrap_err().to_string();
    for text in ["", " ", "K1ABC -10", "A_B", "É", "ABCDEFGHIJKLMNOPQRSTUVWXYZ012", "<R28>"] {
        assert!(["fsk441", "jt6m"].iter().all(|mode| refusal(mode, text).contains("up to 28")), "{text}");
    }
    for text in ["<K1ABC W9XYZ> +01", "<K1ABC W9XYZ>", "<K1ABC W9XYZ G4ABC> 73"] {
        assert!(refusal("msk144", text).contains("+03, +06"), "{text}");
    }
}

#[test]
fn a_ping_is_given_with_its_time_frequency_and_strength() {
    for (mode, text, length_s, db, tolerance_hz) in
        [("msk144", CALL, 0.1, 5.0, 4.0), ("fsk441", "CQ K1JT", 0.3, 6.0, 20.0), ("jt6m", "CQ K1JT", 2.0, -6.0, 2.0)]
    {
        for (passband, audio_hz) in [(PASSBAND, 1321.0), (Passband { low_hz: 300.0, high_hz: 5500.0 }, 1688.0)] {
            let decodes = Air::within(passband, mode, 1).ping(text, audio_hz, 7.0..7.0 + length_s, db).decodes();
            let [decode] = &decodes[..] else { panic!("{mode}: {decodes:?}") };
            assert_eq!((decode.message.text.as_str(), decode.quality.is_some()), (text, mode != "msk144"));
            assert_eq!(decode.message.sender.is_some(), mode == "msk144");
            assert!((decode.audio_hz - audio_hz).abs() < tolerance_hz, "{decode:?}");
            assert!((decode.dt_s - 7.0).abs() < 0.15 && (decode.snr_db - db).abs() < 2.0, "{decode:?}");
        }
    }
}

#[test]
fn msk144_reads_half_of_single_frames_at_minus_1_db_and_long_bursts_far_below() {
    for (length_s, db, least) in [(0.072, -1.0, 20), (0.3, -6.0, 36), (1.2, -11.0, 36)] {
        let air = |seed| Air::new("msk144-5", seed).ping(CALL, 1300.0 + 10.0 * seed as f64, 2.0..2.0 + length_s, db);
        let texts: Vec<String> = (0..40).flat_map(|seed| air(seed).texts()).collect();
        assert!(texts.len() >= least && texts.iter().all(|text| text == CALL), "{db} dB: {} {texts:?}", texts.len());
    }
}

#[test]
fn msk144_hears_a_ping_under_a_local_station_or_a_carrier() {
    let air = || Air::new("msk144-5", 2).ping(CALL, 1540.0, 2.0..2.2, 3.0);
    assert_eq!(air().ping("CQ G4ABC IO91", 1490.0, 0.0..4.0, 18.0).texts(), ["CQ G4ABC IO91", CALL]);
    assert_eq!(air().carrier(1234.0, 0.0..5.0, 20.0).texts(), [CALL]);
}

#[test]
fn memory_helps_msk144_and_says_so() {
    let heard = |memory: &Memory, seed| {
        Air::new("msk144-5", seed).ping(CALL, 1500.0, 2.0..2.3, -9.0).periods_later(2).decodes_with(memory)
    };
    let remembering = |seed| {
        let memory = Memory::default();
        Air::new("msk144-5", 99).ping(CALL, 1500.0, 2.0..2.3, 5.0).decodes_with(&memory);
        heard(&memory, seed)
    };
    let alone = (0..20).flat_map(|seed| heard(&Memory::default(), seed)).count();
    let helped: Vec<Decode> = (0..20).flat_map(remembering).collect();
    assert!(helped.len() >= alone + 3, "{alone} {}", helped.len());
    assert_eq!(helped.iter().filter(|decode| !decode.assisted).count(), alone);
}

#[test]
fn a_short_message_is_named_only_after_its_contact_was_heard() {
    let memory = Memory::default();
    let heard = |text, periods, length_s: f64, db| {
        let decodes = Air::new("msk144", 3)
            .ping(text, 1450.0, 3.0..3.0 + length_s, db)
            .periods_later(periods)
            .decodes_with(&memory);
        decodes.into_iter().map(|decode| (decode.message.text, decode.message.sender)).collect::<Vec<_>>()
    };
    assert_eq!(heard("<W9XYZ K1ABC> R+03", 0, 0.2, 5.0), [("<...> R+03".to_owned(), None)]);
    assert_eq!(heard(CALL, 1, 0.2, 5.0).len(), 1);
    for (text, sender, length_s, db) in
        [("<W9XYZ K1ABC> R+03", "K1ABC", 0.025, 5.0), ("<K1ABC W9XYZ> RRR", "W9XYZ", 0.2, -5.0)]
    {
        assert_eq!(heard(text, 2, length_s, db), [(text.to_owned(), Some(sender.to_owned()))]);
    }
    assert_eq!(heard("<G4ABC K1ABC> 73", 3, 0.2, 5.0), [("<...> 73".to_owned(), None)]);
    assert_eq!(heard("<W9XYZ K1ABC> 73", 200, 0.2, 5.0), [("<...> 73".to_owned(), None)]);
}

#[test]
fn plain_text_is_read_from_its_beginning_when_all_of_it_is_heard() {
    for (mode, text, _) in vectors().filter(|(mode, text, _)| *mode != "msk144-5" && !text.starts_with('<')).step_by(3)
    {
        let air = Air::new(mode, 4);
        let (waveform, period_s) =
            (encode(air.slot.mode, text).unwrap().waveform(6000.0, 0.0, 0.0), air.slot.mode.period_s());
        assert_eq!(air.add(0.0..period_s, 40.0, waveform).texts(), [text], "{mode}");
    }
}

#[test]
fn repetitions_of_plain_text_add_up() {
    const TEXT: &str = "CQ KC0HLN EN32";
    for (mode, length_s, db) in [("fsk441-15", 2.0, -2.0), ("jt6m", 25.0, -17.0)] {
        assert_eq!(Air::new(mode, 5).ping(TEXT, 1600.0, 1.0..1.0 + length_s, db).texts(), [TEXT], "{mode}");
    }
}

#[test]
fn a_short_ping_gives_a_fragment_and_a_shorthand_its_name() {
    const TEXT: &str = "W8WN 26 K1JT 2626";
    let texts =
        Air::new("fsk441-15", 6).ping(TEXT, 1400.0, 1.0..1.06, 8.0).ping("<RRR>", 1530.0, 5.0..5.1, 8.0).texts();
    assert!(texts[0].len() >= 6 && format!("{TEXT} {TEXT}").contains(&texts[0]), "{texts:?}");
    assert_eq!(texts[1..], ["<RRR>"]);
}

#[test]
fn noise_static_and_carriers_give_nothing() {
    for (mode, seed) in ["msk144", "fsk441", "jt6m"].into_iter().flat_map(|mode| (0..3).map(move |seed| (mode, seed))) {
        let air = Air::new(mode, seed).noise(1.0..1.01, 40.0).noise(3.0..3.5, 20.0).noise(5.0..9.0, 3.0);
        let end_s = air.slot.mode.period_s();
        let air =
            air.carrier([882.0, 1076.7, 2000.0][seed as usize], 0.0..end_s, 10.0).carrier(1550.0, 10.0..12.0, 10.0);
        assert_eq!(air.texts(), [""; 0], "{mode} {seed}");
    }
}

#[test]
fn silence_and_a_spent_budget_end_quietly() {
    for mode in ["msk144", "fsk441", "jt6m"] {
        let mut slot = Air::new(mode, 7).ping("CQ K1JT", 1500.0, 1.0..3.0, 10.0).slot;
        let spent = Budget { depth: Depth::Deep, deadline: Some(Instant::now()) };
        assert_eq!(decode_slot(&slot, &Memory::default(), spent), []);
        for (kept, rest) in [(100, 0.0), (0, 0.0), (0, f32::NAN)] {
            slot.samples[kept..].fill(rest.into());
            assert_eq!(decode_slot(&slot, &Memory::default(), Budget::default()), []);
        }
    }
}
