//! The exact place of a candidate, and the path that it came by.

use super::Frame;
use super::cells::{Cells, Strip};
use super::metric::{Metric, Profile, Reading};
use crate::modes::spectrum::Place;

/// The first steps of a climb: in symbols, and in widths of a tone for frequency and drift.
const TIME_STEP: f32 = 0.13;
const FREQ_STEP: f32 = 0.2;
const DRIFT_STEP: f32 = 0.6;
/// Any drift must improve the fit by this many nats over none.
const DRIFT_COST: f32 = 2.0;

/// A candidate, seen from one place.
pub(super) struct View<'a> {
    pub frame: &'a Frame,
    pub place: Place,
    pub cells: Cells,
    pub metric: Metric,
    pub reading: Reading,
    /// How much likelier the sync symbols are with a signal than without, in nats.
    pub sync_fit: f32,
    pub is_off_centre: bool,
}

impl<'a> View<'a> {
    /// The sync suggests a Doppler spread, and all the symbols choose between that and its neighbours.
    pub fn new(strip: &Strip<'_>, frame: &'a Frame, place: Place) -> Self {
        let cells = strip.cells(frame, place);
        let profile = Profile::new(&cells, frame, strip.spacing);
        let suggested = profile.best();
        let is_off_centre = profile.is_off_centre(&suggested);
        let neighbours = [suggested.spread - 1, suggested.spread + 1].map(|spread| profile.metric(spread));
        let read = |metric: Metric| (metric.sync_fit(&cells, frame), metric.read(&cells, frame), metric);
        let better =
            |a: (f32, Reading, Metric), b: (f32, Reading, Metric)| if b.0 + b.1.fit > a.0 + a.1.fit { b } else { a };
        let (sync_fit, reading, metric) = neighbours.into_iter().flatten().map(read).fold(read(suggested), better);
        Self { frame, place, cells, metric, reading, sync_fit, is_off_centre }
    }

    pub fn fit(&self) -> f32 {
        self.sync_fit + self.reading.fit
    }

    /// The view from the best place nearby, found with steps of `scale` times the first.
    pub fn improved(&self, strip: &Strip<'_>, scale: f32) -> Self {
        let fit = |place: Place| {
            let cells = strip.cells(self.frame, place);
            self.metric.sync_fit(&cells, self.frame) + self.metric.read(&cells, self.frame).fit
        };
        let (mut place, mut best) = (self.place, self.fit());
        let width = scale * self.metric.width();
        let moves: [&dyn Fn(Place, f32) -> Place; 3] = [
            &|place, by| Place { time: place.time + by * scale * TIME_STEP, ..place },
            &|place, by| Place { freq: place.freq + f64::from(by * width * FREQ_STEP), ..place },
            &|place, by| Place { drift: place.drift + by * width * DRIFT_STEP, ..place },
        ];
        for moved in moves {
            let [before, after] = [-1.0, 1.0].map(|by| fit(moved(place, by)));
            let curvature = 2.0 * best - before - after;
            let by = (0.5 * (after - before) / curvature.max(1e-3)).clamp(-1.5, 1.5);
            place = moved(place, by);
            best = fit(place);
        }
        let steady = Place { drift: 0.0, ..place };
        let is_steady = place.drift.abs() < 2.0 * self.metric.width() && fit(steady) + DRIFT_COST > best;
        Self::new(strip, self.frame, if is_steady { steady } else { place })
    }
}
