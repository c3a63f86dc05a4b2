//! A transceiver's audio, from a sound card. Each of the card's tracks is a channel.

use std::time::Duration;

use anyhow::{Context, Result, anyhow};
use cpal::traits::{DeviceTrait, StreamTrait};
use cpal::{BufferSize, ErrorKind, StreamConfig};
use crossbeam_channel::{Receiver, bounded};

use super::{Block, Counter, Delivery, Found, Profile, Radio, Request, Stamp, Started};
use crate::audio::{self, CardDirection, USUAL_RATE_HZ};
use crate::dsp::format::{Format, Layout};

/// The card holds two of these, so a thread that is late by one loses nothing.
const PERIOD_S: f64 = 0.1;
/// Seconds of callbacks. If they are not taken, the next are dropped and counted as a gap.
const QUEUED_BLOCKS: usize = 256;
const READ_TIMEOUT: Duration = Duration::from_millis(200);

pub(super) fn find() -> Vec<Found> {
    let found =
        |card: audio::Pcm| Found { label: format!("Sound card: {}", card.label), key: "sound_card", value: card.id };
    audio::usable_cards(CardDirection::Capture).into_iter().map(found).collect()
}

pub(super) struct SoundCard {
    device: cpal::Device,
    running: Option<CardStream>,
}

struct CardStream {
    _stream: cpal::Stream,
    blocks: Receiver<Result<(Block, Vec<u8>), cpal::Error>>,
    tracks: Vec<usize>,
    /// The latest block, with the tracks that have yet to get it.
    current: Option<(Block, Vec<u8>)>,
    pending: Vec<usize>,
    has_overflowed: bool,
}

impl SoundCard {
    pub fn open(name: &str) -> Result<Self> {
        Ok(Self { device: audio::find(name, CardDirection::Capture)?, running: None })
    }

    /// Starts the card with as many of the requested tracks as it has, and returns their count and what they share.
    fn record(&mut self, requests: &[Request]) -> Result<(usize, Started)> {
        let offers: Vec<_> = self.device.supported_input_configs().map_err(audio::explain)?.collect();
        let max_tracks = offers.iter().map(|offer| usize::from(offer.channels())).max().unwrap_or(0);
        let tracks = requests.iter().map(|request| request.controls.channel).filter(|&track| track < max_tracks);
        let tracks: Vec<usize> = tracks.collect();
        let ample = offers.into_iter().filter(|offer| tracks.iter().all(|&track| track < offer.channels().into()));
        let (config, number) = audio::best_config(ample, requests.first().map(|request| request.rate_hz))
            .context("it gives no samples of 16 bits or more")?;
        let (count, rate_hz) = (usize::from(config.channels()), f64::from(config.sample_rate()));

        let (sender, blocks) = bounded(QUEUED_BLOCKS);
        let build = |buffer_size| {
            let (on_data, on_error, mut counter) = (sender.clone(), sender.clone(), Counter::default());
            let take = move |data: &cpal::Data, _: &cpal::InputCallbackInfo| {
                on_data.try_send(Ok((counter.next(data.len() / count, Stamp::now()), data.bytes().to_vec()))).ok();
            };
            let fail = move |error: cpal::Error| {
                let pause = audio::pause_after(&error);
                on_error.try_send(Err(error)).ok();
                std::thread::sleep(pause);
            };
            let stream_config = StreamConfig { buffer_size, ..config.config() };
            self.device.build_input_stream_raw(stream_config, config.sample_format(), take, fail, None)
        };
        let stream = build(BufferSize::Fixed((PERIOD_S * rate_hz) as u32)).or_else(|_| build(BufferSize::Default));
        let stream = stream.map_err(audio::explain)?;
        stream.play()?;
        self.running = Some(CardStream {
            _stream: stream,
            blocks,
            tracks,
            current: None,
            pending: Vec::new(),
            has_overflowed: false,
        });
        let format = Format { number, ..Format::native(Layout::MONO) };
        Ok((count, Started { format, rate_hz, centre_hz: 0.0, settle_s: 0.0 }))
    }
}

impl Radio for SoundCard {
    fn profile(&self, _channel: usize) -> Result<Profile> {
        Ok(Profile::at_rate(USUAL_RATE_HZ.into()))
    }

    fn start(&mut self, requests: &[Request]) -> Vec<Result<Started>> {
        let recording = self.record(requests);
        let start = |request: &Request| match (&recording, request.controls.channel) {
            (Err(error), _) => Err(anyhow!("{error:#}")),
            (&Ok((of, started)), index) if index < of => {
                let format = Format { layout: Layout::Track { index, of }, ..started.format };
                Ok(Started { format, centre_hz: request.centre_hz, ..started })
            }
            (Ok(_), track) => Err(anyhow!("it has no channel {track}; the left one is channel = 0")),
        };
        requests.iter().map(start).collect()
    }

    fn read(&mut self) -> Result<Delivery<'_>> {
        let running = self.running.as_mut().context("it was not started")?;
        if running.pending.is_empty() {
            match running.blocks.recv_timeout(READ_TIMEOUT) {
                Ok(Ok((block, bytes))) => {
                    let follows_overflow = std::mem::take(&mut running.has_overflowed);
                    running.current = Some((Block { follows_overflow, ..block }, bytes));
                    running.pending.clone_from(&running.tracks);
                }
                Ok(Err(error)) if audio::is_fatal(&error) => return Err(audio::explain(error)),
                // Any other loss is measured by the clock, and an error that lasts shows as a lack of samples.
                Ok(Err(error)) => running.has_overflowed |= error.kind() == ErrorKind::Xrun,
                Err(_) => {}
            }
        }
        Ok(match (running.pending.pop(), &running.current) {
            (Some(channel), Some((block, bytes))) => Delivery::Samples(Block { channel, ..*block }, bytes),
            _ => Delivery::Nothing,
        })
    }
}
