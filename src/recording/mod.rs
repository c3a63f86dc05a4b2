//! Recordings of audio and IQ, as a stream of samples with whatever is known of their time and frequency.
//!
//! Each fact comes from the user if given, else from the file's metadata, else from its name.

mod auxi;
mod c2;
mod flac;
mod guess;
mod name;
mod sigmf;
#[cfg(test)]
mod tests;
mod wav;

use std::collections::VecDeque;
use std::fs::File;
use std::io::{self, BufReader, Cursor, Read};
use std::path::Path;

use anyhow::{Context, Result, bail, ensure};
use chrono::{DateTime, FixedOffset, NaiveDateTime, Utc};

pub(crate) use self::guess::Wanted;
pub(crate) use self::sigmf::sigmf_meta;
pub(crate) use self::wav::{wav_file, wav_header};
use crate::dsp::format::Sampling;
use crate::dsp::format::{Format, Layout};
use crate::dsp::format::{RATES_HZ, read_fully};
use crate::modes::Mode;
use crate::plumbing::units::{Hz, rate_text, unix_s};

/// The largest block of metadata that is read into memory.
const MAX_METADATA_BYTES: u64 = 16 << 20;
/// Samples are read in pieces that stay in the cache, and that last a second at most.
const PIECE_BYTES: usize = 1 << 16;
/// Real samples at up to this rate are a receiver's audio; above it, a whole spectrum.
const MAX_AUDIO_RATE_HZ: f64 = 192_000.0;
/// Extensions of the files that are taken from a folder, besides the names of raw formats.
const EXTENSIONS: [&str; 9] = ["wav", "wave", "rf64", "flac", "c2", "sigmf", "sigmf-meta", "raw", "cfile"];

type ByteSource = Box<dyn Read + Send>;

/// What the two tracks of a stereo file are.
#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub(crate) enum Stereo {
    /// I on the left and Q on the right
    Iq,
    /// Audio on the left
    Left,
    /// Audio on the right
    Right,
}

/// What the user says about a recording.
#[derive(Clone, Debug, Default)]
pub(crate) struct Overrides {
    pub format: Option<Format>,
    pub rate_hz: Option<f64>,
    pub centre_hz: Option<f64>,
    pub start: Option<DateTime<Utc>>,
    pub utc_offset: Option<FixedOffset>,
    pub stereo: Option<Stereo>,
    pub swap_iq: bool,
}

/// When a recording starts.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Start {
    Utc(DateTime<Utc>),
    /// By the wall clock of an unknown zone.
    Local(NaiveDateTime),
}

/// What one source of facts (metadata, or the name) says.
#[derive(Clone, Debug, Default, PartialEq)]
struct Facts {
    rate_hz: Option<f64>,
    /// The radio frequency at 0 Hz of the samples; for audio, the dial.
    centre_hz: Option<f64>,
    /// The centre was given in whole kilohertz, so it may be 500 Hz out.
    centre_is_rounded: bool,
    start: Option<Start>,
    mode: Option<Mode>,
    is_iq: Option<bool>,
}

/// What a file format's reader gives.
struct Container {
    format: Format,
    facts: Facts,
    /// Just the samples. It ends with `UnexpectedEof` if some are missing.
    data: ByteSource,
    data_bytes: Option<u64>,
    /// Retunes and gaps after the start.
    later_captures: Vec<Capture>,
    /// Set if the samples are one receiver's passband, already moved to baseband.
    dial_hz: Option<f64>,
}

impl Container {
    fn new(format: Format, facts: Facts, data: ByteSource, data_bytes: Option<u64>) -> Self {
        Self { format, facts, data, data_bytes, later_captures: Vec::new(), dial_hz: None }
    }
}

/// A stretch of unbroken samples at one frequency.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Capture {
    pub first_sample: u64,
    /// The radio frequency at 0 Hz of the samples.
    pub centre_hz: Option<f64>,
    /// Unix time of the first sample; only good for finding slots unless the recording `is_dated`.
    pub start_s: Option<f64>,
}

/// What the samples hold.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Content {
    /// One receiver's passband, with the audio frequency `centre_hz` at 0 Hz.
    Passband { dial_hz: Option<f64>, centre_hz: f64 },
    /// Any number of channels.
    Spectrum,
}

/// The next part of a recording.
pub(crate) enum Piece<'a> {
    /// Comes before the first samples, and again at each retune or gap.
    Capture(Capture),
    /// Whole frames in the recording's format.
    Samples(&'a [u8]),
}

pub(crate) struct Recording {
    pub format: Format,
    pub rate_hz: f64,
    pub content: Content,
    pub mode: Option<Mode>,
    /// Whether the captures' times are known to be UTC.
    pub is_dated: bool,
    /// Unix time of the first sample, as in its first capture.
    pub start_s: Option<f64>,
    /// The length, unless it comes through a pipe.
    pub samples: Option<u64>,
    /// Doubts that the user should hear of, each with its cure.
    pub warnings: Vec<String>,
    captures: VecDeque<Capture>,
    data: ByteSource,
    buffer: Vec<u8>,
    position: u64,
    failure: Option<io::Error>,
}

impl Recording {
    /// Opens a file, or standard input for `-`.
    pub fn open(path: &Path, overrides: &Overrides) -> Result<Self> {
        let named = name::facts(&path.file_name().unwrap_or_default().to_string_lossy());
        let container = open_container(path, overrides, &named)?;
        Self::assemble(container, named, overrides)
    }

    /// Whether a file in a folder looks like a recording.
    pub fn is_recording(path: &Path) -> bool {
        let extension = extension(path);
        path.is_file() && (EXTENSIONS.contains(&extension.as_str()) || extension.parse::<Format>().is_ok())
    }

    fn assemble(mut container: Container, named: Facts, overrides: &Overrides) -> Result<Self> {
        let stated = container.facts.clone();
        let rate_hz = overrides.rate_hz.or(stated.rate_hz).or(named.rate_hz);
        let rate_hz = rate_hz.context("its sample rate is unknown; give it with --rate")?;
        ensure!(
            RATES_HZ.contains(&rate_hz),
            "a rate of {} is outside the {} to {} that can be read; give the true one with --rate",
            rate_text(rate_hz),
            rate_text(*RATES_HZ.start()),
            rate_text(*RATES_HZ.end()),
        );
        if container.format.layout == (Layout::Track { index: 0, of: 2 }) {
            let is_iq = stated.is_iq.or(named.is_iq).or(overrides.centre_hz.map(|_| true));
            container.format.layout = read_stereo(&mut container, overrides.stereo, is_iq, rate_hz)?;
        }
        let format = if overrides.swap_iq { container.format.swapped() } else { container.format };

        let mut warnings = Vec::new();
        let mut centre_hz = overrides.centre_hz.or(stated.centre_hz).or(named.centre_hz);
        let content = match (container.dial_hz, format.sampling()) {
            (Some(dial_hz), _) => {
                Content::Passband { dial_hz: (dial_hz > 0.0).then_some(dial_hz), centre_hz: c2::CENTRE_HZ }
            }
            (None, Sampling::Real) if rate_hz <= MAX_AUDIO_RATE_HZ => {
                Content::Passband { dial_hz: centre_hz.filter(|&hz| hz > 0.0), centre_hz: 0.0 }
            }
            (None, Sampling::Real) => {
                centre_hz.get_or_insert(0.0);
                Content::Spectrum
            }
            (None, _) => {
                let centre_hz = centre_hz.context("it holds IQ at an unknown frequency; give that with --center")?;
                if named.centre_is_rounded && overrides.centre_hz.or(stated.centre_hz).is_none() {
                    let centre = Hz(centre_hz);
                    warnings
                        .push(format!("its name gives the centre only as {centre}; if that is rounded, use --center"));
                }
                Content::Spectrum
            }
        };

        let (start, is_dated) =
            match (overrides.start.map(Start::Utc).or(stated.start).or(named.start), overrides.utc_offset) {
                (Some(Start::Utc(time)), _) => (Some(time), true),
                (Some(Start::Local(time)), Some(offset)) => (Some((time - offset).and_utc()), true),
                (Some(Start::Local(time)), None) => {
                    warnings.push("its time is local, so spots have none; give the zone with --utc-offset".to_owned());
                    (Some(time.and_utc()), false)
                }
                (None, _) => (None, false),
            };
        let first = Capture { first_sample: 0, centre_hz, start_s: start.map(unix_s) };
        let frames = (PIECE_BYTES / format.frame_bytes()).min(rate_hz as usize);
        Ok(Self {
            format,
            rate_hz,
            content,
            mode: stated.mode.or(named.mode),
            is_dated,
            start_s: first.start_s,
            samples: container.data_bytes.map(|bytes| bytes / format.frame_bytes() as u64),
            warnings,
            captures: corrected(first, &stated, container.later_captures),
            data: container.data,
            buffer: vec![0; frames * format.frame_bytes()],
            position: 0,
            failure: None,
        })
    }

    /// The captures that `read` has yet to give.
    pub fn captures(&self) -> impl Iterator<Item = &Capture> {
        self.captures.iter()
    }

    /// The next piece, or `None` at the end. Everything before a fault is given first.
    pub fn read(&mut self) -> Result<Option<Piece<'_>>> {
        if self.captures.front().is_some_and(|capture| capture.first_sample <= self.position) {
            return Ok(self.captures.pop_front().map(Piece::Capture));
        }
        let frame_bytes = self.format.frame_bytes();
        let to_next_capture = self.captures.front().map_or(u64::MAX, |capture| capture.first_sample - self.position);
        let wanted = to_next_capture.min((self.buffer.len() / frame_bytes) as u64) as usize * frame_bytes;
        let mut len = 0;
        if self.failure.is_none() {
            (len, self.failure) = read_fully(&mut self.data, &mut self.buffer[..wanted]);
        }
        if len >= frame_bytes {
            self.position += (len / frame_bytes) as u64;
            return Ok(Some(Piece::Samples(&self.buffer[..len - len % frame_bytes])));
        }
        let seconds = self.position as f64 / self.rate_hz;
        match self.failure.take() {
            Some(error) if error.kind() != io::ErrorKind::UnexpectedEof => {
                bail!("it cannot be read beyond {seconds:.1} s: {error}")
            }
            None if self.captures.is_empty() && self.position > 0 => Ok(None),
            None if self.position == 0 => bail!("it holds no samples; record or copy it again"),
            _ => bail!("it is truncated after {seconds:.1} s; copy it again to decode the rest"),
        }
    }
}

/// All captures, with the user's corrections of the first carried over to the others.
fn corrected(first: Capture, stated: &Facts, later: Vec<Capture>) -> VecDeque<Capture> {
    let stated_start_s = match stated.start {
        Some(Start::Utc(time)) => Some(unix_s(time)),
        _ => None,
    };
    let error = |used: Option<f64>, stated: Option<f64>| used.zip(stated).map_or(0.0, |(used, stated)| used - stated);
    let (centre_error_hz, time_error_s) =
        (error(first.centre_hz, stated.centre_hz), error(first.start_s, stated_start_s));
    let later = later.into_iter().map(|capture| Capture {
        centre_hz: capture.centre_hz.map(|hz| hz + centre_error_hz),
        start_s: capture.start_s.map(|start_s| start_s + time_error_s),
        ..capture
    });
    [first].into_iter().chain(later).collect()
}

fn extension(path: &Path) -> String {
    path.extension().unwrap_or_default().to_string_lossy().to_lowercase()
}

/// Tells the kind of file by its first bytes where it can, and else by its extension.
fn open_container(path: &Path, overrides: &Overrides, named: &Facts) -> Result<Container> {
    let extension = extension(path);
    if let Some(container) = sigmf::open(path, &extension)? {
        return Ok(container);
    }
    let (mut input, file_bytes): (ByteSource, _) = if path == Path::new("-") {
        (Box::new(io::stdin()), None)
    } else {
        let file = File::open(path).context("it cannot be opened")?;
        let file_bytes = file.metadata().ok().filter(|about| about.is_file()).map(|about| about.len());
        (Box::new(BufReader::new(file)), file_bytes)
    };
    let magic = peek(&mut input, 4).context("it cannot be read")?;
    let raw_format = overrides.format.or_else(|| match extension.as_str() {
        "cfile" => "cf32".parse().ok(),
        "raw" if named.rate_hz.is_some() => "cf32".parse().ok(),
        other => other.parse().ok(),
    });
    match (magic.as_slice(), raw_format) {
        ([], _) => bail!("it is empty; record or copy it again"),
        (b"RIFF" | b"RF64" | b"BW64", _) => wav::open(input, file_bytes.map(|bytes| (path, bytes)), named),
        (b"fLaC", _) => flac::open(input),
        _ if extension == "c2" => c2::open(input),
        (_, Some(format)) => Ok(Container::new(format, Facts::default(), input, file_bytes)),
        (_, None) => bail!(
            "it is not a WAV, FLAC, SigMF or .c2 file; if it holds raw samples, describe them with --format, --rate \
             and --center"
        ),
    }
}

/// The next bytes of the input, which stay in it.
fn peek(input: &mut ByteSource, len: u64) -> io::Result<Vec<u8>> {
    let mut head = Vec::new();
    match input.take(len).read_to_end(&mut head) {
        Err(error) if error.kind() != io::ErrorKind::UnexpectedEof => return Err(error),
        _ => {}
    }
    let rest = std::mem::replace(input, Box::new(io::empty()));
    *input = Box::new(Cursor::new(head.clone()).chain(rest));
    Ok(head)
}

/// Decides what two tracks mean. I and Q are equally strong and unrelated, which a receiver's audio seldom is.
fn read_stereo(container: &mut Container, told: Option<Stereo>, is_iq: Option<bool>, rate_hz: f64) -> Result<Layout> {
    /// Enough to get past the silence at the start of a recording.
    const LOOK_BYTES: u64 = 1 << 20;
    /// One track this many times stronger than the other is the only one in use.
    const LONE_TRACK: f64 = 100.0;
    /// Tracks that correlate this well carry the same audio.
    const SAME_AUDIO: f64 = 0.9;
    const MAX_STEREO_AUDIO_RATE_HZ: f64 = 48_000.0;

    let track = |index| Ok(Layout::Track { index, of: 2 });
    match (told, is_iq) {
        (Some(Stereo::Iq), _) | (None, Some(true)) => return Ok(Layout::Iq),
        (Some(Stereo::Left), _) => return track(0),
        (Some(Stereo::Right), _) => return track(1),
        _ => {}
    }
    let mut values = Vec::new();
    Format { layout: Layout::Iq, ..container.format }.decode(&peek(&mut container.data, LOOK_BYTES)?, &mut values);
    let product = |a: usize, b: usize| values.chunks_exact(2).map(|pair| f64::from(pair[a]) * f64::from(pair[b])).sum();
    let (left, right, both): (f64, f64, f64) = (product(0, 0), product(1, 1), product(0, 1));
    if right > LONE_TRACK * left {
        track(1)
    } else if left > LONE_TRACK * right || both.abs() >= SAME_AUDIO * (left * right).sqrt() || is_iq == Some(false) {
        track(0)
    } else if rate_hz > MAX_STEREO_AUDIO_RATE_HZ {
        Ok(Layout::Iq)
    } else {
        bail!("its two tracks differ, so it may be IQ or audio; say which with --stereo iq, left or right")
    }
}
