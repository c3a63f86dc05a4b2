//! FSK441: plain text on four tones at 441 baud, three symbols to a character.

use super::scheme::Scheme;
use super::scheme::text::TextFsk;
use super::spec::ModeSpec;
use crate::ham::family::Family;

static SIGNAL: TextFsk = TextFsk {
    baud: 441.0,
    lowest_tone: 2.0,
    tone_count: 4,
    sync: &[],
    width: 3,
    alphabet: b"_123456789.,?/# $ABCD_FGHIJKLMNOPQRSTUVWXY_0EZ",
    shorthands: &["<R26>", "<R27>", "<RRR>", "<73>"],
};

pub(super) fn specs() -> impl Iterator<Item = ModeSpec> {
    let spec = |(name, period_s)| ModeSpec::meteor_scatter(name, Family::Fsk441, period_s, Scheme::Text(&SIGNAL));
    [("fsk441", 30.0), ("fsk441-15", 15.0)].into_iter().map(spec)
}
