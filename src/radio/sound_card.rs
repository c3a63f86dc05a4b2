//! A transceiver's audio, from a sound card.

use std::time::Duration;

use anyhow::{Context, Result, bail};
use cpal::traits::{DeviceTrait, HostTrait, StreamTrait};
use cpal::{SampleFormat, SampleRate, SupportedStreamConfig, SupportedStreamConfigRange};
use crossbeam_channel::{Receiver, bounded};

use super::Stamp;
use super::{Delivery, Found, Radio, Started};
use crate::dsp::format::{Format, Layout, Number};

/// Nearly every card runs at this rate by itself, and resampling elsewhere is often crude.
const USUAL_RATE_HZ: u32 = 48_000;
/// Seconds of callbacks. If they are not taken, the next are dropped and the clock measures the gap.
const QUEUED_BLOCKS: usize = 256;
const READ_TIMEOUT: Duration = Duration::from_millis(200);
/// The sample types that can be read, best first.
const NUMBERS: [(SampleFormat, Number); 3] =
    [(SampleFormat::F32, Number::F32), (SampleFormat::I32, Number::I32), (SampleFormat::I16, Number::I16)];

pub(super) fn find() -> Vec<Found> {
    let names = cpal::default_host().input_devices().into_iter().flatten().filter_map(|device| device.name().ok());
    names.map(|value| Found { label: "Sound card".to_owned(), key: "sound_card", value }).collect()
}

pub(super) struct SoundCard {
    stream: cpal::Stream,
    blocks: Receiver<Result<(Vec<u8>, Stamp), cpal::StreamError>>,
    block: Vec<u8>,
    format: Format,
    rate_hz: f64,
}

impl SoundCard {
    pub fn open(name: &str, track: usize, rate_hz: Option<f64>) -> Result<Self> {
        let device = device_named(name).context("there is none of that name; `bandskim devices` lists them")?;
        let offers = device.supported_input_configs()?.filter(|offer| usize::from(offer.channels()) > track);
        let Some((config, number)) = best_config(offers, rate_hz) else {
            bail!("it has no channel {track} with samples of 16 bits or more; the left one is channel = 0");
        };
        let layout = Layout::Track { index: track, of: config.channels().into() };
        let (sender, blocks) = bounded(QUEUED_BLOCKS);
        let error_sender = sender.clone();
        let stream = device.build_input_stream_raw(
            &config.config(),
            config.sample_format(),
            move |data, _| drop(sender.try_send(Ok((data.bytes().to_vec(), Stamp::now())))),
            move |error| drop(error_sender.try_send(Err(error))),
            None,
        )?;
        let format = Format { number, ..Format::native(layout) };
        Ok(Self { stream, blocks, block: Vec::new(), format, rate_hz: config.sample_rate().0.into() })
    }
}

/// The offer nearest to stereo at the given rate, or the usual one, with the type of its samples.
pub(crate) fn best_config(
    offers: impl Iterator<Item = SupportedStreamConfigRange>,
    rate_hz: Option<f64>,
) -> Option<(SupportedStreamConfig, Number)> {
    let wanted_rate = SampleRate(rate_hz.map_or(USUAL_RATE_HZ, |hz| hz as u32));
    let ranked = offers.filter_map(|offer| {
        let rank = NUMBERS.iter().position(|(kind, _)| *kind == offer.sample_format())?;
        let rate = wanted_rate.clamp(offer.min_sample_rate(), offer.max_sample_rate());
        Some(((rate != wanted_rate, offer.channels().abs_diff(2), rank), offer.with_sample_rate(rate)))
    });
    ranked.min_by_key(|(rank, _)| *rank).map(|((.., rank), config)| (config, NUMBERS[rank].1))
}

/// The card of this name, else the first whose name contains it.
fn device_named(name: &str) -> Option<cpal::Device> {
    let host = cpal::default_host();
    let find = |fits: &dyn Fn(String) -> bool| host.input_devices().ok()?.find(|device| device.name().is_ok_and(fits));
    match name {
        "default" => host.default_input_device(),
        _ => find(&|own| own == name).or_else(|| find(&|own| own.to_lowercase().contains(&name.to_lowercase()))),
    }
}

impl Radio for SoundCard {
    fn rates_hz(&self) -> Vec<f64> {
        vec![self.rate_hz]
    }

    fn start(&mut self, _rate_hz: f64, centre_hz: f64) -> Result<Started> {
        self.stream.play()?;
        Ok(Started { format: self.format, rate_hz: self.rate_hz, centre_hz, settle_s: 0.0 })
    }

    fn read(&mut self) -> Result<Delivery<'_>> {
        let Ok(block) = self.blocks.recv_timeout(READ_TIMEOUT) else { return Ok(Delivery::Nothing) };
        let stamp;
        (self.block, stamp) = block?;
        Ok(Delivery::Samples(&self.block, stamp))
    }
}
