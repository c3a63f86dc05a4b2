//! The channelizer beside a plain overlap-save one: CPU time for a second of the stream, and the worst leak.
//!
//! Run with `cargo bench --bench channelizer`.

use std::f64::consts::{PI, TAU};
use std::hint::black_box;
use std::sync::Arc;

use bandskim::{Channel, Channelizer, Sampling};
use num_complex::{Complex32, Complex64};
use realfft::{RealFftPlanner, RealToComplex};
use rustfft::{Fft, FftPlanner};
use rustix::time::{ClockId, clock_gettime};

const BLOCK_S: f64 = 0.02;
const WIDE_HZ: f64 = 6000.0;
const NARROW_HZ: f64 = 375.0;
/// The best of these many runs counts, each of 1.4 s of the stream.
const RUNS: usize = 5;
const BLOCKS_PER_RUN: usize = 70;

/// Dials in kHz, for two wide channels and a narrow one in each row. The first sixteen lie within 10 MHz.
const DIALS_KHZ: [[f64; 3]; 12] = [
    [7074.0, 7047.5, 7038.6],
    [10_136.0, 10_140.0, 10_138.7],
    [14_074.0, 14_080.0, 14_095.6],
    [5357.0, 5362.0, 5287.2],
    [7056.0, 14_090.0, 13_553.9],
    [10_131.0, 3575.0, 3568.6],
    [1840.0, 3573.0, 1836.6],
    [18_100.0, 18_104.0, 18_104.6],
    [21_074.0, 21_140.0, 21_094.6],
    [24_915.0, 24_919.0, 24_924.6],
    [28_074.0, 28_180.0, 28_124.6],
    [474.2, 136.0, 136.0],
];

type Sink<'a> = &'a mut dyn FnMut(usize, &[Complex32]);

enum Forward {
    Complex(Arc<dyn Fft<f32>>),
    Real(Arc<dyn RealToComplex<f32>>),
}

/// One large transform for each 20 ms, with a quarter of that again as overlap, and a small inverse for each channel.
///
/// That overlap allows no filter sharper than about a kilohertz, so every channel comes out at 6 kS/s. The further
/// decimation that narrow ones would need, and the fine tuning, are not charged to it.
struct OverlapSave {
    forward: Forward,
    inverse: Arc<dyn Fft<f32>>,
    first_bins: Vec<usize>,
    response: Vec<f32>,
    overlap: Vec<f32>,
    input: Vec<f32>,
    spectrum: Vec<Complex32>,
    scratch: Vec<Complex32>,
    output: Vec<Complex32>,
}

impl OverlapSave {
    fn new(rate_hz: f64, sampling: Sampling, channels: &[Channel]) -> Self {
        let (len, bins) = ((1.25 * BLOCK_S * rate_hz) as usize, (1.25 * BLOCK_S * WIDE_HZ) as usize);
        let (forward, width, spectrum_len) = match sampling {
            Sampling::Real => (Forward::Real(RealFftPlanner::new().plan_fft_forward(len)), 1, len / 2 + 1),
            _ => (Forward::Complex(FftPlanner::new().plan_fft_forward(len)), 2, len),
        };
        let first_bin =
            |channel: &Channel| ((channel.centre_hz - WIDE_HZ / 2.0).rem_euclid(rate_hz) * 1.25 * BLOCK_S) as usize;
        // A windowed sinc as long as the overlap, which is a fifth of the inverse transform.
        let half_taps = bins as i32 / 10;
        let window =
            |x: f64| 0.355_768 + 0.487_396 * x.cos() + 0.144_232 * (2.0 * x).cos() + 0.012_604 * (3.0 * x).cos();
        let tap = |n: f64| {
            window(PI * n / f64::from(half_taps)) * if n == 0.0 { 0.7 } else { (0.7 * PI * n).sin() / (PI * n) }
        };
        let gain = |bin: usize| -> f64 {
            (-half_taps..=half_taps)
                .map(f64::from)
                .map(|n| tap(n) * (TAU * n * (bin as f64 / bins as f64 - 0.5)).cos())
                .sum()
        };
        Self {
            forward,
            inverse: FftPlanner::new().plan_fft_inverse(bins),
            first_bins: channels.iter().map(first_bin).collect(),
            response: (0..bins).map(|bin| (gain(bin) * 2.0 / (width * len) as f64) as f32).collect(),
            overlap: vec![0.0; width * len / 5],
            input: vec![0.0; width * len],
            spectrum: vec![Complex32::ZERO; spectrum_len],
            scratch: vec![Complex32::ZERO; len],
            output: vec![Complex32::ZERO; bins],
        }
    }

    fn push(&mut self, block: &[f32], sink: Sink) {
        let kept = self.overlap.len();
        self.input[..kept].copy_from_slice(&self.overlap);
        self.input[kept..].copy_from_slice(block);
        self.overlap.copy_from_slice(&block[block.len() - kept..]);
        let (input, spectrum, scratch) = (&mut self.input, &mut self.spectrum, &mut self.scratch);
        match &self.forward {
            Forward::Complex(fft) => {
                fft.process_outofplace_with_scratch(bytemuck::cast_slice_mut(input), spectrum, scratch)
            }
            Forward::Real(fft) => fft.process_with_scratch(input, spectrum, scratch).unwrap(),
        }
        let bins = self.output.len();
        for (channel, &first) in self.first_bins.iter().enumerate() {
            for (bin, gain) in self.response.iter().enumerate() {
                self.output[(bin + bins / 2) % bins] = spectrum[(first + bin) % spectrum.len()] * gain;
            }
            self.inverse.process_with_scratch(&mut self.output, scratch);
            sink(channel, &self.output[bins / 10..bins - bins / 10]);
        }
    }
}

/// `count` channels of the band plan; beyond its own, the same again, each time 13 kHz higher.
fn channels(count: usize, centre_hz: f64) -> Vec<Channel> {
    let channel = |index: usize| {
        let (dial_khz, copy) = (DIALS_KHZ.as_flattened()[index % 36], (index / 36) as f64);
        let (audio_hz, rate_hz) = if index % 3 == 2 { (1500.0, NARROW_HZ) } else { (2500.0, WIDE_HZ) };
        Channel::new(1e3 * dial_khz + 13e3 * copy + audio_hz - centre_hz, rate_hz)
    };
    (0..count).map(channel).collect()
}

/// A block of a full-scale carrier that lies in no channel. It has a whole number of cycles, so it can be repeated.
fn carrier(rate_hz: f64, sampling: Sampling, hz: f64) -> Vec<f32> {
    let samples = (0..(BLOCK_S * rate_hz) as usize).map(|n| Complex64::cis(TAU * hz * n as f64 / rate_hz));
    let width = if sampling == Sampling::Real { 1 } else { 2 };
    samples.flat_map(|sample| [sample.re as f32, sample.im as f32].into_iter().take(width)).collect()
}

fn cpu_s() -> f64 {
    let time = clock_gettime(ClockId::ThreadCPUTime);
    time.tv_sec as f64 + time.tv_nsec as f64 * 1e-9
}

/// The share of a core that one run takes, and the strongest output in dB.
fn run(block: &[f32], push: &mut dyn FnMut(&[f32], Sink)) -> (f64, f32) {
    let (began_s, mut peak) = (cpu_s(), 0f32);
    for _ in 0..BLOCKS_PER_RUN {
        push(black_box(block), &mut |_, samples| {
            peak = samples.iter().fold(peak, |peak, sample| peak.max(sample.norm_sqr()))
        });
    }
    ((cpu_s() - began_s) / (BLOCKS_PER_RUN as f64 * BLOCK_S), 10.0 * peak.log10())
}

fn main() {
    println!("stream             channels   cores: ours  baseline  speed   leak dB: ours  baseline");
    let cases =
        [(10e6, Sampling::Complex, 9.7e6, 16), (64.8e6, Sampling::Real, 0.0, 36), (64.8e6, Sampling::Real, 0.0, 360)];
    for (rate_hz, sampling, centre_hz, count) in cases {
        let channels = channels(count, centre_hz);
        let block = carrier(rate_hz, sampling, 7_034_050.0 - centre_hz);
        let mut ours = Channelizer::new(rate_hz, sampling, &channels).unwrap();
        let mut baseline = OverlapSave::new(rate_hz, sampling, &channels);
        let mut both = || {
            [
                run(&block, &mut |block, sink| ours.push(block, sink)),
                run(&block, &mut |block, sink| baseline.push(block, sink)),
            ]
        };
        // The carrier's abrupt start splatters into every channel, and a narrow one gives it two seconds later.
        both();
        both();
        let runs: Vec<_> = (0..RUNS).map(|_| both()).collect();
        let [cores, baseline_cores] = [0, 1].map(|which| runs.iter().map(|run| run[which].0).fold(f64::MAX, f64::min));
        let [leak_db, baseline_leak_db] =
            [0, 1].map(|which| runs.iter().map(|run| run[which].1).fold(f32::MIN, f32::max));
        let (stream, speed) = (format!("{} MS/s {sampling:?}", rate_hz / 1e6), baseline_cores / cores);
        println!(
            "{stream:<18} {count:>8} {cores:>13.4} {baseline_cores:>9.4} {speed:>6.2} {leak_db:>15.0} {baseline_leak_db:>9.0}"
        );
    }
}
