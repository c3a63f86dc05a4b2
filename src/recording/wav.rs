//! WAV and RF64 files, also those whose recorder crashed or outgrew the 32-bit sizes.

use std::fs::File;
use std::io::{self, BufReader, Cursor, Read, Seek, SeekFrom, Take};
use std::path::Path;

use anyhow::{Context, Result, bail, ensure};

use super::auxi::{self, KiwiStamps};
use super::{ByteSource, Container, Facts, MAX_METADATA_BYTES};
use crate::dsp::format::read_fully;
use crate::dsp::format::{Format, Layout, Number};

const MAX_TRACKS: usize = 64;
/// Chunks read on either side of the samples; a KiwiSDR's stamps fix its rate well within this many.
const MAX_CHUNKS: usize = 4096;
/// Programs that write to a pipe put a size near 2 or 4 GiB, meaning "unknown".
const UNKNOWN_SIZE: u64 = 0x7FFF_0000;
const TRUNCATED: &str = "it is truncated within its header; copy it again";

/// The header of 16-bit PCM: the plain 44 bytes that wsprd insists on.
pub(crate) fn wav_header(rate_hz: u32, tracks: u16, frames: u64) -> Vec<u8> {
    let frame_bytes = 2 * tracks;
    let size = |extra: u64| u32::try_from(frames * u64::from(frame_bytes) + extra).unwrap_or(u32::MAX).to_le_bytes();
    let fields: [&[u8]; 11] = [
        b"RIFF",
        &size(36),
        b"WAVEfmt \x10\0\0\0",
        &1u16.to_le_bytes(),
        &tracks.to_le_bytes(),
        &rate_hz.to_le_bytes(),
        &rate_hz.saturating_mul(frame_bytes.into()).to_le_bytes(),
        &frame_bytes.to_le_bytes(),
        &16u16.to_le_bytes(),
        b"data",
        &size(0),
    ];
    fields.concat()
}

/// A whole file of 16-bit mono audio.
pub(crate) fn wav_file(rate_hz: u32, audio: &[f32]) -> Vec<u8> {
    let mut bytes = wav_header(rate_hz, 1, audio.len() as u64);
    Format::new(Number::I16, Layout::MONO).encode(audio, &mut bytes);
    bytes
}

struct Chunk {
    id: [u8; 4],
    size: u64,
}

impl Chunk {
    fn parse([a, b, c, d, size @ ..]: [u8; 8]) -> Self {
        Self { id: [a, b, c, d], size: u32::from_le_bytes(size).into() }
    }

    fn read(input: &mut impl Read) -> io::Result<Self> {
        let mut bytes = [0; 8];
        input.read_exact(&mut bytes)?;
        Ok(Self::parse(bytes))
    }

    /// Whether this is really a chunk's header, and not more samples after a size that is too small.
    fn is_plausible(&self) -> bool {
        let is_text = self.id.iter().all(|&byte| byte.is_ascii_alphanumeric() || b" _".contains(&byte));
        &self.id == b"data" || is_text && self.size <= MAX_METADATA_BYTES
    }

    fn padded_size(&self) -> u64 {
        self.size + self.size % 2
    }

    fn body(&self, input: &mut impl Read) -> io::Result<Vec<u8>> {
        let mut body = Vec::new();
        input.take(self.padded_size()).read_to_end(&mut body)?;
        body.truncate(self.size as usize);
        Ok(body)
    }
}

/// Reads up to the samples. `file` gives the path and length, unless the input is a pipe.
pub(super) fn open(mut input: ByteSource, file: Option<(&Path, u64)>, named: &Facts) -> Result<Container> {
    let mut riff = [0; 12];
    input.read_exact(&mut riff).ok().context(TRUNCATED)?;
    ensure!(riff.ends_with(b"WAVE"), "it is a RIFF file, but not sound; convert it to WAV");
    let (mut facts, mut kiwi) = (Facts::default(), KiwiStamps::default());
    let (mut format, mut long_size, mut offset) = (None, None, riff.len() as u64);
    for _ in 0..MAX_CHUNKS {
        let chunk = Chunk::read(&mut input).ok().context(TRUNCATED)?;
        offset += 8;
        if &chunk.id == b"data" {
            let format: Format = format.context("its header is damaged: the samples come before their format")?;
            let present = file.map(|(_, bytes)| bytes.saturating_sub(offset));
            let size = long_size.or(Some(chunk.size).filter(|&size| size < UNKNOWN_SIZE || present >= Some(size)));
            if let (Some((path, _)), Some(size)) = (file, size) {
                // What follows the samples is optional, so damage there is no reason to give up.
                let _ = read_trailing_chunks(path, offset, size, format, named, &mut facts, &mut kiwi);
            }
            kiwi.apply(named, &mut facts);
            let data = Data { input: input.take(size.unwrap_or(u64::MAX)), size, held: Cursor::default() };
            return Ok(Container::new(format, facts, Box::new(data), present));
        }
        ensure!(chunk.size <= MAX_METADATA_BYTES, "its header is damaged: a chunk is over the limit of 16 MiB");
        let body = chunk.body(&mut input)?;
        ensure!(body.len() as u64 == chunk.size, TRUNCATED);
        offset += chunk.padded_size();
        match &chunk.id {
            b"fmt " => format = Some(read_format(&body, &mut facts)?),
            b"ds64" => long_size = body.get(8..).and_then(<[u8]>::first_chunk).map(|&size| u64::from_le_bytes(size)),
            b"kiwi" => kiwi.add(&body, 0),
            id => auxi::read_chunk(id, &body, named, &mut facts),
        }
    }
    bail!("its header is damaged: there are no samples in its first {MAX_CHUNKS} chunks")
}

fn read_format(body: &[u8], facts: &mut Facts) -> Result<Format> {
    const EXTENSIBLE: usize = 0xFFFE;
    let field = |at: usize| match body.get(at..at + 2) {
        Some(&[low, high]) => Ok(usize::from(u16::from_le_bytes([low, high]))),
        _ => bail!("its header is damaged: the format is incomplete"),
    };
    let tag = if field(0)? == EXTENSIBLE { field(24)? } else { field(0)? };
    let (tracks, bits) = (field(2)?, field(14)?);
    ensure!((1..=MAX_TRACKS).contains(&tracks), "it claims {tracks} tracks, and 1 to {MAX_TRACKS} can be read");
    let number = match (tag, bits.div_ceil(8)) {
        (1, 1) => Number::U8,
        (1, 2) => Number::I16,
        (1, 3) => Number::I24,
        (1, 4) => Number::I32,
        (3, 4) => Number::F32,
        (3, 8) => Number::F64,
        _ => bail!("its encoding (type {tag}, {bits} bits) is not supported; convert it to PCM, with sox for instance"),
    };
    facts.rate_hz = Some((field(4)? | field(6)? << 16) as f64);
    Ok(Format::new(number, Layout::Track { index: 0, of: tracks }))
}

/// Reads the metadata after the first samples, which start at `offset` and take `size` bytes.
fn read_trailing_chunks(
    path: &Path,
    offset: u64,
    size: u64,
    format: Format,
    named: &Facts,
    facts: &mut Facts,
    kiwi: &mut KiwiStamps,
) -> io::Result<()> {
    let mut file = BufReader::new(File::open(path)?);
    file.seek(SeekFrom::Start(offset.saturating_add(size).saturating_add(size % 2)))?;
    let mut data_bytes = size;
    for _ in 0..MAX_CHUNKS {
        let chunk = Chunk::read(&mut file)?;
        match &chunk.id {
            _ if !chunk.is_plausible() => break,
            b"data" => {
                data_bytes += chunk.size;
                file.seek_relative(chunk.padded_size() as i64)?;
            }
            b"kiwi" => kiwi.add(&chunk.body(&mut file)?, data_bytes / format.frame_bytes() as u64),
            id => auxi::read_chunk(id, &chunk.body(&mut file)?, named, facts),
        }
    }
    Ok(())
}

/// The samples of every `data` chunk, and whatever follows one without being a chunk.
struct Data {
    input: Take<ByteSource>,
    /// The size of the current chunk; `None` if it runs to the end of the input.
    size: Option<u64>,
    /// Samples that were read in the hope of a chunk's header.
    held: Cursor<Vec<u8>>,
}

impl Data {
    /// Moves on from the end of a `data` chunk to the next samples.
    fn advance(&mut self, size: u64) -> io::Result<()> {
        let input = self.input.get_mut();
        let mut padding = size as usize % 2;
        loop {
            let mut bytes = [0; 9];
            let (len, _) = read_fully(input, &mut bytes[..padding + 8]);
            match bytes[padding.min(len)..len].try_into().map(Chunk::parse) {
                Ok(chunk) if &chunk.id == b"data" => {
                    self.size = Some(chunk.size);
                    self.input.set_limit(chunk.size);
                    return Ok(());
                }
                Ok(chunk) if chunk.is_plausible() => drop(chunk.body(input)?),
                _ => {
                    self.held = Cursor::new(if len > padding { bytes[..len].to_vec() } else { Vec::new() });
                    self.size = None;
                    self.input.set_limit(u64::MAX);
                    return Ok(());
                }
            }
            padding = 0;
        }
    }
}

impl Read for Data {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while let (Some(size), 0) = (self.size, self.input.limit()) {
            self.advance(size)?;
        }
        match self.size {
            Some(_) => Exact(&mut self.input).read(buffer),
            None => (&mut self.held).chain(&mut self.input).read(buffer),
        }
    }
}

/// A reader of a stated length, which fails if its input ends sooner.
pub(super) struct Exact<T>(pub T);

impl<T: std::borrow::BorrowMut<Take<ByteSource>>> Read for Exact<T> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let input = self.0.borrow_mut();
        match input.read(buffer)? {
            0 if input.limit() > 0 && !buffer.is_empty() => Err(io::ErrorKind::UnexpectedEof.into()),
            len => Ok(len),
        }
    }
}
