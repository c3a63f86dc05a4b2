//! Finds where the slots lie in a recording whose time is unknown or wrong, by trying to decode it.

use rayon::prelude::*;

use super::pipeline::Pipeline;
use crate::decode::{Budget, Depth, Memory, decode_slot};
use crate::dsp::stats::quantile;
use crate::modes::Mode;

/// Longer periods would take too many trials; their recordings must have the right time.
const MAX_PERIOD_S: f64 = 120.0;
/// Trials lie at most this far apart, and at most a sixth of a period: within every decoder's range of DT.
const TRIAL_STEP_S: f64 = 2.5;
/// A median DT beyond this means that the time is off, and not that stations are late.
const USUAL_DT_S: f64 = 1.0;
/// Silent periods that are searched before a recording's own time is believed, and before one without is given up.
const DATED_ATTEMPTS: u32 = 3;
const UNDATED_ATTEMPTS: u32 = 40;
/// The channelizer's output lags this far behind its input, at most.
const LAG_S: f64 = 2.0;

struct ShiftSearch {
    mode: Mode,
    /// The stream time of the next attempt.
    due_s: f64,
    attempts_left: u32,
}

pub(crate) struct Aligner {
    searches: Vec<ShiftSearch>,
    is_dated: bool,
    /// The modes whose slots must wait for an attempt.
    held: Vec<Mode>,
}

impl Aligner {
    /// The buffers must keep this many periods beyond a window for the search to reach them.
    pub const SPARE_PERIODS: f64 = 2.0;

    pub fn new(modes: impl Iterator<Item = Mode>, is_dated: bool) -> Self {
        let attempts_left = if is_dated { DATED_ATTEMPTS } else { UNDATED_ATTEMPTS };
        let search =
            |mode: Mode| ShiftSearch { mode, due_s: mode.period_s() + mode.window_s().end + LAG_S, attempts_left };
        let can_tell = |mode: &Mode| mode.period_s() <= MAX_PERIOD_S && !mode.is_meteor_scatter();
        let mut searches: Vec<_> = modes.filter(can_tell).map(search).collect();
        searches.sort_by(|a, b| a.due_s.total_cmp(&b.due_s));
        Self { searches, is_dated, held: Vec::new() }
    }

    pub fn holds(&self, mode: Mode) -> bool {
        self.held.contains(&mode)
    }

    /// Makes the attempts that are due, and returns the shifts that it gave the pipeline.
    pub fn update(&mut self, pipeline: &mut Pipeline, has_ended: bool) -> Vec<(Mode, f64)> {
        let (mut shifts, mut is_confirmed) = (Vec::new(), false);
        self.held.clear();
        for search in &mut self.searches {
            if is_confirmed {
                break;
            }
            if !has_ended && pipeline.stream_s() < search.due_s {
                self.held.push(search.mode);
                continue;
            }
            search.due_s += search.mode.period_s();
            search.attempts_left -= 1;
            let Some(shift_s) = find_shift(pipeline, search.mode, has_ended) else { continue };
            search.attempts_left = 0;
            if shift_s.abs() > USUAL_DT_S {
                pipeline.shift(search.mode, shift_s);
                shifts.push((search.mode, shift_s));
            } else {
                // A clock that is right for one mode is right for all.
                is_confirmed = self.is_dated;
            }
        }
        self.searches.retain(|search| search.attempts_left > 0 && !is_confirmed);
        self.held.retain(|_| !is_confirmed);
        shifts
    }
}

/// How far the signals of the latest period lie after their nominal time, if any can be decoded.
fn find_shift(pipeline: &Pipeline, mode: Mode, has_ended: bool) -> Option<f64> {
    let period_s = mode.period_s();
    let reach_s = if has_ended { 0.8 * period_s } else { mode.window_s().end + LAG_S };
    let latest_start_s = pipeline.now_s() - reach_s;
    let delays_at = |shift_s: f64| -> Vec<f32> {
        let start_s = ((latest_start_s - shift_s) / period_s).floor() * period_s + shift_s;
        let budget = Budget { depth: Depth::Fast, deadline: None };
        let decodes = pipeline.peek(mode, start_s).flat_map(|slot| decode_slot(&slot, &Memory::default(), budget));
        decodes.map(|decode| decode.dt_s).collect()
    };
    let (mut shift_s, mut delays_s) = (0.0, delays_at(0.0));
    if delays_s.is_empty() {
        let trials = (period_s / TRIAL_STEP_S).ceil().max(6.0);
        let shifts_s = (1..trials as u32).into_par_iter().map(|trial| f64::from(trial) * period_s / trials);
        (shift_s, delays_s) =
            shifts_s.map(|shift_s| (shift_s, delays_at(shift_s))).max_by_key(|trial| trial.1.len())?;
    }
    (!delays_s.is_empty()).then(|| {
        let shift_s = shift_s + f64::from(quantile(&mut delays_s, 0.5));
        shift_s - (shift_s / period_s).round() * period_s
    })
}
