//! The channelizer's promises, as properties of tones and pulses.

use std::f64::consts::TAU;

use num_complex::Complex64;

use super::*;

/// Rates of real devices and files; the last two stand for a rate corrected by some ppm.
const STREAMS: [(f64, Sampling); 10] = [
    (12_000.0, Sampling::Real),
    (11_025.0, Sampling::Real),
    (44_100.0, Sampling::Real),
    (192_000.0, Sampling::Complex),
    (912_000.0, Sampling::Complex),
    (2_048_000.0, Sampling::Complex),
    (2_500_000.0, Sampling::Complex),
    (8_100_000.0, Sampling::Real),
    (12_001.135, Sampling::Complex),
    (768_033.7, Sampling::Complex),
];

fn tones(rate_hz: f64, sampling: Sampling, seconds: f64, tones_hz: &[f64]) -> Vec<f32> {
    let steps: Vec<_> = tones_hz.iter().map(|hz| Complex64::cis(TAU * hz / rate_hz)).collect();
    let mut phasors = vec![Complex64::ONE; steps.len()];
    let mut values = Vec::new();
    for _ in 0..(rate_hz * seconds) as usize {
        let sum: Complex64 = phasors.iter().sum();
        values.extend(&[sum.re as f32, sum.im as f32][..sampling.width()]);
        phasors.iter_mut().zip(&steps).for_each(|(phasor, step)| *phasor *= step);
    }
    values
}

fn run(channelizer: &mut Channelizer, values: &[f32], piece_len: usize, channels: usize) -> Vec<Vec<Complex32>> {
    let mut outputs = vec![Vec::new(); channels];
    let mut sink = |channel: usize, samples: &[Complex32]| outputs[channel].extend_from_slice(samples);
    values.chunks(piece_len).for_each(|piece| channelizer.push(piece, &mut sink));
    channelizer.finish(sink);
    outputs
}

/// The largest distance from the ideal tones, in dB, away from the ends of the stream.
fn worst_error_db(output: &[Complex32], channel: Channel, tones_hz: &[f64]) -> f64 {
    let ideal = |n: usize| -> Complex64 {
        tones_hz.iter().map(|hz| Complex64::cis(TAU * (hz - channel.centre_hz) * n as f64 / channel.rate_hz)).sum()
    };
    let error = |n: usize| (Complex64::new(output[n].re.into(), output[n].im.into()) - ideal(n)).norm();
    20.0 * (80..output.len() - 80).map(error).reduce(f64::max).unwrap().log10()
}

/// Matching a tone sample for sample shows at once that gain, frequency, time and phase are right.
#[test]
fn tones_in_the_passband_come_out_exactly() {
    for (rate_hz, sampling) in STREAMS {
        let centre_hz = (0.2493 * rate_hz).round();
        for channel in [Channel::new(centre_hz, 6000.0), Channel::new(centre_hz + 0.3, 375.0)] {
            let tones_hz = [-0.4, 0.123, 0.4].map(|fraction| centre_hz + fraction * channel.rate_hz);
            let seconds = if rate_hz > 1e6 { 500.0 } else { 1500.0 } / channel.rate_hz;
            let mut channelizer = Channelizer::new(rate_hz, sampling, &[channel, Channel::new(0.0, 6000.0)]).unwrap();
            let output = &run(&mut channelizer, &tones(rate_hz, sampling, seconds, &tones_hz), 9973, 2)[0];
            let error_db = worst_error_db(output, channel, &tones_hz);
            assert!(error_db < -95.0, "{error_db:.1} dB at {rate_hz} S/s in {channel:?}");
        }
    }
}

/// A tone meets channels at every distance that could alias: just past the edge, whole channel rates away, whole
/// subbands away, and at its mirror image.
#[test]
fn aliases_and_the_other_sideband_are_100_db_down() {
    let streams = [(10e6, Sampling::Complex), (64.8e6, Sampling::Real)];
    for (rate_hz, sampling) in STREAMS.into_iter().filter(|stream| stream.0 > 40e3).chain(streams) {
        let bank = Bank::new(rate_hz, sampling, 6000.0);
        let subband_hz = bank.map_or(12_000.0, |bank| bank.subband_rate_hz());
        // The worst place for a channel is midway between two subbands.
        for tone_hz in [0.0, 0.24, 0.26, 0.31].map(|part| subband_hz * (part + (0.2 * rate_hz / subband_hz).round())) {
            let near = [3001.0, 3600.0, 6000.0, 12_000.0];
            let far = [1.0, 2.0, 3.0].into_iter().flat_map(|n| [-2400.0, 0.0, 2400.0].map(|hz| n * subband_hz + hz));
            let channels: Vec<_> = (near.into_iter().chain(far))
                .flat_map(|distance_hz| [tone_hz - distance_hz, tone_hz + distance_hz])
                .chain([-tone_hz])
                .filter(|hz| sampling.span_hz(rate_hz).contains(hz))
                .map(|hz| Channel::new(hz, 6000.0))
                .collect();
            let mut channelizer = Channelizer::new(rate_hz, sampling, &channels).unwrap();
            let outputs = run(&mut channelizer, &tones(rate_hz, sampling, 0.04, &[tone_hz]), 1 << 20, channels.len());
            for (output, channel) in outputs.iter().zip(channels) {
                let leak_db = worst_error_db(output, channel, &[]);
                assert!(leak_db < -100.0, "{leak_db:.1} dB from {tone_hz} Hz at {rate_hz} S/s in {channel:?}");
            }
        }
    }
}

#[test]
fn a_pulse_comes_out_at_its_own_time() {
    for (rate_hz, sampling) in STREAMS {
        let mut values = vec![0.0; (0.5 * rate_hz) as usize * sampling.width()];
        values[(0.32 * rate_hz) as usize * sampling.width()] = 1.0;
        let channels = [Channel::new(3000.0, 6000.0), Channel::new(1500.0, 375.0)];
        let outputs = run(&mut Channelizer::new(rate_hz, sampling, &channels).unwrap(), &values, 4096, 2);
        for (output, channel) in outputs.iter().zip(channels) {
            let peak = (0..output.len()).max_by(|&a, &b| output[a].norm().total_cmp(&output[b].norm())).unwrap();
            assert_eq!(peak as f64, (0.32 * channel.rate_hz).round(), "at {rate_hz} S/s");
        }
    }
}

#[test]
fn output_does_not_depend_on_how_the_input_is_cut_or_on_earlier_streams() {
    let values = tones(912e3, Sampling::Complex, 0.3, &[100_700.0]);
    let mut channelizer = Channelizer::new(912e3, Sampling::Complex, &[Channel::new(100e3, 6000.0)]).unwrap();
    let whole = run(&mut channelizer, &values, values.len(), 1);
    assert_eq!(whole[0].len(), 1800);
    assert_eq!(run(&mut channelizer, &values, 7, 1), whole);
}

#[test]
fn impossible_channels_are_refused() {
    let refusal = |rate_hz, channel| Channelizer::new(rate_hz, Sampling::Real, &[channel]).err();
    assert_eq!(refusal(12e3, Channel::new(-1.0, 375.0)), Some(ChannelError::Outside(-1.0)));
    for (rate_hz, channel_hz) in [(0.0, 375.0), (f64::NAN, 375.0), (f64::INFINITY, 375.0), (12e3, 0.0), (1e9, 1.0)] {
        assert!(matches!(refusal(rate_hz, Channel::new(0.0, channel_hz)), Some(ChannelError::Rate { .. })));
    }
}
