//! Where samples come from: radios, streams and recordings, and the clock that ties them to UTC.

pub(crate) mod format;
pub(crate) mod recording;
pub(crate) mod timeline;

use std::io::{self, Read};
use std::ops::RangeInclusive;

/// The sample rates that any source may have; the top is above that of any direct-sampling receiver.
pub(crate) const RATES_HZ: RangeInclusive<f64> = 375.0..=500e6;

/// Reads until the buffer is full, the input ends or it fails, and gives the length read together with the failure.
fn read_fully(input: &mut (impl Read + ?Sized), buffer: &mut [u8]) -> (usize, Option<io::Error>) {
    let mut len = 0;
    while len < buffer.len() {
        match input.read(&mut buffer[len..]) {
            Ok(0) => break,
            Ok(more) => len += more,
            Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
            Err(error) => return (len, Some(error)),
        }
    }
    (len, None)
}
