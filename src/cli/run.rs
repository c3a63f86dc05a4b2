//! `bandskim run`

use std::path::PathBuf;

use anyhow::{Result, ensure};

use crate::spot::Listing;
use crate::station::run::Station;

const EXAMPLES: &str =
    "Ctrl-C or SIGTERM finishes the decodes in hand and flushes the uploads; a second one ends at once.

Examples:
  bandskim run
  bandskim run --config /etc/bandskim/bandskim.toml --json > spots.jsonl";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub(super) struct Args {
    /// The config [default: bandskim.toml here, in ~/.config/bandskim or in /etc/bandskim]
    #[arg(short, long, value_name = "FILE")]
    config: Option<PathBuf>,
    /// Print one JSON object for each spot
    #[arg(long)]
    json: bool,
}

pub(super) fn run(args: Args) -> Result<()> {
    let (config, plans) = super::check::load(args.config.as_deref())?;
    ensure!(
        !plans.is_empty() || config.has_beacon(),
        "the config has no [[receiver]] and no enabled [beacon]; add one"
    );
    let station = Station::start(&config, if args.json { Listing::Json } else { Listing::Table })?;
    station.run(plans, None)
}
