//! Opens a radio as the station would, and listens for a moment.

use std::time::Instant;

use anyhow::{Context, Result, anyhow, ensure};

use super::capture::{STALL, no_samples};
use super::wiring::{Opened, RadioPlan, Running};
use crate::radio::{Caveat, Delivery, Radio, Source};

/// So much of each stream is taken, after it has settled.
const LISTENING_S: f64 = 0.2;

/// The outcome for each of the radio's streams.
pub(crate) fn run(plan: &RadioPlan) -> Vec<Result<Running>> {
    let opened = plan.open().and_then(|Opened { mut radio, mut streams }| {
        // What is read from a pipe would be lost to the station, and a recording has nothing to prove.
        if plan.source.is_tunable() || matches!(plan.source, Source::SoundCard(_)) {
            for running in streams.iter_mut().flatten() {
                listen(radio.as_mut(), running, &plan.source).with_context(|| plan.source.to_string())?;
            }
        }
        Ok(streams)
    });
    opened.unwrap_or_else(|error| plan.streams.iter().map(|_| Err(anyhow!("{error:#}"))).collect())
}

fn listen(radio: &mut dyn Radio, running: &mut Running, source: &Source) -> Result<()> {
    let (started, mut heard, mut values) = (running.started, Instant::now(), Vec::new());
    let (mut left_s, mut varies) = (started.settle_s + LISTENING_S, false);
    while left_s > 0.0 {
        match radio.read()? {
            Delivery::Samples(block, bytes) if block.channel == running.channel() => {
                started.format.decode(bytes, &mut values);
                varies |= values.iter().zip(values.iter().skip(2)).any(|(a, b)| a != b);
                left_s -= (bytes.len() / started.format.frame_bytes()) as f64 / started.rate_hz;
                heard = Instant::now();
            }
            _ => ensure!(heard.elapsed() <= STALL, no_samples(source)),
        }
    }
    if !varies {
        running
            .setup
            .caveats
            .push(Caveat::Fault("its samples are all alike (zeros or DC), so nothing is received".into()));
    }
    Ok(())
}
