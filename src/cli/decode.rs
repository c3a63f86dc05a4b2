//! `bandskim decode`

use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use chrono::{DateTime, FixedOffset, Utc};
use indicatif::{ProgressBar, ProgressStyle};

use super::{Reported, is_closed_pipe};
use crate::config::AudioRange;
use crate::decode::{Decode, Depth, Slot};
use crate::dsp::format::Format;
use crate::ham::geo::Locator;
use crate::modes::Mode;
use crate::plumbing::text::printable;
use crate::plumbing::units::{Dial, Hz, parse_time};
use crate::recording::{Overrides, Recording, Stereo, Wanted};
use crate::spot::{Listener, Listing, Spot};
use crate::station::replay::{Audience, Replay};

/// A file that takes longer than this gets a progress bar.
const PATIENCE: Duration = Duration::from_millis(500);

const EXAMPLES: &str = "Examples:
  bandskim decode 260314_120015.wav            one slot of WSJT-X's; the mode is told by its length
  bandskim decode --mode wspr --json save/     every recording in a folder
  bandskim decode capture.sigmf-meta           every channel of the band plan in an IQ capture
  rtl_sdr -f 14.1M -s 1.024M - | bandskim decode --format cu8 --rate 1.024M --center 14.1M -";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub(super) struct Args {
    /// WAV, RF64, FLAC, SigMF, .c2 or raw files, folders of them, or - for standard input
    #[arg(required = true, value_name = "FILE")]
    files: Vec<PathBuf>,
    /// The modes to decode, such as ft8 or wspr,fst4w-120 [default: as the recording suggests]
    #[arg(short, long, value_delimiter = ',')]
    mode: Vec<Mode>,
    /// Print one JSON object for each spot
    #[arg(long)]
    json: bool,
    /// How hard to look: fast, normal or deep
    #[arg(long, default_value_t)]
    depth: Depth,
    /// Channels decoded at once [default: one for each core]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u16).range(1..=1024))]
    threads: Option<u16>,
    /// The dial frequency of audio; for IQ, the dials to decode in place of the band plan's
    #[arg(long, value_name = "HZ", value_delimiter = ',')]
    dial: Vec<Dial>,
    /// The audio to search, such as 1300-1700 [default: the mode's own]
    #[arg(long, value_name = "LOW-HIGH")]
    passband: Option<AudioRange>,
    /// Your locator, for distances and bearings
    #[arg(long)]
    grid: Option<Locator>,
    #[command(flatten, next_help_heading = "What the recording does not say, or says wrongly")]
    recording: RecordingArgs,
}

#[derive(clap::Args)]
struct RecordingArgs {
    /// The samples of a raw file: cu8, cs8, cs16 or cf32 for IQ; s16 or f32 for real ones
    #[arg(long)]
    format: Option<Format>,
    /// Samples a second, such as 2.4M
    #[arg(long, alias = "sample-rate", value_name = "HZ")]
    rate: Option<Hz>,
    /// The centre frequency of IQ, such as 14.1M
    #[arg(long, alias = "centre", value_name = "HZ")]
    center: Option<Hz>,
    /// The time of the first sample, such as 2026-03-14T12:00:00Z
    #[arg(long, alias = "start", value_parser = parse_time)]
    time: Option<DateTime<Utc>>,
    /// The zone of a recording that is named in local time, such as +01:00
    #[arg(long, value_name = "±HH:MM", allow_hyphen_values = true)]
    utc_offset: Option<FixedOffset>,
    /// What the two tracks of a stereo file are
    #[arg(long, ignore_case = true)]
    stereo: Option<Stereo>,
    /// Exchange I and Q, for a spectrum that is mirrored
    #[arg(long)]
    swap_iq: bool,
}

pub(super) fn run(args: Args) -> Result<()> {
    let pool = rayon::ThreadPoolBuilder::new().num_threads(args.threads.map_or(0, usize::from));
    pool.use_current_thread().build_global()?;
    let RecordingArgs { format, rate, center, time, utc_offset, stereo, swap_iq } = args.recording;
    let (rate_hz, centre_hz) = (rate.map(|Hz(hz)| hz), center.map(|Hz(hz)| hz));
    let overrides = Overrides { format, rate_hz, centre_hz, start: time, utc_offset, stereo, swap_iq };
    let passband = args.passband.map(|AudioRange(passband)| passband);
    let dials_hz = args.dial.iter().map(|dial| dial.0).collect();
    let mut replay = Replay::new(Wanted { modes: args.mode, dials_hz, passband }, args.depth);
    let listing = if args.json { Listing::Json } else { Listing::Table };
    let mut printer = Printer {
        listing,
        header: listing.header(),
        listener: Listener { reporter_grid: args.grid, ..Listener::default() },
        file: String::new(),
        is_dated: false,
        samples: None,
        opened: Instant::now(),
        bar: None,
    };

    let mut has_failed = false;
    let mut report = |path: &Path, outcome: Result<()>| match outcome {
        Err(error) if !is_closed_pipe(&error) => {
            eprintln!("{}", printable(&format!("error: {}: {error:#}", path.display())));
            has_failed = true;
            Ok(())
        }
        other => other,
    };
    for argument in &args.files {
        match recordings_in(argument) {
            Ok(paths) => paths.iter().try_for_each(|path| report(path, printer.play(path, &overrides, &mut replay)))?,
            Err(error) => report(argument, Err(error))?,
        }
    }
    if has_failed { Err(Reported.into()) } else { Ok(()) }
}

/// The file itself, or a folder's recordings in the order of their names.
fn recordings_in(path: &Path) -> Result<Vec<PathBuf>> {
    if !path.is_dir() {
        return Ok(vec![path.to_owned()]);
    }
    let entries = path.read_dir().and_then(|entries| entries.map(|entry| Ok(entry?.path())).collect());
    let mut paths: Vec<PathBuf> = entries.context("the folder cannot be read")?;
    paths.retain(|path| Recording::is_recording(path));
    paths.sort();
    ensure!(!paths.is_empty(), "the folder holds no recordings; name the files if they have unusual extensions");
    Ok(paths)
}

struct Printer {
    listing: Listing,
    /// Goes above the first spot.
    header: Option<&'static str>,
    listener: Listener,
    file: String,
    is_dated: bool,
    samples: Option<u64>,
    opened: Instant,
    bar: Option<ProgressBar>,
}

impl Printer {
    fn play(&mut self, path: &Path, overrides: &Overrides, replay: &mut Replay) -> Result<()> {
        let mut recording = Recording::open(path, overrides)?;
        self.file = path.to_string_lossy().into_owned();
        (self.is_dated, self.samples, self.opened) = (recording.is_dated, recording.samples, Instant::now());
        recording.warnings.iter().for_each(|warning| self.warn(warning));
        let outcome = replay.play(&mut recording, self);
        self.bar.take().inspect(|bar| bar.finish_and_clear());
        outcome
    }

    fn under_bar<T>(&self, print: impl FnOnce() -> T) -> T {
        match &self.bar {
            Some(bar) => bar.suspend(print),
            None => print(),
        }
    }
}

impl Audience for Printer {
    fn decoded(&mut self, slot: &Slot, decodes: &[Decode]) -> Result<()> {
        let mut text = String::new();
        for decode in decodes {
            let spot = Spot::new(self.is_dated.then_some(slot.start), slot.mode, slot.dial_hz, decode, &self.listener);
            text.extend(self.header.take().into_iter().flat_map(|header| [header, "\n"]));
            text.extend([&self.listing.line(&Spot { file: Some(self.file.clone()), ..spot }), "\n"]);
        }
        Ok(self.under_bar(|| io::stdout().write_all(text.as_bytes()))?)
    }

    fn progress(&mut self, samples: u64) {
        if let (None, Some(total)) = (&self.bar, self.samples)
            && self.opened.elapsed() > PATIENCE
        {
            let style = ProgressStyle::with_template("{msg} {wide_bar} {percent}% {eta}").expect("a valid template");
            self.bar = Some(ProgressBar::new(total).with_style(style).with_message(printable(&self.file).into_owned()));
        }
        self.bar.as_ref().inspect(|bar| bar.set_position(samples));
    }

    fn warn(&mut self, warning: &str) {
        self.under_bar(|| eprintln!("warning: {}: {warning}", printable(&self.file)));
    }
}
