//! From a receiver's bands and modes to its channels, its rate and its centre.

use anyhow::{Context, Result, ensure};

use super::channel::{ChannelPlan, MAX_CHANNELS, Watch};
use super::cutter::Stream;
use super::{fit, rota};
use crate::bandplan::{self, Band, Region};
use crate::channelizer::Sampling;
use crate::config::{Config, Decoder, Receiver};
use crate::geo::Locator;
use crate::hop::Hop;
use crate::modes::Mode;
use crate::moon::Moonbounce;
use crate::radio::{Radio, Source, Started};
use crate::sim::Traffic;
use crate::text::listed;
use crate::units::{Hz, utc};

const DEFAULT_MODES: [Mode; 3] = [Mode::FT8, Mode::FT4, Mode::WSPR];
/// WSPR's period, which every shorter one divides: the least time that a receiver stays on a band.
const SHORTEST_TURN_S: f64 = 120.0;

/// The channels that are heard together.
#[derive(Clone, Debug)]
pub(crate) struct Turn {
    bands: Vec<Band>,
    pub channels: Vec<ChannelPlan>,
}

#[derive(Clone, Debug)]
pub(crate) struct ReceiverPlan {
    pub settings: Receiver,
    pub source: Source,
    pub place: Locator,
    /// Just one, unless the receiver changes bands.
    pub turns: Vec<Turn>,
    /// Turns begin at multiples of this, where the slots of all its modes meet.
    pub turn_s: f64,
}

impl ReceiverPlan {
    /// A plan for each of a config's receivers.
    pub fn all(config: &Config) -> Result<Vec<Self>> {
        let plan = |receiver: &Receiver| {
            let plan =
                receiver.source().and_then(|source| Self::new(receiver, source, &config.station.grid, &config.decoder));
            plan.with_context(|| format!("receiver {:?}", receiver.name))
        };
        config.receivers.iter().map(plan).collect()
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
            let is_heard =
                |extra: &&Watch| !settings.retunes() || extra.band().is_some_and(|band| bands.contains(&band));
            let mut watches: Vec<Watch> = extras.iter().filter(is_heard).copied().collect();
            for &band in &bands {
                let dial_hz = |mode| usual_dial_hz(mode, band, Region::of(&place));
                watches.extend(modes.iter().filter_map(|&mode| Some(watch(dial_hz(mode)?, mode))));
                ensure!(
                    watches.iter().any(|watch| watch.band() == Some(band)),
                    "the band plan has no dial for {} on {band}; add one to extra_dials, or drop the band",
                    listed(modes)
                );
            }
            let channels = ChannelPlan::gather(watches);
            ensure!(channels.len() <= MAX_CHANNELS, "it has over {MAX_CHANNELS} channels; take fewer modes or dials");
            turns.push(Turn { bands, channels });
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
        Ok(Self { settings: settings.clone(), source, place, turns, turn_s })
    }

    /// The index of the turn that begins at the `number`th multiple of `turn_s`.
    pub fn turn(&self, number: i64) -> usize {
        let bands = rota::bands_at(&self.settings, &self.place, utc(number as f64 * self.turn_s), number);
        self.turns.iter().position(|turn| turn.bands == bands).unwrap_or(0)
    }

    pub fn open(&self) -> Result<Box<dyn Radio>> {
        let rate_hz = self.settings.sample_rate.map(|Hz(hz)| hz);
        self.source.open(rate_hz, self.fixed_centre_hz()).with_context(|| format!("{} cannot be opened", self.source))
    }

    /// Made-up stations for each of its channels.
    pub fn traffic(&self, seed: u64) -> Vec<Traffic> {
        let watches = self.turns.iter().flat_map(|turn| &turn.channels).flat_map(|channel| &channel.watches);
        watches.filter_map(|watch| Some(Traffic::lively(watch.dial_hz?, watch.mode, seed))).collect()
    }

    fn sampling(&self) -> Sampling {
        match self.source {
            Source::Pipe { format, .. } => format.sampling(),
            _ if self.settings.dial_hz.is_some() => Sampling::Real,
            _ => Sampling::Complex,
        }
    }

    /// The frequency at 0 Hz, if the user has fixed it.
    fn fixed_centre_hz(&self) -> Option<f64> {
        let given_hz = self.settings.center_hz.map(|Hz(hz)| hz).or(self.settings.dial_hz.map(|dial| dial.0 as f64));
        given_hz.or((self.sampling() == Sampling::Real).then_some(0.0))
    }

    /// The user's rate, else the best of those on offer.
    pub fn rate_hz(&self, offered_hz: &[f64]) -> Result<f64> {
        let widths_hz = self.turns.iter().map(|turn| fit::width_hz(&turn.channels, self.fixed_centre_hz()));
        let best_hz = fit::rate_hz(widths_hz.fold(0.0, f64::max), offered_hz);
        self.settings.sample_rate.map(|Hz(hz)| hz).or(best_hz).context("it names no sample rate; set sample_rate")
    }

    /// What to tune the radio to, behind any converter.
    pub fn tuner_hz(&self, turn: usize, rate_hz: f64) -> f64 {
        let centre_hz = self.fixed_centre_hz().unwrap_or_else(|| fit::centre_hz(&self.turns[turn].channels, rate_hz));
        centre_hz + self.settings.converter_offset_hz.0
    }

    /// The true stream of a radio that reports this tuning, provided that it holds the turn's channels.
    pub fn stream(&self, turn: usize, started: &Started) -> Result<Stream> {
        let correction = 1.0 + self.settings.ppm * 1e-6;
        let stream = Stream {
            rate_hz: started.rate_hz * correction,
            sampling: started.format.sampling(),
            centre_hz: started.centre_hz * correction - self.settings.converter_offset_hz.0,
        };
        // A transceiver's passband starts at its dial, whatever the correction.
        let nominal = Stream { centre_hz: started.centre_hz - self.settings.converter_offset_hz.0, ..stream };
        fit::verify(&self.turns[turn].channels, if stream.sampling == Sampling::Real { nominal } else { stream })?;
        Ok(stream)
    }

    /// The stream of a turn if the radio does just as it is asked.
    pub fn expected_stream(&self, turn: usize, rate_hz: f64) -> Result<Stream> {
        let centre_hz = self.tuner_hz(turn, rate_hz) - self.settings.converter_offset_hz.0;
        let stream = Stream { rate_hz, sampling: self.sampling(), centre_hz };
        fit::verify(&self.turns[turn].channels, stream).map(|()| stream)
    }
}

fn usual_dial_hz(mode: Mode, band: Band, region: Region) -> Option<u64> {
    let preferred = |family| bandplan::dials(family, band, region).find(|dial| dial.preferred).map(|dial| dial.dial_hz);
    // FST4W shares WSPR's dial wherever it has none of its own.
    preferred(mode.family()).or_else(|| preferred("WSPR").filter(|_| mode.is_beacon()))
}
