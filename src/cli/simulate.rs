//! `bandskim simulate`

use std::fs::File;
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use chrono::{DateTime, Utc};
use serde_json::json;

use crate::config::{Bands, DecoderSettings, ReceiverSettings};
use crate::dsp::format::RATES_HZ;
use crate::dsp::format::Sampling;
use crate::dsp::format::{Format, Layout, Number};
use crate::ham::bandplan::Band;
use crate::modes::Mode;
use crate::plumbing::units::{Hz, parse_time, rounded, unix_s, utc};
use crate::radio::{Profile, Source};
use crate::recording::{sigmf_meta, wav_header};
use crate::sim::{Scene, Synthesizer};
use crate::slot::StreamSpec;
use crate::station::plan::ReceiverPlan;
use crate::station::setup::Setup;

/// The rate of audio, and the lowest that the synthesizer can fill.
const AUDIO_RATE_HZ: f64 = 12_000.0;

const EXAMPLES: &str =
    "Each signal that it sends is printed as a line of JSON, unless the samples go to standard output.

Examples:
  bandskim simulate --mode ft8 --output busy.wav                     one slot of a receiver's audio
  bandskim simulate --bands 30m,20m --seconds 30 --output hf.sigmf-meta
  bandskim simulate --bands 40m,10m --format s16 --rate 64.8M --output - | ...";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub(super) struct Args {
    /// NAME.wav for audio, NAME.sigmf-meta for SigMF, a raw format such as NAME.cs16, or - for standard output
    #[arg(short, long, value_name = "FILE")]
    output: PathBuf,
    /// The bands; audio has only one
    #[arg(long, alias = "band", default_value = "20m", value_delimiter = ',')]
    bands: Vec<Band>,
    /// The modes; audio has only one [default: ft8,ft4,wspr; for audio, ft8]
    #[arg(short, long, alias = "modes", value_delimiter = ',')]
    mode: Vec<Mode>,
    /// Signals in each slot, as one number or one for each mode [default: a lively band]
    #[arg(long, value_name = "N", value_delimiter = ',', value_parser = clap::value_parser!(u8))]
    signals: Vec<u8>,
    /// The length [default: the longest period]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(1..))]
    seconds: Option<u32>,
    /// The time of the first sample
    #[arg(long, default_value = "2026-01-01T12:00:00Z", value_parser = parse_time)]
    time: DateTime<Utc>,
    /// The samples: cu8, cs8, cs16 or cf32 for IQ; s16 or f32 for real ones [default: cs16]
    #[arg(long)]
    format: Option<Format>,
    /// Samples a second [default: enough for the bands]
    #[arg(long, value_name = "HZ")]
    rate: Option<Hz>,
    /// The centre frequency of IQ [default: amid the bands]
    #[arg(long, alias = "centre", value_name = "HZ")]
    center: Option<Hz>,
    /// Another seed gives other stations and other noise
    #[arg(long, default_value_t = 1)]
    seed: u64,
}

pub(super) fn run(mut args: Args) -> Result<()> {
    let extension = args.output.extension().unwrap_or_default().to_string_lossy().to_lowercase();
    let (is_audio, is_piped) = (extension == "wav", args.output == Path::new("-"));
    let is_sigmf = !is_piped && matches!(extension.as_str(), "" | "sigmf-meta" | "sigmf-data");
    let format = match args.format.or(extension.parse().ok()) {
        _ if is_audio => Format::new(Number::I16, Layout::MONO),
        None if !is_sigmf && !is_piped => bail!("--output must end in .wav, .sigmf-meta or a format such as .cs16"),
        format => format.unwrap_or(Format::new(Number::I16, Layout::Iq)),
    };
    if args.mode.is_empty() {
        args.mode = if is_audio { vec![Mode::FT8] } else { vec![Mode::FT8, Mode::FT4, Mode::WSPR] };
    }
    ensure!(
        !is_audio || args.bands.len() + args.mode.len() == 2,
        "audio holds one mode on one band; write SigMF for more"
    );
    let (scene, stream) = compose(&args, format, is_audio)?;
    let longest_s = args.mode.iter().map(|mode| mode.period_s()).fold(0.0, f64::max);
    let seconds = args.seconds.map_or(longest_s, f64::from);
    let samples = (seconds * stream.rate_hz).round() as u64;

    if is_piped {
        return Ok(write_samples(&scene, stream, format, samples, &mut io::stdout())?);
    }
    let path = if is_sigmf { args.output.with_extension("sigmf-data") } else { args.output.clone() };
    let write = || {
        let mut file = BufWriter::new(File::create(&path)?);
        if is_audio {
            file.write_all(&wav_header(stream.rate_hz as u32, 1, samples))?;
        } else if is_sigmf {
            std::fs::write(
                path.with_extension("sigmf-meta"),
                sigmf_meta(format, stream.rate_hz, stream.centre_hz, args.time),
            )?;
        } else {
            eprintln!("Decode it with --rate {} --center {}", stream.rate_hz, stream.centre_hz);
        }
        write_samples(&scene, stream, format, samples, &mut file)
    };
    write().with_context(|| format!("{} cannot be written", path.display()))?;
    Ok(print_signals(&scene, seconds)?)
}

/// Plans the stream as a receiver would that was to hear it.
fn compose(args: &Args, format: Format, is_audio: bool) -> Result<(Scene, StreamSpec)> {
    let is_fit = |Hz(hz)| (AUDIO_RATE_HZ..=*RATES_HZ.end()).contains(&hz);
    ensure!(args.rate.is_none_or(is_fit), "--rate must lie between 12k and 500M");
    ensure!(is_audio || args.rate.is_some() || format.sampling() == Sampling::Complex, "real samples need a --rate");
    ensure!(args.signals.len() <= 1 || args.signals.len() == args.mode.len(), "give --signals once, or for each mode");
    let (bands, modes) = (Bands::Listed(args.bands.clone()), args.mode.clone());
    let mut settings = ReceiverSettings {
        bands,
        modes,
        sample_rate: args.rate,
        center_hz: args.center,
        ..ReceiverSettings::default()
    };
    let source = Source::Pipe { path: args.output.clone(), format, start_s: None };
    let place = "FN42".parse()?;
    let mut plan = ReceiverPlan::new(&settings, source.clone(), &place, &DecoderSettings::default())?;
    if is_audio {
        settings.center_hz = plan.dwells[0].channels[0].dial_hz().map(|hz| Hz(hz as f64));
        settings.sample_rate.get_or_insert(Hz(AUDIO_RATE_HZ));
        plan = ReceiverPlan::new(&settings, source, &place, &DecoderSettings::default())?;
    }
    let mut traffic = plan.traffic(args.seed);
    for traffic in &mut traffic {
        let given = args.mode.iter().zip(args.signals.iter().cycle()).find(|(mode, _)| **mode == traffic.mode);
        traffic.signals = given.map_or(traffic.signals, |(_, &signals)| signals.into());
    }
    let mut setup = Setup::new(&[plan], Profile::any())?;
    let started = setup.expected(0);
    setup.settle(0, &started)?;
    Ok((Scene { start_s: unix_s(args.time), traffic }, setup.stream(0, &started)))
}

fn write_samples(
    scene: &Scene,
    stream: StreamSpec,
    format: Format,
    samples: u64,
    to: &mut impl Write,
) -> io::Result<()> {
    let mut synthesizer = Synthesizer::new(scene, stream.rate_hz, stream.sampling, stream.centre_hz);
    let (mut left, mut bytes) = (samples * stream.sampling.width() as u64, Vec::new());
    while left > 0 {
        let block = synthesizer.next_block();
        let block = &block[..left.min(block.len() as u64) as usize];
        bytes.clear();
        format.encode(block, &mut bytes);
        to.write_all(&bytes)?;
        left -= block.len() as u64;
    }
    to.flush()
}

/// Prints the signals of the slots that lie wholly in the file, with the fields of a spot.
fn print_signals(scene: &Scene, seconds: f64) -> io::Result<()> {
    let mut out = BufWriter::new(io::stdout());
    for traffic in &scene.traffic {
        let period_s = traffic.mode.period_s();
        for slot in (scene.start_s / period_s).ceil() as i64..((scene.start_s + seconds) / period_s).floor() as i64 {
            for signal in traffic.signals_in(slot) {
                let line = json!({
                    "time": utc(slot as f64 * period_s),
                    "mode": traffic.mode,
                    "dial_hz": traffic.dial_hz,
                    "audio_hz": rounded(signal.audio_hz, 2),
                    "snr_db": rounded(signal.snr_db, 1),
                    "dt_s": rounded(signal.dt_s, 3),
                    "message": signal.transmission.text(),
                });
                writeln!(out, "{line}")?;
            }
        }
    }
    out.flush()
}
