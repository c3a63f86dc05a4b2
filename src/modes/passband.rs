//! The audio in which a mode is found.

/// SNR is stated for the noise in this width.
pub(crate) const SNR_BANDWIDTH_HZ: f64 = 2500.0;

/// The frequency that the meteor-scatter modes report for a station that is exactly on the dial.
pub(crate) const METEOR_CENTRE_HZ: f64 = 1500.0;

/// A range of audio above the dial.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Passband {
    pub low_hz: f64,
    pub high_hz: f64,
}

impl Passband {
    const LOWEST_RATE_HZ: f64 = 375.0;
    /// The share of the rate that a channel keeps flat and free of aliases.
    const USABLE: f64 = 0.8;

    /// The audio frequency at 0 Hz of the baseband.
    pub fn centre_hz(self) -> f64 {
        ((self.low_hz + self.high_hz) / 2.0).round()
    }

    /// The rate of the complex baseband that holds this range: 375 times a power of two.
    pub fn rate_hz(self) -> f64 {
        let ratio = (self.high_hz - self.low_hz) / (Self::USABLE * Self::LOWEST_RATE_HZ);
        Self::LOWEST_RATE_HZ * ratio.max(1.0).log2().ceil().exp2()
    }
}
