//! Places on a spherical Earth, and the sun above them.

use std::fmt;
use std::str::FromStr;

use chrono::{DateTime, Utc};
use serde::{Deserialize, Serialize};

const EARTH_RADIUS_KM: f64 = 6371.0;

/// At sunrise and sunset the sun's centre is this high: its radius and refraction put it below the horizon.
const HORIZON_DEG: f64 = -0.833;

/// The first character and the number of divisions of each pair in a locator.
const PAIRS: [(u8, u8); 4] = [(b'A', 18), (b'0', 10), (b'a', 24), (b'0', 10)];

/// A Maidenhead locator of 4, 6 or 8 characters, spelled like `FN42hn`. It stands for the centre of its square.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(try_from = "String")]
pub(crate) struct Locator(String);

#[derive(Debug, thiserror::Error)]
#[error("{0:?} is not a Maidenhead locator; write two letters A-R, two digits and two letters A-X, like \"FN42hn\"")]
pub(crate) struct LocatorError(String);

impl FromStr for Locator {
    type Err = LocatorError;

    fn from_str(text: &str) -> Result<Self, LocatorError> {
        let typed = text.trim().as_bytes();
        let spelled: Option<String> = (typed.chunks(2).zip(PAIRS))
            .flat_map(|(pair, limits)| pair.iter().map(move |character| (character, limits)))
            .map(|(character, (first, divisions))| {
                let cased = if first == b'a' { character.to_ascii_lowercase() } else { character.to_ascii_uppercase() };
                (first..first + divisions).contains(&cased).then_some(char::from(cased))
            })
            .collect();
        spelled.filter(|_| matches!(typed.len(), 4 | 6 | 8)).map(Self).ok_or_else(|| LocatorError(text.to_owned()))
    }
}

impl TryFrom<String> for Locator {
    type Error = LocatorError;

    fn try_from(text: String) -> Result<Self, LocatorError> {
        text.parse()
    }
}

impl fmt::Display for Locator {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.pad(&self.0)
    }
}

impl Locator {
    pub fn as_str(&self) -> &str {
        &self.0
    }

    /// The first `length` characters, or all if there are fewer.
    pub fn shortened(&self, length: usize) -> &str {
        self.0.get(..length).unwrap_or(&self.0)
    }

    /// Degrees north and degrees east.
    pub fn lat_lon_deg(&self) -> (f64, f64) {
        let (mut north, mut east, mut size) = (0.0, 0.0, 1.0);
        for (pair, (first, divisions)) in self.0.as_bytes().chunks(2).zip(PAIRS) {
            size /= f64::from(divisions);
            east += f64::from(pair[0] - first) * size;
            north += f64::from(pair[1] - first) * size;
        }
        ((north + size / 2.0) * 180.0 - 90.0, (east + size / 2.0) * 360.0 - 180.0)
    }

    /// The length of the short great-circle path.
    pub fn distance_km(&self, to: &Self) -> f64 {
        self.path_to(to.lat_lon_deg()).0.to_radians() * EARTH_RADIUS_KM
    }

    /// The direction in which the short path sets out, clockwise from north.
    pub fn bearing_deg(&self, to: &Self) -> f64 {
        self.path_to(to.lat_lon_deg()).1
    }

    /// The height of the sun's centre above the horizon, good to a few hundredths of a degree.
    pub fn sun_elevation_deg(&self, time: DateTime<Utc>) -> f64 {
        90.0 - self.path_to(subsolar_point_deg(time)).0
    }

    /// Whether `time` lies between sunrise and sunset. Unlike those two, this is defined in the polar night.
    pub fn is_daylight(&self, time: DateTime<Utc>) -> bool {
        self.sun_elevation_deg(time) > HORIZON_DEG
    }

    /// The arc to a point and its initial bearing, both in degrees.
    fn path_to(&self, (to_lat, to_lon): (f64, f64)) -> (f64, f64) {
        let (lat, lon) = self.lat_lon_deg();
        let (sin_from, cos_from) = lat.to_radians().sin_cos();
        let (sin_to, cos_to) = to_lat.to_radians().sin_cos();
        let (sin_apart, cos_apart) = (to_lon - lon).to_radians().sin_cos();
        let east = cos_to * sin_apart;
        let north = cos_from * sin_to - sin_from * cos_to * cos_apart;
        let up = sin_from * sin_to + cos_from * cos_to * cos_apart;
        (east.hypot(north).atan2(up).to_degrees(), east.atan2(north).to_degrees().rem_euclid(360.0))
    }
}

/// Days from the epoch J2000, by which almanacs count.
pub(crate) fn days_since_2000(unix_s: f64) -> f64 {
    (unix_s - 946_728_000.0) / 86_400.0
}

/// The right ascension that is over Greenwich, `days` after J2000.
pub(crate) fn sidereal_deg(days: f64) -> f64 {
    280.460_618_37 + 360.985_647_366_29 * days
}

/// The latitude and longitude where the sun is overhead, by the almanac's low-precision formulae.
pub(crate) fn subsolar_point_deg(time: DateTime<Utc>) -> (f64, f64) {
    let days = days_since_2000(time.timestamp() as f64);
    let anomaly = (357.529 + 0.985_600_28 * days).to_radians();
    let longitude =
        (280.459 + 0.985_647_36 * days + 1.915 * anomaly.sin() + 0.020 * (2.0 * anomaly).sin()).to_radians();
    let obliquity = (23.439 - 3.6e-7 * days).to_radians();
    let right_ascension_deg = (obliquity.cos() * longitude.sin()).atan2(longitude.cos()).to_degrees();
    let declination_deg = (obliquity.sin() * longitude.sin()).asin().to_degrees();
    (declination_deg, (right_ascension_deg - sidereal_deg(days) + 180.0).rem_euclid(360.0) - 180.0)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn at(text: &str) -> Locator {
        text.parse().unwrap()
    }

    #[test]
    fn locators_are_read_as_people_type_them() {
        assert_eq!(at(" fn42HN ").as_str(), "FN42hn");
        let (lat, lon) = at("FN42hn").lat_lon_deg();
        assert!((lat - 42.5625).abs() < 1e-9 && (lon + 71.375).abs() < 1e-9);
        for wrong in ["", "FN", "FN4", "FN42h", "SN42", "FN42yy", "42FN", "FN42hn55aa", "FNé"] {
            assert!(wrong.parse::<Locator>().is_err(), "{wrong}");
        }
    }

    #[test]
    fn london_to_new_york() {
        let (london, new_york) = (at("IO91wm"), at("FN20xr"));
        assert!((london.distance_km(&new_york) - 5572.0).abs() < 10.0);
        assert!((london.bearing_deg(&new_york) - 288.3).abs() < 0.5);
        assert_eq!(london.distance_km(&london), 0.0);
    }

    #[test]
    fn midsummer_in_london_lasts_from_0343_to_2021_utc() {
        let daylight = |clock: &str| at("IO91wm").is_daylight(format!("2026-06-21T{clock}:00Z").parse().unwrap());
        assert_eq!(["03:41", "03:45", "20:19", "20:24"].map(daylight), [false, true, true, false]);
    }
}
