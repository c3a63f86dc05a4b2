//! `bandskim check`

use std::fmt::Write as _;
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};

use crate::config::Config;
use crate::plumbing::text::{listed, printable};
use crate::plumbing::units::{Hz, rate_text};
use crate::radio::Source;
use crate::slot::ChannelPlan;
use crate::station::plan::ReceiverPlan;
use crate::station::wiring::{RadioPlan, TunedStream};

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
    /// Open and start each radio as `run` does, and list what it offers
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
    let mut warnings = Vec::new();
    for radio in RadioPlan::gather(plans) {
        // A recording states its rate and its frequency only when it is opened.
        let opens = args.open || matches!(radio.source, Source::Recording { .. });
        for (plans, stream) in radio.streams.iter().zip(if opens { radio.try_out() } else { radio.expect() }) {
            let place = format!("receiver {}", listed(plans.iter().map(|plan| format!("{:?}", plan.settings.name))));
            let stream = stream.with_context(|| format!("{}: {place}", path.display()))?;
            describe(&stream, opens, &mut text)?;
            warnings.extend(stream.setup.caveats.iter().map(|caveat| format!("{place}: {caveat}")));
        }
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
    let verdict =
        if warnings.is_empty() { "The config is valid." } else { "The config is valid, but see the warnings." };
    writeln!(io::stdout(), "{text}{verdict}")?;
    warnings.iter().for_each(|warning| eprintln!("warning: {}", printable(warning)));
    Ok(())
}

fn describe(
    TunedStream { setup, started, dwell: started_dwell, .. }: &TunedStream,
    is_open: bool,
    text: &mut String,
) -> Result<()> {
    for plan in &setup.plans {
        writeln!(text, "\nReceiver {}: {}", plan.settings.name, plan.source)?;
        for (key, offer) in setup.profile.listing().into_iter().filter(|_| is_open) {
            writeln!(text, "  {:<13}{}", format!("{key}:"), printable(&offer))?;
        }
        if !setup.profile.is_known() && plan.settings.sample_rate.is_none() {
            writeln!(
                text,
                "  Its rates are known only once it is open; this plan assumes that it offers the usual ones."
            )?;
        }
        if plan.dwells.len() > 1 {
            writeln!(text, "  It takes turns of {} minutes among these tunings.", plan.dwell_s / 60.0)?;
        }
        for (index, (dwell, request)) in plan.dwells.iter().zip(&setup.requests).enumerate() {
            let tuner_hz = if index == *started_dwell { started.centre_hz } else { request.centre_hz };
            let centre = Hz(tuner_hz - plan.settings.converter_offset_hz.0);
            let filter = request.controls.bandwidth_hz.or(setup.profile.filter_hz(started.rate_hz));
            let filter = filter.map(|hz| format!(", through a filter of {}", Hz(hz))).unwrap_or_default();
            let input = if setup.profile.samples_directly(request) { ", by direct sampling" } else { "" };
            writeln!(text, "  {} at {centre}{filter}{input}", rate_text(started.rate_hz))?;
            text.extend(dwell.channels.iter().map(channel_line));
        }
    }
    Ok(())
}

fn channel_line(channel: &ChannelPlan) -> String {
    let (band, passband) = (channel.band().map_or("", |band| band.name()), channel.passband());
    let (dial, audio) = (channel.dial_hz().unwrap_or(0), format!("{}-{} Hz", passband.low_hz, passband.high_hz));
    format!("    {band:<6}{dial:>11} Hz {audio:>14}  {}\n", listed(channel.modes()))
}
