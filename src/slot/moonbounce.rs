//! Takes this station's half of the lunar Doppler shift out of a channel.
//!
//! On the microwave bands the shift is many times a passband. So the channel is cut wide enough to hold the passband
//! wherever the Moon puts it, and each slot is narrowed to that place before it is decoded.

use std::f64::consts::TAU;

use num_complex::Complex32;

use crate::channelizer::{Channel, Channelizer, Sampling};
use crate::decode::Slot;
use crate::dsp::samples::restore_gaps;
use crate::ham::moon::{Moon, Tracker};
use crate::modes::Passband;
use crate::plumbing::units::{unix_s, utc};

/// The shift is worked out this often, and taken to change steadily in between.
const KNOT_S: f64 = 2.0;

/// The audio that a channel must hold for [`corrected`] to find `passband` in it.
pub(super) fn widened(passband: Passband, moon: Option<Tracker>) -> Passband {
    let room_hz = moon.filter(|moon| moon.removes_doppler).map_or(0.0, |moon| moon.max_doppler_hz().ceil());
    Passband { low_hz: passband.low_hz - room_hz, high_hz: passband.high_hz + room_hz }
}

/// The Moon in the middle of a slot.
pub(super) fn view(slot: &Slot, moon: Option<Tracker>) -> Option<Moon> {
    moon.map(|moon| moon.at(utc(middle_s(slot))))
}

/// `passband` as a listener on the Moon would have heard it, if the channel asks for that.
pub(super) fn corrected(slot: Slot, passband: Passband, moon: Option<Tracker>) -> Slot {
    let Some(moon) = moon.filter(|moon| moon.removes_doppler) else { return slot };
    let steady_hz = moon.doppler_hz(middle_s(&slot));
    let mut samples = narrowed(&slot, passband.centre_hz() + steady_hz, passband.rate_hz());

    let first_s = unix_s(slot.start) + slot.mode.window_s().start;
    let residue_hz = |knot: usize| moon.doppler_hz(first_s + knot as f64 * KNOT_S) - steady_hz;
    let mut turns = 0.0f64;
    for (knot, stretch) in samples.chunks_mut((KNOT_S * passband.rate_hz()) as usize).enumerate() {
        let (from_hz, to_hz) = (residue_hz(knot), residue_hz(knot + 1));
        for (index, sample) in stretch.iter_mut().enumerate() {
            *sample *= Complex32::cis((-TAU * turns.fract()) as f32);
            turns += (from_hz + (to_hz - from_hz) * index as f64 / (KNOT_S * passband.rate_hz())) / passband.rate_hz();
        }
    }
    Slot { passband, samples, ..slot }
}

fn middle_s(slot: &Slot) -> f64 {
    unix_s(slot.start) + slot.mode.period_s() / 2.0
}

/// The slot's samples around another audio frequency. Gaps stay zero, as does all if the slot does not reach so far.
fn narrowed(slot: &Slot, centre_hz: f64, rate_hz: f64) -> Vec<Complex32> {
    let wide_hz = slot.passband.rate_hz();
    let channel = Channel::new(centre_hz - slot.passband.centre_hz(), rate_hz);
    let mut samples = Vec::new();
    if let Ok(mut channelizer) = Channelizer::new(wide_hz, Sampling::Complex, &[channel]) {
        channelizer.push(bytemuck::cast_slice(&slot.samples), |_, narrow| samples.extend_from_slice(narrow));
        channelizer.finish(|_, narrow| samples.extend_from_slice(narrow));
    }
    samples.resize((slot.samples.len() as f64 * rate_hz / wide_hz) as usize, Complex32::ZERO);
    restore_gaps(&mut samples, &slot.samples, wide_hz / rate_hz);
    samples
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::ham::moon::Moonbounce;
    use crate::modes::Mode;

    #[test]
    fn a_carrier_from_the_moon_comes_out_steady_on_every_band() {
        const AUDIO_HZ: f64 = 1000.0;
        let (mode, start) = (Mode::FT8, "2026-03-14T10:00:00Z".parse().unwrap());
        for dial_hz in [144_120_000, 1_296_065_000, 10_368_200_000] {
            let moon = Moonbounce::RemoveDoppler.tracker(&"JO62qm".parse().unwrap(), dial_hz);
            let passband = widened(mode.passband(), moon);
            let (window_s, rate_hz) = (mode.window_s(), passband.rate_hz());
            let [first_hz, last_hz] =
                [window_s.start, window_s.end].map(|s| moon.unwrap().doppler_hz(unix_s(start) + s));
            let length_s = window_s.end - window_s.start;
            let carrier = |index: usize| {
                let seconds = index as f64 / rate_hz;
                let mean_hz =
                    AUDIO_HZ - passband.centre_hz() + first_hz + (last_hz - first_hz) * seconds / length_s / 2.0;
                Complex32::cis((TAU * (mean_hz * seconds).fract()) as f32)
            };
            let samples = (0..(length_s * rate_hz) as usize).map(carrier).collect();
            let slot = Slot { mode, start, dial_hz: Some(dial_hz), passband, receiver: "".into(), samples };
            let slot = corrected(slot, mode.passband(), moon);

            assert_eq!(slot.passband, mode.passband());
            let turns_a_sample = (AUDIO_HZ - slot.passband.centre_hz()) / slot.passband.rate_hz();
            let steady = |index: usize| Complex32::cis((-TAU * (turns_a_sample * index as f64).fract()) as f32);
            let sum: Complex32 = slot.samples.iter().enumerate().map(|(index, sample)| sample * steady(index)).sum();
            assert!(sum.norm() > 0.99 * slot.samples.len() as f32, "{dial_hz}: {first_hz} Hz, {sum}");
        }
    }
}
