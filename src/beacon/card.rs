//! The sound card that feeds the transmitter.
//!
//! Opening or closing a failing card can block for good, so a thread that nobody waits for does both.

use std::convert::Infallible;
use std::sync::{Arc, Mutex};
use std::thread;
use std::time::Instant;

use anyhow::{Result, bail};
use crossbeam_channel::{Sender, bounded};

use super::player::Player;
use super::sound::Sound;
use crate::plumbing::worker::lock;

pub(crate) use device::names;

/// An open card, which plays silence until it is given a sound, and again once it is dropped.
pub(super) struct Card {
    shared: Arc<CardState>,
    _keep_open: Sender<Infallible>,
}

struct CardState {
    /// Time zero of the player.
    epoch: Instant,
    player: Mutex<Option<Player>>,
    failure: Mutex<Option<String>>,
}

impl CardState {
    fn now_s(&self) -> f64 {
        self.epoch.elapsed().as_secs_f64()
    }

    fn fail(&self, reason: String) {
        lock(&self.failure).get_or_insert(reason);
    }
}

impl Card {
    /// Begins to open it. [`Self::is_ready`] tells the outcome.
    pub fn open(name: &str, rate_hz: Option<f64>) -> Result<Self> {
        let shared = Arc::new(CardState { epoch: Instant::now(), player: Mutex::default(), failure: Mutex::default() });
        let ((keep_open, closed), name, theirs) = (bounded(0), name.to_owned(), shared.clone());
        thread::Builder::new().name("sound card".to_owned()).spawn(move || {
            match device::start(&name, rate_hz, &theirs) {
                Ok(_stream) => drop(closed.recv()),
                Err(error) => theirs.fail(format!("the sound card {name:?} cannot be opened: {error:#}")),
            }
        })?;
        Ok(Self { shared, _keep_open: keep_open })
    }

    pub fn is_ready(&self) -> Result<bool> {
        self.ask(Player::is_ready)
    }

    pub fn play(&self, sound: &Sound, start: Instant) {
        if let Some(player) = &mut *lock(&self.shared.player) {
            player.cue(sound.samples(player.rate_hz()), (start - self.shared.epoch).as_secs_f64());
        }
    }

    pub fn is_finished(&self) -> Result<bool> {
        self.ask(Player::is_finished)
    }

    /// When it last took audio.
    pub fn last_fed(&self) -> Instant {
        let last_call_s = lock(&self.shared.player).as_ref().map_or(0.0, Player::last_call_s);
        self.shared.epoch + std::time::Duration::from_secs_f64(last_call_s)
    }

    fn ask(&self, question: fn(&Player, f64) -> Result<bool>) -> Result<bool> {
        if let Some(failure) = lock(&self.shared.failure).clone() {
            bail!(failure);
        }
        lock(&self.shared.player).as_ref().map_or(Ok(false), |player| question(player, self.shared.now_s()))
    }
}

impl Drop for Card {
    fn drop(&mut self) {
        lock(&self.shared.player).iter_mut().for_each(Player::silence);
    }
}

#[cfg(feature = "audio")]
mod device {
    use anyhow::Context;
    use cpal::traits::{DeviceTrait, StreamTrait};
    use cpal::{BufferSize, StreamConfig};

    use super::*;
    use crate::audio::{self, CardDirection};
    use crate::dsp::format::{Format, Layout};

    /// The card holds two of these, which rides out a machine busy with decoding. Longer would not leave time to key
    /// the radio before the sound is queued.
    const PERIOD_S: f64 = 0.16;

    /// The ids of the cards that can play.
    pub(crate) fn names() -> Result<Vec<String>> {
        Ok(audio::usable_cards(CardDirection::Playback).into_iter().map(|card| card.id).collect())
    }

    pub(super) fn start(name: &str, rate_hz: Option<f64>, shared: &Arc<CardState>) -> Result<cpal::Stream> {
        let device = audio::find(name, CardDirection::Playback)?;
        let (offer, number) = audio::best_config(device.supported_output_configs().map_err(audio::explain)?, rate_hz)
            .context("it does not take samples of 16 bits or more")?;
        let (rate_hz, tracks) = (f64::from(offer.sample_rate()), usize::from(offer.channels()));
        let format = Format { number, ..Format::native(Layout::MONO) };
        *lock(&shared.player) = Some(Player::new(rate_hz, shared.now_s()));

        let build = |buffer_size| {
            let (on_data, on_error) = (shared.clone(), shared.clone());
            let (mut mono, mut values, mut bytes) = (Vec::new(), Vec::new(), Vec::new());
            let fill = move |data: &mut cpal::Data, info: &cpal::OutputCallbackInfo| {
                let (now_s, stamp) = (on_data.now_s(), info.timestamp());
                let delay_s = stamp.playback.duration_since(stamp.callback).as_secs_f64();
                mono.resize(data.len() / tracks, 0.0);
                lock(&on_data.player).iter_mut().for_each(|player| player.fill(&mut mono, now_s, delay_s));
                values.splice(.., mono.iter().flat_map(|&value| std::iter::repeat_n(value, tracks)));
                bytes.clear();
                format.encode(&values, &mut bytes);
                data.bytes_mut().copy_from_slice(&bytes);
            };
            let fail = move |error: cpal::Error| {
                let pause = audio::pause_after(&error);
                if audio::is_fatal(&error) {
                    on_error.fail(format!("the sound card failed: {}", audio::explain(error)));
                } else {
                    let has_run_dry = error.kind() == cpal::ErrorKind::Xrun;
                    lock(&on_error.player).iter_mut().for_each(|player| player.interrupt(has_run_dry));
                }
                thread::sleep(pause);
            };
            let config = StreamConfig { buffer_size, ..offer.config() };
            device.build_output_stream_raw(config, offer.sample_format(), fill, fail, None)
        };
        let stream = build(BufferSize::Fixed((PERIOD_S * rate_hz) as u32)).or_else(|_| build(BufferSize::Default))?;
        stream.play()?;
        Ok(stream)
    }
}

#[cfg(not(feature = "audio"))]
mod device {
    use super::*;

    pub(crate) fn names() -> Result<Vec<String>> {
        bail!("this bandskim was built without the feature `audio`")
    }

    pub(super) fn start(_name: &str, _rate_hz: Option<f64>, _shared: &Arc<CardState>) -> Result<impl Sized + use<>> {
        names()
    }
}
