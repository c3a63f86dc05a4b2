//! The decoding of one slot: search, read the best candidates, remove what decodes, and look again beneath it.

use std::ops::Range;

use super::align::View;
use super::average::{self, Trace, Traces};
use super::cells::Strip;
use super::effort::{Effort, Persistence};
use super::metric::Reading;
use super::removal::Replica;
use super::search::Search;
use super::solve::Solver;
use super::waterfall::Waterfall;
use super::{Frame, Mary, coherent, shorthand};
use crate::modes::acceptance::Verdict;
use crate::modes::expectation::{Expectations, Outlook};
use crate::modes::memory::Reception;
use crate::modes::scale::Scale;
use crate::modes::spectrum::{Place, Spectrum};
use crate::modes::{Budget, Slot};

/// Places this close, in symbols and in bauds, lead to the same reading.
const SAME_PLACE: f32 = 0.4;
/// How far a station may move from one of its periods to another.
const NEAR_HZ: f64 = 6.0;
const NEAR_S: f32 = 0.3;
/// A place is left at once unless sync and data speak for a signal by this much, in nats; less if one is awaited.
const LEAST_FIRST_FIT: f32 = 5.0;
const LEAST_AWAITED_FIT: f32 = -2.0;
/// A reading is decoded if it fits within this many nats of the best.
const FIT_TOLERANCE: f32 = 6.0;
/// So many bins above a signal's ceiling show that another signal lies across it, if they are this many times above.
const INTERFERENCE: f32 = 1.5;
/// A message from several periods counts as heard in this one if this one has so many nats of evidence for it.
const LEAST_PRESENCE: f32 = 8.0;
/// What is left of a removed signal is at least this wide, as an index of spread, and this many times weaker.
const DEBRIS_SPREAD: usize = 3;
const DEBRIS_RATIO: f32 = 100.0;
/// The steps of the alignment before decoding and before removal, against the first.
const SEARCH_SCALES: [f32; 2] = [1.0, 0.7];
const REMOVAL_SCALES: [f32; 3] = [0.7, 0.3, 0.1];

/// A signal that has been removed from the spectrum.
struct Signal<'a> {
    frame: &'a Frame,
    verdict: Verdict,
    place: Place,
    power: f32,
}

struct Decoder<'a, 'b> {
    mary: &'a Mary,
    scale: Scale,
    /// Where a signal's lowest tone may be, so that most of the signal is in the passband.
    lowest_tones: Range<f64>,
    effort: Effort,
    budget: Budget,
    expectations: &'b Expectations,
    earlier: Vec<(&'b Trace, bool)>,
    spectrum: Spectrum,
    waterfall: Waterfall,
    signals: Vec<Signal<'a>>,
    /// How many of them had been removed when the waterfall was made.
    drawn_at: usize,
    /// Places that were read in vain, each with what `drawn_at` was then.
    failures: Vec<(Place, usize)>,
    traces: Vec<Trace>,
}

/// Each signal with its frame. The payload of a shorthand means nothing.
pub(super) fn decode<'a>(
    mary: &'a Mary,
    slot: &Slot,
    expectations: &Expectations,
    traces: &mut Traces,
    budget: Budget,
) -> Vec<(&'a Frame, Reception)> {
    let effort = Effort::at(budget.depth);
    let scale = Scale::new(&mary.modulation, &mary.dt_s, effort.most_drift_hz, slot);
    let Some(spectrum) = Spectrum::new(&slot.samples, scale.samples_per_symbol, scale.window_symbols) else {
        return Vec::new();
    };
    let Range { start, end } = scale.lowest_tones;
    let lowest_tones = start..(end - mary.width() / 2.0).max((start + end) / 2.0);
    let mut decoder = Decoder {
        waterfall: Waterfall::new(&spectrum, mary, &scale, &lowest_tones, true),
        earlier: traces.before(slot),
        mary,
        scale,
        lowest_tones,
        effort,
        budget,
        expectations,
        spectrum,
        signals: Vec::new(),
        drawn_at: 0,
        failures: Vec::new(),
        traces: Vec::new(),
    };
    decoder.run();
    let receptions = decoder.receptions();
    let Decoder { traces: new, signals, .. } = decoder;
    traces.update(slot, new, |trace| signals.iter().any(|signal| is_near(mary, signal.place, trace.place)));
    receptions
}

fn is_near(mary: &Mary, a: Place, b: Place) -> bool {
    let symbol_s = mary.modulation.symbol_s;
    (a.freq - b.freq).abs() < (NEAR_HZ * symbol_s).max(mary.spacing() as f64)
        && (a.time - b.time).abs() < (NEAR_S / symbol_s as f32).max(0.6)
}

impl<'a> Decoder<'a, '_> {
    fn run(&mut self) {
        if self.waterfall.floor.is_raised {
            self.attempt_candidates();
            self.remove_shorthands();
            self.redraw();
            (self.failures, self.traces) = (Vec::new(), Vec::new());
        }
        for _ in 0..self.effort.passes {
            self.attempt_candidates();
            // Memory comes last, so that what can be decoded without it is not marked as assisted.
            if self.signals.len() == self.drawn_at && self.effort.visits_remembered {
                self.visit_remembered();
            }
            if self.budget.is_spent() {
                return;
            }
            if self.signals.len() == self.drawn_at {
                break;
            }
            self.redraw();
        }
        self.remove_shorthands();
    }

    fn redraw(&mut self) {
        self.waterfall = Waterfall::new(&self.spectrum, self.mary, &self.scale, &self.lowest_tones, false);
        self.drawn_at = self.signals.len();
    }

    fn attempt_candidates(&mut self) {
        let Effort { least_sync, candidates, .. } = self.effort;
        for candidate in self.search(self.scale.most_drift).candidates(&self.mary.frames, least_sync, candidates) {
            self.attempt(candidate.frame, candidate.place);
        }
    }

    fn remove_shorthands(&mut self) {
        if self.mary.shorthands.is_empty() || self.budget.is_spent() {
            return;
        }
        for found in shorthand::find(&self.search(self.scale.most_drift / 4.0), &self.mary.shorthands) {
            // What is left of a shorthand can pass for another.
            let is_over = |signal: &Signal<'_>| (signal.place.freq - found.place.freq).abs() < self.mary.width();
            if !self.signals.iter().any(|signal| signal.frame.data.is_empty() && is_over(signal)) {
                self.remove(found.frame, Verdict { payload: 0, assisted: false }, found.place);
            }
        }
    }

    fn search(&self, most_drift: f32) -> Search<'_> {
        let (lowest_tones, times) = (self.lowest_tones.clone(), self.scale.times.clone());
        Search { waterfall: &self.waterfall, spacing: self.mary.spacing(), lowest_tones, times, most_drift }
    }

    fn visit_remembered(&mut self) {
        let stations = self.expectations.due().map(|reception| (0, self.scale.place(reception)));
        let traces = self.earlier.iter().filter(|&&(_, is_due)| is_due).map(|(trace, _)| (trace.frame, trace.place));
        for (frame, place) in Vec::from_iter(stations.chain(traces)) {
            let mut seen =
                self.signals.iter().map(|signal| signal.place).chain(self.traces.iter().map(|trace| trace.place));
            if self.lowest_tones.contains(&place.freq) && !seen.any(|seen| is_near(self.mary, seen, place)) {
                self.attempt(&self.mary.frames[frame], place);
            }
        }
    }

    fn strip(&self, place: Place) -> Strip<'_> {
        Strip::new(&self.spectrum, &self.waterfall, self.mary.spacing(), place.freq)
    }

    /// Whether `place` was read in vain, and nothing has been removed from over it since.
    fn is_futile(&self, place: Place) -> bool {
        self.failures.iter().any(|&(tried, since)| {
            let is_over = |signal: &Signal<'_>| (signal.place.freq - place.freq).abs() < self.mary.width();
            (tried.time - place.time).abs().max((tried.freq - place.freq).abs() as f32) < SAME_PLACE
                && !self.signals[since..].iter().any(is_over)
        })
    }

    /// Whether `view` shows no more than the clicks that are left of a far stronger signal.
    fn is_debris(&self, view: &View<'_>) -> bool {
        let freq = view.place.freq;
        let power = view.metric.energy * view.metric.noise * self.waterfall.noise(freq..freq);
        let is_over = |signal: &Signal<'_>| (-0.3..1.3).contains(&((freq - signal.place.freq) / self.mary.width()));
        view.metric.spread >= DEBRIS_SPREAD
            && self.signals.iter().any(|signal| is_over(signal) && signal.power > DEBRIS_RATIO * power)
    }

    fn attempt(&mut self, frame: &'a Frame, start: Place) {
        if self.budget.is_spent() || self.is_futile(start) {
            return;
        }
        let mary = self.mary;
        let outlook = self.expectations.at(|reception| is_near(mary, self.scale.place(reception), start));
        let earlier = self.earlier.iter().map(|&(trace, _)| trace).filter(|trace| is_near(mary, trace.place, start));
        let earlier: Vec<&Trace> = earlier.collect();
        let least_fit =
            if outlook.repeats().next().is_some() || !earlier.is_empty() { LEAST_AWAITED_FIT } else { LEAST_FIRST_FIT };

        let strip = self.strip(start);
        let is_signal = |view: &View<'_>| view.fit().min(view.sync_fit) > least_fit && !self.is_debris(view);
        let first = Some(View::new(&strip, frame, start)).filter(is_signal);
        let view = first.map(|view| SEARCH_SCALES.into_iter().fold(view, |view, scale| view.improved(&strip, scale)));
        let Some(view) = view.filter(|view| !view.is_off_centre) else {
            return self.failures.push((start, self.drawn_at));
        };
        let found = self.solve(&strip, &view, &outlook).or_else(|| self.solve_averaged(&view, &earlier, &outlook));
        // What is left of a removed signal can decode again.
        let is_known = |verdict: &Verdict| {
            self.signals
                .iter()
                .any(|signal| signal.verdict.payload == verdict.payload && is_near(mary, signal.place, view.place))
        };
        match found {
            Some((verdict, place)) if !is_known(&verdict) => self.remove(frame, verdict, place),
            _ => {
                self.failures.push((start, self.drawn_at));
                let frame = mary.frames.iter().position(|known| known == frame).unwrap_or_default();
                self.keep(Trace { place: view.place, frame, fit: view.fit(), reading: view.reading });
            }
        }
    }

    /// Keeps the best trace of each place, lest one slot count twice in an average.
    fn keep(&mut self, trace: Trace) {
        let is_rival = |other: &Trace| is_near(self.mary, other.place, trace.place);
        if !self.traces.iter().any(|other| is_rival(other) && other.fit > trace.fit) {
            self.traces.retain(|other| !is_rival(other));
            self.traces.push(trace);
        }
    }

    fn solve(&self, strip: &Strip<'_>, view: &View<'_>, outlook: &Outlook<'_>) -> Option<(Verdict, Place)> {
        let solver = |reading: &Reading| Solver::new(self.mary.code, reading, outlook);
        let is_promising = view.fit() > self.effort.least_fit;
        let brief = is_promising.then(|| solver(&view.reading).solve(Persistence::BRIEF)).flatten();
        if let Some(verdict) = brief.filter(|verdict| !verdict.assisted) {
            return Some((verdict, view.place));
        }
        if !is_promising && outlook.repeats().next().is_none() {
            return None;
        }

        let mut readings = coherent::readings(strip, view, self.effort.timings);
        readings.push((view.reading.clone(), view.place));
        readings.sort_by(|a, b| b.0.fit.total_cmp(&a.0.fit));
        let least_fit = readings[0].0.fit - FIT_TOLERANCE;
        readings.retain(|(reading, _)| reading.fit >= least_fit);
        let beneath = view.metric.read_below(&view.cells, view.frame, INTERFERENCE * view.metric.ceiling);
        readings.extend((beneath.fit < view.reading.fit - 3.0 * FIT_TOLERANCE).then_some((beneath, view.place)));
        let solvers: Vec<_> = readings.iter().map(|(reading, place)| (solver(reading), *place)).collect();

        let first = |solve: &dyn Fn(&Solver<'_>) -> Option<Verdict>| {
            solvers
                .iter()
                .take_while(|_| !self.budget.is_spent())
                .find_map(|(solver, place)| Some((solve(solver)?, *place)))
        };
        let persistence = if is_promising { self.effort.persistence } else { Persistence::BRIEF };
        let (verdict, place) = (brief.map(|verdict| (verdict, view.place)))
            .or_else(|| first(&|solver| solver.solve(persistence)))
            .or_else(|| first(&|solver| solver.solve_from_memory(Persistence::BRIEF)))?;
        // Another reading may vouch for the same message without memory.
        let word = self.mary.code.encode(verdict.payload);
        first(&|solver| solver.judge(&word).filter(|verdict| !verdict.assisted)).or(Some((verdict, place)))
    }

    fn solve_averaged(&self, view: &View<'_>, earlier: &[&Trace], outlook: &Outlook<'_>) -> Option<(Verdict, Place)> {
        let solver = |reading: &Reading| Solver::new(self.mary.code, reading, outlook);
        let mut sums = average::sums(&view.reading, earlier.iter().copied()).take_while(|_| !self.budget.is_spent());
        let payload = sums.find_map(|sum| solver(&sum).solve(self.effort.persistence))?.payload;
        (solver(&view.reading).evidence(&self.mary.code.encode(payload)).total() > LEAST_PRESENCE)
            .then_some((Verdict { payload, assisted: true }, view.place))
    }

    fn remove(&mut self, frame: &'a Frame, verdict: Verdict, place: Place) {
        let known = Frame::known(frame.tones(&self.mary.code.sent(verdict.payload)));
        let strip = self.strip(place);
        let first = View::new(&strip, &known, place);
        let place = REMOVAL_SCALES.into_iter().fold(first, |view, scale| view.improved(&strip, scale)).place;
        let replica = Replica::fit(&strip, &known, place, self.noise(place));
        replica.remove_from(&mut self.spectrum);
        self.signals.push(Signal { frame, verdict, place, power: replica.power });
    }

    fn noise(&self, place: Place) -> f32 {
        self.waterfall.noise(place.freq..place.freq + self.mary.width())
    }

    fn receptions(&self) -> Vec<(&'a Frame, Reception)> {
        let measure = |signal: &Signal<'a>| {
            (signal.frame, self.scale.report(signal.verdict, signal.place, signal.power / self.noise(signal.place)))
        };
        self.signals.iter().map(measure).collect()
    }
}
