//! A recording, played through the station as fast as it can take it.

use std::path::Path;

use anyhow::{Result, ensure};

use super::{Counter, Delivery, Profile, Radio, Request, Stamp, Started};
use crate::dsp::format::Format;
use crate::recording::{Content, Overrides, Piece, Recording};

pub(super) struct Playback {
    recording: Recording,
    centre_hz: Option<f64>,
    /// Unix time of the current capture's start, and the samples since.
    capture_s: f64,
    samples: u64,
    counter: Counter,
}

impl Playback {
    pub fn open(path: &Path, format: Option<Format>, rate_hz: Option<f64>, centre_hz: Option<f64>) -> Result<Self> {
        let recording = Recording::open(path, &Overrides { format, rate_hz, centre_hz, ..Overrides::default() })?;
        let centre_hz = recording.captures().find_map(|capture| capture.centre_hz);
        ensure!(recording.is_dated, "it does not give its time in UTC; `bandskim decode` can read it");
        let keeps_frequency = recording.captures().all(|capture| capture.centre_hz == centre_hz);
        ensure!(keeps_frequency, "its frequency changes; `bandskim decode` can read it");
        let centre_hz = match recording.content {
            Content::Spectrum => centre_hz,
            Content::Passband { dial_hz, centre_hz } => dial_hz.map(|dial_hz| dial_hz + centre_hz),
        };
        Ok(Self { recording, centre_hz, capture_s: 0.0, samples: 0, counter: Counter::default() })
    }
}

impl Radio for Playback {
    fn profile(&self, _channel: usize) -> Result<Profile> {
        Ok(Profile::at_rate(self.recording.rate_hz))
    }

    fn start(&mut self, requests: &[Request]) -> Vec<Result<Started>> {
        let Recording { format, rate_hz, .. } = self.recording;
        let centre_hz = |request: &Request| self.centre_hz.unwrap_or(request.centre_hz);
        requests
            .iter()
            .map(|request| Ok(Started { format, rate_hz, centre_hz: centre_hz(request), settle_s: 0.0 }))
            .collect()
    }

    fn read(&mut self) -> Result<Delivery<'_>> {
        let (frame_bytes, rate_hz) = (self.recording.format.frame_bytes(), self.recording.rate_hz);
        let now_s = self.capture_s + self.samples as f64 / rate_hz;
        Ok(match self.recording.read() {
            Ok(Some(Piece::Capture(capture))) => {
                (self.capture_s, self.samples) = (capture.start_s.unwrap_or(now_s), 0);
                Delivery::Nothing
            }
            Ok(Some(Piece::Samples(bytes))) => {
                self.samples += (bytes.len() / frame_bytes) as u64;
                Delivery::Samples(self.counter.next(bytes.len() / frame_bytes, Stamp::Replay(now_s)), bytes)
            }
            Ok(None) => Delivery::End,
            // Opening it again would only repeat its spots.
            Err(error) => {
                tracing::error!("the recording ends early: {error:#}");
                Delivery::End
            }
        })
    }
}
