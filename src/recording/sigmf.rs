//! SigMF recordings: a pair of files, or the two in a tar archive.

use std::collections::VecDeque;
use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use chrono::{DateTime, SecondsFormat, Utc};
use serde::Deserialize;
use serde_json::json;

use super::wav::Exact;
use super::{ByteSource, Capture, Container, Facts, MAX_METADATA_BYTES, Start, extension};
use crate::dsp::format::Format;
use crate::plumbing::text::decode_text;
use crate::plumbing::units::{Hz, parse_time, unix_s, utc};

#[derive(Deserialize)]
struct Meta {
    global: Global,
    #[serde(default)]
    captures: Vec<Segment>,
}

#[derive(Deserialize)]
struct Global {
    #[serde(rename = "core:datatype")]
    format: Format,
    #[serde(rename = "core:sample_rate")]
    rate: Option<Hz>,
    #[serde(rename = "core:num_channels")]
    channels: Option<u64>,
    #[serde(rename = "core:dataset")]
    dataset: Option<PathBuf>,
    #[serde(rename = "core:offset", default)]
    first_sample: u64,
    #[serde(rename = "core:trailing_bytes", default)]
    trailing_bytes: u64,
}

#[derive(Deserialize)]
struct Segment {
    #[serde(rename = "core:sample_start", default)]
    first_sample: u64,
    #[serde(rename = "core:frequency")]
    centre: Option<Hz>,
    #[serde(rename = "core:datetime")]
    time: Option<String>,
    #[serde(rename = "core:global_index")]
    global_index: Option<u64>,
    #[serde(rename = "core:header_bytes", default)]
    header_bytes: u64,
}

/// The metadata of a recording with one capture.
pub(crate) fn sigmf_meta(format: Format, rate_hz: f64, centre_hz: f64, start: DateTime<Utc>) -> String {
    let time = start.to_rfc3339_opts(SecondsFormat::Millis, true);
    let meta = json!({
        "global": {"core:datatype": format.sigmf_name(), "core:sample_rate": rate_hz, "core:version": "1.2.0"},
        "captures": [{"core:sample_start": 0, "core:frequency": centre_hz, "core:datetime": time}],
        "annotations": [],
    });
    format!("{meta:#}\n")
}

/// Opens an archive, either file of a pair, or their common stem; `None` if `path` is none of these.
pub(super) fn open(path: &Path, extension: &str) -> Result<Option<Container>> {
    let stem = match extension {
        "sigmf" => return open_archive(path).map(Some),
        "sigmf-meta" | "sigmf-data" => path.with_extension(""),
        _ if !path.exists() && sibling(path, "sigmf-meta").exists() => path.to_owned(),
        _ => return Ok(None),
    };
    let find = |wanted| if extension == wanted { path.to_owned() } else { sibling(&stem, wanted) };
    let open = |path: &Path| File::open(path).with_context(|| format!("{} cannot be opened", path.display()));
    let meta = read_meta(open(&find("sigmf-meta"))?)?;
    let data_path = match meta.global.dataset.as_deref().and_then(Path::file_name) {
        Some(name) => path.with_file_name(name),
        None => find("sigmf-data"),
    };
    let data = open(&data_path)?;
    let data_bytes = data.metadata()?.len();
    container(&meta, Box::new(data), data_bytes).map(Some)
}

fn sibling(stem: &Path, extension: &str) -> PathBuf {
    let with = |extension: &str| {
        let mut name = stem.as_os_str().to_owned();
        name.push(format!(".{extension}"));
        PathBuf::from(name)
    };
    Some(with(&extension.to_uppercase())).filter(|path| path.exists()).unwrap_or_else(|| with(extension))
}

fn open_archive(path: &Path) -> Result<Container> {
    const DAMAGED: &str = "it is truncated or not a SigMF archive; copy it again";
    let mut archive = tar::Archive::new(File::open(path).context("it cannot be opened")?);
    let (mut meta, mut data) = (None, None);
    for entry in archive.entries_with_seek()?.raw(true) {
        let Ok(entry) = entry else { break };
        let name = entry.path()?.into_owned();
        let is_second = match extension(&name).as_str() {
            // The tar of macOS adds a shadow of each file.
            _ if name.file_name().is_some_and(|name| name.as_encoded_bytes().starts_with(b"._")) => false,
            _ if !entry.header().entry_type().is_file() => false,
            "sigmf-meta" => meta.replace(read_meta(entry)?).is_some(),
            "sigmf-data" => data.replace((entry.raw_file_position(), entry.size())).is_some(),
            _ => false,
        };
        ensure!(!is_second, "it holds several recordings; unpack it with tar and decode the folder");
    }
    let (meta, (offset, data_bytes)) = meta.zip(data).context(DAMAGED)?;
    let mut file = archive.into_inner();
    file.seek(SeekFrom::Start(offset))?;
    container(&meta, Box::new(file), data_bytes)
}

fn read_meta(input: impl Read) -> Result<Meta> {
    let mut bytes = Vec::new();
    input.take(MAX_METADATA_BYTES + 1).read_to_end(&mut bytes)?;
    ensure!(bytes.len() as u64 <= MAX_METADATA_BYTES, "its metadata is over the limit of 16 MiB; drop its annotations");
    serde_json::from_str(&decode_text(&bytes)).context("its metadata is not valid SigMF")
}

fn container(meta: &Meta, data: ByteSource, file_bytes: u64) -> Result<Container> {
    let Global { format, rate, channels, first_sample, trailing_bytes, .. } = meta.global;
    if let Some(channels @ (0 | 2..)) = channels {
        bail!("it holds {channels} channels, and only one can be read; split it first");
    }
    let mut captures: Vec<Capture> = Vec::new();
    let mut headers = VecDeque::new();
    let mut previous_index = None;
    for segment in &meta.captures {
        let previous = captures.last().copied();
        let position = segment.first_sample.saturating_sub(first_sample);
        ensure!(previous.is_none_or(|last| last.first_sample <= position), "its captures are out of order; sort them");
        let index = segment.global_index.map(|index| index as f64);
        let skipped = previous.map_or(0.0, |last| (position - last.first_sample) as f64);
        let elapsed = index.zip(previous_index).map_or(skipped, |(index, previous)| index - previous);
        let counted_s = previous.and_then(|last| Some(last.start_s? + elapsed / rate?.0));
        let stated = segment.time.as_deref().map(parse_time).transpose().map_err(anyhow::Error::msg)?;
        captures.push(Capture {
            first_sample: position,
            centre_hz: segment.centre.map(|Hz(hz)| hz).or(previous.and_then(|last| last.centre_hz)),
            start_s: stated.map(unix_s).or(counted_s),
        });
        previous_index = index.or(previous_index.map(|previous| previous + skipped)).or(Some(position as f64));
        headers.push_back((position.saturating_mul(format.frame_bytes() as u64), segment.header_bytes));
    }
    let first = captures.first().copied();
    let lead_s = |first: Capture| rate.map_or(0.0, |Hz(hz)| first.first_sample as f64 / hz);
    let facts = Facts {
        rate_hz: rate.map(|Hz(hz)| hz),
        centre_hz: first.and_then(|first| first.centre_hz),
        start: first.and_then(|first| Some(Start::Utc(utc(first.start_s? - lead_s(first))))),
        ..Facts::default()
    };
    let framed_bytes = file_bytes.saturating_sub(trailing_bytes);
    let data_bytes = headers.iter().fold(framed_bytes, |left, &(_, header_bytes)| left.saturating_sub(header_bytes));
    // SigMF states no length, so half a sample at the end is the only sign that a file was cut short.
    let missing_bytes = data_bytes.next_multiple_of(format.frame_bytes() as u64) - data_bytes;
    let data: ByteSource = Box::new(data.take(framed_bytes));
    let data = WithoutHeaders { input: Exact(data.take(framed_bytes + missing_bytes)), headers, position: 0 };
    let later_captures = captures.into_iter().skip(1).collect();
    Ok(Container { later_captures, ..Container::new(format, facts, Box::new(data), Some(data_bytes)) })
}

/// Leaves out the bytes that another format puts before each capture.
struct WithoutHeaders<R> {
    input: R,
    /// The bytes of samples before each header, and its length.
    headers: VecDeque<(u64, u64)>,
    position: u64,
}

impl<R: Read> Read for WithoutHeaders<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while let Some(&(_, len)) = self.headers.front().filter(|(at, _)| *at == self.position) {
            io::copy(&mut (&mut self.input).take(len), &mut io::sink())?;
            self.headers.pop_front();
        }
        let to_next_header = self.headers.front().map_or(u64::MAX, |(at, _)| at - self.position);
        let len = (&mut self.input).take(to_next_header).read(buffer)?;
        self.position += len as u64;
        Ok(len)
    }
}
