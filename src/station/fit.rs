//! Chooses a radio's centre so that its channels lie where it hears best.

use std::ops::RangeInclusive;

use anyhow::{Result, bail};

use crate::dsp::format::Sampling;
use crate::plumbing::text::listed;
use crate::plumbing::units::{Hz, rate_text};
use crate::slot::{ChannelPlan, ModeChannel, StreamSpec};

/// Most radios are flat and free of aliases over this share of their rate.
pub(super) const GOOD_SHARE: f64 = 0.8;
/// Beyond this share a channel is refused.
pub(super) const MAX_SHARE: f64 = 0.96;
/// Channels are kept this far from the spike and the hum at the centre.
const CENTRE_CLEARANCE_HZ: f64 = 5e3;
/// Centres are whole multiples of this, which every tuner can be asked for.
const CENTRE_STEP_HZ: f64 = 1e3;

fn mode_channels(channels: &[ChannelPlan]) -> impl Iterator<Item = &ModeChannel> {
    channels.iter().flat_map(|channel| &channel.mode_channels)
}

fn spans_hz(channels: &[ChannelPlan]) -> Vec<RangeInclusive<f64>> {
    mode_channels(channels).map(ModeChannel::span_hz).collect()
}

fn extent_hz(spans_hz: &[RangeInclusive<f64>]) -> (f64, f64) {
    let widen = |(low, high): (f64, f64), span: &RangeInclusive<f64>| (low.min(*span.start()), high.max(*span.end()));
    spans_hz.iter().fold((f64::INFINITY, f64::NEG_INFINITY), widen)
}

/// The width of the IQ that holds these channels: around a given centre, or the best one.
pub(super) fn width_hz(channels: &[ChannelPlan], centre_hz: Option<f64>) -> f64 {
    match (extent_hz(&spans_hz(channels)), centre_hz) {
        ((low_hz, high_hz), Some(centre_hz)) => 2.0 * (centre_hz - low_hz).max(high_hz - centre_hz),
        ((low_hz, high_hz), None) => high_hz - low_hz + 2.0 * CENTRE_CLEARANCE_HZ,
    }
}

/// A centre for IQ at this rate that takes in as many channels as can be. If there is room, none lies on the centre
/// itself or on the mirror image of a channel, where an imperfect mixer would put false signals. `exact` gives
/// the nearest frequency that the radio can be tuned to.
pub(super) fn centre_hz(channels: &[ChannelPlan], rate_hz: f64, exact: impl Fn(f64) -> f64) -> f64 {
    let all_hz = spans_hz(channels);
    let from = |first: &RangeInclusive<f64>| -> Vec<_> {
        let reach_hz = *first.start()..=first.start() + MAX_SHARE * rate_hz - CENTRE_STEP_HZ;
        all_hz.iter().filter(|span| reach_hz.contains(span.start()) && reach_hz.contains(span.end())).cloned().collect()
    };
    let spans_hz =
        all_hz.iter().rev().map(from).max_by_key(Vec::len).filter(|most| !most.is_empty()).unwrap_or(all_hz.clone());
    let (low_hz, high_hz) = extent_hz(&spans_hz);
    let middle_hz = ((low_hz + high_hz) / (2.0 * CENTRE_STEP_HZ)).round() * CENTRE_STEP_HZ;
    let room_hz = (MAX_SHARE * rate_hz - (high_hz - low_hz) - CENTRE_STEP_HZ) / 2.0;
    let is_clear = |&centre_hz: &f64| {
        let meets =
            |low_hz: f64, high_hz: f64| spans_hz.iter().any(|span| *span.start() < high_hz && low_hz < *span.end());
        !meets(centre_hz - CENTRE_CLEARANCE_HZ, centre_hz + CENTRE_CLEARANCE_HZ)
            && !spans_hz.iter().any(|span| meets(2.0 * centre_hz - span.end(), 2.0 * centre_hz - span.start()))
    };
    let steps = (1..=(room_hz / CENTRE_STEP_HZ).min(200.0) as i32).flat_map(|step| [step, -step]);
    let candidates_hz = [0].into_iter().chain(steps).map(|step| exact(middle_hz + f64::from(step) * CENTRE_STEP_HZ));
    candidates_hz.filter(|centre_hz| (centre_hz - middle_hz).abs() <= room_hz).find(is_clear).unwrap_or(middle_hz)
}

fn held_hz(stream: StreamSpec) -> RangeInclusive<f64> {
    let span_hz = stream.sampling.span_hz(MAX_SHARE * stream.rate_hz);
    stream.centre_hz + span_hz.start()..=stream.centre_hz + span_hz.end()
}

pub(super) fn is_held(channel: &ModeChannel, stream: StreamSpec) -> bool {
    // A transceiver's audio cannot be widened for the Moon's Doppler shift.
    let span_hz =
        ModeChannel { moon: channel.moon.filter(|_| stream.sampling == Sampling::Complex), ..*channel }.span_hz();
    [span_hz.start(), span_hz.end()].into_iter().all(|hz| held_hz(stream).contains(hz))
}

/// What a stream covers, for people to read.
pub(super) fn coverage(stream: StreamSpec) -> String {
    let (low_hz, high_hz) = held_hz(stream).into_inner();
    format!("at {} the radio covers {} to {}", rate_text(stream.rate_hz), Hz(low_hz.max(0.0)), Hz(high_hz))
}

/// Fails, naming the bands, unless the stream holds every channel.
pub(super) fn verify(channels: &[ChannelPlan], stream: StreamSpec) -> Result<()> {
    let name = |outsider: &ModeChannel| {
        let mut of_band = mode_channels(channels).filter(|other| other.band() == outsider.band());
        match outsider.band() {
            Some(band) if !of_band.any(|other| is_held(other, stream)) => band.to_string(),
            _ => format!("{} at {}", outsider.mode, Hz(outsider.dial_hz.unwrap_or(0) as f64)),
        }
    };
    let mut names: Vec<_> = mode_channels(channels).filter(|channel| !is_held(channel, stream)).map(name).collect();
    names.dedup();
    if names.is_empty() {
        return Ok(());
    }
    bail!(
        "{} {} not fit: {}; take fewer bands, change sample_rate or center_hz, or take turns with hop = \"list\"",
        listed(&names),
        if names.len() == 1 { "does" } else { "do" },
        coverage(stream),
    )
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::dsp::format::Sampling;
    use crate::modes::Mode;

    fn ft8(dials_hz: &[u64]) -> Vec<ChannelPlan> {
        ChannelPlan::gather(dials_hz.iter().map(|&hz| ModeChannel::new(Some(hz), Mode::FT8, Mode::FT8.passband())))
    }

    #[test]
    fn no_channel_lies_on_the_centre_or_on_an_image() {
        for dials_hz in [&[14_074_000][..], &[14_074_000, 14_090_000], &[7_074_000, 10_136_000, 14_074_000]] {
            let channels = ft8(dials_hz);
            let stream =
                StreamSpec { rate_hz: 8e6, sampling: Sampling::Complex, centre_hz: centre_hz(&channels, 8e6, |hz| hz) };
            verify(&channels, stream).unwrap();
            let offsets_hz: Vec<f64> = dials_hz.iter().map(|&hz| hz as f64 + 2050.0 - stream.centre_hz).collect();
            assert!(offsets_hz.iter().all(|a| a.abs() >= 6950.0 && offsets_hz.iter().all(|b| (a + b).abs() >= 3900.0)));
        }
    }

    #[test]
    fn only_the_bands_that_stand_apart_are_named() {
        let channels = ft8(&[1_840_000, 10_136_000, 14_074_000, 18_100_000, 50_313_000]);
        let stream =
            StreamSpec { rate_hz: 10e6, sampling: Sampling::Complex, centre_hz: centre_hz(&channels, 10e6, |hz| hz) };
        let message = verify(&channels, stream).unwrap_err().to_string();
        assert!(message.starts_with("160m, 6m do not fit: at 10 MS/s"), "{message}");
    }
}
