//! What the beacon sends, where and when: the settings, checked and worked out.

use std::fmt;
use std::ops::RangeInclusive;

use anyhow::{Context, Result, anyhow, bail, ensure};
use chrono::{DateTime, Utc};

use super::morse::Morse;
use super::schedule::Schedule;
use super::settings::{Dbm, Settings};
use super::sound::{Sound, SoundContent};
use crate::ham::bandplan::{self, Band, Region};
use crate::ham::geo::Locator;
use crate::ham::hop::Hop;
use crate::message::{is_plausible_call, lookup3};
use crate::modes::{self, Mode, Transmission};
use crate::plumbing::text::listed;
use crate::plumbing::units::{Dial, Hz, unix_s, utc};
use crate::spot::is_placeholder;

#[cfg(test)]
mod tests;

const DAY_S: f64 = 86_400.0;
const DEFAULT_PERCENT: u8 = 20;

/// Where the stations of the world listen.
const AUDIO_HZ: RangeInclusive<f64> = 1400.0..=1600.0;
/// Leaves room for the frequency errors of both radios.
const RANDOM_AUDIO_HZ: RangeInclusive<u32> = 1420..=1580;

const SAMPLE_RATES_HZ: RangeInclusive<f64> = 8e3..=384e3;

/// Unless a speed is set, the slowest of these that fits is used.
const MORSE_WPM: RangeInclusive<u32> = 20..=40;
const SETTABLE_MORSE_WPM: RangeInclusive<u32> = 5..=50;
/// The end of a slot stays free, to release PTT and tune for the next.
const TURNAROUND_S: f64 = 2.0;

#[derive(Clone, Debug)]
pub(crate) struct Plan {
    pub(super) settings: Settings,
    call: String,
    dbm: u8,
    /// One, or two that alternate.
    messages: Vec<Transmission>,
    morse: Option<Morse>,
    channels: Vec<TxChannel>,
    schedule: Schedule,
    amplitude: f32,
    seed: u32,
}

/// A dial that the config names and on which the signal lies within an amateur band. Only a [`Plan`] makes one.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct TxChannel {
    band: Band,
    dial_hz: u64,
}

/// One transmission.
#[derive(Clone, Debug)]
pub(crate) struct Turn {
    /// The start of the slot.
    pub time: DateTime<Utc>,
    /// When the sound begins, after that.
    pub start_s: f64,
    pub channel: TxChannel,
    pub message: String,
    pub has_morse: bool,
    pub sound: Sound,
}

impl Plan {
    /// `call` and `grid` are the station's.
    pub fn new(settings: &Settings, call: &str, grid: &Locator) -> Result<Self> {
        let call = settings.call.as_deref().unwrap_or(call).to_owned();
        let grid = settings.grid.as_ref().unwrap_or(grid);
        ensure!(settings.mode.is_beacon(), "{} is no beacon mode; use wspr, or fst4w-120 to fst4w-1800", settings.mode);
        let Dbm(dbm) = settings.power_dbm.context("state the transmitter's power, like power_dbm = 23 for 200 mW")?;
        let messages = messages(settings, &call, grid, dbm)?;
        let seed = lookup3(format!("{call} {grid}").as_bytes());
        let schedule = match (settings.percent, settings.turn) {
            (Some(_), Some(_)) => bail!("give percent or turn, not both"),
            (_, Some(turn)) => Schedule::Fixed(turn),
            (percent, _) => Schedule::Random { percent: percent.map_or(DEFAULT_PERCENT, |percent| percent.0), seed },
        };
        let is_heard = settings.audio_hz.is_none_or(|Hz(hz)| AUDIO_HZ.contains(&hz));
        ensure!(is_heard, "audio_hz must lie between 1400 and 1600; leave it out for a random one each time");
        let is_usual = settings.sample_rate.is_none_or(|Hz(hz)| SAMPLE_RATES_HZ.contains(&hz));
        ensure!(is_usual, "sample_rate must lie between 8000 and 384000; leave it out for the card's own");
        let plan = Self {
            morse: settings.morse_id.then(|| morse(settings, &call, &messages[0])).transpose()?,
            channels: channels(settings, Region::of(grid), messages[0].bandwidth_hz())?,
            amplitude: settings.amplitude()?,
            settings: settings.clone(),
            call,
            dbm,
            messages,
            schedule,
            seed,
        };
        plan.check_hopping()?;
        Ok(plan)
    }

    /// Checks what a real transmission needs beyond a dry run.
    pub fn check_for_the_air(&self) -> Result<()> {
        let is_real = is_plausible_call(&self.call) && !is_placeholder(&self.call);
        ensure!(is_real, "{} is not a real call sign; only a licensed amateur's own may go on the air", self.call);
        self.settings.keying()?;
        self.settings.sound_card()?;
        let can_change_band = self.settings.rigctld.is_some() || self.channels.len() == 1;
        ensure!(can_change_band, "several bands need rigctld, to tune the radio and read its frequency back");
        Ok(())
    }

    fn check_hopping(&self) -> Result<()> {
        if self.settings.hop != Hop::Coordinated {
            return Ok(());
        }
        let has_short_slots = self.mode().period_s() == Mode::WSPR.period_s();
        ensure!(
            has_short_slots,
            "coordinated hopping has slots of two minutes; use hop = \"list\" with {}",
            self.mode()
        );
        if let Schedule::Fixed(_) = self.schedule {
            let used: Vec<TxChannel> =
                (0..self.channels.len() as u64).flat_map(|day| self.day(day)).map(|turn| turn.channel).collect();
            if let Some(missed) = self.channels.iter().find(|channel| !used.contains(channel)) {
                bail!(
                    "this turn never meets {} in the coordinated round; use percent, or a turn like \"1/3\"",
                    missed.band
                );
            }
        }
        Ok(())
    }

    pub fn mode(&self) -> Mode {
        self.settings.mode
    }

    pub(super) fn dbm(&self) -> u8 {
        self.dbm
    }

    pub(super) fn percent(&self) -> f64 {
        self.schedule.percent()
    }

    /// Whether the radio on this sound card is the beacon's, and is ever tuned away from this dial.
    pub fn retunes(&self, sound_card: &str, dial_hz: u64) -> bool {
        self.channels.iter().any(|channel| channel.dial_hz != dial_hz)
            && crate::audio::is_one_card(self.settings.sound_card().unwrap_or_default(), sound_card)
    }

    /// The configured channel on this band, or else the first.
    pub fn channel(&self, band: Option<Band>) -> Result<TxChannel> {
        let channel = self.channels.iter().find(|channel| band.is_none_or(|band| band == channel.band));
        channel.copied().with_context(|| format!("the beacon sends only on its own bands: {}", self.band_names()))
    }

    /// A steady tone at the level of a transmission.
    pub fn tone(&self, duration_s: f64) -> Sound {
        let audio_hz = self.settings.audio_hz.map_or(AUDIO_HZ.start().midpoint(*AUDIO_HZ.end()), |Hz(hz)| hz);
        Sound { content: SoundContent::Tone { duration_s }, audio_hz, amplitude: self.amplitude }
    }

    /// The endless run of transmissions whose slots begin at `from` or later.
    pub fn turns(&self, from: DateTime<Utc>) -> impl Iterator<Item = Turn> {
        let first_day = (unix_s(from) / DAY_S) as u64;
        (first_day..).flat_map(|day| self.day(day)).filter(move |turn| turn.time >= from)
    }

    fn day(&self, day: u64) -> Vec<Turn> {
        let period_s = self.mode().period_s();
        let sends = self.schedule.day(day, (DAY_S / period_s) as usize);
        let bands: Vec<Band> = self.channels.iter().map(|channel| channel.band).collect();
        let message_count = self.messages.len() as u64;
        let mut random = fastrand::Rng::with_seed(!(u64::from(self.seed) << 32 | day));
        let mut sent_on_band = vec![day; bands.len()];
        let mut identified_s = f64::NEG_INFINITY;
        let turn = |(slot, number): (usize, u64)| {
            let slot_s = day as f64 * DAY_S + slot as f64 * period_s;
            // A listener can resolve the second message only after the first, so each band gets both.
            let band = self.settings.hop.index(&bands, utc(slot_s), number / message_count);
            let count = if self.settings.hop == Hop::List { number } else { sent_on_band[band] };
            sent_on_band[band] += 1;
            let message = &self.messages[(count % message_count) as usize];

            let is_due = slot_s - identified_s >= f64::from(self.settings.morse_every_min) * 60.0;
            let morse = self.morse.clone().filter(|_| is_due).inspect(|_| identified_s = slot_s);
            let audio_hz = self.settings.audio_hz.map_or_else(|| random.u32(RANDOM_AUDIO_HZ).into(), |Hz(hz)| hz);
            Turn {
                time: utc(slot_s),
                start_s: message.start_s(),
                channel: self.channels[band],
                message: message.text().to_owned(),
                has_morse: morse.is_some(),
                sound: Sound {
                    content: SoundContent::Message(message.clone(), morse),
                    audio_hz,
                    amplitude: self.amplitude,
                },
            }
        };
        sends.slots.into_iter().zip(sends.earlier..).map(turn).collect()
    }

    fn band_names(&self) -> String {
        listed(self.channels.iter().map(|channel| channel.band))
    }
}

impl fmt::Display for Plan {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let messages: Vec<String> = self.messages.iter().map(|message| format!("\"{}\"", message.text())).collect();
        write!(f, "{} in {} on {}, in {}", messages.join(" and "), self.mode(), self.band_names(), self.schedule)
    }
}

impl TxChannel {
    pub fn band(self) -> Band {
        self.band
    }

    pub fn dial_hz(self) -> u64 {
        self.dial_hz
    }
}

impl Turn {
    pub fn audio_hz(&self) -> f64 {
        self.sound.audio_hz
    }

    pub fn freq_hz(&self) -> f64 {
        self.channel.dial_hz as f64 + self.audio_hz()
    }
}

impl fmt::Display for Turn {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} at {} UTC on {}", self.message, self.time.format("%R"), Hz(self.freq_hz()))
    }
}

fn messages(settings: &Settings, call: &str, grid: &Locator, dbm: u8) -> Result<Vec<Transmission>> {
    let (is_compound, is_wspr) = (call.contains('/'), settings.mode == Mode::WSPR);
    let (square, subsquare) = (grid.shortened(4), grid.shortened(6));
    let needs_subsquare = settings.full_grid || is_compound && is_wspr;
    ensure!(
        subsquare != square || !needs_subsquare,
        "{} needs a grid of six characters, like \"{square}ll\"",
        if is_compound { "a compound call" } else { "full_grid" }
    );
    let first = if is_compound { format!("{call} {dbm}") } else { format!("{call} {square} {dbm}") };
    let second = if is_wspr { format!("<{call}> {subsquare} {dbm}") } else { format!("<{call}> {subsquare}") };
    let texts = [Some(first), (is_compound || settings.full_grid).then_some(second)];
    let cure = "give the beacon a call of its own, like call = \"G4XYZ\", \"EA8/G4XYZ\" or \"G4XYZ/P\"";
    let encode = |text: String| {
        modes::encode(settings.mode, &text)
            .map_err(|_| anyhow!("{} cannot carry the call {call:?}; {cure}", settings.mode))
    };
    texts.into_iter().flatten().map(encode).collect()
}

fn morse(settings: &Settings, call: &str, message: &Transmission) -> Result<Morse> {
    let is_usual = settings.morse_wpm.is_none_or(|wpm| SETTABLE_MORSE_WPM.contains(&wpm));
    ensure!(is_usual, "morse_wpm must lie between 5 and 50; leave it out for the slowest from 20 that fits");
    let room_s = settings.mode.period_s() - message.start_s() - message.duration_s() - TURNAROUND_S;
    let speeds = settings.morse_wpm.map_or(MORSE_WPM, |wpm| wpm..=wpm);
    speeds.map(|wpm| Morse::new(call, wpm)).find(|morse| morse.duration_s() <= room_s).with_context(|| {
        format!("{call} in Morse does not fit into the {room_s:.1} s that are left of the slot; raise morse_wpm")
    })
}

fn channels(settings: &Settings, region: Region, bandwidth_hz: f64) -> Result<Vec<TxChannel>> {
    let checked = |dial_hz: u64| {
        let edges_hz = [AUDIO_HZ.start() - bandwidth_hz, AUDIO_HZ.end() + bandwidth_hz].map(|hz| dial_hz + hz as u64);
        match edges_hz.map(amateur_band) {
            [Some(band), Some(_)] => Ok(TxChannel { band, dial_hz }),
            _ => Err(anyhow!("a dial of {} would put the signal outside the amateur bands", Hz(dial_hz as f64))),
        }
    };
    let own = settings.dials.iter().map(|&Dial(dial_hz)| checked(dial_hz)).collect::<Result<Vec<_>>>()?;
    let usual = |band: Band| {
        ensure!(band.name() != "60m", "the law on 60m differs by country; name a dial that yours allows in dials");
        let dial = bandplan::dials(settings.mode.family(), band, region).find(|dial| dial.preferred);
        checked(
            dial.with_context(|| format!("{} has no usual dial on {band}; name one in dials", settings.mode))?.dial_hz,
        )
    };
    let on_band =
        |&band: &Band| own.iter().find(|channel| channel.band == band).map_or_else(|| usual(band), |&own| Ok(own));
    let mut channels = settings.bands.iter().map(on_band).collect::<Result<Vec<_>>>()?;
    for channel in own.iter().copied() {
        if !channels.contains(&channel) {
            channels.push(channel);
        }
    }
    ensure!(!channels.is_empty(), "it has no bands; add bands = [\"20m\"] or others");
    for (index, channel) in channels.iter().enumerate() {
        let is_new = channels[..index].iter().all(|earlier| earlier.band != channel.band);
        ensure!(is_new, "{} is named twice; give each band, and one dial for it, once", channel.band);
    }
    Ok(channels)
}

/// The band plan's edges are for listening. These bands are narrower for sending, or not the amateurs' at all.
fn amateur_band(freq_hz: u64) -> Option<Band> {
    Band::containing(freq_hz).filter(|band| match band.name() {
        "2190m" => (135_700..=137_800).contains(&freq_hz),
        "630m" => (472_000..=479_000).contains(&freq_hz),
        "60m" => freq_hz >= 5_250_000,
        "4m" => freq_hz <= 70_500_000,
        "22m" | "8m" => false,
        _ => true,
    })
}
