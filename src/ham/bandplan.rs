//! The amateur bands, and where on them each mode is found.

use std::fmt;
use std::str::FromStr;
use std::sync::LazyLock;

use chrono::{DateTime, Timelike, Utc};
use serde::{Deserialize, Serialize};

use crate::ham::family::Family;
use crate::ham::geo::Locator;

/// Names with their edges in kHz. The edges take in every region's allocation and the dials just below some.
const BANDS: [(&str, u64, u64); 26] = [
    ("2190m", 135, 139),
    ("630m", 470, 480),
    ("160m", 1_800, 2_000),
    ("80m", 3_500, 4_000),
    ("60m", 5_060, 5_450),
    ("40m", 7_000, 7_300),
    ("30m", 10_100, 10_150),
    ("22m", 13_550, 13_570),
    ("20m", 14_000, 14_350),
    ("17m", 18_068, 18_168),
    ("15m", 21_000, 21_450),
    ("12m", 24_890, 24_990),
    ("10m", 28_000, 29_700),
    ("8m", 40_000, 45_000),
    ("6m", 50_000, 54_000),
    ("4m", 69_900, 71_000),
    ("2m", 144_000, 148_000),
    ("1.25m", 222_000, 225_000),
    ("70cm", 420_000, 450_000),
    ("33cm", 902_000, 928_000),
    ("23cm", 1_240_000, 1_300_000),
    ("13cm", 2_300_000, 2_450_000),
    ("9cm", 3_300_000, 3_500_000),
    ("6cm", 5_650_000, 5_925_000),
    ("3cm", 10_000_000, 10_500_000),
    ("1.25cm", 24_000_000, 24_250_000),
];

const OTHER_NAMES: [(&str, &str); 6] =
    [("2200m", "2190m"), ("lf", "2190m"), ("600m", "630m"), ("mf", "630m"), ("75m", "80m"), ("1.2cm", "1.25cm")];

/// A band. Bands are ordered by frequency.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub(crate) struct Band(u8);

impl Band {
    pub fn all() -> impl Iterator<Item = Self> {
        (0..BANDS.len() as u8).map(Self)
    }

    /// The band that holds a frequency.
    pub fn containing(freq_hz: u64) -> Option<Self> {
        Self::all().find(|band| {
            let (_, low_khz, high_khz) = BANDS[usize::from(band.0)];
            (low_khz * 1000..=high_khz * 1000).contains(&freq_hz)
        })
    }

    /// The band on which stations that hop by WSPR's coordinated schedule meet at `time`.
    pub fn coordinated(time: DateTime<Utc>) -> Self {
        const SCHEDULE: [&str; 10] = ["160m", "80m", "60m", "40m", "30m", "20m", "17m", "15m", "12m", "10m"];
        Self::named(SCHEDULE[time.minute() as usize / 2 % SCHEDULE.len()]).expect("the schedule names known bands")
    }

    pub fn name(self) -> &'static str {
        BANDS[usize::from(self.0)].0
    }

    fn named(name: &str) -> Option<Self> {
        Self::all().find(|band| band.name() == name)
    }
}

#[derive(Debug, thiserror::Error)]
#[error("{0:?} is not a band; choose from {names}", names = BANDS.map(|band| band.0).join(", "))]
pub(crate) struct BandError(String);

impl FromStr for Band {
    type Err = BandError;

    /// Takes `20m`, `20 M`, `20`, `20 metres` and `1,25m`.
    fn from_str(text: &str) -> Result<Self, BandError> {
        let typed = text.to_lowercase().replace(char::is_whitespace, "").replace(',', ".");
        let typed = typed.trim_end_matches('s').replace("metre", "m").replace("meter", "m");
        [typed.clone(), format!("{typed}m"), format!("{typed}cm")]
            .iter()
            .find_map(|name| {
                Self::named(OTHER_NAMES.iter().find(|other| other.0 == name).map_or(name, |other| other.1))
            })
            .ok_or_else(|| BandError(text.to_owned()))
    }
}

impl TryFrom<String> for Band {
    type Error = BandError;

    fn try_from(text: String) -> Result<Self, BandError> {
        text.parse()
    }
}

impl From<Band> for String {
    fn from(band: Band) -> Self {
        band.name().to_owned()
    }
}

impl fmt::Display for Band {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.pad(self.name())
    }
}

/// An IARU region: 1 is Europe, Africa and northern Asia, 2 the Americas, 3 the rest of Asia and the Pacific.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Region(char);

impl Region {
    /// Follows the borders to within a few hundred kilometres, which matters for a handful of dials.
    pub fn of(locator: &Locator) -> Self {
        let (lat, lon) = locator.lat_lon_deg();
        let is_azores = lon > -32.0 && (36.0..41.0).contains(&lat);
        let south_pacific = lon < -120.0 && lat < 10.0;
        let southern_asia = lon > 60.0 && lat < 38.0 || lon > 80.0 && lat < 42.5 || lon > 139.0 && lat < 45.7;
        Self(match () {
            () if south_pacific || southern_asia => '3',
            () if lon < -30.0 && !is_azores => '2',
            () => '1',
        })
    }
}

/// An upper-sideband dial frequency on which a mode is customary.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct UsualDial {
    pub family: Family,
    pub band: Band,
    pub dial_hz: u64,
    /// False for second dials, such as those of DXpeditions.
    pub preferred: bool,
    regions: &'static str,
}

impl UsualDial {
    fn parse(line: &'static str) -> Option<Self> {
        let [family, dial_hz, regions, rank] = line.split('\t').collect::<Vec<_>>()[..] else { return None };
        let (family, dial_hz) = (Family::named(family)?, dial_hz.parse().ok()?);
        Some(Self { family, band: Band::containing(dial_hz)?, dial_hz, preferred: rank == "main", regions })
    }
}

/// Every dial of every region. One whose rank differs between regions is listed twice.
pub(crate) fn all_dials() -> &'static [UsualDial] {
    static DIALS: LazyLock<Vec<UsualDial>> = LazyLock::new(|| {
        let rows = include_str!("bandplan.tsv").lines().filter(|line| !line.starts_with('#'));
        rows.map(|row| UsualDial::parse(row).expect("the band plan is well formed")).collect()
    });
    &DIALS
}

/// A mode's dials on one band. At most one is preferred.
pub(crate) fn dials(family: Family, band: Band, region: Region) -> impl Iterator<Item = UsualDial> {
    let applies = move |dial: &UsualDial| dial.family == family && dial.band == band && dial.regions.contains(region.0);
    all_dials().iter().copied().filter(applies)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn bands_are_read_as_people_type_them() {
        for (typed, name) in [("20M", "20m"), (" 20 m", "20m"), ("40", "40m"), ("6 Metres", "6m"), ("70", "70cm")] {
            assert_eq!(typed.parse::<Band>().unwrap().name(), name);
        }
        assert_eq!("2200m".parse::<Band>().unwrap().name(), "2190m");
        assert!("21m".parse::<Band>().unwrap_err().to_string().contains("20m, 17m"));
    }

    #[test]
    fn a_mode_has_one_preferred_dial_on_each_of_its_bands() {
        for region in ['1', '2', '3'].map(Region) {
            for dial in all_dials().iter().filter(|dial| dial.regions.contains(region.0)) {
                assert_eq!(dials(dial.family, dial.band, region).filter(|dial| dial.preferred).count(), 1, "{dial:?}");
            }
        }
    }

    #[test]
    fn regions_follow_the_locator() {
        let regions = ["IO91", "KG33", "HM68", "NO14", "FN42", "GG66", "BL11", "PM95", "QF56", "MK82", "BH52"]
            .map(|locator| Region::of(&locator.parse().unwrap()).0);
        assert_eq!(String::from_iter(regions), "11112223333");
    }

    #[test]
    fn the_coordinated_schedule_repeats_every_twenty_minutes() {
        let band = |minute: i64| Band::coordinated(DateTime::from_timestamp(minute * 60, 0).unwrap()).name();
        assert_eq!([0, 1, 10, 18, 20, 46].map(band), ["160m", "160m", "20m", "10m", "160m", "40m"]);
    }
}
