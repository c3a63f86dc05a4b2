//! Which bands a receiver listens to at what time.

use chrono::{DateTime, TimeDelta, Utc};

use crate::config::{Moment, ReceiverSettings};
use crate::ham::bandplan::Band;
use crate::ham::geo::Locator;

const MINUTES_IN_A_DAY: i64 = 24 * 60;

/// Every set of bands that the receiver ever hears together.
pub(super) fn band_sets(receiver: &ReceiverSettings) -> Vec<Vec<Band>> {
    let mut lists: Vec<Vec<Band>> = receiver.schedule.iter().map(|shift| shift.bands.clone()).collect();
    if lists.is_empty() {
        lists.push(receiver.bands.among(Band::all()));
    }
    if receiver.hop.is_some() || receiver.bands.is_all() {
        lists = lists.into_iter().flatten().map(|band| vec![band]).collect();
    }
    lists.sort();
    lists.dedup();
    lists
}

/// The bands of the dwell that begins at `time`, which is the `dwell`th since 1970. `in_reach` are those of `"all"`.
pub(super) fn bands_at(
    receiver: &ReceiverSettings,
    in_reach: &[Band],
    place: &Locator,
    time: DateTime<Utc>,
    dwell: i64,
) -> Vec<Band> {
    let current = receiver.schedule.iter().min_by_key(|shift| time_since(shift.from, place, time));
    let bands = current.map_or_else(|| receiver.bands.among(in_reach.iter().copied()), |shift| shift.bands.clone());
    match receiver.hop {
        None => bands,
        Some(hop) => vec![bands[hop.index(&bands, time, dwell.unsigned_abs())]],
    }
}

/// How long ago a moment last came.
fn time_since(moment: Moment, place: &Locator, time: DateTime<Utc>) -> TimeDelta {
    let (delay, brings_day) = match moment {
        Moment::Utc(of_day) => return TimeDelta::seconds((time.time() - of_day).num_seconds().rem_euclid(86_400)),
        Moment::Sunrise(delay) => (delay, true),
        Moment::Sunset(delay) => (delay, false),
    };
    let has_come = |minutes_ago: i64| place.is_daylight(time - delay - TimeDelta::minutes(minutes_ago)) == brings_day;
    let search_minutes = 2 * MINUTES_IN_A_DAY;
    let found = (0..search_minutes).find(|&minutes| has_come(minutes) && !has_come(minutes + 1));
    // Near the poles the sun may neither rise nor set; then whichever holds counts as the later.
    TimeDelta::minutes(found.unwrap_or(search_minutes + i64::from(!has_come(0))))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::plumbing::text::listed;
    use crate::plumbing::units::parse_time;

    fn bands(receiver: &str, place: &str, time: &str) -> String {
        let time = parse_time(time).unwrap();
        listed(bands_at(&toml::from_str(receiver).unwrap(), &[], &place.parse().unwrap(), time, time.timestamp() / 120))
    }

    #[test]
    fn coordinated_hopping_meets_the_schedule_and_shares_out_the_other_turns() {
        let receiver = "hop = 'coordinated'\nbands = ['40m', '20m']";
        let at = |minute: u32| bands(receiver, "FN42", &format!("2026-03-14T{:02}:{:02}", minute / 60, minute % 60));
        assert_eq!([6, 10, 26, 30].map(at), ["40m", "20m", "40m", "20m"]);
        assert_eq!((0..60).filter(|dwell| at(2 * dwell) == "40m").count(), 30);
    }

    #[test]
    fn a_list_is_taken_in_turn() {
        let receiver = "hop = 'list'\nbands = ['40m', '20m', '10m']";
        let at = |minute: u32| bands(receiver, "FN42", &format!("2026-03-14T12:{minute:02}"));
        assert_eq!([0, 2, 4, 6].map(at), ["40m", "20m", "10m", "40m"]);
    }

    /// On that day in London the sun rises at 06:17 and sets at 18:02.
    #[test]
    fn a_schedule_follows_the_sun_and_the_clock() {
        let receiver = "schedule = [{from = 'sunrise', bands = ['20m']}, {from = 'sunset - 1h', bands = ['40m']},
                                    {from = '23:30', bands = ['160m', '630m']}]";
        let at = |time: &str| bands(receiver, "IO91wm", &format!("2026-03-14T{time}"));
        let times = ["00:10", "06:10", "06:24", "16:56", "17:08", "23:28", "23:30"];
        assert_eq!(times.map(at), ["160m, 630m", "160m, 630m", "20m", "20m", "40m", "40m", "160m, 630m"]);
    }

    #[test]
    fn the_polar_day_is_day_and_the_polar_night_is_night() {
        let receiver = "schedule = [{from = 'sunrise', bands = ['20m']}, {from = 'sunset', bands = ['80m']}]";
        assert_eq!(["2026-06-21T00:00", "2026-12-21T12:00"].map(|time| bands(receiver, "JQ78", time)), ["20m", "80m"]);
    }
}
