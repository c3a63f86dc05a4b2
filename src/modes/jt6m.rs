//! JT6M: plain text on 44 tones at 21.5 baud, with a sync tone before every two characters.

use super::scheme::Scheme;
use super::scheme::text::TextFsk;
use super::spec::ModeSpec;
use crate::ham::family::Family;

static SIGNAL: TextFsk = TextFsk {
    baud: 11_025.0 / 512.0,
    lowest_tone: 50.0,
    tone_count: 44,
    sync: &[0],
    width: 1,
    alphabet: b"_0123456789., /#?$ABCDEFGHIJKLMNOPQRSTUVWXYZ",
    shorthands: &[],
};

pub(super) fn spec() -> ModeSpec {
    ModeSpec::meteor_scatter("jt6m", Family::Jt6m, 30.0, Scheme::Text(&SIGNAL))
}
