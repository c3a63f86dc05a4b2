use std::collections::{BTreeMap, BTreeSet};

use super::*;
use crate::ham::family::Family;

fn plan_of(call: &str, keys: &str) -> Result<Plan> {
    Plan::new(&toml::from_str(&format!("power_dbm = 23\n{keys}"))?, call, &"FN31pr".parse()?)
}

fn week(call: &str, keys: &str) -> Vec<Turn> {
    let from: DateTime<Utc> = "2027-02-25T00:00:00Z".parse().unwrap();
    plan_of(call, keys).unwrap().turns(from).take_while(|turn| (turn.time - from).num_days() < 7).collect()
}

fn messages_by_band(turns: &[Turn]) -> BTreeMap<&str, Vec<&str>> {
    let mut bands = BTreeMap::<_, Vec<_>>::new();
    turns.iter().for_each(|turn| bands.entry(turn.channel.band.name()).or_default().push(turn.message.as_str()));
    bands
}

#[test]
fn by_default_a_fifth_of_the_slots_are_sent_in_at_random_offsets() {
    let turns = week("W1AW", "bands = ['20m']");
    assert_eq!(turns.len(), 7 * 720 / 5);
    assert!(turns.iter().all(|turn| turn.time.timestamp() % 120 == 0 && turn.message == "W1AW FN31 23"));
    assert!(turns.iter().all(|turn| (14_097_020.0..=14_097_180.0).contains(&turn.freq_hz()) && !turn.has_morse));
    assert!(turns.iter().map(|turn| turn.audio_hz() as u32).collect::<BTreeSet<_>>().len() > 150);
}

#[test]
fn a_restart_keeps_the_schedule() {
    let keys = "bands = ['40m', '20m', '10m']\nfull_grid = true\nmorse_id = true";
    let turns = week("W1AW", keys);
    let again = plan_of("W1AW", keys).unwrap();
    for (earlier, later) in turns[200..].iter().zip(again.turns(turns[200].time)) {
        assert_eq!((earlier.to_string(), earlier.has_morse), (later.to_string(), later.has_morse));
    }
}

#[test]
fn a_list_is_worked_through_in_order_with_both_messages_on_each_band() {
    let turns = week("PJ4/W1AW", "bands = ['40m', '20m']\npercent = 33");
    let cycle = ["40m PJ4/W1AW 23", "40m <PJ4/W1AW> FN31PR 23", "20m PJ4/W1AW 23", "20m <PJ4/W1AW> FN31PR 23"];
    let sent: Vec<String> = turns.iter().map(|turn| format!("{} {}", turn.channel.band, turn.message)).collect();
    let first = cycle.iter().position(|&step| step == sent[0]).unwrap();
    assert!(sent.iter().eq(cycle.iter().cycle().skip(first).take(sent.len())));
}

#[test]
fn coordinated_hopping_meets_the_others_on_all_ten_bands() {
    let bands = "bands = ['160m', '80m', '40m', '30m', '20m', '17m', '15m', '12m', '10m']\ndials = ['5364.7 kHz']";
    let turns = week("W1AW", &format!("{bands}\nhop = 'coordinated'\nfull_grid = true"));
    assert!(turns.iter().all(|turn| turn.channel.band == Band::coordinated(turn.time)));
    let by_band = messages_by_band(&turns);
    assert_eq!(by_band.len(), 10);
    for messages in by_band.values() {
        assert!((90..=110).contains(&messages.len()));
        let repeats = messages.windows(2).filter(|pair| pair[0] == pair[1]).count();
        assert!(repeats <= 6, "the messages alternate, but for midnight");
    }
}

#[test]
fn fixed_turns_of_fst4w_keep_a_fixed_offset() {
    let turns = week("W1AW/7", "mode = 'fst4w-300'\nbands = ['630m']\nturn = '2/3'\naudio_hz = 1433");
    assert_eq!(turns.len(), 7 * 96);
    assert!(turns.iter().all(|turn| turn.time.timestamp() % 900 == 300 && turn.freq_hz() == 475_633.0));
    assert_eq!(messages_by_band(&turns)["630m"][..3], ["W1AW/7 23", "<W1AW/7> FN31PR", "W1AW/7 23"]);
}

#[test]
fn morse_comes_at_its_interval_and_ends_within_the_slot() {
    let turns = week("PJ4/W1AW", "bands = ['20m']\npercent = 100\nmorse_id = true");
    assert!(turns.iter().all(|turn| turn.has_morse == (turn.time.timestamp() % 600 == 0)));
    assert!(turns.iter().all(|turn| turn.start_s + turn.sound.duration_s() <= 120.0 - TURNAROUND_S));
}

#[test]
fn every_usual_dial_is_either_in_an_amateur_band_or_refused() {
    for dial in bandplan::all_dials().iter().filter(|dial| matches!(dial.family, Family::Wspr | Family::Fst4w)) {
        let plan = plan_of("W1AW", &format!("dials = [{}]", dial.dial_hz));
        assert_eq!(plan.is_err(), matches!(dial.band.name(), "22m" | "8m"), "{dial:?}");
    }
}

#[test]
fn mistakes_are_refused_with_their_cure() {
    for (call, keys, complaint) in [
        ("W1AW", "", "no bands"),
        ("W1AW", "dials = ['14.3485 MHz']", "outside the amateur bands"),
        ("W1AW", "dials = ['27.185 MHz']", "outside the amateur bands"),
        ("W1AW", "dials = ['136.5 kHz']", "outside the amateur bands"),
        ("W1AW", "bands = ['22m']", "outside the amateur bands"),
        ("W1AW", "bands = ['60m']", "differs by country"),
        ("W1AW", "bands = ['4m']", "no usual dial"),
        ("W1AW", "dials = [3568600, 3592600]", "named twice"),
        ("W1AW", "bands = ['20m']\naudio_hz = 2500", "between 1400 and 1600"),
        ("W1AW", "bands = ['20m']\nmode = 'ft8'", "no beacon mode"),
        ("W1AW", "bands = ['20m']\npercent = 10\nturn = '1/2'", "not both"),
        ("W1AW", "bands = ['20m']\nlevel_dbfs = 3", "between -60 and 0"),
        ("W1AW", "bands = ['20m']\nmorse_id = true\nmorse_wpm = 5", "raise morse_wpm"),
        ("W1AW", "bands = ['20m']\nmorse_id = true\nmorse_wpm = 0", "between 5 and 50"),
        ("W1AW", "bands = ['20m']\nmode = 'fst4w-300'\nhop = 'coordinated'", "two minutes"),
        ("W1AW", "bands = ['160m', '20m', '40m']\nturn = '1/5'\nhop = 'coordinated'", "never meets 40m"),
        ("W1AW/P", "bands = ['20m']\ngrid = 'FN31'", "six characters"),
        ("W1AW-2", "bands = ['20m']", "a call of its own"),
    ] {
        let error = plan_of(call, keys).unwrap_err().to_string();
        assert!(error.contains(complaint), "{keys}: {error}");
    }
}

#[test]
fn the_air_needs_a_real_call_and_a_way_to_key() {
    let check = |call, keys: &str| plan_of(call, &format!("sound_card = 'USB'\n{keys}")).unwrap().check_for_the_air();
    assert!(check("W1AW", "bands = ['20m']\nptt = 'vox'").is_ok());
    for (call, keys, complaint) in [
        ("K1ABC", "bands = ['20m']\nptt = 'vox'", "not a real call"),
        ("Q1XYZ", "bands = ['20m']\nptt = 'vox'", "not a real call"),
        ("W1AW", "bands = ['20m']", "nothing can key"),
        ("W1AW", "bands = ['20m']\nptt = 'rts'", "ptt_port"),
        ("W1AW", "bands = ['20m', '40m']\nptt = 'vox'", "need rigctld"),
    ] {
        let error = check(call, keys).unwrap_err().to_string();
        assert!(error.contains(complaint), "{keys}: {error}");
    }
}
