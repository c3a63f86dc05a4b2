//! The decoding of one slot, by successive interference cancellation: search, decode the best candidates, subtract what
//! decodes, and look again beneath it.
//!
//! A subtraction changes only a few tones of the spectrum, so work is redone only there, and overlapping signals are
//! fitted again.

use super::demodulate::Demodulated;
use super::effort::Effort;
use super::evidence::{self, BitGroup};
use super::floor::NoiseFloor;
use super::interference::Observations;
use super::locate::{Alignment, Synchroniser};
use super::replica::Replica;
use super::search::{Candidate, SyncSearch, TILE_TONES};
use super::solve::Solver;
use super::{doppler, margins, tone_bins};
use crate::decode::apriori::acceptance::Verdict;
use crate::decode::apriori::expectation::Expectations;
use crate::decode::apriori::memory::Memory;
use crate::decode::reception::Reception;
use crate::decode::scale::Scale;
use crate::decode::slot::{Budget, Decode, Slot};
use crate::decode::spectrum::{SlotSpectrum, SyncPoint};
use crate::modes::scheme::fsk::Fsk;

/// Sync points this close, in symbols and in tones, lead to the same demodulation.
const SAME_POINT: f32 = 0.3;
/// How far a remembered station may have moved: in tones, and in seconds.
const NEAR_TONES: f64 = 0.7;
const NEAR_S: f32 = 0.25;

/// A decoded signal that has been removed from the spectrum.
struct Subtracted {
    verdict: Verdict,
    tones: Vec<u8>,
    replica: Replica,
    /// How many changes had been made once it was fitted.
    fitted_at: usize,
}

struct SlotDecoder<'a> {
    fsk: &'a Fsk,
    scale: Scale,
    effort: Effort,
    margin: f32,
    budget: Budget,
    expectations: &'a Expectations,
    spectrum: SlotSpectrum,
    allowed: Vec<f32>,
    bit_groups: Vec<BitGroup>,
    signals: Vec<Subtracted>,
    /// The frequency of each signal that was removed, in order. Work is redone only near later entries.
    changes: Vec<f64>,
    /// Sync points that were read in vain, each with the number of changes at the time.
    failures: Vec<(SyncPoint, usize)>,
}

/// A part of the passband, with what the search last found there and the number of changes at the time.
struct Tile {
    first_tone: f64,
    candidates: Vec<Candidate>,
    searched_at: Option<usize>,
}

pub(in crate::decode) fn decode(fsk: &Fsk, slot: &Slot, memory: &Memory, budget: Budget) -> Vec<Decode> {
    let receptions = receptions(fsk, slot, &memory.recall(slot, fsk.format), budget);
    memory.learn(slot, fsk.format, &receptions)
}

fn receptions(fsk: &Fsk, slot: &Slot, expectations: &Expectations, budget: Budget) -> Vec<Reception> {
    let scale = Scale::new(&fsk.modulation, &fsk.dt_s, fsk.max_drift_hz, slot);
    let Some(spectrum) = SlotSpectrum::new(&slot.samples, scale.samples_per_symbol, scale.window_symbols) else {
        return Vec::new();
    };
    let mut decoder = SlotDecoder {
        fsk,
        scale,
        effort: Effort::new(budget.depth, fsk),
        margin: margins::unaided(slot.mode.family()),
        budget,
        expectations,
        spectrum,
        allowed: tone_bins::allowed(fsk),
        bit_groups: evidence::bit_groups(fsk),
        signals: Vec::new(),
        changes: Vec::new(),
        failures: Vec::new(),
    };
    decoder.run();
    decoder.receptions(slot.mode.is_beacon())
}

impl SlotDecoder<'_> {
    fn run(&mut self) {
        let search = SyncSearch::new(self.fsk, self.scale.times.clone(), self.scale.max_drift);
        let tones = self.scale.lowest_tones.clone();
        let first_tones =
            (0..).map(|tile| tones.start.floor() + (tile * TILE_TONES) as f64).take_while(|&first| first < tones.end);
        let mut tiles: Vec<Tile> =
            first_tones.map(|first_tone| Tile { first_tone, candidates: vec![], searched_at: None }).collect();
        for pass in 0..self.effort.passes {
            let before = self.changes.len();
            for point in self.candidates(&search, &mut tiles) {
                self.attempt(point, self.effort.drift_steps);
            }
            // Memory comes last, so that what can be decoded without it is not marked as assisted.
            if self.effort.uses_ap && (pass > 0 || self.changes.len() == before) {
                self.visit_remembered();
            }
            if self.changes.len() == before || self.budget.is_spent() {
                break;
            }
            self.refit();
        }
    }

    /// The best sync points that have not been tried as the spectrum now stands, best first.
    fn candidates(&self, search: &SyncSearch, tiles: &mut [Tile]) -> Vec<SyncPoint> {
        for tile in tiles.iter_mut().take_while(|_| !self.budget.is_spent()) {
            let middle = tile.first_tone + TILE_TONES as f64 / 2.0;
            if tile.searched_at.is_none_or(|since| self.has_changed(middle, TILE_TONES as f64 / 2.0, since)) {
                tile.candidates = search.tile(&self.spectrum, tile.first_tone, self.effort.min_score);
                tile.searched_at = Some(self.changes.len());
            }
        }
        let tones = &self.scale.lowest_tones;
        let mut candidates: Vec<Candidate> = tiles
            .iter()
            .flat_map(|tile| &tile.candidates)
            .filter(|found| tones.contains(&found.point.freq))
            .copied()
            .collect();
        candidates.sort_by(|a, b| b.score.total_cmp(&a.score));
        candidates.truncate((self.effort.candidates * (tones.end - tones.start).max(100.0) as f32 / 100.0) as usize);
        candidates.iter().map(|candidate| candidate.point).collect()
    }

    fn visit_remembered(&mut self) {
        for reception in self.expectations.due() {
            let point = self.scale.point(reception);
            let is_found =
                |signal: &Subtracted| self.scale.is_near(signal.replica.point, reception, NEAR_TONES, NEAR_S);
            if self.scale.lowest_tones.contains(&point.freq) && !self.signals.iter().any(is_found) {
                self.attempt(point, 0);
            }
        }
    }

    /// Whether a signal that overlaps one within `reach` of `freq` was removed after the first `since` changes.
    fn has_changed(&self, freq: f64, reach: f64, since: usize) -> bool {
        self.changes[since..]
            .iter()
            .any(|change| (change - freq).abs() < reach + self.fsk.modulation.tone_count as f64 + 1.0)
    }

    fn attempt(&mut self, point: SyncPoint, drift_steps: i32) {
        let is_futile = |(tried, since): &(SyncPoint, usize)| {
            (tried.time - point.time).abs().max((tried.freq - point.freq).abs() as f32) < SAME_POINT
                && !self.has_changed(point.freq, 0.0, *since)
        };
        if self.budget.is_spent() || self.failures.iter().any(is_futile) {
            return;
        }
        let synchroniser = Synchroniser::new(self.fsk, &self.spectrum, point, self.scale.max_drift);
        let found = self.read(&synchroniser, point, drift_steps);
        // What is left of a removed signal can decode again.
        let is_new = |(verdict, point): &(Verdict, SyncPoint)| {
            !self.signals.iter().any(|signal| {
                let known = signal.replica.point;
                signal.verdict.payload == verdict.payload
                    && (known.freq - point.freq).abs() < 0.5
                    && (known.time - point.time).abs() < 0.5
            })
        };
        match found.filter(is_new) {
            Some((verdict, point)) => {
                let tones = self.fsk.tones(verdict.payload);
                let point = synchroniser.known(point, &tones);
                self.remove(verdict, tones, point);
            }
            None => self.failures.push((point, self.changes.len())),
        }
    }

    fn read(
        &self,
        synchroniser: &Synchroniser<'_>,
        start: SyncPoint,
        drift_steps: i32,
    ) -> Option<(Verdict, SyncPoint)> {
        synchroniser.alignments(start, &self.allowed, drift_steps, self.effort.clear_coherence).find_map(
            |Alignment { point, bins, levels }| {
                let observations = Observations::new(&bins, &levels, &self.fsk.frame);
                let demod = Demodulated::new(self.fsk, &observations);
                let ap = self.expectations.at(|reception| self.scale.is_near(point, reception, NEAR_TONES, NEAR_S));
                let solver = Solver {
                    demod: &demod,
                    ap: &ap,
                    bit_groups: &self.bit_groups,
                    effort: &self.effort,
                    margin: self.margin,
                };
                solver.solve().map(|verdict| (verdict, point))
            },
        )
    }

    fn remove(&mut self, verdict: Verdict, tones: Vec<u8>, point: SyncPoint) {
        let replica = Replica::fit(&self.spectrum, self.fsk, &tones, point, 1.0);
        replica.remove_from(&mut self.spectrum);
        self.changes.push(point.freq);
        self.signals.push(Subtracted { verdict, tones, replica, fitted_at: self.changes.len() });
    }

    /// Fits again the signals that lay under others when they were removed.
    fn refit(&mut self) {
        for index in 0..self.signals.len() {
            let Subtracted { tones, replica, fitted_at, .. } = &self.signals[index];
            if self.has_changed(replica.point.freq, 0.0, *fitted_at) {
                replica.restore_to(&mut self.spectrum);
                let replica = Replica::fit(&self.spectrum, self.fsk, tones, replica.point, replica.smoothing);
                replica.remove_from(&mut self.spectrum);
                (self.signals[index].replica, self.signals[index].fitted_at) = (replica, self.changes.len());
            }
        }
    }

    /// One reception for each payload. Hum and echoes copy a strong signal; the strongest copy is the signal.
    fn receptions(mut self, measures_spread: bool) -> Vec<Reception> {
        self.signals.sort_by(|a, b| {
            a.verdict.payload.cmp(&b.verdict.payload).then(b.replica.power.total_cmp(&a.replica.power))
        });
        self.signals.dedup_by_key(|signal| signal.verdict.payload);
        if self.signals.is_empty() {
            return Vec::new();
        }
        let floor = NoiseFloor::new(&self.spectrum, &self.scale.lowest_tones);
        self.signals.iter().map(|signal| self.measure(signal, &floor, measures_spread)).collect()
    }

    fn measure(
        &self,
        Subtracted { verdict, replica, .. }: &Subtracted,
        floor: &NoiseFloor,
        measures_spread: bool,
    ) -> Reception {
        let (parts, noise) = (replica.parts as f32, floor.at(replica.point.freq));
        let doppler = doppler::measure(&replica.gains, parts * noise);
        let point = SyncPoint { freq: replica.point.freq + f64::from(parts * doppler.median), ..replica.point };
        Reception {
            spread_hz: measures_spread.then_some(parts * doppler.w50 / self.fsk.modulation.symbol_s as f32),
            ..self.scale.report(*verdict, point, doppler.power.max(0.5 * replica.power) / noise)
        }
    }
}
