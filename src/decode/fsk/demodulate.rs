//! A candidate, demodulated on every path with nothing assumed of its message.

use std::borrow::Cow;

use super::Fsk;
use super::clutter::Observations;
use super::demap;
use super::track::{Direction, EVERY_PATH, Pass, Path, Tracker};
use crate::dsp::lanes::*;
use crate::fec::Word;

pub(super) struct Reading<'a> {
    pub fsk: &'a Fsk,
    /// The tracker and its backward pass, if the reading is coherent.
    pub tracking: Option<(Tracker<'a>, Pass)>,
    /// Of each of the frame's choices.
    pub likelihoods: Vec<Lanes>,
    /// How much each path tells of the message, in nats.
    pub information: Lanes,
    /// By how well they fit, clean and cluttered in turn.
    pub paths: [Path; LANES],
}

impl<'a> Reading<'a> {
    pub fn new(fsk: &'a Fsk, observations: &'a Observations) -> Self {
        let tracker = Tracker { frame: &fsk.frame, observations, paths: &EVERY_PATH };
        let [forwards, backwards] = [Direction::Forwards, Direction::Backwards].map(|way| tracker.pass(way, None));
        let likelihoods = tracker.likelihoods(&forwards, &backwards);
        let fit = |path: &Path| forwards.fit[path.0] + backwards.fit[path.0];
        let mut ranked: [Path; LANES] = std::array::from_fn(Path);
        ranked.sort_by(|a, b| a.is_cluttered().cmp(&b.is_cluttered()).then(fit(b).total_cmp(&fit(a))));
        let paths = std::array::from_fn(|rank| ranked[rank % 2 * LANES / 2 + rank / 2]);
        let information = demap::information(&fsk.frame, &likelihoods);
        Self { fsk, tracking: Some((tracker, backwards)), information, likelihoods, paths }
    }

    /// A reading of symbols that tell nothing of each other. Its paths are ranked by their information.
    pub fn from_likelihoods(fsk: &'a Fsk, likelihoods: Vec<Lanes>) -> Self {
        let information = demap::information(&fsk.frame, &likelihoods);
        let mut paths: [Path; LANES] = std::array::from_fn(Path);
        paths.sort_by(|a, b| information[b.0].total_cmp(&information[a.0]));
        Self { fsk, tracking: None, information, likelihoods, paths }
    }

    /// The likelihoods of each symbol if the symbols before it are those of `codeword`.
    pub fn likelihoods_given_past(&self, codeword: Word) -> Cow<'_, [Lanes]> {
        let Some((tracker, backwards)) = &self.tracking else { return Cow::Borrowed(&self.likelihoods) };
        let mut picked = vec![Lanes::default(); self.likelihoods.len()];
        self.fsk.frame.picks(codeword).for_each(|pick| picked[pick] = Lanes::all(1.0));
        Cow::Owned(tracker.likelihoods(&tracker.pass(Direction::Forwards, Some(&picked)), backwards))
    }

    /// The greater information of the best clean path and the best cluttered one.
    pub fn best_information(&self) -> f32 {
        self.information[self.paths[0].0].max(self.information[self.paths[1].0])
    }

    /// The codeword's soft bits on every path.
    pub fn soft_bits(&self) -> Vec<Lanes> {
        let frame = &self.fsk.frame;
        let odds = demap::bit_odds(frame, &self.likelihoods, &vec![Lanes::all(1.0); frame.bit_count()]);
        let mut soft_bits = vec![Lanes::default(); odds.len()];
        demap::add_logarithms(&mut soft_bits, &odds);
        soft_bits
    }
}
