//! The decoding of one slot: search, read the best candidates, remove what decodes, and look again beneath it.

use super::clutter::Observations;
use super::effort::Effort;
use super::floor::Floor;
use super::judge::{self, Share};
use super::locate::{Locator, Sighting};
use super::reading::Reading;
use super::replica::Replica;
use super::search::{Candidate, Search, TILE_TONES};
use super::solve::Solver;
use super::{Fsk, cells, doppler};
use crate::modes::acceptance::Verdict;
use crate::modes::expectation::Expectations;
use crate::modes::memory::Reception;
use crate::modes::scale::Scale;
use crate::modes::spectrum::{Place, Spectrum};
use crate::modes::{Budget, Slot};

/// Places this close, in symbols and in tones, lead to the same reading.
const SAME_PLACE: f32 = 0.3;
/// How far a remembered station may have moved: in tones, and in seconds.
const NEAR_TONES: f64 = 0.7;
const NEAR_S: f32 = 0.25;

/// A decoded signal that has been removed from the spectrum.
struct Signal {
    verdict: Verdict,
    tones: Vec<u8>,
    replica: Replica,
    /// How many changes had been made once it was fitted.
    fitted_at: usize,
}

struct Decoder<'a> {
    fsk: &'a Fsk,
    scale: Scale,
    effort: Effort,
    budget: Budget,
    expectations: &'a Expectations,
    spectrum: Spectrum,
    allowed: Vec<f32>,
    shares: Vec<Share>,
    signals: Vec<Signal>,
    /// The frequency of each signal that was removed, in order. Work is redone only near later entries.
    changes: Vec<f64>,
    /// Places that were read in vain, each with the number of changes at the time.
    failures: Vec<(Place, usize)>,
}

/// A part of the passband, with what the search last found there and the number of changes at the time.
struct Tile {
    first_tone: f64,
    candidates: Vec<Candidate>,
    searched_at: Option<usize>,
}

pub(super) fn decode(fsk: &Fsk, slot: &Slot, expectations: &Expectations, budget: Budget) -> Vec<Reception> {
    let scale = fsk.scale(slot);
    let Some(spectrum) = Spectrum::new(&slot.samples, scale.samples_per_symbol, scale.window_symbols) else {
        return Vec::new();
    };
    let mut decoder = Decoder {
        fsk,
        scale,
        effort: Effort::new(budget.depth, fsk),
        budget,
        expectations,
        spectrum,
        allowed: cells::allowed(fsk),
        shares: judge::shares(fsk),
        signals: Vec::new(),
        changes: Vec::new(),
        failures: Vec::new(),
    };
    decoder.run();
    decoder.receptions(slot.mode.is_beacon())
}

impl Decoder<'_> {
    fn run(&mut self) {
        let search = Search::new(self.fsk, self.scale.times.clone(), self.scale.most_drift);
        let tones = self.scale.lowest_tones.clone();
        let first_tones =
            (0..).map(|tile| tones.start.floor() + (tile * TILE_TONES) as f64).take_while(|&first| first < tones.end);
        let mut tiles: Vec<Tile> =
            first_tones.map(|first_tone| Tile { first_tone, candidates: vec![], searched_at: None }).collect();
        for pass in 0..self.effort.passes {
            let before = self.changes.len();
            for place in self.candidates(&search, &mut tiles) {
                self.attempt(place, self.effort.drift_steps);
            }
            // Memory comes last, so that what can be decoded without it is not marked as assisted.
            if self.effort.uses_hints && (pass > 0 || self.changes.len() == before) {
                self.visit_remembered();
            }
            if self.changes.len() == before || self.budget.is_spent() {
                break;
            }
            self.refit();
        }
    }

    /// The best places that have not been tried as the spectrum now stands, best first.
    fn candidates(&self, search: &Search, tiles: &mut [Tile]) -> Vec<Place> {
        for tile in tiles.iter_mut().take_while(|_| !self.budget.is_spent()) {
            let middle = tile.first_tone + TILE_TONES as f64 / 2.0;
            if tile.searched_at.is_none_or(|since| self.has_changed(middle, TILE_TONES as f64 / 2.0, since)) {
                tile.candidates = search.tile(&self.spectrum, tile.first_tone, self.effort.least_score);
                tile.searched_at = Some(self.changes.len());
            }
        }
        let tones = &self.scale.lowest_tones;
        let mut candidates: Vec<Candidate> = tiles
            .iter()
            .flat_map(|tile| &tile.candidates)
            .filter(|found| tones.contains(&found.place.freq))
            .copied()
            .collect();
        candidates.sort_by(|a, b| b.score.total_cmp(&a.score));
        candidates.truncate((self.effort.candidates * (tones.end - tones.start).max(100.0) as f32 / 100.0) as usize);
        candidates.iter().map(|candidate| candidate.place).collect()
    }

    fn visit_remembered(&mut self) {
        for reception in self.expectations.due() {
            let place = self.scale.place(reception);
            let is_found = |signal: &Signal| self.scale.is_near(signal.replica.place, reception, NEAR_TONES, NEAR_S);
            if self.scale.lowest_tones.contains(&place.freq) && !self.signals.iter().any(is_found) {
                self.attempt(place, 0);
            }
        }
    }

    /// Whether a signal that overlaps one within `reach` of `freq` was removed after the first `since` changes.
    fn has_changed(&self, freq: f64, reach: f64, since: usize) -> bool {
        self.changes[since..]
            .iter()
            .any(|change| (change - freq).abs() < reach + self.fsk.modulation.tone_count as f64 + 1.0)
    }

    fn attempt(&mut self, place: Place, drift_steps: i32) {
        let is_futile = |(tried, since): &(Place, usize)| {
            (tried.time - place.time).abs().max((tried.freq - place.freq).abs() as f32) < SAME_PLACE
                && !self.has_changed(place.freq, 0.0, *since)
        };
        if self.budget.is_spent() || self.failures.iter().any(is_futile) {
            return;
        }
        let locator = Locator::new(self.fsk, &self.spectrum, place, self.scale.most_drift);
        let found = self.read(&locator, place, drift_steps);
        // What is left of a removed signal can decode again.
        let is_new = |(verdict, place): &(Verdict, Place)| {
            !self.signals.iter().any(|signal| {
                let known = signal.replica.place;
                signal.verdict.payload == verdict.payload
                    && (known.freq - place.freq).abs() < 0.5
                    && (known.time - place.time).abs() < 0.5
            })
        };
        match found.filter(is_new) {
            Some((verdict, place)) => {
                let tones = self.fsk.frame.tones(self.fsk.code.encode(verdict.payload));
                let place = locator.known(place, &tones);
                self.remove(verdict, tones, place);
            }
            None => self.failures.push((place, self.changes.len())),
        }
    }

    fn read(&self, locator: &Locator<'_>, start: Place, drift_steps: i32) -> Option<(Verdict, Place)> {
        locator.sightings(start, &self.allowed, drift_steps, self.effort.clear_coherence).find_map(
            |Sighting { place, cells, levels }| {
                let observations = Observations::new(&cells, &levels, &self.fsk.frame);
                let reading = Reading::new(self.fsk, &observations);
                let outlook =
                    self.expectations.at(|reception| self.scale.is_near(place, reception, NEAR_TONES, NEAR_S));
                let solver =
                    Solver { reading: &reading, outlook: &outlook, shares: &self.shares, effort: &self.effort };
                let verdict = solver.solve();
                verdict.map(|verdict| (verdict, place))
            },
        )
    }

    fn remove(&mut self, verdict: Verdict, tones: Vec<u8>, place: Place) {
        let replica = Replica::fit(&self.spectrum, self.fsk, &tones, place, 1.0);
        replica.remove_from(&mut self.spectrum);
        self.changes.push(place.freq);
        self.signals.push(Signal { verdict, tones, replica, fitted_at: self.changes.len() });
    }

    /// Fits again the signals that lay under others when they were removed.
    fn refit(&mut self) {
        for index in 0..self.signals.len() {
            let Signal { tones, replica, fitted_at, .. } = &self.signals[index];
            if self.has_changed(replica.place.freq, 0.0, *fitted_at) {
                replica.restore_to(&mut self.spectrum);
                let replica = Replica::fit(&self.spectrum, self.fsk, tones, replica.place, replica.smoothing);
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
        let floor = Floor::new(&self.spectrum, &self.scale.lowest_tones);
        self.signals.iter().map(|signal| self.measure(signal, &floor, measures_spread)).collect()
    }

    fn measure(&self, Signal { verdict, replica, .. }: &Signal, floor: &Floor, measures_spread: bool) -> Reception {
        let (parts, noise) = (replica.parts as f32, floor.at(replica.place.freq));
        let doppler = doppler::measure(&replica.gains, parts * noise);
        let place = Place { freq: replica.place.freq + f64::from(parts * doppler.median), ..replica.place };
        Reception {
            spread_hz: measures_spread.then_some(parts * doppler.w50 / self.fsk.modulation.symbol_s as f32),
            ..self.scale.report(*verdict, place, doppler.power.max(0.5 * replica.power) / noise)
        }
    }
}
