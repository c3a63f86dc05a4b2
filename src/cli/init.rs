//! `bandskim init`

use std::fs::File;
use std::io::{self, ErrorKind, Write};
use std::path::PathBuf;

use anyhow::{Context, Result, bail};

use crate::bandplan::Band;
use crate::config::{self, parse_call};
use crate::geo::Locator;

const TEMPLATE: &str = include_str!("../../configs/template.toml");

const EXAMPLES: &str = "Examples:
  bandskim init --call K1ABC --grid FN42hn
  bandskim init --call K1ABC --grid FN42hn --device driver=airspyhf --bands 40m /etc/bandskim/bandskim.toml";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub(super) struct Args {
    /// Where to write it, or - for standard output
    #[arg(default_value = config::FILE_NAME)]
    file: PathBuf,
    /// The same as FILE
    #[arg(short, long, alias = "output", conflicts_with = "file", hide = true)]
    config: Option<PathBuf>,
    /// Your call sign
    #[arg(long, default_value = "N0CALL", value_parser = parse_call)]
    call: String,
    /// Your locator
    #[arg(long, default_value = "JJ00aa")]
    grid: Locator,
    /// The radio, as `bandskim devices` prints it
    #[arg(long, default_value = "driver=rtlsdr")]
    device: String,
    /// The bands to listen to
    #[arg(long, alias = "band", default_value = "20m", value_delimiter = ',')]
    bands: Vec<Band>,
    /// Replace the file if it exists
    #[arg(long)]
    force: bool,
}

pub(super) fn run(args: Args) -> Result<()> {
    let bands: Vec<&str> = args.bands.iter().map(|band| band.name()).collect();
    let values: [(&str, toml::Value); 4] = [
        ("call = ", args.call.into()),
        ("grid = ", args.grid.as_str().into()),
        ("device = ", args.device.into()),
        ("bands = ", bands.into()),
    ];
    let fill = |line: &str| match values.iter().find(|(key, _)| line.starts_with(key)) {
        Some((key, value)) => format!("{key}{value}\n"),
        None => format!("{line}\n"),
    };
    let text: String = TEMPLATE.lines().map(fill).collect();

    let path = args.config.unwrap_or(args.file);
    if path.as_os_str() == "-" {
        return Ok(io::stdout().write_all(text.as_bytes())?);
    }
    let created = path.parent().map_or(Ok(()), std::fs::create_dir_all).and_then(|()| match args.force {
        true => File::create(&path),
        false => File::create_new(&path),
    });
    match created.and_then(|mut file| file.write_all(text.as_bytes())) {
        Err(error) if error.kind() == ErrorKind::AlreadyExists => {
            bail!("{} exists already; edit it, or replace it with --force", path.display())
        }
        written => written.with_context(|| format!("{} cannot be written", path.display()))?,
    }
    eprintln!("Wrote {0}. Edit it, then try `bandskim check -c {0}` and `bandskim run -c {0}`.", path.display());
    Ok(())
}
