//! JT65's shorthand messages: two tones that take turns, with no code to vouch for them.

use super::search::{Candidate, SyncSearch};
use crate::modes::jt65::SHORTHAND_HOLD;
use crate::modes::scheme::fsk64::Fsk64Frame;

/// Patterns with less power than this, in nats, cannot pass the test.
const MIN_SCORE: f32 = 20.0;
const MAX_CANDIDATES: usize = 30;
/// Each tone by itself must be stronger in its turns than between them, by this many standard errors.
const MIN_CONTRAST: f32 = 4.7;

/// The best first. A strong one may be followed by false ones in its skirts.
pub(super) fn find<'a>(search: &SyncSearch<'_>, shorthands: &'a [Fsk64Frame]) -> Vec<Candidate<'a>> {
    let mut found = search.candidates(shorthands, MIN_SCORE, MAX_CANDIDATES);
    found.retain(|candidate| [0, 1].into_iter().all(|turn| contrast(search, candidate, turn) > MIN_CONTRAST));
    found
}

/// Welch's statistic for the tone that has the even or the odd turns. Whatever else comes and goes at that frequency
/// adds to the variance, and so does not pass.
fn contrast(search: &SyncSearch<'_>, candidate: &Candidate<'_>, turn: usize) -> f32 {
    let turns = candidate.frame.sync.chunks_exact(SHORTHAND_HOLD);
    let (_, tone) = candidate.frame.sync[turn * SHORTHAND_HOLD];
    let level = |symbols: &[(usize, u8)]| {
        symbols.iter().map(|&(symbol, _)| search.cell(candidate, symbol, tone)).sum::<f32>() / SHORTHAND_HOLD as f32
    };
    let min_variance = ((SHORTHAND_HOLD * candidate.width) as f32).recip();
    let [(on, on_error), (off, off_error)] = [turn, 1 - turn].map(|first| {
        let levels: Vec<f32> = turns.clone().skip(first).step_by(2).map(level).collect();
        let count = levels.len() as f32;
        let mean = levels.iter().sum::<f32>() / count;
        let variance = levels.iter().map(|level| (level - mean).powi(2)).sum::<f32>() / (count - 1.0);
        (mean, variance.max(min_variance) / count)
    });
    (on - off) / (on_error + off_error).sqrt()
}
