//! Listens to a radio for a moment, to see that it gives samples.

use std::time::Instant;

use anyhow::{Result, ensure};

use super::capture::{STALL, no_samples};
use super::tuner::Tuner;
use crate::radio::{Caveat, Delivery, Radio, Source};

/// So much of the stream is taken, after it has settled.
const LISTENING_S: f64 = 0.2;

/// Fails if a stream gives no samples, and objects if they are no reception.
pub(crate) fn listen_briefly(radio: &mut dyn Radio, stream: &impl Tuner, source: &Source) -> Result<Option<Caveat>> {
    let (started, mut heard, mut values) = (stream.started(), Instant::now(), Vec::new());
    let (mut left_s, mut varies) = (started.settle_s + LISTENING_S, false);
    while left_s > 0.0 {
        match radio.read()? {
            Delivery::Samples(block, bytes) if block.channel == stream.channel() => {
                started.format.decode(bytes, &mut values);
                varies |= values.iter().zip(values.iter().skip(2)).any(|(a, b)| a != b);
                left_s -= (bytes.len() / started.format.frame_bytes()) as f64 / started.rate_hz;
                heard = Instant::now();
            }
            _ => ensure!(heard.elapsed() <= STALL, no_samples(source)),
        }
    }
    Ok((!varies).then(|| Caveat::Fault("its samples are all alike (zeros or DC), so nothing is received".to_owned())))
}
