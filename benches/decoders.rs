//! The time that each decoder takes for a busy slot, at each depth. `scripts/benchmark` sets them beside WSJT-X.

#![allow(missing_docs, reason = "criterion's macros declare public items")]

use std::time::Duration;

use bandskim::{Decoder, Depth, Mode};
use criterion::{BenchmarkId, Criterion, criterion_group, criterion_main};

const RATE_HZ: u32 = 12_000;

/// Each mode with its number of signals, their audio range, and the SNR of the weakest.
const SCENES: [(&str, usize, f64, f64, f32); 7] = [
    ("ft8", 40, 300.0, 2800.0, -22.0),
    ("ft4", 20, 300.0, 2800.0, -18.0),
    ("wspr", 20, 1405.0, 1595.0, -32.0),
    ("fst4w-120", 8, 1405.0, 1595.0, -33.0),
    ("fst4-60", 8, 900.0, 1600.0, -28.0),
    ("jt9", 15, 400.0, 2600.0, -27.0),
    ("jt4a", 4, 400.0, 2600.0, -23.0),
];

/// Signals at random frequencies and over 30 dB of strength, in white noise of unit power.
fn busy_slot(mode: Mode, count: usize, low_hz: f64, high_hz: f64, weakest_db: f32) -> Vec<f32> {
    let mut rng = fastrand::Rng::with_seed(1);
    let length = (mode.period_s() * f64::from(RATE_HZ)) as usize;
    let mut audio: Vec<f32> = (0..length).map(|_| (0..12).map(|_| rng.f32()).sum::<f32>() - 6.0).collect();
    for _ in 0..count {
        let call = format!("K{}{}", rng.digit(10), (0..3).map(|_| rng.uppercase()).collect::<String>());
        let is_beacon = mode == Mode::WSPR || mode.to_string().starts_with("fst4w");
        let message = if is_beacon { format!("{call} FN42 37") } else { format!("CQ {call} FN42") };
        let signal = bandskim::encode(mode, &message).unwrap().audio(RATE_HZ, low_hz + (high_hz - low_hz) * rng.f64());
        let power = 10f32.powf((weakest_db + 30.0 * rng.f32()) / 10.0) * 2500.0 / (RATE_HZ / 2) as f32;
        audio.iter_mut().zip(signal).for_each(|(sum, sample)| *sum += sample * (2.0 * power).sqrt());
    }
    audio
}

fn decoders(criterion: &mut Criterion) {
    let mut group = criterion.benchmark_group("decode");
    group.sample_size(10).warm_up_time(Duration::from_millis(200)).measurement_time(Duration::from_secs(1));
    for (name, count, low_hz, high_hz, weakest_db) in SCENES {
        let mode: Mode = name.parse().unwrap();
        let audio = busy_slot(mode, count, low_hz, high_hz, weakest_db);
        for depth in [Depth::Fast, Depth::Normal, Depth::Deep] {
            let decode = || Decoder::new(mode).with_depth(depth).decode(&audio, RATE_HZ).unwrap();
            group.bench_function(BenchmarkId::new(name, depth), |bencher| bencher.iter(decode));
        }
    }
    group.finish();
}

criterion_group!(benches, decoders);
criterion_main!(benches);
