//! Services that answer, and yet do not take the spots.

use serde_json::{Value, json};

use crate::rig::{Rig, beacon, call, cq, with};
use crate::support::{Behaviour, PskReporter, Wsprnet, wait_until};
use crate::uploads::{account, wait_until_sent};

fn heard_by(reporter: &str, number: usize) -> Value {
    with(&beacon(&call(number), "IO91"), json!({"reporter": reporter}))
}

/// Shortens the waits between attempts to a tenth.
fn hastily(section: &str) -> String {
    section.replace("interval_s = 0.4", "interval_s = 0.04")
}

#[track_caller]
fn wait_for_trouble(rig: &Rig, destination: &str, words: &str) {
    wait_until(words, || rig.hub.part(destination)["reason"].as_str().unwrap().contains(words));
    assert_eq!(rig.hub.part(destination)["state"], "degraded");
}

#[test]
fn a_refused_reporter_holds_up_no_other_and_its_spots_end_as_refused() {
    let wsprnet = Wsprnet::start();
    wsprnet.treat("G0BAD", Behaviour::Garble);
    let mut rig = Rig::start(&hastily(&wsprnet.config()));
    rig.hear(&[heard_by("G0BAD", 0), heard_by("W1AW", 1)]);
    wait_for_trouble(&rig, "wsprnet", "1 spots were given up after 10 refusals");
    wait_until_sent(&rig.hub, "wsprnet");
    let account = account(&rig.hub, "wsprnet");
    assert_eq!((&account["uploaded"], &account["withheld"]), (&json!(1), &json!({"refused": 1})));
    assert_eq!((wsprnet.requests(), &rig.hub.part("wsprnet")["figures"]["refused_total"]), (11, &json!(1.0)));
    assert!(rig.hub.part("wsprnet")["reason"].as_str().unwrap().starts_with("G0BAD FN31pr: "));
}

#[test]
fn each_reporters_progress_outlasts_a_crash() {
    let wsprnet = Wsprnet::start();
    wsprnet.treat("G0BAD", Behaviour::HangUp);
    let mut rig = Rig::start(&wsprnet.config());
    for number in [0, 2] {
        rig.hear(&[heard_by("G0BAD", number), heard_by("W1AW", number + 1)]);
        wait_until("the other's is sent", || account(&rig.hub, "wsprnet")["uploaded"] == number / 2 + 1);
    }
    rig.hub.crash();
    wsprnet.treat("G0BAD", Behaviour::Accept);
    rig.hub.start_hub();
    wait_until_sent(&rig.hub, "wsprnet");
    assert_eq!(Vec::from_iter(wsprnet.spots().into_iter().map(|spot| spot.call)), [1, 3, 0, 2].map(call));
}

#[test]
fn a_503_is_waited_out_unless_others_are_served_meanwhile() {
    let wsprnet = Wsprnet::start();
    wsprnet.treat("G0BAD", Behaviour::Refuse);
    let mut rig = Rig::start(&hastily(&wsprnet.config()));
    rig.hear(&[heard_by("G0BAD", 0)]);
    wait_until("it has tried for longer than it would after a refusal", || wsprnet.requests() > 12);
    assert_eq!(account(&rig.hub, "wsprnet")["pending"], 1);

    let mut numbers = 1..;
    wait_until("it is given up", || {
        rig.publish("spots", &[heard_by("W1AW", numbers.next().unwrap())]);
        account(&rig.hub, "wsprnet")["withheld"]["refused"] == 1
    });
}

#[test]
fn only_what_is_added_counts_and_repeated_zeros_degrade() {
    let wsprnet = Wsprnet::start();
    wsprnet.behave(Behaviour::AddNone);
    let mut rig = Rig::start(&wsprnet.config());
    for number in 0..2 {
        assert_eq!(rig.hub.part("wsprnet")["state"], "ok");
        rig.hear(&[heard_by("W1AW", number)]);
        wait_until_sent(&rig.hub, "wsprnet");
    }
    wait_for_trouble(&rig, "wsprnet", "last added 0 of 1");
    wsprnet.behave(Behaviour::Accept);
    rig.hear(&[heard_by("W1AW", 2)]);
    wait_until_sent(&rig.hub, "wsprnet");
    wait_until("the uploader is well", || rig.hub.part("wsprnet")["state"] == "ok");
    let account = account(&rig.hub, "wsprnet");
    assert_eq!((&account["uploaded"], &account["withheld"]), (&json!(1), &json!({"refused": 2})));
}

#[test]
fn the_duplicates_after_a_crash_or_a_lost_answer_are_no_fault() {
    let wsprnet = Wsprnet::start();
    wsprnet.behave(Behaviour::AddAndStall);
    let mut rig = Rig::start(&wsprnet.config());
    rig.hear(&[heard_by("W1AW", 0)]);
    wait_until("the server has it", || wsprnet.spots().len() == 1);
    rig.hub.crash();

    wsprnet.behave(Behaviour::Accept);
    rig.hub.start_hub();
    wait_until_sent(&rig.hub, "wsprnet");
    wsprnet.behave(Behaviour::AddAndHangUp);
    rig.hear(&[heard_by("W1AW", 1)]);
    wait_for_trouble(&rig, "wsprnet", "cannot reach");
    wsprnet.behave(Behaviour::Accept);
    wait_until_sent(&rig.hub, "wsprnet");
    wait_until("the uploader is well", || rig.hub.part("wsprnet")["state"] == "ok");
    assert_eq!(account(&rig.hub, "wsprnet")["withheld"], json!({"duplicate": 2}));
}

#[test]
fn a_psk_reporter_that_never_reads_is_noticed_and_then_gets_what_was_kept() {
    let psk = PskReporter::start();
    let listener = psk.listen_tcp();
    let mut rig = Rig::start(&format!("{}transport = 'tcp'\n", psk.config()));
    let mut numbers = 0..;
    while rig.hub.part("pskreporter")["state"] == "ok" && numbers.start < 2000 {
        rig.hear(&Vec::from_iter(numbers.by_ref().take(100).map(|number| cq(&call(number), "IO91"))));
    }
    wait_for_trouble(&rig, "pskreporter", "does not read");
    assert!(account(&rig.hub, "pskreporter")["pending"].as_u64() > Some(0));

    psk.serve_tcp(listener);
    wait_until_sent(&rig.hub, "pskreporter");
    wait_until("the uploader is well", || rig.hub.part("pskreporter")["state"] == "ok");
    let received = psk.messages().into_iter().flat_map(|(_, message)| message).map(char::from).collect::<String>();
    assert!((0..numbers.start).all(|number| received.contains(&call(number))));
}
