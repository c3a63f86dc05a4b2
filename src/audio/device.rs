//! The cards as cpal has them.

use std::time::Duration;

use anyhow::{Context, Result, anyhow};
use cpal::traits::{DeviceTrait, HostTrait};
use cpal::{Device, DeviceId, ErrorKind, Host, SampleFormat, SupportedStreamConfig, SupportedStreamConfigRange};

use super::USUAL_RATE_HZ;
use super::names::{self, Pcm};
use crate::dsp::format::Number;

/// The sample types that can be used, best first.
const NUMBERS: [(SampleFormat, Number); 3] =
    [(SampleFormat::F32, Number::F32), (SampleFormat::I32, Number::I32), (SampleFormat::I16, Number::I16)];

#[derive(Clone, Copy)]
pub(crate) enum CardDirection {
    Capture,
    Playback,
}

fn host() -> Result<Host> {
    #[cfg(target_os = "linux")]
    super::alsa::hush();
    // The default host panics if ALSA's config has an error.
    let id = cpal::available_hosts().into_iter().next().context("this system has no sound")?;
    cpal::host_from_id(id).context("check ALSA's config, in ~/.asoundrc and /etc/asound.conf")
}

fn listed(host: &Host, direction: CardDirection) -> (Vec<Pcm>, Vec<Device>) {
    let describe = |device: Device| {
        let (id, label) = (device.id().ok()?.id().to_owned(), device.description().ok()?.name().to_owned());
        Some((Pcm { id, label }, device))
    };
    let fits = |device: &Device| match direction {
        CardDirection::Capture => device.supports_input(),
        CardDirection::Playback => device.supports_output(),
    };
    host.devices().into_iter().flatten().filter(fits).filter_map(describe).unzip()
}

/// The cards to choose from, also those that are in use.
pub(crate) fn usable_cards(direction: CardDirection) -> Vec<Pcm> {
    let (cards, devices) = host().map(|host| listed(&host, direction)).unwrap_or_default();
    let choices = names::choices(&cards);
    let opens = |device: &Device| match direction {
        CardDirection::Capture => device.supported_input_configs().map(drop),
        CardDirection::Playback => device.supported_output_configs().map(drop),
    };
    let is_usable = |(card, device): &(&Pcm, &Device)| {
        choices.contains(card) && opens(device).err().is_none_or(|error| error.kind() == ErrorKind::DeviceBusy)
    };
    cards.iter().zip(&devices).filter(is_usable).map(|(card, _)| card.clone()).collect()
}

pub(crate) fn find(name: &str, direction: CardDirection) -> Result<Device> {
    let host = host()?;
    let (cards, devices) = listed(&host, direction);
    let (default, command) = match direction {
        CardDirection::Capture => (host.default_input_device(), "devices"),
        CardDirection::Playback => (host.default_output_device(), "beacon cards"),
    };
    // cpal knows ALSA's shorthands, such as hw:1.
    let by_id = || host.device_by_id(&DeviceId::new(host.id(), name.trim()));
    let device = match default.filter(|_| name == "default").or_else(by_id) {
        Some(device) => Some(device),
        None => names::resolve(name, &cards)?
            .and_then(|card| cards.iter().zip(devices).find(|(other, _)| *other == card).map(|(_, device)| device)),
    };
    device.with_context(|| format!("there is none of that name; `bandskim {command}` lists them"))
}

pub(super) fn id_of(name: &str, direction: CardDirection) -> Option<String> {
    Some(find(name, direction).ok()?.id().ok()?.id().to_owned())
}

/// The offer nearest to stereo at the given rate, or the usual one, with the type of its samples.
pub(crate) fn best_config(
    offers: impl Iterator<Item = SupportedStreamConfigRange>,
    rate_hz: Option<f64>,
) -> Option<(SupportedStreamConfig, Number)> {
    let wanted_rate = rate_hz.map_or(USUAL_RATE_HZ, |hz| hz as u32);
    let ranked = offers.filter_map(|offer| {
        let rank = NUMBERS.iter().position(|(kind, _)| *kind == offer.sample_format())?;
        let rate = wanted_rate.clamp(offer.min_sample_rate(), offer.max_sample_rate());
        Some(((rate != wanted_rate, offer.channels().abs_diff(2), rank), offer.with_sample_rate(rate)))
    });
    ranked.min_by_key(|(rank, _)| *rank).map(|((.., rank), config)| (config, NUMBERS[rank].1))
}

/// Whether a stream is over after this error. After any other it goes on, perhaps with a gap.
pub(crate) fn is_fatal(error: &cpal::Error) -> bool {
    matches!(error.kind(), ErrorKind::DeviceNotAvailable | ErrorKind::StreamInvalidated | ErrorKind::HostUnavailable)
}

/// How long an error's callback should sleep: cpal repeats a failing call for ever, and would do so at full speed.
pub(crate) fn pause_after(error: &cpal::Error) -> Duration {
    Duration::from_millis(if error.kind() == ErrorKind::Xrun { 1 } else { 10 })
}

pub(crate) fn explain(error: cpal::Error) -> anyhow::Error {
    match error.kind() {
        ErrorKind::DeviceBusy => anyhow!("another program is using it; stop that, or share it through a sound server"),
        ErrorKind::PermissionDenied => anyhow!("this user may not use it; join the group audio"),
        ErrorKind::DeviceNotAvailable => anyhow!("it is not there; check that it is plugged in"),
        _ => error.into(),
    }
}
