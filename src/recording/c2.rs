//! wsprd's `.c2` files: one two-minute slot of complex baseband.

use std::io::Read;

use anyhow::{Context, Result, ensure};

use super::wav::Exact;
use super::{ByteSource, Container, Facts};
use crate::dsp::format::{Format, Layout, Number};

/// The audio frequency at 0 Hz of the baseband.
pub(super) const CENTRE_HZ: f64 = 1500.0;
const RATE_HZ: f64 = 375.0;
const DATA_BYTES: u64 = 45_000 * 8;

pub(super) fn open(mut input: ByteSource) -> Result<Container> {
    let (mut name, mut minutes, mut dial_mhz) = ([0; 14], [0; 4], [0; 8]);
    for field in [&mut name[..], &mut minutes, &mut dial_mhz] {
        input.read_exact(field).context("it is truncated within its header; copy it again")?;
    }
    let dial_hz = (f64::from_le_bytes(dial_mhz) * 1e6).round();
    ensure!(
        i32::from_le_bytes(minutes) == 2 && (0.0..1e12).contains(&dial_hz),
        "it is not a two-minute .c2 file as wsprd writes them; other programs' .c2 files cannot be read"
    );
    // The file holds I and -Q. Swapping the two mirrors the spectrum back, at the price of a constant phase.
    let format = Format::new(Number::F32, Layout::Qi);
    let facts = Facts { rate_hz: Some(RATE_HZ), ..Facts::default() };
    let data = Box::new(Exact(input.take(DATA_BYTES)));
    Ok(Container { dial_hz: Some(dial_hz), ..Container::new(format, facts, data, Some(DATA_BYTES)) })
}
