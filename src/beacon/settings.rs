//! The `[beacon]` section of the configuration.

use std::path::PathBuf;
use std::str::FromStr;

use anyhow::{Context, Result, bail, ensure};
use serde::Deserialize;

use super::line::Keying;
use super::rig::{AudioInput, RigMode, RigctldAddress};
use super::serial::Pin;
use crate::ham::bandplan::Band;
use crate::ham::geo::Locator;
use crate::ham::hop::Hop;
use crate::message::normalise;
use crate::modes::Mode;
use crate::plumbing::text::{deserialize_from_text, plain};
use crate::plumbing::units::{Dial, Hz};

#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Settings {
    pub enabled: bool,

    /// The station's if not given.
    #[serde(deserialize_with = "some_call")]
    pub call: Option<String>,
    pub grid: Option<Locator>,
    #[serde(alias = "dbm")]
    pub power_dbm: Option<Dbm>,
    /// Whether a plain call sends its six-character locator in every other message.
    pub full_grid: bool,
    pub mode: Mode,

    pub bands: Vec<Band>,
    /// Each takes the place of the band plan's dial on its band.
    pub dials: Vec<Dial>,
    pub hop: Hop,
    pub percent: Option<Percent>,
    pub turn: Option<FixedTurn>,
    /// Random if not given.
    pub audio_hz: Option<Hz>,

    pub morse_id: bool,
    pub morse_every_min: u32,
    pub morse_wpm: Option<u32>,

    pub rigctld: Option<RigctldAddress>,
    pub rig_mode: RigMode,
    pub ptt: PttMethod,
    pub ptt_port: Option<PathBuf>,
    pub on_band_change: Vec<String>,

    pub sound_card: Option<String>,
    pub sample_rate: Option<Hz>,
    pub level_dbfs: f32,

    /// Whether the receivers hear silence while the station sends.
    pub mute: bool,
    pub require_ntp: bool,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            enabled: false,
            call: None,
            grid: None,
            power_dbm: None,
            full_grid: false,
            mode: Mode::WSPR,
            bands: Vec::new(),
            dials: Vec::new(),
            hop: Hop::List,
            percent: None,
            turn: None,
            audio_hz: None,
            morse_id: false,
            morse_every_min: 10,
            morse_wpm: None,
            rigctld: None,
            rig_mode: RigMode::PktUsb,
            ptt: PttMethod::Rig,
            ptt_port: None,
            on_band_change: Vec::new(),
            sound_card: None,
            sample_rate: None,
            level_dbfs: -12.0,
            mute: false,
            require_ntp: false,
        }
    }
}

impl Settings {
    /// What the guard is to switch. With VOX there is nothing.
    pub(super) fn keying(&self) -> Result<Option<Keying>> {
        let by_rig = |input| -> Result<Keying> {
            let cure = "add rigctld = \"127.0.0.1:4532\", or set ptt to \"rts\", \"dtr\" or \"vox\"";
            let address = self.rigctld.clone().with_context(|| format!("nothing can key the radio; {cure}"))?;
            Ok(Keying::Rig { address, input })
        };
        Ok(match (self.ptt, self.ptt_port.clone()) {
            (PttMethod::Rig, None) => Some(by_rig(AudioInput::Usual)?),
            (PttMethod::RigData, None) => Some(by_rig(AudioInput::Data)?),
            (PttMethod::Vox, None) => None,
            (PttMethod::Rts, Some(port)) => Some(Keying::Serial { port, pin: Pin::Rts }),
            (PttMethod::Dtr, Some(port)) => Some(Keying::Serial { port, pin: Pin::Dtr }),
            (PttMethod::Rts | PttMethod::Dtr, None) => {
                bail!("name the serial port that keys the radio, like ptt_port = \"/dev/ttyUSB0\"")
            }
            (_, Some(_)) => bail!("ptt_port has no effect unless ptt is \"rts\" or \"dtr\""),
        })
    }

    /// There is no default, since the system's own sounds would then go on the air.
    pub(super) fn sound_card(&self) -> Result<&str> {
        let name = self.sound_card.as_deref().map(str::trim).filter(|name| !name.is_empty());
        name.context(
            "name the card that feeds the radio, like sound_card = \"USB Audio\"; `bandskim beacon cards` lists them",
        )
    }

    pub(super) fn amplitude(&self) -> Result<f32> {
        ensure!((-60.0..=0.0).contains(&self.level_dbfs), "level_dbfs must lie between -60 and 0, like -12");
        Ok(10_f32.powf(self.level_dbfs / 20.0))
    }
}

fn some_call<'de, D: serde::Deserializer<'de>>(deserializer: D) -> Result<Option<String>, D::Error> {
    String::deserialize(deserializer).map(|call| Some(normalise(&call)))
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(try_from = "String")]
pub(crate) enum PttMethod {
    Rig,
    RigData,
    Rts,
    Dtr,
    Vox,
}

impl TryFrom<String> for PttMethod {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        match plain(&text).as_str() {
            "rig" | "cat" => Ok(Self::Rig),
            "rigdata" | "catdata" => Ok(Self::RigData),
            "rts" => Ok(Self::Rts),
            "dtr" => Ok(Self::Dtr),
            "vox" => Ok(Self::Vox),
            _ => Err(format!(
                "{text:?} is no way to key a radio; use \"rig\", \"rig-data\", \"rts\", \"dtr\" or \"vox\""
            )),
        }
    }
}

/// A power that a message can state.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Dbm(pub u8);

impl FromStr for Dbm {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let Some(wanted) = number_before(text, "dbm").filter(|dbm| (0.0..=60.0).contains(dbm)) else {
            return Err(format!("{text:?} is not a power from 0 to 60 dBm; 23 is 200 mW, 30 is 1 W and 37 is 5 W"));
        };
        let distance = |dbm: u8| (f64::from(dbm) - wanted).abs();
        let steps = (0..=60).rev().filter(|dbm| matches!(dbm % 10, 0 | 3 | 7));
        match steps.min_by(|&a, &b| distance(a).total_cmp(&distance(b))).unwrap_or_default() {
            nearest if distance(nearest) == 0.0 => Ok(Self(nearest)),
            nearest => Err(format!("a message can state only powers that end in 0, 3 or 7; the nearest is {nearest}")),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Percent(pub u8);

impl FromStr for Percent {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let percent = number_before(text, "%").filter(|value| (1.0..=100.0).contains(value) && value.fract() == 0.0);
        percent.map(|percent| Self(percent as u8)).ok_or_else(|| {
            format!("{text:?} is not a whole percentage from 1 to 100; for none at all, set enabled = false")
        })
    }
}

fn number_before(text: &str, unit: &str) -> Option<f64> {
    text.to_lowercase().trim_end_matches(unit).trim().parse().ok()
}

/// One slot in every `of`, counted from midnight UTC. The first is number 1.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct FixedTurn {
    pub number: u8,
    pub of: u8,
}

impl FromStr for FixedTurn {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        /// A day of the longest slots.
        const MOST: u8 = 48;
        let compact = plain(text).replace("of", "/");
        let turn =
            compact.split_once('/').and_then(|(a, b)| Some(Self { number: a.parse().ok()?, of: b.parse().ok()? }));
        turn.filter(|turn| (1..=turn.of).contains(&turn.number) && turn.of <= MOST).ok_or_else(|| {
            format!("{text:?} is not a turn; write \"2/5\" for the second slot of every five, with up to {MOST} slots")
        })
    }
}

deserialize_from_text!(Dbm, Percent, FixedTurn);

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn values_are_read_as_people_type_them() {
        let text =
            "dbm = '23 dBm'\npercent = '25 %'\nturn = '2 of 5'\nptt = 'RTS'\nrig_mode = 'usb-d'\nlevel_dbfs = -6";
        let settings: Settings = toml::from_str(text).unwrap();
        assert_eq!((settings.power_dbm, settings.percent), (Some(Dbm(23)), Some(Percent(25))));
        assert_eq!(settings.turn, Some(FixedTurn { number: 2, of: 5 }));
        assert_eq!((settings.ptt, settings.rig_mode, settings.enabled), (PttMethod::Rts, RigMode::PktUsb, false));
    }

    #[test]
    fn what_cannot_be_sent_is_refused_rather_than_rounded() {
        assert!("25".parse::<Dbm>().unwrap_err().ends_with("the nearest is 27"));
        assert!(["5 W", "-3", "63", "nan"].iter().all(|text| text.parse::<Dbm>().is_err()));
        assert!(["0", "0.2", "101"].iter().all(|text| text.parse::<Percent>().is_err()));
        assert!(["0/5", "6/5", "1/0", "1/49", "2"].iter().all(|text| text.parse::<FixedTurn>().is_err()));
    }
}
