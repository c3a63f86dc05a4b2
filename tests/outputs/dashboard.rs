use serde_json::json;

use crate::browser::Browser;
use crate::rig::{Rig, beacon, cq, noise, with};

const MARKUP: &str = "<img src=x onerror=alert(1)>";

fn rows(count: usize) -> String {
    format!("document.querySelectorAll('#spot-rows tr').length === {count}")
}

#[test]
fn the_page_follows_a_hub_from_empty_through_an_outage() {
    let (mut rig, mut page) = (Rig::start(""), Browser::start());
    page.resize(1400, 900);
    page.open(rig.hub.web_port);
    page.wait_for_text("#no-spots", "Nothing heard");
    page.wait_for_text("#verdict", "All is well");
    page.wait_for_text("#noise", "No readings yet");

    rig.measure_noise(&[noise(2, -120.0), noise(1, -118.0)]);
    rig.hear(&[
        cq("G4ABC", "IO91"),
        beacon("VK2AB", "QF56"),
        with(&beacon("VK2AB", "QF56"), json!({"receiver": MARKUP, "snr_db": -21.0})),
        with(&cq("", ""), json!({"message": MARKUP, "call": null, "grid": null})),
    ]);
    page.wait_for(&rows(4));
    page.wait_for_text("#spot-rows", MARKUP);
    page.wait_for_text("#farthest", "VK2AB");
    page.wait_for_text("#map-note", "2 from FN31pr");
    page.wait_for_text("#comparison", "+3.0 dB");
    page.wait_for_text("#history", "Doppler spread");
    page.wait_for("!!document.querySelector('#noise path') && !!document.querySelector('#activity [data-tip]')");
    assert_eq!(page.evaluate("document.querySelectorAll('main img').length"), 0);

    page.evaluate("document.querySelector('[data-band=\"40m\"]').click()");
    page.wait_for(&rows(2));
    assert_eq!(page.evaluate("location.search"), "?band=40m");

    let background = "getComputedStyle(document.body).backgroundColor";
    let before = page.evaluate(background);
    page.evaluate("document.querySelector('#theme').click()");
    assert_ne!(page.evaluate(background), before);
    page.resize(360, 740);
    page.wait_for("innerWidth === 360 && document.documentElement.scrollWidth <= 360");

    rig.hub.crash();
    page.wait_for_text("#verdict", "Disconnected");
    rig.publish("spots", &[beacon("F5XYZ", "JN18")]);
    rig.hub.start_hub();
    page.wait_for_text("#spot-rows", "F5XYZ");
    page.wait_for("document.querySelector('#offline').hidden");
    assert!(page.errors.is_empty(), "{:#?}", page.errors);
}
