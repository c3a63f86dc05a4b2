//! A radio that misses a command, behind a rigctld that answers from its cache.

use crate::kenwood::Kenwood;
use crate::support::wait_until;

const PTT: &[&str] = &["beacon", "ptt", "--seconds", "0.1"];

#[test]
fn a_missed_release_is_an_alarm_and_is_repeated_until_it_works() {
    let (radio, bench) = Kenwood::on_bench();
    assert!(bench.output(PTT).contains("back to receive") && !radio.state().is_keyed);

    radio.state().missed = "RX";
    let mut test = bench.spawn(PTT);
    assert_eq!(test.wait().code(), Some(1));
    let log = bench.log();
    assert!(log.contains("error: THE TRANSMITTER MAY STILL BE KEYED: PTT reads back as still on"), "{log}");
    assert!(radio.state().is_keyed);
    radio.state().missed = "none";
    wait_until("the guard has its way", || bench.log().contains("the guard has released PTT"));
    assert!(!radio.state().is_keyed);
}

#[test]
fn a_missed_order_to_tune_or_to_key_is_noticed() {
    let (radio, bench) = Kenwood::on_bench();
    radio.state().missed = "FA";
    bench.assert_refused(PTT, "in place of 14.0956 MHz");
    radio.state().missed = "TX";
    bench.assert_refused(PTT, "the radio did not key");
}

#[test]
fn ptt_that_comes_on_between_transmissions_is_seen_and_released() {
    let (radio, bench) = Kenwood::on_bench();
    let _station = bench.run();
    wait_until("the first release has been read back", || bench.radio.times_sent("t") > 1);
    let mut state = radio.state();
    (state.missed, state.is_keyed) = ("RX", true);
    drop(state);
    bench.wait_for_reason("THE TRANSMITTER MAY STILL BE KEYED");
    radio.state().missed = "none";
    wait_until("the alarm becomes a warning", || bench.health()["state"] == "degraded");
    bench.wait_for_reason("PTT was found on between transmissions");
    assert!(!radio.state().is_keyed);
}
