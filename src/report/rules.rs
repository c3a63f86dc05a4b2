//! Which spots are kept from the public databases, and why.

use std::collections::HashMap;

use chrono::{DateTime, TimeDelta, Utc};

use crate::ham::bandplan::Band;
use crate::ham::geo::Locator;
use crate::modes::Mode;
use crate::spot::{MAX_CLOCK_SKEW, Spot, is_placeholder};

/// It outlasts a weekend's outage, and keeps a backlog from growing without end.
pub(super) const MAX_AGE: TimeDelta = TimeDelta::days(7);

/// The rule by which a spot is not uploaded.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Withheld {
    OtherMode,
    Simulated,
    PlaceholderReporter,
    NoSender,
    GuessedCall,
    ImplausibleCall,
    OwnCall,
    Assisted,
    Incomplete,
    TooOld,
    InFuture,
    WeakerCopy,
    Repeat,
    /// The service would not have it.
    Refused,
    /// It was sent a second time, since the outcome of the first was unknown, and then was not added.
    Duplicate,
}

impl Withheld {
    /// The name under which such spots are counted.
    pub fn name(self) -> &'static str {
        match self {
            Self::OtherMode => "other_mode",
            Self::Simulated => "simulated",
            Self::PlaceholderReporter => "placeholder_reporter",
            Self::NoSender => "no_sender",
            Self::GuessedCall => "guessed_call",
            Self::ImplausibleCall => "implausible_call",
            Self::OwnCall => "own_call",
            Self::Assisted => "assisted",
            Self::Incomplete => "incomplete",
            Self::TooOld => "too_old",
            Self::InFuture => "in_future",
            Self::WeakerCopy => "weaker_copy",
            Self::Repeat => "repeat",
            Self::Refused => "refused",
            Self::Duplicate => "duplicate",
        }
    }
}

/// The rules that all services share.
#[derive(Clone)]
pub(super) struct Rules {
    /// The address is not known to be on this machine.
    pub public: bool,
    pub upload_assisted: bool,
    /// The call of the station's beacon, which its receivers hear across the room.
    pub beacon_call: Option<String>,
    pub max_age: TimeDelta,
}

impl Rules {
    /// A spot that passes has a call, a frequency, a reporter and a reporter's locator, all safe in a protocol line.
    pub fn against(&self, spot: &Spot, now: DateTime<Utc>) -> Option<Withheld> {
        let reporter = spot.listener.reporter.as_deref().unwrap_or_default();
        let call = spot.call.as_deref().unwrap_or_default();
        let has_bad_grid = spot.grid.as_deref().is_some_and(|grid| grid == "RR73" || !is_grid(grid));
        let lacks_facts = spot.freq_hz.is_none() || spot.listener.reporter_grid.is_none() || !is_call(reporter);
        [
            (self.public && spot.listener.simulated, Withheld::Simulated),
            (self.public && is_placeholder(reporter), Withheld::PlaceholderReporter),
            (spot.quality.is_some(), Withheld::OtherMode),
            (!is_call(call), Withheld::NoSender),
            (spot.call_guessed, Withheld::GuessedCall),
            (call == reporter || spot.call == self.beacon_call, Withheld::OwnCall),
            (spot.assisted && !self.upload_assisted, Withheld::Assisted),
            (lacks_facts || has_bad_grid, Withheld::Incomplete),
            (!spot.listener.simulated && now - spot.time > self.max_age, Withheld::TooOld),
            (!spot.listener.simulated && spot.time - now > MAX_CLOCK_SKEW, Withheld::InFuture),
        ]
        .into_iter()
        .find_map(|(applies, rule)| applies.then_some(rule))
    }
}

/// Loose enough for a listener's number, such as `DE1234-SWL`.
fn is_call(text: &str) -> bool {
    (3..=32).contains(&text.len()) && text.bytes().all(|c| c.is_ascii_alphanumeric() || b"/-".contains(&c))
}

fn is_grid(text: &str) -> bool {
    matches!(text.len(), 4 | 6) && text.parse::<Locator>().is_ok_and(|grid| grid.as_str().len() == text.len())
}

/// Holds back further spots of a sender on one band and mode for a while, unless they bring a new locator.
pub(super) struct Repeats {
    hold: TimeDelta,
    passed: HashMap<RepeatKey, (DateTime<Utc>, Option<String>)>,
    tidied: DateTime<Utc>,
}

/// Reporter, sender, band and mode.
type RepeatKey = (Option<String>, Option<String>, Option<Band>, Mode);

impl Repeats {
    pub fn new(hold: TimeDelta) -> Self {
        Self { hold, passed: HashMap::new(), tidied: DateTime::UNIX_EPOCH }
    }

    /// Goes by the spots' own times, so that a backlog is thinned just as live spots are.
    pub fn is_repeat(&mut self, spot: &Spot) -> bool {
        let is_near = |time: DateTime<Utc>, holds: i32| (spot.time - time).abs() < self.hold * holds;
        if !is_near(self.tidied, 12) {
            self.passed.retain(|_, (time, _)| is_near(*time, 12));
            self.tidied = spot.time;
        }
        let key = repeat_key(spot);
        let repeats =
            |(time, grid): &(_, Option<String>)| is_near(*time, 1) && (spot.grid.is_none() || spot.grid == *grid);
        let is_repeat = self.passed.get(&key).is_some_and(repeats);
        if !is_repeat {
            self.passed.insert(key, (spot.time, spot.grid.clone()));
        }
        is_repeat
    }

    /// Whether the last spot that was let through is another receiver's copy of this one.
    pub fn has_passed_slot_of(&self, spot: &Spot) -> bool {
        self.passed.get(&repeat_key(spot)).is_some_and(|(time, _)| *time == spot.time)
    }
}

fn repeat_key(spot: &Spot) -> RepeatKey {
    (spot.listener.reporter.clone(), spot.call.clone(), spot.band, spot.mode)
}

#[cfg(test)]
mod tests {
    use super::*;

    const PUBLIC: Rules = Rules { public: true, upload_assisted: true, beacon_call: None, max_age: MAX_AGE };
    const LOCAL: Rules = Rules { public: false, upload_assisted: true, beacon_call: None, max_age: MAX_AGE };

    fn heard(text: &str) -> Spot {
        Spot::example("2026-03-14T12:00:00Z", "ft8", 14_074_000, text, -10.0)
    }

    fn verdict(rules: Rules, spot: &Spot) -> Option<Withheld> {
        rules.against(spot, spot.time + TimeDelta::days(1))
    }

    #[test]
    fn test_signals_and_placeholder_calls_go_to_this_machine_only() {
        let (mut simulated, mut nobody) = (heard("CQ G4ABC IO91"), heard("CQ G4ABC IO91"));
        simulated.listener.simulated = true;
        nobody.listener.reporter = Some("n0call/P".to_owned());
        assert_eq!(verdict(PUBLIC, &simulated), Some(Withheld::Simulated));
        assert_eq!(verdict(PUBLIC, &nobody), Some(Withheld::PlaceholderReporter));
        assert_eq!([verdict(LOCAL, &simulated), verdict(LOCAL, &nobody)], [None, None]);
    }

    #[test]
    fn only_a_certain_sender_is_reported() {
        for (text, rule) in [
            ("G4ABC K1ABC RR73", None),
            ("G4ABC <PJ4/K1ABC> -07", None),
            ("G4ABC <ZL/VK2XYZ> -07", Some(Withheld::NoSender)),
            ("TNX K1ABC 73", Some(Withheld::NoSender)),
            ("G4ABC RR73; W9XYZ <PJ4/K1ABC> -08", Some(Withheld::GuessedCall)),
            ("CQ W1AW FN31", Some(Withheld::OwnCall)),
        ] {
            assert_eq!(verdict(PUBLIC, &heard(text)), rule, "{text}");
        }
    }

    #[test]
    fn the_beacon_is_not_reported_by_a_receiver_with_another_call() {
        let rules = Rules { beacon_call: Some("G4ABC".to_owned()), ..PUBLIC };
        assert_eq!(verdict(rules, &heard("CQ G4ABC IO91")), Some(Withheld::OwnCall));
    }

    #[test]
    fn a_hub_does_not_pass_on_malformed_fields() {
        let good = heard("CQ G4ABC IO91");
        for call in ["<...>", "G4ABC IO91 37\n"] {
            assert!(verdict(LOCAL, &Spot { call: Some(call.to_owned()), ..good.clone() }).is_some());
        }
        for grid in ["RR73", "IO91\n\n", "nowhere"] {
            assert!(verdict(LOCAL, &Spot { grid: Some(grid.to_owned()), ..good.clone() }).is_some());
        }
    }

    #[test]
    fn assisted_spots_can_be_kept_back_and_stale_ones_are() {
        let spot = Spot { assisted: true, ..heard("CQ G4ABC IO91") };
        assert_eq!(verdict(PUBLIC, &spot), None);
        assert_eq!(verdict(Rules { upload_assisted: false, ..PUBLIC }, &spot), Some(Withheld::Assisted));
        assert_eq!(PUBLIC.against(&spot, spot.time + TimeDelta::days(8)), Some(Withheld::TooOld));
    }

    #[test]
    fn the_future_is_kept_back_beyond_the_difference_of_two_clocks() {
        let spot = heard("CQ G4ABC IO91");
        let verdicts = [30, 90, 86_400].map(|ahead_s| LOCAL.against(&spot, spot.time - TimeDelta::seconds(ahead_s)));
        assert_eq!(verdicts, [None, Some(Withheld::InFuture), Some(Withheld::InFuture)]);
    }

    #[test]
    fn a_repeat_is_the_same_sender_band_and_mode_with_no_news() {
        let mut repeats = Repeats::new(TimeDelta::minutes(5));
        let mut is_repeat = |minutes, dial_hz, text| {
            let spot = heard(text);
            repeats.is_repeat(&Spot { time: spot.time + TimeDelta::minutes(minutes), dial_hz, ..spot }.derived())
        };
        assert!(!is_repeat(0, Some(14_074_000), "K1ABC G4ABC -10"));
        assert!(!is_repeat(1, Some(14_074_000), "CQ G4ABC IO91"));
        assert!(is_repeat(2, Some(14_074_000), "K1ABC G4ABC 73"));
        assert!(!is_repeat(2, Some(7_074_000), "CQ G4ABC IO91"));
        assert!(is_repeat(5, Some(14_074_000), "CQ G4ABC IO91"));
        assert!(!is_repeat(6, Some(14_074_000), "CQ G4ABC IO91"));
    }
}
