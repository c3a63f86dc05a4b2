//! FLAC files, unpacked a block at a time.

use std::io::{self, Cursor, Read};

use anyhow::{Context, Result};
use claxon::{FlacReader, FlacReaderOptions};

use super::{ByteSource, Container, Facts};
use crate::dsp::format::{Format, Layout, Number};

pub(super) fn open(input: ByteSource) -> Result<Container> {
    let options = FlacReaderOptions { metadata_only: false, read_vorbis_comment: false };
    let reader = FlacReader::new_ext(input, options).context("its FLAC header is damaged; copy it again")?;
    let info = reader.streaminfo();
    let format = Format::new(Number::I32, Layout::Track { index: 0, of: info.channels as usize });
    let facts = Facts { rate_hz: Some(info.sample_rate.into()), ..Facts::default() };
    let data_bytes = info.samples.map(|samples| samples * format.frame_bytes() as u64);
    let data = Unpacker { reader, missing: info.samples.unwrap_or(0), block: Vec::new(), bytes: Cursor::default() };
    Ok(Container::new(format, facts, Box::new(data), data_bytes))
}

/// Gives the samples as interleaved 32-bit integers.
struct Unpacker {
    reader: FlacReader<ByteSource>,
    /// Samples that the header promises and that have not come yet.
    missing: u64,
    block: Vec<i32>,
    bytes: Cursor<Vec<u8>>,
}

impl Unpacker {
    fn unpack_block(&mut self) -> io::Result<()> {
        let info = self.reader.streaminfo();
        let block = match self.reader.blocks().read_next_or_eof(std::mem::take(&mut self.block)) {
            Ok(Some(block)) if block.channels() == info.channels => block,
            Ok(Some(_)) => return Err(io::Error::other("the number of tracks changes")),
            Ok(None) if self.missing > 0 => return Err(io::ErrorKind::UnexpectedEof.into()),
            Ok(None) => return Ok(()),
            Err(claxon::Error::IoError(error)) => return Err(error),
            Err(error) => return Err(io::Error::other(error)),
        };
        let values = (0..block.duration()).flat_map(|n| (0..info.channels).map(move |track| (track, n)));
        let bytes = values.flat_map(|(track, n)| (block.sample(track, n) << (32 - info.bits_per_sample)).to_le_bytes());
        self.bytes = Cursor::new(bytes.collect());
        self.missing = self.missing.saturating_sub(block.duration().into());
        self.block = block.into_buffer();
        Ok(())
    }
}

impl Read for Unpacker {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.bytes.position() == self.bytes.get_ref().len() as u64 {
            self.unpack_block()?;
        }
        self.bytes.read(buffer)
    }
}
