//! The noise floor over time, thinned to what a chart can show.

use std::collections::BTreeMap;

use chrono::{DateTime, Utc};
use serde::Serialize;

use super::journal::known_edges;
use super::summary::Mean;
use super::{DAY_MS, Filter, HOUR_MS, Reader, StoreError, time_from_ms};
use crate::ham::bandplan::Band;
use crate::spot::Noise;

/// The most points in one channel's series; longer ranges are averaged down to it.
const MAX_POINTS: i64 = 240;
const READING_MS: i64 = 120_000;

/// Longer ranges come from the hourly summary, which is thirty times quicker and as much coarser.
const MAX_DETAILED_MS: i64 = 2 * DAY_MS;

// Both give the time, receiver, dial, whether the levels are calibrated, the two levels, the overloads and the passband.
const READINGS: &str = "SELECT time_ms, receiver, dial_hz, calibrated, fft, rms, overloads, low_hz, high_hz
    FROM noise_levels WHERE time_ms BETWEEN ? AND ? ORDER BY time_ms";
const HOURS: &str = "SELECT hour * 3600000, receiver, dial_hz, calibrated,
    fft_sum / fft_count, rms_sum / rms_count, overloads, low_hz, high_hz
    FROM hourly_noise WHERE hour BETWEEN ? / 3600000 AND ? / 3600000 ORDER BY hour";

#[derive(Debug, Serialize)]
pub(crate) struct NoiseSeries {
    pub receiver: String,
    pub dial_hz: u64,
    pub low_hz: Option<u32>,
    pub high_hz: Option<u32>,
    pub band: Option<Band>,
    pub unit: &'static str,
    pub points: Vec<NoisePoint>,
}

#[derive(Debug, Serialize)]
pub(crate) struct NoisePoint {
    pub time: DateTime<Utc>,
    pub fft: Option<f64>,
    pub rms: Option<f64>,
    pub overloads: i64,
}

/// A point that is being added up.
#[derive(Default)]
struct Sums {
    fft: Mean,
    rms: Mean,
    overloads: i64,
}

/// The points of one dial, by the edges of their passband and then by their time.
type Passbands = BTreeMap<(u32, u32), BTreeMap<i64, Sums>>;

/// Readings that name no passband go on as the series of the dial's only one.
fn join_unnamed(passbands: &mut Passbands) {
    if passbands.len() == 2
        && let Some(mut unnamed) = passbands.remove(&(0, 0))
        && let Some(named) = passbands.values_mut().next()
    {
        unnamed.append(named);
        *named = unnamed;
    }
}

impl Reader {
    /// Whether any dial has had several passbands at once.
    pub fn has_shared_dials(&self) -> Result<bool, StoreError> {
        let sql = "SELECT EXISTS (SELECT * FROM hourly_noise WHERE high_hz > 0
                   GROUP BY hour, receiver, dial_hz, calibrated HAVING count(*) > 1)";
        Ok(self.connection.query_row(sql, [], |row| row.get(0))?)
    }

    /// Each channel's noise floor over a range that has a start.
    pub fn noise_series(&self, filter: &Filter) -> Result<Vec<NoiseSeries>, StoreError> {
        let (first_ms, last_ms) = filter.range_ms().into_inner();
        let span_ms = (last_ms.min(Utc::now().timestamp_millis()) - first_ms).max(0);
        let (sql, grain_ms) = if span_ms > MAX_DETAILED_MS { (HOURS, HOUR_MS) } else { (READINGS, READING_MS) };
        let step_ms = (span_ms / MAX_POINTS / grain_ms + 1) * grain_ms;

        let mut channels = BTreeMap::<(u64, String, bool), Passbands>::new();
        for row in self.connection.prepare(sql)?.query_map([first_ms, last_ms], |row| row.try_into())? {
            let (time_ms, receiver, dial_hz, calibrated, fft, rms, overloads, low_hz, high_hz) = row?;
            let passbands = channels.entry((i64::cast_unsigned(dial_hz), receiver, calibrated)).or_default();
            let points = passbands.entry((low_hz, high_hz)).or_default();
            let sums = points.entry(i64::div_euclid(time_ms, step_ms) * step_ms).or_default();
            sums.fft.add(fft);
            sums.rms.add(rms);
            sums.overloads = sums.overloads.saturating_add(overloads);
        }

        let point = |(start_ms, sums): (i64, Sums)| NoisePoint {
            time: time_from_ms(start_ms),
            fft: sums.fft.value(),
            rms: sums.rms.value(),
            overloads: sums.overloads,
        };
        let series = channels.into_iter().flat_map(|((dial_hz, receiver, calibrated), mut passbands)| {
            join_unnamed(&mut passbands);
            passbands.into_iter().map(move |((low_hz, high_hz), points)| {
                let (low_hz, high_hz) = known_edges(low_hz, high_hz);
                let (band, unit) = (Band::containing(dial_hz), Noise::unit(calibrated));
                let points = points.into_iter().map(point).collect();
                NoiseSeries { receiver: receiver.clone(), dial_hz, low_hz, high_hz, band, unit, points }
            })
        });
        Ok(series.filter(|series| filter.allows_source(series.band, Some(&series.receiver))).collect())
    }
}
