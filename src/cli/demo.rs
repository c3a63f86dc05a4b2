//! `bandskim demo`

use std::net::SocketAddr;
use std::time::Duration;

use anyhow::{Context, Result};
use chrono::Utc;

use crate::config::Config;
use crate::modes::Mode;
use crate::plumbing::units::unix_s;
use crate::radio::Source;
use crate::sim::Scene;
use crate::spot::Listing;
use crate::station::plan::ReceiverPlan;
use crate::station::run::Station;

const CONFIG: &str = r#"
[station]
call = "N0CALL"
grid = "FN42hn"

[[receiver]]
name = "demo"
device = "simulated"
sample_rate = "8M"
bands = ["40m", "30m", "20m"]
modes = ["ft8", "ft4", "wspr"]
"#;

const EXAMPLES: &str = "Examples:
  bandskim demo
  bandskim demo --json --seconds 20";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub(super) struct Args {
    /// Print one JSON object for each spot
    #[arg(long)]
    json: bool,
    /// Stop after this long [default: at Ctrl-C]
    #[arg(long, value_name = "N")]
    seconds: Option<u32>,
    /// Where the dashboard listens [default: 127.0.0.1:8174]
    #[arg(long, value_name = "ADDRESS:PORT")]
    listen: Option<SocketAddr>,
}

pub(super) fn run(args: Args) -> Result<()> {
    let data_dir = tempfile::tempdir().context("a temporary folder cannot be made; check TMPDIR")?;
    let mut config = Config::parse(CONFIG)?;
    config.station.data_dir = Some(data_dir.path().to_owned());
    config.web.listen = args.listen.unwrap_or(config.web.listen);

    // Starting with the last whole WSPR slot gives spots of every mode without a wait.
    let period_s = Mode::WSPR.period_s();
    let start_s = ((unix_s(Utc::now()) / period_s).floor() - 1.0) * period_s;
    let mut plans = ReceiverPlan::all(&config)?;
    for plan in &mut plans {
        plan.source = Source::Simulated(Scene { start_s, traffic: plan.traffic(fastrand::u64(..)) });
    }
    eprintln!("A simulated radio hears 40, 30 and 20 m at 8 MS/s. Its stations are made up, and nothing is uploaded.");
    eprintln!("It catches up on the last minutes first, then runs in real time. Ctrl-C stops it.");
    let station = Station::start(&config, if args.json { Listing::Json } else { Listing::Table })?;
    station.run(plans, args.seconds.map(|seconds| Duration::from_secs(seconds.into())))
}
