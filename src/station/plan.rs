//! From a receiver's bands and modes to its channels, dwell by dwell.

use anyhow::{Context, Result, ensure};

use super::{fit, schedule};
use crate::config::{Config, DecoderSettings, ReceiverSettings};
use crate::dsp::format::Sampling;
use crate::ham::bandplan::{self, Band, Region};
use crate::ham::family::Family;
use crate::ham::geo::Locator;
use crate::ham::hop::Hop;
use crate::ham::moon::Moonbounce;
use crate::modes::Mode;
use crate::plumbing::text::listed;
use crate::plumbing::units::{Hz, utc};
use crate::radio::Source;
use crate::receiver::ReceiverSpec;
use crate::sim::Traffic;
use crate::slot::{ChannelPlan, MAX_CHANNELS, ModeChannel, StreamSpec};

pub(crate) const DEFAULT_MODES: [Mode; 3] = [Mode::FT8, Mode::FT4, Mode::WSPR];
/// WSPR's period, which every shorter one divides: the least time that a receiver stays on a band.
const MIN_DWELL_S: f64 = 120.0;

/// One tuning of a receiver: the channels that are heard together. The manual calls its time a turn.
#[derive(Clone, Debug)]
pub(crate) struct Dwell {
    bands: Vec<Band>,
    pub channels: Vec<ChannelPlan>,
}

impl Dwell {
    pub(super) fn merged(dwells: &[Self]) -> Self {
        let bands = dwells.iter().flat_map(|dwell| dwell.bands.clone()).collect();
        Self { bands, channels: dwells.iter().flat_map(|dwell| dwell.channels.clone()).collect() }
    }

    /// Keeps what a stream holds, and fails if that is nothing.
    pub(super) fn retain_held(&mut self, stream: StreamSpec) -> Result<()> {
        let mode_channels = self.channels.iter().flat_map(|channel| channel.mode_channels.clone());
        self.channels = ChannelPlan::gather(mode_channels.filter(|channel| fit::is_held(channel, stream)));
        ensure!(!self.channels.is_empty(), "no dial of its modes fits: {}; check center_hz", fit::coverage(stream));
        Ok(())
    }
}

#[derive(Clone, Debug)]
pub(crate) struct ReceiverPlan {
    pub settings: ReceiverSettings,
    pub source: Source,
    pub place: Locator,
    /// Just one, unless the receiver changes bands. For all bands, one for each, until its radio is known.
    pub dwells: Vec<Dwell>,
    /// Dwells begin at multiples of this, where the slots of all its modes meet.
    pub dwell_s: f64,
}

impl ReceiverPlan {
    /// A plan for each of a config's receivers.
    pub fn all(config: &Config) -> Result<Vec<Self>> {
        let plan = |receiver: &ReceiverSettings| {
            let plan =
                receiver.source().and_then(|source| Self::new(receiver, source, &config.station.grid, &config.decoder));
            plan.with_context(|| format!("receiver {:?}", receiver.name))
        };
        config.receivers.iter().map(plan).collect()
    }

    pub fn new(
        settings: &ReceiverSettings,
        source: Source,
        station_place: &Locator,
        decoder: &DecoderSettings,
    ) -> Result<Self> {
        let place = settings.grid.clone().unwrap_or(station_place.clone());
        let modes = if settings.modes.is_empty() { &DEFAULT_MODES[..] } else { &settings.modes };
        let marked = |dial_hz: u64, mode: Mode, moonbounce: Moonbounce| ModeChannel {
            moon: moonbounce.tracker(&place, dial_hz),
            ..ModeChannel::new(Some(dial_hz), mode, decoder.passband(mode))
        };
        let channel = |dial_hz: u64, mode: Mode| marked(dial_hz, mode, settings.moonbounce);
        let mut extras = Vec::new();
        for extra in &settings.extra_dials {
            let modes = if extra.modes.is_empty() { modes } else { &extra.modes };
            let moonbounce = extra.moonbounce.unwrap_or(settings.moonbounce);
            extras.extend(modes.iter().map(|&mode| marked(extra.dial_hz.0, mode, moonbounce)));
        }
        extras.extend(settings.dial_hz.iter().flat_map(|dial| modes.iter().map(|&mode| channel(dial.0, mode))));

        let mut dwells = Vec::new();
        for bands in schedule::band_sets(settings) {
            let is_only_dwell = !settings.retunes() && !settings.bands.is_all();
            let is_heard =
                |extra: &&ModeChannel| is_only_dwell || extra.band().is_some_and(|band| bands.contains(&band));
            let mut mode_channels: Vec<ModeChannel> = extras.iter().filter(is_heard).copied().collect();
            for &band in &bands {
                let dial_hz = |mode| usual_dial_hz(mode, band, Region::of(&place));
                mode_channels.extend(modes.iter().filter_map(|&mode| Some(channel(dial_hz(mode)?, mode))));
                ensure!(
                    settings.bands.is_all() || mode_channels.iter().any(|channel| channel.band() == Some(band)),
                    "the band plan has no dial for {} on {band}; add one to extra_dials, or drop the band",
                    listed(modes)
                );
            }
            let channels = ChannelPlan::gather(mode_channels);
            ensure!(channels.len() <= MAX_CHANNELS, "it has over {MAX_CHANNELS} channels; take fewer modes or dials");
            dwells.extend((!channels.is_empty()).then_some(Dwell { bands, channels }));
        }

        let mode_channels =
            || dwells.iter().flat_map(|dwell| &dwell.channels).flat_map(|channel| &channel.mode_channels);
        for extra in &extras {
            let dial = Hz(extra.dial_hz.unwrap_or(0) as f64);
            ensure!(
                mode_channels().any(|channel| channel == extra),
                "it never tunes to the band of {dial}; add that band"
            );
        }
        for mode in &settings.modes {
            let is_used = mode_channels().any(|channel| channel.mode == *mode)
                || settings.bands.is_empty() && !settings.retunes();
            ensure!(
                is_used,
                "the band plan has no dial for {mode} on its bands; add one to extra_dials, or drop the mode"
            );
        }
        let all_meet_at = |dwell_s: &f64| mode_channels().all(|channel| dwell_s % channel.mode.period_s() == 0.0);
        let dwell_s = (1..=30).map(|n| f64::from(n) * MIN_DWELL_S).find(all_meet_at).unwrap_or(3600.0);
        ensure!(
            settings.hop != Some(Hop::Coordinated) || dwell_s == MIN_DWELL_S,
            "coordinated hopping changes band every two minutes; drop the longer modes, or use hop = \"list\""
        );
        Ok(Self { settings: settings.clone(), source, place, dwells, dwell_s })
    }

    /// The same with those of its dwells that a radio can take.
    pub(super) fn with_dwells(&self, dwells: Vec<Dwell>) -> Self {
        Self { dwells, ..self.clone() }
    }

    /// The index of the dwell that begins at the `number`th multiple of `dwell_s`.
    pub fn dwell(&self, number: i64) -> usize {
        let in_reach: Vec<Band> = self.dwells.iter().flat_map(|dwell| dwell.bands.clone()).collect();
        let bands =
            schedule::bands_at(&self.settings, &in_reach, &self.place, utc(number as f64 * self.dwell_s), number);
        let rotated = number.rem_euclid(self.dwells.len() as i64) as usize;
        self.dwells.iter().position(|dwell| dwell.bands == bands).unwrap_or(rotated)
    }

    pub(super) fn spec(&self) -> ReceiverSpec {
        let settings = &self.settings;
        ReceiverSpec {
            name: settings.name.as_str().into(),
            source: self.source.clone(),
            ppm: settings.ppm,
            converter_offset_hz: settings.converter_offset_hz.0,
            swaps_iq: settings.swap_iq,
            blanks_noise: settings.noise_blanker,
            dwell_s: self.dwell_s,
        }
    }

    /// Made-up stations for each of its channels.
    pub fn traffic(&self, seed: u64) -> Vec<Traffic> {
        let mode_channels =
            self.dwells.iter().flat_map(|dwell| &dwell.channels).flat_map(|channel| &channel.mode_channels);
        mode_channels.filter_map(|channel| Some(Traffic::lively(channel.dial_hz?, channel.mode, seed))).collect()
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
