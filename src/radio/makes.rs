//! What each make of radio really does, where its driver does not say or says otherwise.

use std::ops::RangeInclusive;
use std::time::Duration;

pub(super) struct Make {
    /// The value of `driver=`.
    pub driver: &'static str,
    pub name: &'static str,
    /// Those worth asking for.
    pub rates_hz: &'static [f64],
    /// Empty if the driver's word is taken. Most drivers accept any frequency, and are then deaf.
    pub tuning_hz: &'static [RangeInclusive<f64>],
    pub filter: Option<AnalogueFilter>,
    /// What a single number of dB does, if not what one would think, and how to set the stages instead.
    pub overall_gain: Option<&'static str>,
    pub read_timeout: Duration,
    pub is_in_debian: bool,
    pub quirks: &'static [Quirk],
}

/// An analogue filter that the driver sets from the rate: the widest that is no more than `share` of it.
pub(super) struct AnalogueFilter {
    /// Rising.
    pub widths_hz: &'static [f64],
    pub share: f64,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Quirk {
    /// See [`super::rtl`].
    RtlDongle,
    /// Its library converts to IQ in floats, so asking for the integers that it calls native saves nothing.
    ComputesFloats,
    /// Opening it while none is plugged in crashes the driver.
    CrashesIfAbsent,
    /// Its fine tuning is scaled by a decimation that is set only when the stream starts.
    TunesOnlyWhileStreaming,
    /// HF and VHF come in by different inputs, chosen by `antenna`.
    SeparateVhfInput,
    /// Tuning ignores the channel number.
    OneTuningForAllChannels,
    /// An unlisted rate reads back as asked, and runs at another.
    OnlyListedRates,
    /// A centre below half the rate is ignored.
    TunesFromHalfTheRate,
    /// `addr` is not looked up, and nothing is sent to it until the stream starts.
    NumericAddress,
}

impl Make {
    pub fn of(driver: &str) -> &'static Self {
        MAKES.iter().find(|make| make.driver == driver).unwrap_or(&UNKNOWN)
    }

    pub fn has(&self, quirk: Quirk) -> bool {
        self.quirks.contains(&quirk)
    }

    pub fn is_known(&self) -> bool {
        !self.driver.is_empty()
    }
}

pub(super) const UNKNOWN: Make = Make {
    driver: "",
    name: "the radio",
    rates_hz: &[
        48e3, 96e3, 192e3, 384e3, 768e3, 1.024e6, 1.536e6, 2.048e6, 2.4e6, 4e6, 6e6, 8e6, 10e6, 16e6, 20e6, 32e6, 64e6,
    ],
    tuning_hz: &[],
    filter: None,
    overall_gain: None,
    read_timeout: Duration::from_millis(100),
    is_in_debian: true,
    quirks: &[],
};

pub(super) static MAKES: [Make; 8] = [
    Make {
        driver: "rtlsdr",
        name: "an RTL-SDR",
        // They divide the dongle's clock, and lose no samples over USB.
        rates_hz: &[240e3, 1.024e6, 1.2e6, 1.536e6, 1.92e6, 2.048e6, 2.4e6],
        quirks: &[Quirk::RtlDongle],
        ..UNKNOWN
    },
    Make {
        driver: "airspy",
        name: "an Airspy",
        rates_hz: &[2.5e6, 3e6, 6e6, 10e6],
        tuning_hz: &[24e6..=1800e6],
        quirks: &[Quirk::ComputesFloats],
        ..UNKNOWN
    },
    Make {
        driver: "airspyhf",
        name: "an Airspy HF+",
        rates_hz: &[192e3, 256e3, 384e3, 456e3, 768e3, 912e3],
        tuning_hz: &[9e3..=31e6, 60e6..=260e6],
        overall_gain: Some(
            "counts from 48 dB of attenuation, so that 20 still leaves 36; name the stages, like gain = { LNA = 6, RF = 0 }",
        ),
        is_in_debian: false,
        ..UNKNOWN
    },
    Make {
        driver: "sdrplay",
        name: "an SDRplay",
        rates_hz: &[62.5e3, 96e3, 125e3, 192e3, 250e3, 384e3, 500e3, 768e3, 1e6, 2e6, 4e6, 6e6, 8e6, 10e6],
        tuning_hz: &[1e3..=2e9],
        filter: Some(AnalogueFilter { widths_hz: &[200e3, 300e3, 600e3, 1536e3, 5e6, 6e6, 7e6, 8e6], share: 1.0 }),
        overall_gain: Some(
            "is a reduction, so that more is quieter; name the stages, which are reductions too, like gain = { IFGR = 40, RFGR = 0 }",
        ),
        is_in_debian: false,
        quirks: &[Quirk::OneTuningForAllChannels],
        ..UNKNOWN
    },
    Make {
        driver: "hackrf",
        name: "a HackRF",
        rates_hz: &[8e6, 10e6, 16e6, 20e6],
        tuning_hz: &[0.0..=7.25e9],
        filter: Some(AnalogueFilter {
            widths_hz: &[
                1.75e6, 2.5e6, 3.5e6, 5e6, 5.5e6, 6e6, 7e6, 8e6, 9e6, 10e6, 12e6, 14e6, 15e6, 20e6, 24e6, 28e6,
            ],
            share: 0.75,
        }),
        ..UNKNOWN
    },
    // Its driver states the data sheet's 70 MHz, but the chip goes lower.
    Make { driver: "plutosdr", name: "a Pluto", tuning_hz: &[46.875e6..=6e9], is_in_debian: false, ..UNKNOWN },
    Make {
        driver: "SDDC",
        name: "an RX888",
        rates_hz: &[2e6, 4e6, 8e6, 16e6, 32e6],
        tuning_hz: &[0.0..=1800e6],
        is_in_debian: false,
        quirks: &[Quirk::CrashesIfAbsent, Quirk::TunesOnlyWhileStreaming, Quirk::SeparateVhfInput],
        ..UNKNOWN
    },
    Make {
        driver: "redpitaya",
        name: "a Red Pitaya",
        rates_hz: &[20e3, 50e3, 100e3, 250e3, 500e3, 1.25e6],
        tuning_hz: &[0.0..=60e6],
        // A read that finds too little sleeps out its whole time-out, and the board holds little meanwhile.
        read_timeout: Duration::from_millis(2),
        quirks: &[Quirk::OnlyListedRates, Quirk::TunesFromHalfTheRate, Quirk::NumericAddress],
        ..UNKNOWN
    },
];
