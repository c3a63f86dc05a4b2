//! Where an RTL2832U dongle really listens when it is asked for a frequency f.
//!
//! Its one crystal, X = 28.8 MHz, drives a 22-bit NCO and the R82xx tuner's fractional-N synthesiser:
//!
//! ```text
//! nco(f) = floor(f 2^22 / X) X / 2^22
//! lo(f)  = round(f d 2^16 / 2X) 2X / (2^16 d)      d: the power of two that puts f d within the VCO's range
//!
//! direct sampling    nco(f)
//! through the tuner  lo(f + u + IF) - nco(IF) - u   u = X for a V4 below X, else 0; IF follows the bandwidth
//! ```
//!
//! Versions of librtlsdr compute the synthesiser's fraction differently, and may end several steps apart. So centres
//! are chosen at which they all arrive at the same step.

use std::ops::RangeInclusive;

use super::controls::parse_flag;

pub(super) const DIRECT_SAMPLING: &str = "direct_samp";

const CRYSTAL_HZ: f64 = 28.8e6;
const NCO_STEP_HZ: f64 = CRYSTAL_HZ / (1 << 22) as f64;
const VCO_STEP_HZ: f64 = 2.0 * CRYSTAL_HZ / (1 << 16) as f64;
const MIN_VCO_HZ: f64 = 1770e6;
const MAX_DIVIDER: f64 = 64.0;
const MAX_TUNER_HZ: f64 = 1766e6;
/// The older libraries find the top eight bits of the fraction exactly, and the rest from weights cut to whole
/// kilohertz. At this remainder they still get 248/256, as rounding and truncating do.
const AGREED_VCO_HZ: (f64, f64) = (256.0 * VCO_STEP_HZ, 218.2e3);
/// With a smaller divider those centres lie too far apart, and the crystal's own error is the larger anyway.
const MIN_AGREED_DIVIDER: f64 = 16.0;
/// Direct sampling hears up to here, by aliasing; the user may prefer it to the tuner.
const MAX_DIRECT_HZ: f64 = 30e6;
/// The tuner's IF for each bandwidth up to the first figure, in kHz. Above the last, it is 3570.
const IFS_KHZ: [(u32, u32); 19] = [
    (350, 2125),
    (450, 2075),
    (550, 2025),
    (700, 1950),
    (900, 1850),
    (1200, 1700),
    (1450, 1575),
    (1550, 1525),
    (1600, 1500),
    (1700, 1450),
    (1800, 1750),
    (1900, 1700),
    (1950, 1675),
    (2050, 1625),
    (2080, 1640),
    (2180, 1940),
    (2280, 1890),
    (2330, 1865),
    (2430, 1815),
];

#[derive(Clone, Debug, Default, PartialEq)]
pub(super) enum Dongle {
    /// With an R820T, like the V3, whose HF input is the converter's Q branch.
    #[default]
    V3,
    /// It converts HF up by itself.
    V4,
    /// Another tuner, with its range.
    Other(RangeInclusive<f64>),
}

/// The way from the antenna to the converter.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum SignalPath {
    Tuner,
    DirectI,
    DirectQ,
}

impl SignalPath {
    /// As the setting `direct_samp` names it.
    pub fn parse(text: &str) -> Option<Self> {
        match text.to_lowercase().as_str() {
            "1" | "i" => Some(Self::DirectI),
            "2" | "q" => Some(Self::DirectQ),
            other => parse_flag(other).map(|is_on| if is_on { Self::DirectQ } else { Self::Tuner }),
        }
    }

    pub fn setting(self) -> String {
        (self as u8).to_string()
    }
}

/// A dongle as it is set up.
pub(super) struct Synthesiser<'a> {
    pub dongle: &'a Dongle,
    /// The user's `direct_samp`, which holds for HF.
    pub wanted: Option<SignalPath>,
    /// The sample rate, unless a bandwidth is set.
    pub bandwidth_hz: f64,
}

impl Synthesiser<'_> {
    pub fn tuning_hz(&self) -> Vec<RangeInclusive<f64>> {
        let has_direct = *self.dongle != Dongle::V4 && self.wanted != Some(SignalPath::Tuner);
        match self.tuner_hz() {
            tuner if !has_direct => vec![tuner],
            tuner if *tuner.start() <= MAX_DIRECT_HZ => vec![0.0..=*tuner.end()],
            tuner => vec![0.0..=MAX_DIRECT_HZ, tuner],
        }
    }

    fn tuner_hz(&self) -> RangeInclusive<f64> {
        match self.dongle {
            // Below this the libraries pick a wrong divider, and the tuner lands above 1 GHz.
            Dongle::V3 => MIN_VCO_HZ / MAX_DIVIDER - self.if_hz()..=MAX_TUNER_HZ,
            Dongle::V4 => 0.0..=MAX_TUNER_HZ,
            Dongle::Other(range) => range.clone(),
        }
    }

    pub fn input(&self, hz: f64) -> SignalPath {
        match self.wanted {
            _ if *self.dongle == Dongle::V4 || hz > MAX_DIRECT_HZ => SignalPath::Tuner,
            Some(input) => input,
            None if self.tuner_hz().contains(&hz) => SignalPath::Tuner,
            None => SignalPath::DirectQ,
        }
    }

    /// A whole number of hertz near `hz`, at which `true_hz` holds for every library.
    pub fn agreed_hz(&self, hz: f64) -> f64 {
        if self.input(hz) != SignalPath::Tuner {
            // Where next to nothing needs correcting, a server that only imitates a dongle is right too.
            let miss_hz = |hz: &f64| hz - nco_hz(*hz);
            let near_hz = (0..64).map(|more| hz.round() + f64::from(more));
            return near_hz.min_by(|a, b| miss_hz(a).total_cmp(&miss_hz(b))).unwrap_or(hz);
        }
        let lo_hz = hz + self.lo_offset_hz(hz);
        let (divider, (period_hz, remainder_hz)) = (divider(lo_hz), AGREED_VCO_HZ);
        if divider < MIN_AGREED_DIVIDER || matches!(self.dongle, Dongle::Other(_)) {
            return hz;
        }
        let vco_hz = ((lo_hz * divider - remainder_hz) / period_hz).round() * period_hz + remainder_hz;
        (vco_hz / divider - self.lo_offset_hz(hz)).round()
    }

    pub fn true_hz(&self, asked_hz: f64) -> f64 {
        let hz = asked_hz.trunc();
        match (self.input(hz), self.dongle) {
            (SignalPath::DirectI | SignalPath::DirectQ, _) => nco_hz(hz),
            (SignalPath::Tuner, Dongle::Other(_)) => hz,
            (SignalPath::Tuner, _) => {
                let lo_hz = hz + self.lo_offset_hz(hz);
                let step_hz = VCO_STEP_HZ / divider(lo_hz);
                hz + ((lo_hz / step_hz).round() * step_hz - lo_hz) + (self.if_hz() - nco_hz(self.if_hz()))
            }
        }
    }

    fn lo_offset_hz(&self, hz: f64) -> f64 {
        self.if_hz() + if *self.dongle == Dongle::V4 && hz < CRYSTAL_HZ { CRYSTAL_HZ } else { 0.0 }
    }

    fn if_hz(&self) -> f64 {
        let row = IFS_KHZ.iter().find(|(up_to_khz, _)| self.bandwidth_hz <= f64::from(*up_to_khz) * 1e3);
        f64::from(row.map_or(3570, |row| row.1)) * 1e3
    }
}

fn nco_hz(hz: f64) -> f64 {
    (hz * f64::from(1 << 22) / CRYSTAL_HZ).floor() * NCO_STEP_HZ
}

fn divider(lo_hz: f64) -> f64 {
    (MIN_VCO_HZ / lo_hz).log2().ceil().exp2()
}

/// Stream arguments for buffers of some 30 ms that hold two seconds in all. The driver's own last half a second at
/// the lowest rate, which is too coarse to retune by.
pub(super) fn stream_args(rate_hz: f64) -> [(&'static str, String); 2] {
    const USB_CHUNK_BYTES: f64 = 16_384.0;
    let bytes = (0.03 * 2.0 * rate_hz / USB_CHUNK_BYTES).ceil() * USB_CHUNK_BYTES;
    [("bufflen", bytes.to_string()), ("buffers", 64.to_string())]
}
