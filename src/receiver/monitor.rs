//! Watches one channel's baseband: its waterfall, and its noise floor by two methods.

use std::ops::Range;

use num_complex::Complex32;

use super::meter::density_window;
use crate::channelizer::NOISE_BANDWIDTH;
use crate::dsp::fft;
use crate::dsp::stats::quantile;
use crate::modes::Mode;
use crate::scope::{LEVEL_FLOOR_DB, LEVELS_PER_DB, Row};
use crate::slot::{ChannelPlan, TimedBlock};

/// Noise is reported for each of WSPR's periods.
const READING_S: f64 = 120.0;
/// A reading needs this much of its period.
const MIN_READING_S: f64 = 60.0;
/// Frames resolve WSPR's tone spacing on a narrow channel, and FT8's on a wide one.
const FINEST_BIN_HZ: f64 = 375.0 / 256.0;
const MAX_FRAME: usize = 1024;
const FRAMES_PER_ROW: usize = 3;
/// This share at the end of each period is free of transmissions, even late ones.
const PAUSE_SHARE: f64 = 0.045;
/// Power in the pauses is measured in pieces of this many samples, good to 0.2 dB each; their median ignores a
/// crash of static or a station with a wrong clock.
const PAUSE_PIECE_LEN: usize = 500;

/// The noise of one period.
#[derive(Clone, Debug)]
pub(crate) struct NoiseReading {
    pub unix_s: Range<f64>,
    /// `None` if the channel was silent.
    pub fft_dbfs_hz: Option<f64>,
    pub rms_dbfs_hz: Option<f64>,
    pub overloads: u32,
}

/// The sums of the current period.
#[derive(Default)]
struct PeriodSums {
    /// Unknown until the channelizer gives its first samples, though overloads are counted already.
    period: Option<i64>,
    power: Vec<f32>,
    frames: usize,
    pause_powers: Vec<f32>,
    /// The energy and the length of the unfinished piece of a pause.
    pause: (f32, usize),
    overloads: u32,
}

pub(super) struct Monitor {
    rate_hz: f64,
    centre_hz: f64,
    /// The shortest of the channel's periods.
    period_s: f64,
    /// The bins of the passband, from its centre.
    bins: Range<isize>,
    window: Vec<f32>,
    frame: Vec<Complex32>,
    row: Vec<f32>,
    row_frames: usize,
    sums: PeriodSums,
    rows: Vec<Row>,
    readings: Vec<NoiseReading>,
}

impl Monitor {
    pub fn new(plan: &ChannelPlan) -> Self {
        let passband = plan.passband();
        let len = ((passband.rate_hz() / FINEST_BIN_HZ) as usize).min(MAX_FRAME);
        let half_width = ((passband.high_hz - passband.low_hz) / 2.0 / passband.rate_hz() * len as f64) as isize;
        let bins = -half_width..half_width + 1;
        Self {
            rate_hz: passband.rate_hz(),
            centre_hz: passband.centre_hz(),
            period_s: plan.modes().map(Mode::period_s).fold(READING_S, f64::min),
            window: density_window(len),
            frame: Vec::with_capacity(len),
            row: vec![0.0; bins.len()],
            row_frames: 0,
            bins,
            sums: PeriodSums::default(),
            rows: Vec::new(),
            readings: Vec::new(),
        }
    }

    fn frame_s(&self) -> f64 {
        self.window.len() as f64 / self.rate_hz
    }

    /// The audio frequencies at the outer edges of a row.
    pub fn audio_hz(&self) -> Range<f64> {
        let edge_hz = |bin: isize| self.centre_hz + (bin as f64 - 0.5) / self.frame_s();
        edge_hz(self.bins.start)..edge_hz(self.bins.end)
    }

    pub fn row_s(&self) -> f64 {
        FRAMES_PER_ROW as f64 * self.frame_s()
    }

    pub fn take(&mut self, TimedBlock { unix_s: mut time_s, follows_break, mut samples }: TimedBlock) {
        if follows_break {
            self.frame.clear();
        }
        while !samples.is_empty() {
            let now;
            (now, samples) = samples.split_at(samples.len().min(self.window.len() - self.frame.len()));
            let period = (time_s / READING_S).floor() as i64;
            if self.sums.period.is_some_and(|current| current != period) {
                self.finish();
            }
            self.sums.period = Some(period);
            self.measure_pauses(time_s, now);
            let weights = &self.window[self.frame.len()..];
            self.frame.extend(now.iter().zip(weights).map(|(sample, weight)| sample * weight));
            time_s += now.len() as f64 / self.rate_hz;
            if self.frame.len() == self.window.len() {
                self.close_frame(time_s);
            }
        }
    }

    fn measure_pauses(&mut self, time_s: f64, samples: &[Complex32]) {
        let index = |into_period_s: f64| {
            let ahead_s = into_period_s - time_s.rem_euclid(self.period_s);
            ((ahead_s * self.rate_hz) as usize).min(samples.len())
        };
        let PeriodSums { pause, pause_powers, .. } = &mut self.sums;
        for sample in &samples[index((1.0 - PAUSE_SHARE) * self.period_s)..index(self.period_s)] {
            *pause = (pause.0 + sample.norm_sqr(), pause.1 + 1);
            if pause.1 == PAUSE_PIECE_LEN {
                pause_powers.push(std::mem::take(pause).0 / PAUSE_PIECE_LEN as f32);
            }
        }
    }

    fn close_frame(&mut self, end_s: f64) {
        let len = self.window.len();
        fft::forward(&mut self.frame, len);
        self.sums.power.resize(self.bins.len(), 0.0);
        for ((row, sum), bin) in self.row.iter_mut().zip(&mut self.sums.power).zip(self.bins.clone()) {
            let power = self.frame[bin.rem_euclid(len as isize) as usize].norm_sqr();
            *row += power;
            *sum += power;
        }
        self.frame.clear();
        self.sums.frames += 1;
        self.row_frames += 1;
        if self.row_frames == FRAMES_PER_ROW {
            // Of sums of three frames of noise, three in ten lie below 0.64 of the mean.
            let floor = quantile(&mut self.row.clone(), 0.3) / 0.64;
            let level = |power: &f32| ((10.0 * (power / floor).log10() - LEVEL_FLOOR_DB) * LEVELS_PER_DB) as u8;
            self.rows.push(Row { time_s: end_s - self.row_s() / 2.0, levels: self.row.iter().map(level).collect() });
            self.row.fill(0.0);
            self.row_frames = 0;
        }
    }

    pub fn count_overloads(&mut self, overloads: u32) {
        self.sums.overloads = self.sums.overloads.saturating_add(overloads);
    }

    /// Closes the current period.
    pub fn finish(&mut self) {
        let mut sums = std::mem::take(&mut self.sums);
        if (sums.frames as f64) * self.frame_s() < MIN_READING_S {
            return;
        }
        let dbfs_hz =
            |power: f32, bandwidth_hz: f64| (power > 0.0).then(|| 10.0 * (f64::from(power) / bandwidth_hz).log10());
        let pause_power = if sums.pause_powers.is_empty() { 0.0 } else { quantile(&mut sums.pause_powers, 0.5) };
        let start_s = sums.period.unwrap_or(0) as f64 * READING_S;
        self.readings.push(NoiseReading {
            unix_s: start_s..start_s + READING_S,
            fft_dbfs_hz: dbfs_hz(floor_of(&mut sums.power, sums.frames) / sums.frames as f32, self.rate_hz),
            rms_dbfs_hz: dbfs_hz(pause_power, NOISE_BANDWIDTH * self.rate_hz),
            overloads: sums.overloads,
        });
    }

    pub fn take_rows(&mut self) -> impl Iterator<Item = Row> {
        self.rows.drain(..)
    }

    pub fn take_readings(&mut self) -> impl Iterator<Item = NoiseReading> {
        self.readings.drain(..)
    }
}

/// The mean of the bins that hold only noise, in a sum of `frames` spectra.
///
/// A fixed share of the lowest bins would read high on a crowded band and low on an empty one. Summed over a period,
/// noise bins scatter little and by a known amount, so the search can climb from the lowest until it holds them all.
fn floor_of(power: &mut [f32], frames: usize) -> f32 {
    /// The search starts at this share of the bins, which is above a notch or the edge of a filter.
    const START: f32 = 0.1;
    /// Bins up to this many deviations above the floor count as noise. Their mean lies the second figure below it.
    const CUT: (f32, f32) = (1.5, 0.139);
    let deviation = (frames as f32).sqrt().recip();
    let lowest = quantile(power, START);
    (0..8).fold(lowest, |floor, _| {
        let noise = lowest * (1.0 - 3.0 * deviation)..=floor * (1.0 + CUT.0 * deviation);
        let (sum, count) =
            power.iter().filter(|bin| noise.contains(bin)).fold((0.0, 0.0), |(sum, n), bin| (sum + bin, n + 1.0));
        sum / f32::max(count, 1.0) / (1.0 - CUT.1 * deviation)
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::dsp::format::Sampling;
    use crate::sim::{NOISE_RMS, Scene, Synthesizer, Traffic};
    use crate::slot::{ModeChannel, Pipeline, ReadPosition, StreamSpec};

    #[test]
    fn both_methods_find_the_noise_within_half_a_decibel_under_signals() {
        let (start_s, rate_hz, dial_hz) = (1_773_489_600.0, 12_000.0, 14_074_000);
        for (mode, signals) in [(Mode::WSPR, 0), (Mode::WSPR, 15), (Mode::FT8, 0), (Mode::FT8, 25), (Mode::FT4, 10)] {
            let plans = ChannelPlan::gather([ModeChannel::new(Some(dial_hz), mode, mode.passband())]);
            let stream = StreamSpec { rate_hz, sampling: Sampling::Complex, centre_hz: dial_hz as f64 + 2000.0 };
            let scene = Scene { start_s, traffic: vec![Traffic { dial_hz, mode, signals, seed: 5 }] };
            let mut synthesizer = Synthesizer::new(&scene, rate_hz, stream.sampling, stream.centre_hz);
            let mut pipeline = Pipeline::new("".into(), stream, &plans, start_s, 0.0).unwrap();
            let (mut monitor, mut position) = (Monitor::new(&plans[0]), ReadPosition::default());
            while pipeline.stream_s() < 125.0 {
                pipeline.push(synthesizer.next_block());
                std::iter::from_fn(|| pipeline.read(0, &mut position)).for_each(|block| monitor.take(block));
            }
            let readings: Vec<_> = monitor.take_readings().collect();
            assert_eq!((readings.len(), readings[0].unix_s.start), (1, start_s));
            let truth_dbfs_hz = 10.0 * (NOISE_RMS.powi(2) / rate_hz).log10();
            let errors_db =
                [readings[0].fft_dbfs_hz, readings[0].rms_dbfs_hz].map(|level| level.unwrap() - truth_dbfs_hz);
            println!("{signals} {mode}: {errors_db:.2?}");
            assert!(errors_db.iter().all(|error_db| error_db.abs() < 0.5), "{signals} {mode}: {errors_db:?}");
        }
    }
}
