//! `bandskim devices`

use std::io::{self, Write};

use anyhow::Result;

use crate::plumbing::text::printable;
use crate::radio::{self, Found};

const EXAMPLES: &str = "Examples:
  bandskim devices
  bandskim devices driver=remote,remote=192.168.1.20";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub(super) struct Args {
    /// SoapySDR arguments that narrow the search
    #[arg(default_value = "", hide_default_value = true)]
    filter: String,
}

pub(super) fn run(args: Args) -> Result<()> {
    let (radios, advice) =
        if cfg!(feature = "soapysdr") { radio::soapy::find(&args.filter)? } else { Default::default() };
    if let Some(advice) = advice {
        eprintln!("{advice}");
    }
    for Found { label, key, value } in radios.into_iter().chain(radio::find_sound_cards()) {
        writeln!(io::stdout(), "{}\n    {key} = {}", printable(&label), toml::Value::from(value))?;
    }
    Ok(())
}
