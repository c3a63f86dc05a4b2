//! What is decoded where.

use std::ops::RangeInclusive;

use super::moonbounce;
use crate::ham::bandplan::Band;
use crate::ham::moon::Tracker;
use crate::modes::{Mode, Passband};
use crate::plumbing::units::Hz;

/// More channels than this on one stream is a mistake; all of HF in every mode takes about a hundred.
pub(crate) const MAX_CHANNELS: usize = 1024;

/// One mode on one dial.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct ModeChannel {
    pub dial_hz: Option<u64>,
    pub mode: Mode,
    pub passband: Passband,
    pub moon: Option<Tracker>,
}

impl ModeChannel {
    pub fn new(dial_hz: Option<u64>, mode: Mode, passband: Passband) -> Self {
        Self { dial_hz, mode, passband, moon: None }
    }

    /// The audio that is cut from the stream: the passband, with room for any Doppler shift that is to be removed.
    pub fn cut(&self) -> Passband {
        moonbounce::widened(self.passband, self.moon)
    }

    pub fn band(&self) -> Option<Band> {
        self.dial_hz.and_then(Band::containing)
    }

    /// The radio frequencies that it searches; just the audio ones if the dial is unknown.
    pub fn span_hz(&self) -> RangeInclusive<f64> {
        let (dial_hz, cut) = (self.dial_hz.unwrap_or(0) as f64, self.cut());
        dial_hz + cut.low_hz..=dial_hz + cut.high_hz
    }

    /// Narrowed to the frequencies that a stream holds; `None` if little of it is left.
    pub fn within(mut self, stream_hz: &RangeInclusive<f64>) -> Option<Self> {
        const MIN_SHARE: f64 = 0.3;
        let width_hz = |passband: Passband| passband.high_hz - passband.low_hz;
        let (whole, dial_hz) = (self.passband, self.dial_hz.unwrap_or(0) as f64);
        self.passband.low_hz = whole.low_hz.max(stream_hz.start() - dial_hz);
        self.passband.high_hz = whole.high_hz.min(stream_hz.end() - dial_hz);
        (width_hz(self.passband) >= MIN_SHARE * width_hz(whole)).then_some(self)
    }
}

/// The modes that can be decoded from one baseband.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct ChannelPlan {
    /// Never empty. All have the same dial, centre and rate.
    pub mode_channels: Vec<ModeChannel>,
}

impl ChannelPlan {
    /// Gathers modes into as few channels as they allow, by rising dial.
    pub fn gather(mode_channels: impl IntoIterator<Item = ModeChannel>) -> Vec<Self> {
        let key =
            |channel: &ModeChannel| (channel.dial_hz, channel.cut().centre_hz() as i64, channel.cut().rate_hz() as u64);
        let mut mode_channels: Vec<ModeChannel> = mode_channels.into_iter().collect();
        mode_channels.sort_by_key(|channel| (key(channel), channel.mode));
        mode_channels.dedup_by_key(|channel| (key(channel), channel.mode));
        mode_channels
            .chunk_by(|a, b| key(a) == key(b))
            .map(|mode_channels| Self { mode_channels: mode_channels.to_vec() })
            .collect()
    }

    pub fn dial_hz(&self) -> Option<u64> {
        self.mode_channels[0].dial_hz
    }

    pub fn band(&self) -> Option<Band> {
        self.mode_channels[0].band()
    }

    /// The bands of some channels, and the dials of those that lie in none.
    pub fn places(channels: &[Self]) -> Vec<String> {
        let dial = |channel: &Self| Hz(channel.dial_hz().unwrap_or(0) as f64).to_string();
        let mut places: Vec<_> =
            channels.iter().map(|channel| channel.band().map_or_else(|| dial(channel), String::from)).collect();
        places.dedup();
        places
    }

    /// The widest of its modes' passbands.
    pub fn passband(&self) -> Passband {
        let passbands = self.mode_channels.iter().map(ModeChannel::cut);
        passbands.reduce(|a, b| if b.low_hz < a.low_hz { b } else { a }).unwrap_or(self.mode_channels[0].passband)
    }

    pub fn moon(&self) -> Option<Tracker> {
        self.mode_channels.iter().find_map(|channel| channel.moon)
    }

    pub fn modes(&self) -> impl Iterator<Item = Mode> {
        self.mode_channels.iter().map(|channel| channel.mode)
    }
}
