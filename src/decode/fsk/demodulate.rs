//! A candidate, demodulated under every fading model with nothing assumed of its message.

use std::borrow::Cow;

use super::demap;
use super::interference::Observations;
use super::track::{Direction, EVERY_MODEL, FadingModel, FilterPass, GainTracker};
use crate::dsp::lanes::*;
use crate::fec::Word;
use crate::modes::scheme::fsk::Fsk;

pub(super) struct Demodulated<'a> {
    pub fsk: &'a Fsk,
    /// The tracker and its backward pass, if the demodulation is coherent.
    pub tracking: Option<(GainTracker<'a>, FilterPass)>,
    /// Of each of the frame's choices.
    pub likelihoods: Vec<Lanes>,
    /// How much each fading model tells of the message, in nats.
    pub information: Lanes,
    /// By how well they fit, without and with interference in turn.
    pub models: [FadingModel; LANES],
}

impl<'a> Demodulated<'a> {
    pub fn new(fsk: &'a Fsk, observations: &'a Observations) -> Self {
        let tracker = GainTracker { frame: &fsk.frame, observations, models: &EVERY_MODEL };
        let [forwards, backwards] = [Direction::Forwards, Direction::Backwards].map(|way| tracker.pass(way, None));
        let likelihoods = tracker.likelihoods(&forwards, &backwards);
        let fit = |model: &FadingModel| forwards.fit[model.0] + backwards.fit[model.0];
        let mut ranked: [FadingModel; LANES] = std::array::from_fn(FadingModel);
        ranked.sort_by(|a, b| a.has_interference().cmp(&b.has_interference()).then(fit(b).total_cmp(&fit(a))));
        let models = std::array::from_fn(|rank| ranked[rank % 2 * LANES / 2 + rank / 2]);
        let information = demap::information(&fsk.frame, &likelihoods);
        Self { fsk, tracking: Some((tracker, backwards)), information, likelihoods, models }
    }

    /// A demodulation of symbols that tell nothing of each other. Its fading models are ranked by their information.
    pub fn from_likelihoods(fsk: &'a Fsk, likelihoods: Vec<Lanes>) -> Self {
        let information = demap::information(&fsk.frame, &likelihoods);
        let mut models: [FadingModel; LANES] = std::array::from_fn(FadingModel);
        models.sort_by(|a, b| information[b.0].total_cmp(&information[a.0]));
        Self { fsk, tracking: None, information, likelihoods, models }
    }

    /// The likelihoods of each symbol if the symbols before it are those of `codeword`.
    pub fn likelihoods_given_past(&self, codeword: Word) -> Cow<'_, [Lanes]> {
        let Some((tracker, backwards)) = &self.tracking else { return Cow::Borrowed(&self.likelihoods) };
        let mut picked = vec![Lanes::default(); self.likelihoods.len()];
        self.fsk.frame.picks(codeword).for_each(|pick| picked[pick] = Lanes::all(1.0));
        Cow::Owned(tracker.likelihoods(&tracker.pass(Direction::Forwards, Some(&picked)), backwards))
    }

    /// The greater information of the best model without interference and the best one with it.
    pub fn best_information(&self) -> f32 {
        self.information[self.models[0].0].max(self.information[self.models[1].0])
    }

    /// The codeword's LLRs under every fading model.
    pub fn llrs(&self) -> Vec<Lanes> {
        let frame = &self.fsk.frame;
        let odds = demap::bit_odds(frame, &self.likelihoods, &vec![Lanes::all(1.0); frame.bit_count()]);
        let mut llrs = vec![Lanes::default(); odds.len()];
        demap::add_logarithms(&mut llrs, &odds);
        llrs
    }
}
