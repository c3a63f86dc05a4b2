//! `bandskim spots`: queries and exports of the store.

use std::collections::BTreeMap;
use std::io::{self, BufWriter, Write};
use std::path::PathBuf;

use anyhow::bail;
use chrono::{DateTime, Utc};
use serde_json::json;

use crate::config::Config;
use crate::ham::bandplan::Band;
use crate::modes::Mode;
use crate::spot::{Listing, Noise};
use crate::store::{self, Filter, Place, Reader, SortOrder, parse_time};

/// Spots that are read in one transaction, and held in memory at once.
const PAGE_SPOTS: usize = 10_000;

const EXAMPLES: &str = "Examples:
  bandskim spots --since 2h --band 20m,40m --mode ft8
  bandskim spots --call G4ABC --limit 20
  bandskim spots --since 2026-03-14 --until 2026-03-15 --format csv > day.csv
  bandskim spots --format all-wspr > ALL_WSPR.TXT
  bandskim spots --noise --since 7d --format csv > noise.csv
  bandskim spots --uploads
  bandskim spots --backup /mnt/usb/spots.sqlite";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub(super) struct Args {
    /// The config that names the data directory
    #[arg(long, short, value_name = "FILE")]
    config: Option<PathBuf>,
    /// Read this data directory, and no config
    #[arg(long, value_name = "DIR", conflicts_with = "config")]
    data_dir: Option<PathBuf>,
    /// From this UTC time (2026-03-14, 2026-03-14T12:00) or age (90m, 6h, 7d)
    #[arg(long, alias = "from", value_name = "TIME", value_parser = parse_time)]
    since: Option<DateTime<Utc>>,
    /// Up to, but without, this UTC time or age
    #[arg(long, alias = "to", value_name = "TIME", value_parser = parse_time)]
    until: Option<DateTime<Utc>>,
    /// Only these bands
    #[arg(long, value_delimiter = ',')]
    band: Vec<Band>,
    /// Only these modes
    #[arg(long, value_delimiter = ',')]
    mode: Vec<Mode>,
    /// Only this sender
    #[arg(long)]
    call: Option<String>,
    /// Only this receiver
    #[arg(long, value_name = "NAME")]
    receiver: Option<String>,
    /// Only the latest N
    #[arg(long, value_name = "N")]
    limit: Option<usize>,
    /// How to print them
    #[arg(long, value_enum, ignore_case = true, default_value = "table")]
    format: Listing,
    /// The same as --format json
    #[arg(long, conflicts_with = "format")]
    json: bool,
    /// List the noise floor of each channel, not spots
    #[arg(long, conflicts_with_all = ["mode", "call", "limit"])]
    noise: bool,
    /// Count the spots that each destination has been sent, was not sent and why, or has yet to be sent
    #[arg(long, conflicts_with_all = ["since", "until", "band", "mode", "call", "receiver", "limit", "noise"])]
    uploads: bool,
    /// Copy the whole database to this file; the station may be running
    #[arg(long, value_name = "FILE", conflicts_with_all = QUERY_FLAGS)]
    backup: Option<PathBuf>,
    /// Make this backup the database, and keep the present one beside it; the station must be stopped
    #[arg(long, value_name = "FILE", conflicts_with_all = QUERY_FLAGS, conflicts_with = "backup")]
    restore: Option<PathBuf>,
}

const QUERY_FLAGS: [&str; 11] =
    ["since", "until", "band", "mode", "call", "receiver", "limit", "format", "json", "noise", "uploads"];

pub(super) fn run(args: Args) -> anyhow::Result<()> {
    let Args { since, until, band: bands, mode: modes, call, receiver, .. } = args;
    if since.zip(until).is_some_and(|(since, until)| since >= until) {
        bail!("--since must be earlier than --until");
    }
    let filter = Filter { since, until, bands, modes, call, receiver };
    let listing = if args.json { Listing::Json } else { args.format };
    let directory = match args.data_dir {
        Some(directory) => directory,
        None => Config::load(args.config.as_deref())?.station.data_dir(),
    };
    if let Some(backup) = args.restore {
        let replaced = store::restore(&backup, &directory)?;
        eprintln!("Restored {}.", backup.display());
        replaced.inspect(|path| eprintln!("The database that it replaces is kept as {}.", path.display()));
        return Ok(());
    }
    store::take_in_leftovers(&directory);
    if let Some(backup) = args.backup {
        return Ok(store::back_up(&directory, &backup)?);
    }
    let reader = Reader::open(&directory)?;
    let mut out = BufWriter::new(io::stdout().lock());
    if args.uploads {
        list_uploads(&reader, listing, &mut out)?;
    } else if args.noise {
        list_noise(&reader, &filter, listing, &mut out)?;
    } else {
        list_spots(&reader, filter, args.limit, listing, &mut out)?;
    }
    Ok(out.flush()?)
}

fn list_spots(
    reader: &Reader,
    mut filter: Filter,
    limit: Option<usize>,
    listing: Listing,
    out: &mut impl Write,
) -> anyhow::Result<()> {
    if listing == Listing::AllWspr {
        if let Some(mode) = filter.modes.iter().find(|mode| !mode.is_beacon()) {
            bail!("ALL_WSPR.TXT has no place for {mode}; use --format all-txt");
        } else if filter.modes.is_empty() {
            filter.modes = Mode::all().filter(|mode| mode.is_beacon()).collect();
        }
    }
    if let Some(header) = listing.header() {
        writeln!(out, "{header}")?;
    }
    let mut beyond = match limit {
        Some(limit) => place_before_latest(reader, &filter, limit)?,
        None => None,
    };
    let mut left = limit.unwrap_or(usize::MAX);
    while left > 0 {
        let page = reader.spots(&filter, SortOrder::OldestFirst, beyond, PAGE_SPOTS.min(left))?;
        let Some(last) = page.last() else { break };
        (beyond, left) = (Some(Place::of(last)), left - page.len());
        page.iter().try_for_each(|entry| writeln!(out, "{}", listing.line(&entry.record)))?;
    }
    Ok(())
}

/// The newest spot that is not among the latest `count`, if there are that many.
fn place_before_latest(reader: &Reader, filter: &Filter, count: usize) -> anyhow::Result<Option<Place>> {
    let (mut place, mut left) = (None, count.saturating_add(1));
    while left > 0 {
        let page = reader.spots(filter, SortOrder::NewestFirst, place, PAGE_SPOTS.min(left))?;
        let Some(last) = page.last() else { return Ok(None) };
        (place, left) = (Some(Place::of(last)), left - page.len());
    }
    Ok(place)
}

fn list_noise(reader: &Reader, filter: &Filter, listing: Listing, out: &mut impl Write) -> anyhow::Result<()> {
    let (header, line): (_, fn(&Noise) -> String) = match listing {
        Listing::Table => (Some(Noise::TABLE_HEADER), Noise::table_row),
        Listing::Csv if reader.has_shared_dials()? => {
            (Some(Noise::CSV_HEADER_WITH_PASSBAND), Noise::csv_row_with_passband)
        }
        Listing::Csv => (Some(Noise::CSV_HEADER), Noise::csv_row),
        Listing::Json => (None, Noise::json_line),
        Listing::AllTxt | Listing::AllWspr => bail!("the noise floor comes as --format table, csv or json"),
    };
    if let Some(header) = header {
        writeln!(out, "{header}")?;
    }
    reader.for_each_noise(filter, |noise| Ok(writeln!(out, "{}", line(&noise))?))
}

fn list_uploads(reader: &Reader, listing: Listing, out: &mut impl Write) -> anyhow::Result<()> {
    if !matches!(listing, Listing::Table | Listing::Json) {
        bail!("the account of uploads comes as --format table or json");
    }
    let outboxes = reader.outboxes()?;
    if outboxes.is_empty() {
        eprintln!("No uploads are enabled.");
    }
    for (cursor, pending) in outboxes {
        let (destination, uploaded) = (&cursor.name, cursor.uploaded());
        let withheld = BTreeMap::from_iter(cursor.withheld());
        if listing == Listing::Json {
            let account =
                json!({"destination": destination, "uploaded": uploaded, "pending": pending, "withheld": withheld});
            writeln!(out, "{account}")?;
        } else {
            writeln!(out, "{destination}\n{uploaded:>12}  uploaded\n{pending:>12}  pending")?;
            withheld.iter().try_for_each(|(rule, count)| writeln!(out, "{count:>12}  withheld: {rule}"))?;
        }
    }
    Ok(())
}
