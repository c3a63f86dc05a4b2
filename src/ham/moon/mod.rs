//! The Moon as a reflector: where it stands, and what it does to a signal.

mod degradation;
mod orbit;

use std::fmt;

use chrono::{DateTime, Utc};
use serde::de::{self, Deserializer, Visitor};
use serde::{Deserialize, Serialize};

use crate::ham::geo::Locator;
use crate::plumbing::text::plain;
use crate::plumbing::units::{rounded, unix_s};
use orbit::Sight;

const LIGHT_KM_S: f64 = 299_792.458;
/// How fast the equator turns, and the most by which the Moon's orbit changes its distance.
const EQUATOR_KM_S: f64 = 0.475;
const ORBIT_KM_S: f64 = 0.08;

/// The `moonbounce` setting of a channel.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Moonbounce {
    #[default]
    No,
    Yes,
    RemoveDoppler,
}

impl Moonbounce {
    pub fn tracker(self, station: &Locator, dial_hz: u64) -> Option<Tracker> {
        (self != Self::No).then(|| Tracker {
            lat_lon_deg: station.lat_lon_deg(),
            freq_hz: dial_hz as f64,
            removes_doppler: self == Self::RemoveDoppler,
        })
    }
}

impl<'de> Deserialize<'de> for Moonbounce {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        struct Choices;

        impl Visitor<'_> for Choices {
            type Value = Moonbounce;

            fn expecting(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
                formatter.write_str("true, false or \"remove-doppler\"")
            }

            fn visit_bool<E>(self, is_marked: bool) -> Result<Moonbounce, E> {
                Ok(if is_marked { Moonbounce::Yes } else { Moonbounce::No })
            }

            fn visit_str<E: de::Error>(self, text: &str) -> Result<Moonbounce, E> {
                match plain(text).as_str() {
                    "removedoppler" => Ok(Moonbounce::RemoveDoppler),
                    _ => Err(E::invalid_value(de::Unexpected::Str(text), &self)),
                }
            }
        }

        from.deserialize_any(Choices)
    }
}

/// Follows the Moon for one channel of one station.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Tracker {
    lat_lon_deg: (f64, f64),
    freq_hz: f64,
    pub removes_doppler: bool,
}

impl Tracker {
    pub fn at(&self, time: DateTime<Utc>) -> Moon {
        let sight = Sight::new(self.lat_lon_deg, unix_s(time));
        let degradation_db = degradation::degradation_db(sight.distance_km(), sight.longitude_deg, self.freq_hz);
        Moon {
            azimuth_deg: rounded(sight.azimuth_deg(), 2) % 360.0,
            elevation_deg: rounded(sight.elevation_deg(), 2),
            distance_km: sight.distance_km().round(),
            doppler_hz: rounded(self.doppler_hz(unix_s(time)), 1),
            degradation_db: rounded(degradation_db, 1),
            doppler_removed: self.removes_doppler,
        }
    }

    /// The shift on the way from the Moon to the station.
    pub fn doppler_hz(&self, unix_s: f64) -> f64 {
        const STEP_S: f64 = 10.0;
        let [before_km, after_km] =
            [-STEP_S, STEP_S].map(|step| Sight::new(self.lat_lon_deg, unix_s + step).distance_km());
        (before_km - after_km) / (2.0 * STEP_S) / LIGHT_KM_S * self.freq_hz
    }

    /// A bound on that shift, either way.
    pub fn max_doppler_hz(&self) -> f64 {
        (EQUATOR_KM_S * self.lat_lon_deg.0.to_radians().cos() + ORBIT_KM_S) / LIGHT_KM_S * self.freq_hz
    }
}

/// The Moon from one station, on one frequency, at one moment.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Moon {
    pub azimuth_deg: f64,
    pub elevation_deg: f64,
    pub distance_km: f64,
    /// This station's half of the shift: that on the way from the Moon.
    pub doppler_hz: f64,
    /// The path against its best, from the distance and the sky's noise. Never positive.
    pub degradation_db: f64,
    /// Whether the channel's frequencies are given with `doppler_hz` taken off.
    pub doppler_removed: bool,
}

impl fmt::Display for Moon {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { azimuth_deg, elevation_deg, doppler_hz, degradation_db, .. } = self;
        let removed = if self.doppler_removed { " removed" } else { "" };
        write!(formatter, "Moon az {azimuth_deg:.1} el {elevation_deg:.1}, ")?;
        write!(formatter, "Doppler {doppler_hz:+.0} Hz{removed}, degradation {degradation_db:.1} dB")
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_moon_is_where_the_jpl_ephemeris_has_it() {
        let rows =
            include_str!("../../../tests/vectors/moon.tsv").lines().filter(|line| !line.starts_with('#')).skip(1);
        let mut worst = [0.0f64; 4];
        for row in rows.clone() {
            let cells: Vec<&str> = row.split('\t').collect();
            let tracker = Moonbounce::Yes.tracker(&cells[1].parse().unwrap(), 1_296_000_000).unwrap();
            let moon = tracker.at(cells[0].parse().unwrap());
            let ours = [moon.azimuth_deg, moon.elevation_deg, moon.distance_km, moon.doppler_hz];
            for ((worst, ours), theirs) in worst.iter_mut().zip(ours).zip(&cells[2..]) {
                *worst = worst.max((ours - theirs.parse::<f64>().unwrap()).abs());
            }
            assert!(moon.doppler_hz.abs() < tracker.max_doppler_hz());
        }
        println!("greatest errors in azimuth, elevation, distance and Doppler: {worst:.3?}");
        assert!(rows.count() >= 100);
        assert!(worst.iter().zip([0.1, 0.02, 30.0, 1.0]).all(|(&error, limit)| error < limit), "{worst:?}");
    }

    #[test]
    fn the_setting_is_a_truth_value_or_one_phrase() {
        let read = |json| serde_json::from_str::<Moonbounce>(json).map_err(|error| error.to_string());
        assert_eq!(read("false"), Ok(Moonbounce::No));
        assert_eq!(read("true"), Ok(Moonbounce::Yes));
        assert_eq!(read("\"Remove_Doppler\""), Ok(Moonbounce::RemoveDoppler));
        assert!(read("\"yes\"").unwrap_err().contains("true, false or \"remove-doppler\""));
    }
}
