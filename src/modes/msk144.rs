//! MSK144: a frame of 72 ms, or a short one of 20 ms, sent again and again at 2000 bits a second.

use super::scheme::Scheme;
use super::spec::ModeSpec;
use crate::ham::family::Family;

const PERIODS: [(&str, f64); 4] = [("msk144", 15.0), ("msk144-5", 5.0), ("msk144-10", 10.0), ("msk144-30", 30.0)];

pub(super) fn specs() -> impl Iterator<Item = ModeSpec> {
    PERIODS.into_iter().map(|(name, period_s)| ModeSpec::meteor_scatter(name, Family::Msk144, period_s, Scheme::Msk))
}
