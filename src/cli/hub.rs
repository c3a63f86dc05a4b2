//! `bandskim hub`: one store, dashboard and uploader for many stations.

use std::path::PathBuf;

use anyhow::ensure;

use crate::config::Config;
use crate::plumbing::health::Health;
use crate::spot::Listing;
use crate::station::outputs::Outputs;
use crate::station::signals::Signals;

const EXAMPLES: &str = "Each station publishes to an MQTT broker, and the hub's config names the same broker:

  [mqtt]
  enabled = true
  address = \"broker.local:1883\"

Example:
  bandskim hub --config hub.toml";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub(super) struct Args {
    /// The config; it needs [station] and [mqtt], and its receivers are not used
    #[arg(long, short, value_name = "FILE")]
    config: Option<PathBuf>,
    /// Print each spot as a line of JSON
    #[arg(long)]
    json: bool,
}

pub(super) fn run(args: Args) -> anyhow::Result<()> {
    let config = Config::load(args.config.as_deref())?;
    ensure!(config.mqtt.enabled, "a hub gets its spots from a broker; add [mqtt] with enabled = true and its address");
    let signals = Signals::catch()?;
    let listing = if args.json { Listing::Json } else { Listing::Table };
    let outputs = Outputs::start_hub(&config, &Health::default(), Some(listing))?;
    if let Some(address) = outputs.web_address() {
        tracing::info!("the dashboard is at http://{address}/");
    }
    while signals.sleep() {}
    outputs.stop()
}
