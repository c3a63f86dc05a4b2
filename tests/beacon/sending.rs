//! A station that sends, slot after slot.

use std::fs;

use chrono::{DateTime, Utc};
use serde_json::Value;

use crate::bench::{Bench, CARD_RATE_HZ, CardMode, Knob};
use crate::listener::{self, RATE_HZ};
use crate::support::wait_until;

/// One whole transmission.
pub struct Sent {
    pub record: Value,
    /// How long after the start of the slot the card began.
    pub start_s: f64,
    /// The slot at 12 kHz, with the sound where the card played it.
    pub audio: Vec<f32>,
}

pub fn send(bench: &Bench) -> Sent {
    let slot: DateTime<Utc> = bench.go_on_air();
    let start_s = (bench.wait_for_sound() - slot).as_seconds_f64();
    assert!(bench.radio.is_keyed());
    let (dial, health) = (bench.radio.ask("f"), bench.health());
    assert!(health["reason"].as_str().unwrap().starts_with("on the air: ") && health["figures"]["on_air"] == 1.0);
    bench.card(CardMode::Rush);
    let record = bench.outcome(slot);
    assert!(record["fault"].is_null() && !bench.radio.is_keyed(), "{record}");
    assert_eq!(record["dial_hz"].to_string(), dial);

    let sound = bench.sound();
    let sample = |index: usize| {
        let position = (index as f64 / RATE_HZ - start_s) * CARD_RATE_HZ;
        let pair = sound.get(position as usize..position as usize + 2).filter(|_| position >= 0.0);
        pair.map_or(0.0, |pair| pair[0] + (pair[1] - pair[0]) * position.fract() as f32)
    };
    Sent { record, start_s, audio: (0..120 * RATE_HZ as usize).map(sample).collect() }
}

#[test]
fn a_beacon_without_a_receiver_sends_its_schedule_on_time_and_wsprd_decodes_it() {
    let switch = "on_band_change = ['sh', '-c', 'echo \"$@\" >> switched', 'sh', '{band}', '{dial_hz}', '$(exit);*']";
    let bench = Bench::new(&format!("bands = ['40m', '20m']\nfull_grid = true\n{switch}"));
    let schedule = bench.output(&["beacon", "--json", "-n", "4"]);
    let _station = bench.run();
    let sent: Vec<Sent> = (0..4).map(|_| send(&bench)).collect();

    for (sent, planned) in sent.iter().zip(schedule.lines()) {
        let planned: Value = serde_json::from_str(planned).unwrap();
        ["time", "mode", "band", "dial_hz", "audio_hz", "message"]
            .iter()
            .for_each(|key| assert_eq!(sent.record[key], planned[key]));
        let end_s = sent.audio.iter().rposition(|&value| value != 0.0).unwrap() as f64 / RATE_HZ;
        println!("start {:+.1} ms, end {:+.1} ms", (sent.start_s - 1.0) * 1e3, (end_s - 111.592) * 1e3);
        assert!((end_s - 111.592).abs() < 0.05 && sent.start_s > 0.95);
    }
    // A machine too busy to key in time leaves out the first moments, and is still on time for the rest.
    assert!(sent.iter().any(|sent| sent.start_s < 1.05));

    let heard = listener::decode(&bench.path(""), "wspr", &[&sent[0].audio, &sent[3].audio]);
    assert_eq!(heard.len(), 2, "{heard:?}");
    heard[0].assert_is("W1AW FN31 23", sent[0].record["audio_hz"].as_f64().unwrap());
    heard[1].assert_is("<W1AW> FN31PR 23", sent[3].record["audio_hz"].as_f64().unwrap());
    assert_eq!(fs::read_to_string(bench.path("switched")).unwrap(), "40m 7038600 $(exit);*\n20m 14095600 $(exit);*\n");
    assert_eq!(bench.health()["figures"]["transmissions_total"], 4.0);
}

#[test]
fn jt9_decodes_what_the_card_plays_and_the_morse_that_follows_spells_the_call() {
    let bench = Bench::new("mode = 'fst4w-120'\naudio_hz = 1465\nmorse_id = true");
    let _station = bench.run();
    let audio = send(&bench).audio;
    listener::decode(&bench.path(""), "fst4w-120", &[&audio])[0].assert_is("W1AW FN31 23", 1465.0);

    let dot = (0.06 * RATE_HZ) as usize;
    let after_message = &audio[(110.334 * RATE_HZ) as usize..];
    let keying: String = after_message
        .chunks_exact(dot)
        .map(|unit| if unit.iter().map(|v| v * v).sum::<f32>() > 0.015 * dot as f32 { '#' } else { ' ' })
        .collect();
    assert_eq!(keying.trim(), "# ### ###   # ### ### ### ###   # ###   # ### ###");
}

#[test]
fn an_underrun_is_a_gap_in_the_sound_and_not_the_end_of_it() {
    let bench = Bench::new("");
    let _station = bench.run();
    let slot = bench.go_on_air();
    bench.wait_for_sound();
    bench.card(CardMode::Underrun);
    wait_until("the card recovers", || bench.get(Knob::CardMode) == CardMode::Play as i64);
    let played = bench.sound().len();
    wait_until("it plays on", || bench.sound().len() > played + CARD_RATE_HZ as usize);
    bench.card(CardMode::Rush);
    let record = bench.outcome(slot);
    assert!(record["fault"].is_null(), "{record}");
    let sound_s = bench.sound().iter().rposition(|&value| value != 0.0).unwrap() as f64 / CARD_RATE_HZ;
    assert!((105.0..110.4).contains(&sound_s), "what was due in the gap must be left out, not {sound_s} s be played");
}
