//! `bandskim devices`

use std::io::{self, Write};

use anyhow::Result;

use crate::radio::{self, Found};
use crate::text::printable;

const EXAMPLES: &str = "Examples:
  bandskim devices
  bandskim devices driver=remote,remote=192.168.1.20";

const NO_RADIO: &str = "No SoapySDR radio was found. Check that it is plugged in, that you may use it (the group plugdev), \
and that its driver is installed: on Debian, `sudo apt install soapysdr-module-rtlsdr` or the like.";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub(super) struct Args {
    /// SoapySDR arguments that narrow the search
    #[arg(default_value = "", hide_default_value = true)]
    filter: String,
}

pub(super) fn run(args: Args) -> Result<()> {
    let found = radio::find(&args.filter)?;
    if !found.iter().any(|found| found.key == "device") {
        eprintln!("{NO_RADIO}");
    }
    for Found { label, key, value } in found {
        writeln!(io::stdout(), "{}\n    {key} = {}", printable(&label), toml::Value::from(value))?;
    }
    Ok(())
}
