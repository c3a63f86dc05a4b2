//! From the rough place of a candidate to the exact places at which it is worth reading.

use super::cells::{self, Cells, Levels};
use super::{Fsk, align};
use crate::modes::spectrum::{Band, Place, Spectrum};

/// Below this coherence, in standard deviations of noise, the phases have told nothing.
const FAINT_COHERENCE: f32 = 3.5;
/// A signal weaker than this, over the noise in one cell, cannot be read without its phase.
const LEAST_INCOHERENT_SNR: f32 = 1.6;
/// With known tones, the phases are trusted from this coherence up.
const KNOWN_COHERENCE: f32 = 10.0;

pub(super) struct Locator<'a> {
    fsk: &'a Fsk,
    spectrum: &'a Spectrum,
    band: Band,
    most_drift: f32,
}

/// A candidate's cells at one place.
pub(super) struct Sighting {
    pub place: Place,
    pub cells: Cells,
    pub levels: Levels,
}

impl<'a> Locator<'a> {
    pub fn new(fsk: &'a Fsk, spectrum: &'a Spectrum, place: Place, most_drift: f32) -> Self {
        Self { fsk, spectrum, band: cells::cut(spectrum, fsk, place), most_drift }
    }

    /// Where a signal near `start` that uses the `allowed` cells is by its phases, and then, unless they reach
    /// `clear_coherence`, where by its power.
    pub fn sightings(
        &self,
        start: Place,
        allowed: &[f32],
        drift_steps: i32,
        clear_coherence: f32,
    ) -> impl Iterator<Item = Sighting> {
        let first = self.look(start, allowed);
        let drift_steps = drift_steps.min((self.most_drift / align::COARSE_DRIFT_STEP).ceil() as i32);
        let (place, coherence) = align::coarse(&first.cells, &first.levels, start, drift_steps);
        let by_phase = (coherence > FAINT_COHERENCE).then(|| {
            let Sighting { cells, levels, .. } = self.look(place, allowed);
            let (place, _) = align::coarse(&cells, &levels, place, 0);
            let Sighting { cells, levels, .. } = self.look(place, allowed);
            let place = align::fine(&cells, &levels, place);
            Sighting { place, cells: self.cells(place), levels }
        });
        let is_worth_more =
            coherence < clear_coherence.max(FAINT_COHERENCE) && first.levels.data_snr > LEAST_INCOHERENT_SNR;
        let by_power = std::iter::once_with(move || {
            let contrast = |place| self.cells(place).contrast(allowed, &first.levels);
            self.look(align::by_power(start, self.most_drift, contrast), allowed)
        });
        by_phase.into_iter().chain(by_power.take(usize::from(is_worth_more)))
    }

    /// Where a signal near `start` is, now that its tones are known.
    pub fn known(&self, start: Place, tones: &[u8]) -> Place {
        let marks = cells::marks(self.fsk, tones.chunks(1));
        let places = self.sightings(start, &marks, 3, KNOWN_COHERENCE).last();
        places.map_or(start, |sighting| sighting.place)
    }

    fn cells(&self, place: Place) -> Cells {
        Cells::new(self.spectrum, &self.band, self.fsk, place)
    }

    fn look(&self, place: Place, allowed: &[f32]) -> Sighting {
        let cells = self.cells(place);
        Sighting { place, levels: cells.levels(allowed), cells }
    }
}
