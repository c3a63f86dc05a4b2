//! The decoding of one slot, by successive interference cancellation: search, decode the best candidates, subtract what
//! decodes, and look again beneath it.
//!
//! A signal is wide and sets the noise floor of its neighbours, so each pass starts from a new [`Pyramid`]. Loud signals
//! get a pass of their own before the others, and shorthands come last.

use std::ops::Range;

use super::align::Alignment;
use super::effort::{Effort, FecEffort};
use super::metric::Demodulated;
use super::pyramid::Pyramid;
use super::replica::Replica;
use super::search::SyncSearch;
use super::solve::Solver;
use super::tone_bins::SignalBand;
use super::{coherent, shorthand};
use crate::decode::apriori::acceptance::Verdict;
use crate::decode::apriori::averaging::{Averaging, Trace, Traces};
use crate::decode::apriori::expectation::{ApContext, Expectations};
use crate::decode::reception::Reception;
use crate::decode::scale::Scale;
use crate::decode::slot::{Budget, Slot};
use crate::decode::spectrum::{SlotSpectrum, SyncPoint};
use crate::fec::gf64::VALUES;
use crate::modes::scheme::fsk64::{Fsk64, Fsk64Frame};

/// Sync points this close, in symbols and in bauds, lead to the same demodulation.
const SAME_POINT: f32 = 0.4;
/// How far a station may move from one of its periods to another.
const NEAR_HZ: f64 = 6.0;
const NEAR_S: f32 = 0.3;
/// A sync point is left at once unless sync and data speak for a signal by this much, in nats; less if one is awaited.
const MIN_FIRST_FIT: f32 = 5.0;
const MIN_AWAITED_FIT: f32 = -2.0;
/// A demodulation is decoded if it fits within this many nats of the best.
const FIT_TOLERANCE: f32 = 6.0;
/// So many bins above a signal's ceiling show that another signal lies across it, if they are this many times above.
const INTERFERENCE_RATIO: f32 = 1.5;
/// A station that moves on must not be reported with its old message, so the slot at hand gives most of a margin.
const AVERAGING: Averaging = Averaging { periods: 14, min_own_evidence: 8.0 };
/// The most traces that a slot leaves, at 16 kB each.
const MAX_TRACES: usize = 8;
/// What is left of a removed signal is at least this wide, as an index of spread, and this many times weaker.
const RESIDUE_SPREAD: usize = 3;
const RESIDUE_RATIO: f32 = 100.0;
/// The steps of the alignment before decoding and before removal, against the first.
const SEARCH_SCALES: [f32; 2] = [1.0, 0.7];
const REMOVAL_SCALES: [f32; 3] = [0.7, 0.3, 0.1];

/// A signal that has been removed from the spectrum.
struct Subtracted<'a> {
    frame: &'a Fsk64Frame,
    verdict: Verdict,
    point: SyncPoint,
    power: f32,
}

/// A signal that may decode once later periods are added to it.
struct Undecoded {
    point: SyncPoint,
    frame: usize,
    /// How well it speaks for a signal, in nats.
    fit: f32,
    demod: Demodulated,
}

impl Undecoded {
    fn trace(&self) -> Trace<VALUES> {
        Trace { point: self.point, frame: self.frame, log_likelihoods: self.demod.log_probs() }
    }
}

struct SlotDecoder<'a, 'b> {
    fsk64: &'a Fsk64,
    scale: Scale,
    /// Where a signal's lowest tone may be, so that most of the signal is in the passband.
    lowest_tones: Range<f64>,
    effort: Effort,
    budget: Budget,
    expectations: &'b Expectations,
    earlier: Vec<(&'b Trace<VALUES>, bool)>,
    spectrum: SlotSpectrum,
    pyramid: Pyramid,
    signals: Vec<Subtracted<'a>>,
    /// How many of them had been removed when the pyramid was made.
    drawn_at: usize,
    /// Sync points that were read in vain, each with what `drawn_at` was then.
    failures: Vec<(SyncPoint, usize)>,
    undecoded: Vec<Undecoded>,
}

/// Each signal with its frame. The payload of a shorthand means nothing.
pub(super) fn decode<'a>(
    fsk64: &'a Fsk64,
    slot: &Slot,
    expectations: &Expectations,
    traces: &mut Traces<VALUES>,
    budget: Budget,
) -> Vec<(&'a Fsk64Frame, Reception)> {
    let effort = Effort::at(budget.depth);
    let scale = Scale::new(&fsk64.modulation, &fsk64.dt_s, effort.max_drift_hz, slot);
    let Some(spectrum) = SlotSpectrum::new(&slot.samples, scale.samples_per_symbol, scale.window_symbols) else {
        return Vec::new();
    };
    let Range { start, end } = scale.lowest_tones;
    let lowest_tones = start..(end - fsk64.width() / 2.0).max((start + end) / 2.0);
    let mut decoder = SlotDecoder {
        pyramid: Pyramid::new(&spectrum, fsk64, &scale, &lowest_tones, true),
        earlier: AVERAGING.earlier(traces, slot),
        fsk64,
        scale,
        lowest_tones,
        effort,
        budget,
        expectations,
        spectrum,
        signals: Vec::new(),
        drawn_at: 0,
        failures: Vec::new(),
        undecoded: Vec::new(),
    };
    decoder.run();
    let receptions = decoder.receptions();
    let SlotDecoder { mut undecoded, signals, .. } = decoder;
    let is_decoded = |point: SyncPoint| signals.iter().any(|signal| is_near(fsk64, signal.point, point));
    undecoded.retain(|signal| !is_decoded(signal.point));
    undecoded.sort_by(|a, b| b.fit.total_cmp(&a.fit));
    let new = undecoded.iter().take(MAX_TRACES).map(Undecoded::trace);
    AVERAGING.update(traces, slot, new, |trace| is_decoded(trace.point));
    receptions
}

fn is_near(fsk64: &Fsk64, a: SyncPoint, b: SyncPoint) -> bool {
    let symbol_s = fsk64.modulation.symbol_s;
    (a.freq - b.freq).abs() < (NEAR_HZ * symbol_s).max(fsk64.spacing() as f64)
        && (a.time - b.time).abs() < (NEAR_S / symbol_s as f32).max(0.6)
}

impl<'a> SlotDecoder<'a, '_> {
    fn run(&mut self) {
        if self.pyramid.floor.is_raised {
            self.attempt_candidates();
            self.remove_shorthands();
            self.redraw();
            (self.failures, self.undecoded) = (Vec::new(), Vec::new());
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
        self.pyramid = Pyramid::new(&self.spectrum, self.fsk64, &self.scale, &self.lowest_tones, false);
        self.drawn_at = self.signals.len();
    }

    fn attempt_candidates(&mut self) {
        let Effort { min_sync, candidates, .. } = self.effort;
        for candidate in self.search(self.scale.max_drift).candidates(&self.fsk64.frames, min_sync, candidates) {
            self.attempt(candidate.frame, candidate.point);
        }
    }

    fn remove_shorthands(&mut self) {
        if self.fsk64.shorthands.is_empty() || self.budget.is_spent() {
            return;
        }
        for found in shorthand::find(&self.search(self.scale.max_drift / 4.0), &self.fsk64.shorthands) {
            // What is left of a shorthand can pass for another.
            let is_over = |signal: &Subtracted<'_>| (signal.point.freq - found.point.freq).abs() < self.fsk64.width();
            if !self.signals.iter().any(|signal| signal.frame.data.is_empty() && is_over(signal)) {
                self.remove(found.frame, Verdict { payload: 0, assisted: false }, found.point);
            }
        }
    }

    fn search(&self, max_drift: f32) -> SyncSearch<'_> {
        let (lowest_tones, times) = (self.lowest_tones.clone(), self.scale.times.clone());
        SyncSearch { pyramid: &self.pyramid, spacing: self.fsk64.spacing(), lowest_tones, times, max_drift }
    }

    fn visit_remembered(&mut self) {
        let stations = self.expectations.due().map(|reception| (0, self.scale.point(reception)));
        let traces = self.earlier.iter().filter(|&&(_, is_due)| is_due).map(|(trace, _)| (trace.frame, trace.point));
        for (frame, point) in Vec::from_iter(stations.chain(traces)) {
            let mut seen =
                self.signals.iter().map(|signal| signal.point).chain(self.undecoded.iter().map(|signal| signal.point));
            if self.lowest_tones.contains(&point.freq) && !seen.any(|seen| is_near(self.fsk64, seen, point)) {
                self.attempt(&self.fsk64.frames[frame], point);
            }
        }
    }

    fn signal_band(&self, point: SyncPoint) -> SignalBand<'_> {
        SignalBand::new(&self.spectrum, &self.pyramid, self.fsk64.spacing(), point.freq)
    }

    /// Whether `point` was read in vain, and nothing has been removed from over it since.
    fn is_futile(&self, point: SyncPoint) -> bool {
        self.failures.iter().any(|&(tried, since)| {
            let is_over = |signal: &Subtracted<'_>| (signal.point.freq - point.freq).abs() < self.fsk64.width();
            (tried.time - point.time).abs().max((tried.freq - point.freq).abs() as f32) < SAME_POINT
                && !self.signals[since..].iter().any(is_over)
        })
    }

    /// Whether `alignment` shows no more than the clicks that are left of a far stronger signal.
    fn is_residue(&self, alignment: &Alignment<'_>) -> bool {
        let freq = alignment.point.freq;
        let power = alignment.metric.energy * alignment.metric.noise * self.pyramid.noise(freq..freq);
        let is_over =
            |signal: &Subtracted<'_>| (-0.3..1.3).contains(&((freq - signal.point.freq) / self.fsk64.width()));
        alignment.metric.spread >= RESIDUE_SPREAD
            && self.signals.iter().any(|signal| is_over(signal) && signal.power > RESIDUE_RATIO * power)
    }

    fn attempt(&mut self, frame: &'a Fsk64Frame, start: SyncPoint) {
        if self.budget.is_spent() || self.is_futile(start) {
            return;
        }
        let fsk64 = self.fsk64;
        let ap = self.expectations.at(|reception| is_near(fsk64, self.scale.point(reception), start));
        let earlier = self.earlier.iter().map(|&(trace, _)| trace).filter(|trace| is_near(fsk64, trace.point, start));
        let earlier: Vec<_> = earlier.collect();
        let min_fit =
            if ap.repeats().next().is_some() || !earlier.is_empty() { MIN_AWAITED_FIT } else { MIN_FIRST_FIT };

        let signal_band = self.signal_band(start);
        let is_signal = |alignment: &Alignment<'_>| {
            alignment.fit().min(alignment.sync_fit) > min_fit && !self.is_residue(alignment)
        };
        let first = Some(Alignment::new(&signal_band, frame, start)).filter(is_signal);
        let alignment = first.map(|alignment| {
            SEARCH_SCALES.into_iter().fold(alignment, |alignment, scale| alignment.improved(&signal_band, scale))
        });
        let Some(alignment) = alignment.filter(|alignment| !alignment.is_off_centre) else {
            return self.failures.push((start, self.drawn_at));
        };
        let found =
            self.solve(&signal_band, &alignment, &ap).or_else(|| self.solve_averaged(&alignment, &earlier, &ap));
        // What is left of a removed signal can decode again.
        let is_known = |verdict: &Verdict| {
            self.signals.iter().any(|signal| {
                signal.verdict.payload == verdict.payload && is_near(fsk64, signal.point, alignment.point)
            })
        };
        match found {
            Some((verdict, point)) if !is_known(&verdict) => self.remove(frame, verdict, point),
            _ => {
                self.failures.push((start, self.drawn_at));
                let frame = fsk64.frames.iter().position(|known| known == frame).unwrap_or_default();
                self.keep(Undecoded { point: alignment.point, frame, fit: alignment.fit(), demod: alignment.demod });
            }
        }
    }

    /// Keeps the best at each sync point, lest one slot count twice in an average.
    fn keep(&mut self, signal: Undecoded) {
        let is_rival = |other: &Undecoded| is_near(self.fsk64, other.point, signal.point);
        if !self.undecoded.iter().any(|other| is_rival(other) && other.fit > signal.fit) {
            self.undecoded.retain(|other| !is_rival(other));
            self.undecoded.push(signal);
        }
    }

    fn solve(
        &self,
        signal_band: &SignalBand<'_>,
        alignment: &Alignment<'_>,
        ap: &ApContext<'_>,
    ) -> Option<(Verdict, SyncPoint)> {
        let solver = |demod: &Demodulated| Solver::new(self.fsk64.code, demod, ap);
        let is_promising = alignment.fit() > self.effort.min_fit;
        let brief = is_promising.then(|| solver(&alignment.demod).solve(FecEffort::BRIEF)).flatten();
        if let Some(verdict) = brief.filter(|verdict| !verdict.assisted) {
            return Some((verdict, alignment.point));
        }
        if !is_promising && ap.repeats().next().is_none() {
            return None;
        }

        let mut demods = coherent::demodulations(signal_band, alignment, self.effort.timings);
        demods.push((alignment.demod.clone(), alignment.point));
        demods.sort_by(|a, b| b.0.fit.total_cmp(&a.0.fit));
        let min_fit = demods[0].0.fit - FIT_TOLERANCE;
        demods.retain(|(demod, _)| demod.fit >= min_fit);
        let beneath = alignment.metric.read_below(
            &alignment.bins,
            alignment.frame,
            INTERFERENCE_RATIO * alignment.metric.ceiling,
        );
        demods.extend((beneath.fit < alignment.demod.fit - 3.0 * FIT_TOLERANCE).then_some((beneath, alignment.point)));
        let solvers: Vec<_> = demods.iter().map(|(demod, point)| (solver(demod), *point)).collect();

        let first = |solve: &dyn Fn(&Solver<'_>) -> Option<Verdict>| {
            solvers
                .iter()
                .take_while(|_| !self.budget.is_spent())
                .find_map(|(solver, point)| Some((solve(solver)?, *point)))
        };
        let fec_effort = if is_promising { self.effort.fec_effort } else { FecEffort::BRIEF };
        let (verdict, point) = (brief.map(|verdict| (verdict, alignment.point)))
            .or_else(|| first(&|solver| solver.solve(fec_effort)))
            .or_else(|| first(&|solver| solver.solve_from_memory(FecEffort::BRIEF)))?;
        // Another demodulation may vouch for the same message without memory.
        let word = self.fsk64.code.encode(verdict.payload);
        first(&|solver| solver.accept(&word).filter(|verdict| !verdict.assisted)).or(Some((verdict, point)))
    }

    fn solve_averaged(
        &self,
        alignment: &Alignment<'_>,
        earlier: &[&Trace<VALUES>],
        ap: &ApContext<'_>,
    ) -> Option<(Verdict, SyncPoint)> {
        if earlier.is_empty() {
            return None;
        }
        let solver = |demod: &Demodulated| Solver::new(self.fsk64.code, demod, ap);
        let verdict = AVERAGING.decode(
            alignment.demod.log_probs(),
            earlier.iter().copied().take_while(|_| !self.budget.is_spent()),
            |sums| solver(&Demodulated::new(sums.to_vec())).solve(self.effort.fec_effort),
            |payload| solver(&alignment.demod).evidence(&self.fsk64.code.encode(payload)).total(),
        );
        verdict.map(|verdict| (verdict, alignment.point))
    }

    fn remove(&mut self, frame: &'a Fsk64Frame, verdict: Verdict, point: SyncPoint) {
        let known = Fsk64Frame::known(frame.tones(&self.fsk64.code.sent(verdict.payload)));
        let signal_band = self.signal_band(point);
        let first = Alignment::new(&signal_band, &known, point);
        let point =
            REMOVAL_SCALES.into_iter().fold(first, |alignment, scale| alignment.improved(&signal_band, scale)).point;
        let replica = Replica::fit(&signal_band, &known, point, self.noise(point));
        replica.remove_from(&mut self.spectrum);
        self.signals.push(Subtracted { frame, verdict, point, power: replica.power });
    }

    fn noise(&self, point: SyncPoint) -> f32 {
        self.pyramid.noise(point.freq..point.freq + self.fsk64.width())
    }

    fn receptions(&self) -> Vec<(&'a Fsk64Frame, Reception)> {
        let measure = |signal: &Subtracted<'a>| {
            (signal.frame, self.scale.report(signal.verdict, signal.point, signal.power / self.noise(signal.point)))
        };
        self.signals.iter().map(measure).collect()
    }
}
