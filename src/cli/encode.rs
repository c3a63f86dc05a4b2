//! `bandskim encode`

use std::io::{self, Write};
use std::path::PathBuf;

use anyhow::{Context, Result, ensure};

use crate::api::encode;
use crate::modes::Mode;
use crate::plumbing::units::Hz;
use crate::recording::wav_file;

/// The rate of WSJT-X's own files.
const RATE_HZ: u32 = 12_000;
/// Leaves room for whatever mixes or resamples the file.
const AMPLITUDE: f32 = 0.5;

const EXAMPLES: &str = "Examples:
  bandskim encode CQ K1ABC FN42
  bandskim encode --mode wspr --output 260314_1200.wav \"K1ABC FN42 37\"";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub(super) struct Args {
    /// The message, in quotes or not
    #[arg(required = true, allow_negative_numbers = true)]
    message: Vec<String>,
    /// Such as ft8, wspr or fst4w-120
    #[arg(short, long, default_value_t = Mode::FT8)]
    mode: Mode,
    /// Write one whole slot of 12 kHz audio to this WAV file, in place of printing the tones
    #[arg(short, long, value_name = "FILE.wav")]
    output: Option<PathBuf>,
    /// The audio frequency
    #[arg(short, long, alias = "audio-hz", value_name = "HZ", default_value = "1500")]
    freq: Hz,
}

pub(super) fn run(args: Args) -> Result<()> {
    let transmission = encode(args.mode, &args.message.join(" "))?;
    let Some(path) = args.output else {
        let tones: Vec<String> = transmission.tones().iter().map(u8::to_string).collect();
        return Ok(writeln!(io::stdout(), "{}\n{}", transmission.text(), tones.join(" "))?);
    };
    let highest_hz = (f64::from(RATE_HZ) / 2.0 - transmission.bandwidth_hz()).floor();
    ensure!(highest_hz >= 100.0, "{} is too wide for audio at 12 kHz; take a narrower submode", args.mode);
    ensure!((100.0..=highest_hz).contains(&args.freq.0), "--freq must lie between 100 and {highest_hz} Hz");
    let mut audio = transmission.audio(RATE_HZ, args.freq.0);
    audio.iter_mut().for_each(|value| *value *= AMPLITUDE);
    std::fs::write(&path, wav_file(RATE_HZ, &audio)).with_context(|| format!("{} cannot be written", path.display()))
}
