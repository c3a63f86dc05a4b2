//! `bandskim init`

use std::fs::File;
use std::io::{self, ErrorKind, Write};
use std::path::PathBuf;

use anyhow::{Context, Error, Result, anyhow, bail, ensure};

use crate::config::{self, Bands, Config, parse_call};
use crate::ham::bandplan::{Band, Region};
use crate::ham::geo::Locator;
use crate::plumbing::text::printable;
use crate::radio::{self, Caveat};
use crate::station::plan::{DEFAULT_MODES, ReceiverPlan, usual_dial_hz};
use crate::station::wiring::RadioPlan;

const TEMPLATE: &str = include_str!("../../configs/template.toml");
const USUAL_DEVICE: &str = "driver=rtlsdr";
/// The first of these that the radio can hear is taken.
const USUAL_BANDS: [&str; 3] = ["20m", "6m", "2m"];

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
    /// The radio, as `bandskim devices` prints it [default: the one that is plugged in, else driver=rtlsdr]
    #[arg(long)]
    device: Option<String>,
    /// The bands to listen to, or all [default: 20m, or 6m for a radio without HF]
    #[arg(long, alias = "band", value_delimiter = ',')]
    bands: Vec<String>,
    /// Replace the file if it exists
    #[arg(long)]
    force: bool,
}

pub(super) fn run(args: Args) -> Result<()> {
    let path = args.config.as_ref().unwrap_or(&args.file);
    let is_printed = path.as_os_str() == "-";
    let exists = || anyhow!("{} exists already; edit it, or replace it with --force", path.display());
    ensure!(is_printed || args.force || !path.exists(), exists());
    let device = args.device.clone().unwrap_or_else(plugged_in);
    let choices = match &args.bands[..] {
        [] => USUAL_BANDS.map(|band| vec![band.to_owned()]).into(),
        names => vec![names.to_vec()],
    };
    let mut attempts =
        choices.iter().map(|names| compose(&args, &device, &Bands::from_names(names).map_err(Error::msg)?));
    let first = attempts.next().context("there is no band to try")?;
    let text = first.or_else(|error| attempts.flatten().next().ok_or(error))?;

    if is_printed {
        return Ok(io::stdout().write_all(text.as_bytes())?);
    }
    let created = path.parent().map_or(Ok(()), std::fs::create_dir_all).and_then(|()| match args.force {
        true => File::create(path),
        false => File::create_new(path),
    });
    match created.and_then(|mut file| file.write_all(text.as_bytes())) {
        Err(error) if error.kind() == ErrorKind::AlreadyExists => return Err(exists()),
        written => written.with_context(|| format!("{} cannot be written", path.display()))?,
    }
    eprintln!("Wrote {0}. Edit it, then try `bandskim check --open -c {0}` and `bandskim run -c {0}`.", path.display());
    Ok(())
}

/// The device that is there, with a word on standard error of what was found.
fn plugged_in() -> String {
    let (mut radios, advice) = radio::soapy::find("").unwrap_or_default();
    // SoapySDR's module for sound cards offers each as a radio.
    radios.retain(|radio| !radio.value.contains("driver=audio"));
    radios.sort_by_key(|radio| !radio.value.contains(USUAL_DEVICE));
    advice.iter().for_each(|advice| eprintln!("{advice}"));
    match &radios[..] {
        [] => eprintln!("The config assumes an RTL-SDR."),
        [radio] => eprintln!("Found {}.", printable(&radio.label)),
        [radio, ..] => eprintln!(
            "Found {} radios, and took {}; `bandskim devices` lists them.",
            radios.len(),
            printable(&radio.label)
        ),
    }
    radios.first().map_or(USUAL_DEVICE.to_owned(), |radio| radio.value.clone())
}

/// A config that `check` accepts: with the modes that these bands have, and taking turns if they do not fit at once.
fn compose(args: &Args, device: &str, bands: &Bands) -> Result<String> {
    let listed = bands.among(Band::all());
    let has_dial = |mode: &_| listed.iter().any(|&band| usual_dial_hz(*mode, band, Region::of(&args.grid)).is_some());
    let modes: Vec<String> = DEFAULT_MODES.into_iter().filter(has_dial).map(|mode| mode.to_string()).collect();
    let names: Vec<&str> = listed.iter().map(|band| band.name()).collect();
    let values: [(&str, toml::Value); 5] = [
        ("call = ", args.call.as_str().into()),
        ("grid = ", args.grid.as_str().into()),
        ("device = ", device.into()),
        ("bands = ", if bands.is_all() { "all".into() } else { names.into() }),
        ("modes = ", modes.into()),
    ];
    let text = |hop: &str| -> String {
        let fill = |line: &str| match values.iter().find(|(key, _)| line.starts_with(key)) {
            Some((key @ "bands = ", value)) => format!("{key}{value}\n{hop}"),
            Some((key, value)) => format!("{key}{value}\n"),
            None => format!("{line}\n"),
        };
        TEMPLATE.lines().map(fill).collect()
    };
    checked(text("")).or_else(|_| checked(text("hop = \"list\"\n")))
}

fn checked(text: String) -> Result<String> {
    for stream in RadioPlan::gather(ReceiverPlan::all(&Config::parse(&text)?)?).iter().flat_map(RadioPlan::expect) {
        if let Some(fault) = stream?.setup.caveats.into_iter().find(|caveat| matches!(caveat, Caveat::Fault(_))) {
            bail!("{fault}");
        }
    }
    Ok(text)
}
