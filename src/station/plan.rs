//! From a receiver's bands and modes to its channels, turn by turn.

use anyhow::{Context, Result, ensure};

use super::channel::{ChannelPlan, MAX_CHANNELS, Watch};
use super::cutter::Stream;
use super::{fit, rota};
use crate::bandplan::{self, Band, Region};
use crate::channelizer::Sampling;
use crate::config::{Config, Decoder, Receiver};
use crate::family::Family;
use crate::geo::Locator;
use crate::hop::Hop;
use crate::modes::Mode;
use crate::moon::Moonbounce;
use crate::radio::Source;
use crate::sim::Traffic;
use crate::text::listed;
use crate::units::{Hz, utc};

pub(crate) const DEFAULT_MODES: [Mode; 3] = [Mode::FT8, Mode::FT4, Mode::WSPR];
/// WSPR's period, which every shorter one divides: the least time that a receiver stays on a band.
const SHORTEST_TURN_S: f64 = 120.0;

/// The channels that are heard together.
#[derive(Clone, Debug)]
pub(crate) struct Turn {
    bands: Vec<Band>,
    pub channels: Vec<ChannelPlan>,
}

impl Turn {
    pub(super) fn merged(turns: &[Self]) -> Self {
        let bands = turns.iter().flat_map(|turn| turn.bands.clone()).collect();
        Self { bands, channels: turns.iter().flat_map(|turn| turn.channels.clone()).collect() }
    }

    /// Keeps what a stream holds, and fails if that is nothing.
    pub(super) fn retain_held(&mut self, stream: Stream) -> Result<()> {
        let watches = self.channels.iter().flat_map(|channel| channel.watches.clone());
        self.channels = ChannelPlan::gather(watches.filter(|watch| fit::is_held(watch, stream)));
        ensure!(!self.channels.is_empty(), "no dial of its modes fits: {}; check center_hz", fit::coverage(stream));
        Ok(())
    }
}

#[derive(Clone, Debug)]
pub(crate) struct ReceiverPlan {
    /// Its place in the config.
    pub index: usize,
    pub settings: Receiver,
    pub source: Source,
    pub place: Locator,
    /// Just one, unless the receiver changes bands. For all bands, one for each, until its radio is known.
    pub turns: Vec<Turn>,
    /// Turns begin at multiples of this, where the slots of all its modes meet.
    pub turn_s: f64,
}

impl ReceiverPlan {
    /// A plan for each of a config's receivers.
    pub fn all(config: &Config) -> Result<Vec<Self>> {
        let plan = |(index, receiver): (usize, &Receiver)| {
            let plan =
                receiver.source().and_then(|source| Self::new(receiver, source, &config.station.grid, &config.decoder));
            plan.map(|plan| Self { index, ..plan }).with_context(|| format!("receiver {:?}", receiver.name))
        };
        config.receivers.iter().enumerate().map(plan).collect()
    }

    pub fn new(settings: &Receiver, source: Source, station_place: &Locator, decoder: &Decoder) -> Result<Self> {
        let place = settings.grid.clone().unwrap_or(station_place.clone());
        let modes = if settings.modes.is_empty() { &DEFAULT_MODES[..] } else { &settings.modes };
        let marked = |dial_hz: u64, mode: Mode, moonbounce: Moonbounce| Watch {
            moon: moonbounce.tracker(&place, dial_hz),
            ..Watch::new(Some(dial_hz), mode, decoder.passband(mode))
        };
        let watch = |dial_hz: u64, mode: Mode| marked(dial_hz, mode, settings.moonbounce);
        let mut extras = Vec::new();
        for extra in &settings.extra_dials {
            let modes = if extra.modes.is_empty() { modes } else { &extra.modes };
            let moonbounce = extra.moonbounce.unwrap_or(settings.moonbounce);
            extras.extend(modes.iter().map(|&mode| marked(extra.dial_hz.0, mode, moonbounce)));
        }
        extras.extend(settings.dial_hz.iter().flat_map(|dial| modes.iter().map(|&mode| watch(dial.0, mode))));

        let mut turns = Vec::new();
        for bands in rota::band_sets(settings) {
            let is_only_turn = !settings.retunes() && !settings.bands.is_all();
            let is_heard = |extra: &&Watch| is_only_turn || extra.band().is_some_and(|band| bands.contains(&band));
            let mut watches: Vec<Watch> = extras.iter().filter(is_heard).copied().collect();
            for &band in &bands {
                let dial_hz = |mode| usual_dial_hz(mode, band, Region::of(&place));
                watches.extend(modes.iter().filter_map(|&mode| Some(watch(dial_hz(mode)?, mode))));
                ensure!(
                    settings.bands.is_all() || watches.iter().any(|watch| watch.band() == Some(band)),
                    "the band plan has no dial for {} on {band}; add one to extra_dials, or drop the band",
                    listed(modes)
                );
            }
            let channels = ChannelPlan::gather(watches);
            ensure!(channels.len() <= MAX_CHANNELS, "it has over {MAX_CHANNELS} channels; take fewer modes or dials");
            turns.extend((!channels.is_empty()).then_some(Turn { bands, channels }));
        }

        let watches = || turns.iter().flat_map(|turn| &turn.channels).flat_map(|channel| &channel.watches);
        for extra in &extras {
            let dial = Hz(extra.dial_hz.unwrap_or(0) as f64);
            ensure!(watches().any(|watch| watch == extra), "it never tunes to the band of {dial}; add that band");
        }
        for mode in &settings.modes {
            let is_used =
                watches().any(|watch| watch.mode == *mode) || settings.bands.is_empty() && !settings.retunes();
            ensure!(
                is_used,
                "the band plan has no dial for {mode} on its bands; add one to extra_dials, or drop the mode"
            );
        }
        let all_meet_at = |turn_s: &f64| watches().all(|watch| turn_s % watch.mode.period_s() == 0.0);
        let turn_s = (1..=30).map(|n| f64::from(n) * SHORTEST_TURN_S).find(all_meet_at).unwrap_or(3600.0);
        ensure!(
            settings.hop != Some(Hop::Coordinated) || turn_s == SHORTEST_TURN_S,
            "coordinated hopping changes band every two minutes; drop the longer modes, or use hop = \"list\""
        );
        Ok(Self { index: 0, settings: settings.clone(), source, place, turns, turn_s })
    }

    /// The same with those of its turns that a radio can take.
    pub(super) fn with_turns(&self, turns: Vec<Turn>) -> Self {
        Self { turns, ..self.clone() }
    }

    /// The index of the turn that begins at the `number`th multiple of `turn_s`.
    pub fn turn(&self, number: i64) -> usize {
        let in_reach: Vec<Band> = self.turns.iter().flat_map(|turn| turn.bands.clone()).collect();
        let bands = rota::bands_at(&self.settings, &in_reach, &self.place, utc(number as f64 * self.turn_s), number);
        let rotated = number.rem_euclid(self.turns.len() as i64) as usize;
        self.turns.iter().position(|turn| turn.bands == bands).unwrap_or(rotated)
    }

    /// Made-up stations for each of its channels.
    pub fn traffic(&self, seed: u64) -> Vec<Traffic> {
        let watches = self.turns.iter().flat_map(|turn| &turn.channels).flat_map(|channel| &channel.watches);
        watches.filter_map(|watch| Some(Traffic::lively(watch.dial_hz?, watch.mode, seed))).collect()
    }

    pub(super) fn sampling(&self) -> Sampling {
        match self.source {
            Source::Pipe { format, .. } => format.sampling(),
            _ if self.settings.dial_hz.is_some() => Sampling::Real,
            _ => Sampling::Complex,
        }
    }

    /// The frequency at 0 Hz, if the user has fixed it.
    pub(super) fn fixed_centre_hz(&self) -> Option<f64> {
        self.settings.given_centre_hz().or((self.sampling() == Sampling::Real).then_some(0.0))
    }
}

pub(crate) fn usual_dial_hz(mode: Mode, band: Band, region: Region) -> Option<u64> {
    let preferred = |family| bandplan::dials(family, band, region).find(|dial| dial.preferred).map(|dial| dial.dial_hz);
    // FST4W shares WSPR's dial wherever it has none of its own.
    preferred(mode.family()).or_else(|| preferred(Family::Wspr).filter(|_| mode.is_beacon()))
}
