//! The exact sync point of a candidate, and the path that it came by.

use super::metric::{Demodulated, DopplerProfile, ToneMetric};
use super::tone_bins::{SignalBand, ToneBins};
use crate::decode::spectrum::SyncPoint;
use crate::modes::scheme::fsk64::Fsk64Frame;

/// The first steps of a climb: in symbols, and in widths of a tone for frequency and drift.
const TIME_STEP: f32 = 0.13;
const FREQ_STEP: f32 = 0.2;
const DRIFT_STEP: f32 = 0.6;
/// Any drift must improve the fit by this many nats over none.
const DRIFT_COST: f32 = 2.0;

/// A candidate, seen from one sync point.
pub(super) struct Alignment<'a> {
    pub frame: &'a Fsk64Frame,
    pub point: SyncPoint,
    pub bins: ToneBins,
    pub metric: ToneMetric,
    pub demod: Demodulated,
    /// How much likelier the sync symbols are with a signal than without, in nats.
    pub sync_fit: f32,
    pub is_off_centre: bool,
}

impl<'a> Alignment<'a> {
    /// The sync suggests a Doppler spread, and all the symbols choose between that and its neighbours.
    pub fn new(signal_band: &SignalBand<'_>, frame: &'a Fsk64Frame, point: SyncPoint) -> Self {
        let bins = signal_band.bins(frame, point);
        let profile = DopplerProfile::new(&bins, frame, signal_band.spacing);
        let suggested = profile.best();
        let is_off_centre = profile.is_off_centre(&suggested);
        let neighbours = [suggested.spread - 1, suggested.spread + 1].map(|spread| profile.metric(spread));
        let read = |metric: ToneMetric| (metric.sync_fit(&bins, frame), metric.read(&bins, frame), metric);
        let better = |a: (f32, Demodulated, ToneMetric), b: (f32, Demodulated, ToneMetric)| {
            if b.0 + b.1.fit > a.0 + a.1.fit { b } else { a }
        };
        let (sync_fit, demod, metric) = neighbours.into_iter().flatten().map(read).fold(read(suggested), better);
        Self { frame, point, bins, metric, demod, sync_fit, is_off_centre }
    }

    pub fn fit(&self) -> f32 {
        self.sync_fit + self.demod.fit
    }

    /// The alignment from the best sync point nearby, found with steps of `scale` times the first.
    pub fn improved(&self, signal_band: &SignalBand<'_>, scale: f32) -> Self {
        let fit = |point: SyncPoint| {
            let bins = signal_band.bins(self.frame, point);
            self.metric.sync_fit(&bins, self.frame) + self.metric.read(&bins, self.frame).fit
        };
        let (mut point, mut best) = (self.point, self.fit());
        let width = scale * self.metric.width();
        let moves: [&dyn Fn(SyncPoint, f32) -> SyncPoint; 3] = [
            &|point, by| SyncPoint { time: point.time + by * scale * TIME_STEP, ..point },
            &|point, by| SyncPoint { freq: point.freq + f64::from(by * width * FREQ_STEP), ..point },
            &|point, by| SyncPoint { drift: point.drift + by * width * DRIFT_STEP, ..point },
        ];
        for moved in moves {
            let [before, after] = [-1.0, 1.0].map(|by| fit(moved(point, by)));
            let curvature = 2.0 * best - before - after;
            let by = (0.5 * (after - before) / curvature.max(1e-3)).clamp(-1.5, 1.5);
            point = moved(point, by);
            best = fit(point);
        }
        let steady = SyncPoint { drift: 0.0, ..point };
        let is_steady = point.drift.abs() < 2.0 * self.metric.width() && fit(steady) + DRIFT_COST > best;
        Self::new(signal_band, self.frame, if is_steady { steady } else { point })
    }
}
