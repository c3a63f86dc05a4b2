//! From the rough sync point of a candidate to the exact ones at which it is worth demodulating.

use super::align;
use super::tone_bins::{self, Levels, ToneBins};
use crate::decode::spectrum::{Narrowband, SlotSpectrum, SyncPoint};
use crate::modes::scheme::fsk::Fsk;

/// Below this coherence, in standard deviations of noise, the phases have told nothing.
const FAINT_COHERENCE: f32 = 3.5;
/// A signal weaker than this, over the noise in one bin, cannot be read without its phase.
const MIN_INCOHERENT_SNR: f32 = 1.6;
/// With known tones, the phases are trusted from this coherence up.
const KNOWN_COHERENCE: f32 = 10.0;

pub(super) struct Synchroniser<'a> {
    fsk: &'a Fsk,
    spectrum: &'a SlotSpectrum,
    band: Narrowband,
    max_drift: f32,
}

/// A candidate's bins at one sync point.
pub(super) struct Alignment {
    pub point: SyncPoint,
    pub bins: ToneBins,
    pub levels: Levels,
}

impl<'a> Synchroniser<'a> {
    pub fn new(fsk: &'a Fsk, spectrum: &'a SlotSpectrum, point: SyncPoint, max_drift: f32) -> Self {
        Self { fsk, spectrum, band: tone_bins::cut(spectrum, fsk, point), max_drift }
    }

    /// Where a signal near `start` that uses the `allowed` bins is by its phases, and then, unless they reach
    /// `clear_coherence`, where by its power.
    pub fn alignments(
        &self,
        start: SyncPoint,
        allowed: &[f32],
        drift_steps: i32,
        clear_coherence: f32,
    ) -> impl Iterator<Item = Alignment> {
        let first = self.alignment_at(start, allowed);
        let drift_steps = drift_steps.min((self.max_drift / align::COARSE_DRIFT_STEP).ceil() as i32);
        let (point, coherence) = align::coarse(&first.bins, &first.levels, start, drift_steps);
        let by_phase = (coherence > FAINT_COHERENCE).then(|| {
            let Alignment { bins, levels, .. } = self.alignment_at(point, allowed);
            let (point, _) = align::coarse(&bins, &levels, point, 0);
            let Alignment { bins, levels, .. } = self.alignment_at(point, allowed);
            let point = align::fine(&bins, &levels, point);
            Alignment { point, bins: self.bins(point), levels }
        });
        let is_worth_more =
            coherence < clear_coherence.max(FAINT_COHERENCE) && first.levels.data_snr > MIN_INCOHERENT_SNR;
        let by_power = std::iter::once_with(move || {
            let contrast = |point| self.bins(point).contrast(allowed, &first.levels);
            self.alignment_at(align::by_power(start, self.max_drift, contrast), allowed)
        });
        by_phase.into_iter().chain(by_power.take(usize::from(is_worth_more)))
    }

    /// Where a signal near `start` is, now that its tones are known.
    pub fn known(&self, start: SyncPoint, tones: &[u8]) -> SyncPoint {
        let marks = tone_bins::marks(self.fsk, tones.chunks(1));
        let points = self.alignments(start, &marks, 3, KNOWN_COHERENCE).last();
        points.map_or(start, |alignment| alignment.point)
    }

    fn bins(&self, point: SyncPoint) -> ToneBins {
        ToneBins::new(self.spectrum, &self.band, self.fsk, point)
    }

    fn alignment_at(&self, point: SyncPoint, allowed: &[f32]) -> Alignment {
        let bins = self.bins(point);
        Alignment { point, levels: bins.levels(allowed), bins }
    }
}
