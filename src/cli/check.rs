//! `bandskim check`

use std::fmt::Write as _;
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};

use crate::config::Config;
use crate::radio::{Source, USUAL_RATES_HZ};
use crate::station::channel::ChannelPlan;
use crate::station::plan::ReceiverPlan;
use crate::text::listed;
use crate::units::{Hz, rate_text};

const EXAMPLES: &str = "Examples:
  bandskim check
  bandskim check --config configs/rtl-sdr.toml --open";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub(super) struct Args {
    /// The config [default: bandskim.toml here, in ~/.config/bandskim or in /etc/bandskim]
    #[arg(short, long, value_name = "FILE")]
    config: Option<PathBuf>,
    /// The same as --config
    #[arg(conflicts_with = "config", hide = true)]
    file: Option<PathBuf>,
    /// Open each radio too, and plan with the rates that it really offers
    #[arg(long)]
    open: bool,
}

/// A config with the plans of its receivers.
pub(super) fn load(path: Option<&Path>) -> Result<(Config, Vec<ReceiverPlan>)> {
    let path = Config::locate(path)?;
    let config = Config::load(Some(&path))?;
    let plans = ReceiverPlan::all(&config).with_context(|| path.display().to_string())?;
    config.beacon_on_air().with_context(|| path.display().to_string())?;
    Ok((config, plans))
}

pub(super) fn run(args: Args) -> Result<()> {
    let path = Config::locate(args.config.or(args.file).as_deref())?;
    let (config, plans) = load(Some(&path))?;
    let beacon = config.beacon_plan().with_context(|| path.display().to_string())?;
    let has_work = config.mqtt.enabled || !plans.is_empty() || beacon.is_some();
    ensure!(has_work, "{}: it has no [[receiver]]; add one", path.display());
    let mut text = format!("Station {} in {}\n", config.station.call, config.station.grid);
    for plan in &plans {
        let place = || format!("{}: receiver {:?}", path.display(), plan.settings.name);
        text += &describe(plan, args.open).with_context(place)?;
    }
    if let Some(beacon) = beacon {
        writeln!(text, "\nBeacon {}: {beacon}", if config.has_beacon() { "on" } else { "off" })?;
    }
    let uploads = [("WSPRnet", config.wsprnet.enabled), ("PSK Reporter", config.pskreporter.enabled)];
    writeln!(
        text,
        "\n{}",
        listed(uploads.map(|(name, is_on)| format!("{name} {}", if is_on { "on" } else { "off" })))
    )?;
    writeln!(text, "The config is valid.")?;
    Ok(io::stdout().write_all(text.as_bytes())?)
}

fn describe(plan: &ReceiverPlan, opens: bool) -> Result<String> {
    let mut text = format!("\nReceiver {}: {}\n", plan.settings.name, plan.source);
    let is_recording = matches!(plan.source, Source::Recording { .. });
    let known_hz =
        if opens || is_recording { Some(plan.open()?.rates_hz()) } else { plan.source.known_rates_hz().map(Vec::from) };
    if known_hz.is_none() && plan.settings.sample_rate.is_none() {
        writeln!(text, "  Its rates are known only once it is open; this plan assumes that it offers the usual ones.")?;
    }
    let rate_hz = plan.rate_hz(known_hz.as_deref().unwrap_or(&USUAL_RATES_HZ))?;
    if plan.turns.len() > 1 {
        writeln!(text, "  It takes turns of {} minutes among these tunings.", plan.turn_s / 60.0)?;
    }
    for (index, turn) in plan.turns.iter().enumerate() {
        let centre_hz = match is_recording {
            true => plan.stream(index, &plan.open()?.start(rate_hz, plan.tuner_hz(index, rate_hz))?)?.centre_hz,
            false => plan.expected_stream(index, rate_hz)?.centre_hz,
        };
        writeln!(text, "  {} at {}", rate_text(rate_hz), Hz(centre_hz))?;
        text.extend(turn.channels.iter().map(channel_line));
    }
    Ok(text)
}

fn channel_line(channel: &ChannelPlan) -> String {
    let (band, passband) = (channel.band().map_or("", |band| band.name()), channel.passband());
    let (dial, audio) = (channel.dial_hz().unwrap_or(0), format!("{}-{} Hz", passband.low_hz, passband.high_hz));
    format!("    {band:<6}{dial:>11} Hz {audio:>14}  {}\n", listed(channel.modes()))
}
