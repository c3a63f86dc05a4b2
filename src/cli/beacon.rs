//! `bandskim beacon`: the coming schedule, a dry run, and tests of the transmitter.

use std::fs::{self, File};
use std::io::{self, Write};
use std::iter::{repeat, repeat_n};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use chrono::{DateTime, Utc};
use signal_hook::consts::{SIGINT, SIGTERM};

use crate::beacon::{self, Plan, Transmitter, Turn};
use crate::config::Config;
use crate::ham::bandplan::Band;
use crate::plumbing::units::{Hz, parse_time};
use crate::recording::wav_file;
use crate::store::DirectoryLock;

/// The rate that wsprd and jt9 read.
const WAV_RATE_HZ: u32 = 12_000;
const MAX_TEST_S: f64 = 30.0;

const EXAMPLES: &str = "Examples:
  bandskim beacon                           the next ten transmissions
  bandskim beacon dry-run --output wavs     their audio as WAV files; the radio is not touched
  bandskim beacon ptt                       key the radio for two seconds, in silence
  bandskim beacon tune --band 20m           send a tone for five seconds

`bandskim run` sends the schedule, once [beacon] has enabled = true.";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub(super) struct Args {
    #[command(subcommand)]
    action: Option<Action>,
    /// The config; it needs a [beacon] section
    #[arg(long, short, value_name = "FILE", global = true)]
    config: Option<PathBuf>,
    #[command(flatten)]
    listing: ScheduleArgs,
}

#[derive(clap::Subcommand)]
enum Action {
    /// Show the coming transmissions (the default)
    Schedule(ScheduleArgs),
    /// Write the coming transmissions as WAV files, without touching the radio
    DryRun {
        /// The folder for the files
        #[arg(long, short, value_name = "DIR", default_value = ".")]
        output: PathBuf,
        #[command(flatten)]
        listing: ScheduleArgs,
    },
    /// Tune the radio and key it for a moment, without audio
    Ptt(Test),
    /// Tune the radio and send a steady tone, to set the level or a tuner
    Tune(Test),
    /// List the sound cards that can play
    Cards,
    #[command(hide = true)]
    Guard,
}

#[derive(clap::Args)]
struct ScheduleArgs {
    /// How many transmissions [default: 10, or 2 for a dry run]
    #[arg(long, short = 'n', value_parser = clap::value_parser!(u32).range(1..=100_000))]
    count: Option<u32>,
    /// Begin at this time, like 2026-03-14T12:00Z, and not now
    #[arg(long, value_name = "TIME", value_parser = parse_time)]
    from: Option<DateTime<Utc>>,
    /// Print each transmission as a line of JSON
    #[arg(long)]
    json: bool,
}

#[derive(clap::Args)]
struct Test {
    /// One of the beacon's bands [default: the first]
    #[arg(long, short)]
    band: Option<Band>,
    /// For how long, up to 30 [default: 2 for ptt, 5 for tune]
    #[arg(long, short, allow_negative_numbers = true)]
    seconds: Option<f64>,
}

pub(super) fn run(args: Args) -> Result<()> {
    let load = || -> Result<(Config, Plan)> {
        let config = Config::load(args.config.as_deref())?;
        let cure = "add one with power_dbm = 23 and bands = [\"20m\"], as docs/beacon.md describes";
        let plan = config.beacon_plan()?.with_context(|| format!("the config has no [beacon] section; {cure}"))?;
        Ok((config, plan))
    };
    let ScheduleArgs { count, from, json } = args.listing;
    let is_misplaced = args.action.is_some() && (count.is_some() || from.is_some() || json);
    ensure!(!is_misplaced, "put the options after the action, like `bandskim beacon dry-run --count 1`");
    match args.action.unwrap_or(Action::Schedule(args.listing)) {
        Action::Schedule(listing) => load().and_then(|(config, plan)| list(&config, &plan, &listing, None)),
        Action::DryRun { output, listing } => {
            load().and_then(|(config, plan)| list(&config, &plan, &listing, Some(&output)))
        }
        Action::Ptt(test) => load().and_then(|(config, plan)| key(&config, &plan, &test, false)),
        Action::Tune(test) => load().and_then(|(config, plan)| key(&config, &plan, &test, true)),
        Action::Cards => {
            let names = beacon::card_names()?;
            ensure!(!names.is_empty(), "no sound card is free to play; is the user in the group audio?");
            Ok(names.iter().try_for_each(|name| writeln!(io::stdout(), "sound_card = {name:?}"))?)
        }
        Action::Guard => beacon::guard::run(),
    }
}

/// Prints the coming transmissions, and writes each into `folder` if there is one.
fn list(config: &Config, plan: &Plan, listing: &ScheduleArgs, folder: Option<&Path>) -> Result<()> {
    tracing::info!(
        "{plan}{}",
        if config.has_beacon() { "" } else { "; nothing is sent until [beacon] has enabled = true" }
    );
    let mut out = io::stdout().lock();
    if !listing.json {
        writeln!(out, "{:16}  {:6}{:>15}{:>10}  message", "UTC", "band", "dial", "audio")?;
    }
    let count = listing.count.unwrap_or(if folder.is_some() { 2 } else { 10 });
    for turn in plan.turns(listing.from.unwrap_or_else(Utc::now)).take(count as usize) {
        let file = folder.map(|folder| write_wav(plan, &turn, folder)).transpose()?;
        let (band, dial_hz, file) =
            (turn.channel.band(), turn.channel.dial_hz(), file.map(|file| file.display().to_string()));
        if listing.json {
            let line = serde_json::json!({
                "time": turn.time, "mode": plan.mode(), "band": band, "dial_hz": dial_hz, "audio_hz": turn.audio_hz(),
                "freq_hz": turn.freq_hz(), "message": turn.message, "morse_id": turn.has_morse, "file": file,
            });
            writeln!(out, "{line}")?;
        } else {
            let (time, dial, audio) = (turn.time.format("%F %R"), Hz(dial_hz as f64), Hz(turn.audio_hz()));
            let morse = if turn.has_morse { " + Morse" } else { "" };
            let file = file.map_or_else(String::new, |file| format!("  -> {file}"));
            writeln!(out, "{time}  {band:6}{dial:>15}{audio:>10}  {}{morse}{file}", turn.message)?;
        }
    }
    Ok(())
}

/// One whole slot, named as WSJT-X names its own.
fn write_wav(plan: &Plan, turn: &Turn, folder: &Path) -> Result<PathBuf> {
    let rate_hz = f64::from(WAV_RATE_HZ);
    let [lead, frames] = [turn.start_s, plan.mode().period_s()].map(|seconds| (seconds * rate_hz).round() as usize);
    let audio: Vec<f32> =
        repeat_n(0.0, lead).chain(turn.sound.samples(rate_hz)).chain(repeat(0.0)).take(frames).collect();
    let bytes = wav_file(WAV_RATE_HZ, &audio);
    let path = folder.join(turn.time.format("%y%m%d_%H%M.wav").to_string());
    // A recording of that slot has the very same name.
    let written = fs::create_dir_all(folder).and_then(|()| File::create_new(&path)?.write_all(&bytes));
    written.with_context(|| format!("{} cannot be written (name another folder with --output)", path.display()))?;
    Ok(path)
}

fn key(config: &Config, plan: &Plan, test: &Test, has_tone: bool) -> Result<()> {
    let seconds = test.seconds.unwrap_or(if has_tone { 5.0 } else { 2.0 });
    ensure!((0.1..=MAX_TEST_S).contains(&seconds), "--seconds must lie between 0.1 and {MAX_TEST_S}");
    let channel = plan.channel(test.band)?;
    let _lock = DirectoryLock::acquire(&config.station.data_dir()).context("the station must not run during a test")?;
    let mut transmitter = Transmitter::new(plan).context("[beacon]")?;
    let is_interrupted = Arc::new(AtomicBool::new(false));
    for signal in [SIGINT, SIGTERM] {
        signal_hook::flag::register(signal, is_interrupted.clone())?;
    }
    let veto = || {
        ensure!(!is_interrupted.load(Ordering::Relaxed), "interrupted");
        Ok(())
    };
    let (tone, dial) = (has_tone.then(|| plan.tone(seconds)), Hz(channel.dial_hz() as f64));
    tracing::info!(
        "keying the radio on {dial} for {seconds} s, {}",
        if has_tone { "with a tone" } else { "in silence" }
    );
    transmitter.test(channel, tone.as_ref(), Duration::from_secs_f64(seconds), &veto)?;
    Ok(writeln!(io::stdout(), "The radio was keyed on {dial} for {seconds} s, and is back to receive.")?)
}
