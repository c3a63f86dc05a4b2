//! What one channel of a radio can do: its driver's offer, corrected by what is known of its make.

use std::ops::RangeInclusive;

use anyhow::{Result, ensure};

use super::makes::{Make, Quirk, UNKNOWN};
use super::rtl::{self, DIRECT_SAMPLING, Dongle, SignalPath, Synthesiser};
use super::{Caveat, Controls, Gain, Offer, Request};
use crate::plumbing::text::listed;
use crate::plumbing::units::{Hz, rate_text};

/// An RX888's HF input ends here.
const MAX_HF_INPUT_HZ: f64 = 32e6;

#[derive(Clone)]
pub(crate) struct Profile {
    make: &'static Make,
    /// `None` until the radio is open, and for a source without controls.
    offer: Option<Offer>,
    dongle: Option<Dongle>,
    rates_hz: Vec<f64>,
}

impl Profile {
    /// A source that takes any rate and frequency.
    pub fn any() -> Self {
        Self::expected(&UNKNOWN)
    }

    pub(super) fn at_rate(rate_hz: f64) -> Self {
        Self { rates_hz: vec![rate_hz], ..Self::any() }
    }

    /// What can be told without opening the radio.
    pub(super) fn expected(make: &'static Make) -> Self {
        let dongle = make.has(Quirk::RtlDongle).then(Dongle::default);
        Self { make, offer: None, dongle, rates_hz: make.rates_hz.to_vec() }
    }

    pub(super) fn offered(make: &'static Make, offer: Offer, dongle: Option<Dongle>) -> Self {
        let usual_within = |range: &RangeInclusive<f64>| {
            let usual: Vec<_> = make.rates_hz.iter().copied().filter(|hz| range.contains(hz)).collect();
            // A HackRF lists rates at which its filter lets aliases in.
            let is_poor = make.filter.is_some() && *range.end() < make.rates_hz[0];
            if usual.is_empty() && !is_poor { vec![*range.end()] } else { usual }
        };
        let mut rates_hz: Vec<f64> = offer.rates_hz.iter().flat_map(usual_within).collect();
        if rates_hz.is_empty() {
            rates_hz = make.rates_hz.to_vec();
        }
        rates_hz.sort_by(f64::total_cmp);
        rates_hz.dedup();
        Self { make, offer: Some(offer), dongle, rates_hz }
    }

    /// Whether its rates are more than a guess.
    pub fn is_known(&self) -> bool {
        self.make.is_known() || self.offer.is_some() || self.rates_hz.len() == 1
    }

    /// The rates worth asking for.
    pub fn rates_hz(&self) -> &[f64] {
        &self.rates_hz
    }

    pub fn check_rate(&self, rate_hz: f64) -> Result<()> {
        let (name, rate) = (self.make.name, rate_text(rate_hz));
        let is_possible = match self.dongle {
            Some(_) => (225_001.0..=300e3).contains(&rate_hz) || (900_001.0..=3.2e6).contains(&rate_hz),
            None => !self.make.has(Quirk::OnlyListedRates) || self.make.rates_hz.contains(&rate_hz),
        };
        ensure!(is_possible, "{name} has no sample_rate of {rate}; leave the key out, or use one of {}", self.rates());
        Ok(())
    }

    fn rates(&self) -> String {
        listed(self.rates_hz.iter().copied().map(rate_text))
    }

    /// The width of the analogue filter that the driver picks for a rate, if it is known to have one.
    pub fn filter_hz(&self, rate_hz: f64) -> Option<f64> {
        let filter = self.make.filter.as_ref()?;
        let widest = filter.widths_hz.iter().rfind(|&&width_hz| width_hz <= filter.share * rate_hz);
        widest.or(filter.widths_hz.first()).copied()
    }

    /// The narrowest filter that passes a width, else the widest there is.
    pub fn filter_for_hz(&self, width_hz: f64) -> Option<f64> {
        let widths_hz = self.make.filter.as_ref()?.widths_hz;
        widths_hz.iter().find(|&&filter_hz| filter_hz >= width_hz).or(widths_hz.last()).copied()
    }

    pub fn shares_its_tuning(&self) -> bool {
        self.make.has(Quirk::OneTuningForAllChannels)
    }

    fn synthesiser(&self, controls: &Controls, rate_hz: f64) -> Option<Synthesiser<'_>> {
        let wanted = controls.settings.get(DIRECT_SAMPLING).and_then(|text| SignalPath::parse(text));
        let bandwidth_hz = controls.bandwidth_hz.filter(|&hz| hz > 0.0).unwrap_or(rate_hz);
        Some(Synthesiser { dongle: self.dongle.as_ref()?, wanted, bandwidth_hz })
    }

    /// Empty if it is not known.
    fn tuning_hz(&self, controls: &Controls, rate_hz: f64) -> Vec<RangeInclusive<f64>> {
        match (self.synthesiser(controls, rate_hz), self.make.tuning_hz) {
            (Some(synthesiser), _) => synthesiser.tuning_hz(),
            (None, []) => self.offer.iter().flat_map(|offer| offer.tuning_hz.clone()).collect(),
            (None, [range]) if self.make.has(Quirk::TunesFromHalfTheRate) => vec![rate_hz / 2.0..=*range.end()],
            (None, ranges) => ranges.to_vec(),
        }
    }

    /// Fails, with what the radio can do and the cure, unless it can be tuned as asked.
    pub fn check_tuning(&self, request: &Request) -> Result<()> {
        let Request { controls, rate_hz, centre_hz } = request;
        let ranges_hz = self.tuning_hz(controls, *rate_hz);
        let is_low = ranges_hz.first().is_some_and(|range| centre_hz < range.start());
        let cure = match is_low {
            true if self.dongle.is_some() => "for HF, remove direct_samp from its settings",
            true if self.make.has(Quirk::TunesFromHalfTheRate) => "take a lower sample_rate",
            true => "take a higher band, or use an upconverter and set converter_offset_hz",
            false => "take another band, or use a converter and set converter_offset_hz",
        };
        let is_tunable = ranges_hz.is_empty() || ranges_hz.iter().any(|range| range.contains(centre_hz));
        ensure!(is_tunable, "{} tunes {}; {cure}", self.make.name, spans(&ranges_hz));
        Ok(())
    }

    /// Whether the input that the controls choose leads to a frequency.
    pub fn is_on_its_input(&self, request: &Request) -> bool {
        let is_vhf = request.controls.antenna.as_ref().is_some_and(|name| name.eq_ignore_ascii_case("VHF"));
        !self.make.has(Quirk::SeparateVhfInput) || is_vhf == (request.centre_hz > MAX_HF_INPUT_HZ)
    }

    /// A frequency near `hz` to which it can be tuned exactly.
    pub fn exact_hz(&self, controls: &Controls, rate_hz: f64, hz: f64) -> f64 {
        self.synthesiser(controls, rate_hz).map_or(hz, |synthesiser| synthesiser.agreed_hz(hz))
    }

    /// `None` unless it is a dongle.
    fn signal_path(&self, controls: &Controls, rate_hz: f64, hz: f64) -> Option<SignalPath> {
        self.synthesiser(controls, rate_hz).map(|synthesiser| synthesiser.input(hz))
    }

    /// Whether `miss_hz` can be trusted only at the frequencies that `exact_hz` gives.
    pub fn needs_exact_centre(&self, controls: &Controls, rate_hz: f64, hz: f64) -> bool {
        self.signal_path(controls, rate_hz, hz) == Some(SignalPath::Tuner)
    }

    pub fn samples_directly(&self, request: &Request) -> bool {
        self.signal_path(&request.controls, request.rate_hz, request.centre_hz)
            .is_some_and(|path| path != SignalPath::Tuner)
    }

    /// How far above the frequency that it reports the radio really listens.
    pub fn miss_hz(&self, request: &Request) -> f64 {
        let synthesiser = self.synthesiser(&request.controls, request.rate_hz);
        synthesiser.map_or(0.0, |synthesiser| synthesiser.true_hz(request.centre_hz) - request.centre_hz)
    }

    /// The user's controls as the driver wants them.
    pub fn vet(&self, controls: &Controls, caveats: &mut Vec<Caveat>) -> Result<Controls> {
        let mut controls = controls.clone();
        if let (Some(Gain::Db(db)), Some(meaning)) = (&controls.gain, self.make.overall_gain) {
            caveats.push(Caveat::Note(format!("on {}, gain = {db} {meaning}", self.make.name)));
        }
        let direct = controls.settings.iter_mut().find(|(key, _)| key.eq_ignore_ascii_case(DIRECT_SAMPLING));
        if let (Some(dongle), Some((_, text))) = (&self.dongle, direct)
            && let Some(input) = SignalPath::parse(text)
        {
            *text = input.setting();
            if *dongle == Dongle::V4 && input != SignalPath::Tuner {
                caveats.push(Caveat::Note("a V4 covers HF by itself, so direct_samp is left off; remove it".into()));
            }
        }
        self.offer.as_ref().map_or(Ok(controls.clone()), |offer| offer.vet(&controls, caveats))
    }

    /// Adds what the make needs in order to hear at a centre.
    pub fn request(&self, controls: &Controls, rate_hz: f64, centre_hz: f64) -> Request {
        let mut request = Request { controls: controls.clone(), rate_hz, centre_hz };
        if let Some(path) = self.signal_path(controls, rate_hz, centre_hz) {
            request.controls.settings.insert(DIRECT_SAMPLING.to_owned(), path.setting());
            // The user's own sizes may have been chosen as a pair.
            if !controls.stream.contains_key("bufflen") {
                for (key, value) in rtl::stream_args(rate_hz) {
                    request.controls.stream.entry(key.to_owned()).or_insert(value);
                }
            }
        }
        request
    }

    /// What it offers, each under its key in the config. Empty for a source without controls.
    pub fn listing(&self) -> Vec<(&'static str, String)> {
        let Some(offer) = &self.offer else { return Vec::new() };
        let tuning = spans(&self.tuning_hz(&Controls::default(), self.rates_hz[0]));
        let own = [("tuning", tuning), ("sample_rate", self.rates())];
        own.into_iter().chain(offer.controls()).filter(|(_, text)| !text.is_empty()).collect()
    }
}

fn spans(ranges_hz: &[RangeInclusive<f64>]) -> String {
    let spans = ranges_hz.iter().map(|range| format!("from {} to {}", Hz(*range.start()), Hz(*range.end())));
    spans.collect::<Vec<_>>().join(" and ")
}
