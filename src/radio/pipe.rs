//! Raw samples on standard input or from a FIFO.

use std::fs::File;
use std::io::{self, Read};
use std::os::unix::fs::FileTypeExt;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};

use super::{Counter, Delivery, Profile, Radio, Request, Stamp, Started, block_buffer};
use crate::dsp::format::{Format, read_fully};

pub(super) struct Pipe {
    /// `None` for standard input.
    path: Option<PathBuf>,
    /// Opened by the first read, since opening a FIFO waits for its writer.
    input: Option<Box<dyn Read>>,
    format: Format,
    start_s: Option<f64>,
    rate_hz: f64,
    counter: Counter,
    buffer: Vec<u8>,
}

impl Pipe {
    pub fn open(path: &Path, format: Format, start_s: Option<f64>) -> Result<Self> {
        let path = Some(path.to_owned()).filter(|path| path.as_os_str() != "-");
        if let Some(path) = &path {
            let kind = path.metadata().context("make it with mkfifo")?.file_type();
            let is_live = kind.is_fifo() || kind.is_char_device();
            ensure!(is_live || start_s.is_some(), "it is not a FIFO; use the key recording for a file");
        }
        Ok(Self { path, input: None, format, start_s, rate_hz: 0.0, counter: Counter::default(), buffer: Vec::new() })
    }
}

impl Radio for Pipe {
    fn profile(&self, _channel: usize) -> Result<Profile> {
        Ok(Profile::any())
    }

    fn start(&mut self, requests: &[Request]) -> Vec<Result<Started>> {
        let start = |&Request { rate_hz, centre_hz, .. }: &Request| {
            (self.rate_hz, self.buffer) = (rate_hz, block_buffer(self.format, rate_hz));
            Ok(Started { format: self.format, rate_hz, centre_hz, settle_s: 0.0 })
        };
        requests.iter().map(start).collect()
    }

    fn read(&mut self) -> Result<Delivery<'_>> {
        let input = match (&mut self.input, &self.path) {
            (Some(input), _) => input,
            (unopened, Some(path)) => unopened.insert(Box::new(File::open(path)?)),
            (unopened, None) => unopened.insert(Box::new(io::stdin())),
        };
        let (len, failure) = read_fully(input, &mut self.buffer);
        let frames = len / self.format.frame_bytes();
        match failure {
            Some(error) => return Err(error.into()),
            None if frames > 0 => {}
            None if self.path.is_none() || self.start_s.is_some() => return Ok(Delivery::End),
            None => bail!("its writer has closed it"),
        }
        let elapsed_s = self.counter.samples as f64 / self.rate_hz;
        let stamp = self.start_s.map_or_else(Stamp::now, |start_s| Stamp::Replay(start_s + elapsed_s));
        Ok(Delivery::Samples(self.counter.next(frames, stamp), &self.buffer[..frames * self.format.frame_bytes()]))
    }
}
