//! The margins of the acceptance test, in nats. Each nat makes false decodes e times rarer, and costs about 0.07 dB.

use crate::ham::family::Family;

/// For a message that needs memory. All symbols count towards it.
pub(super) const ASSISTED_MARGIN: f32 = 13.0;
/// Such a message must also beat its siblings, the same station's other messages, with each part paying only for itself.
/// Less reports more stations with a message that they have left behind.
pub(super) const SIBLING_MARGIN: f32 = 7.5;
/// A beacon seldom changes its message, and so needs less.
pub(super) const BEACON_SIBLING_MARGIN: f32 = 5.0;
/// A message with less than this is kept only if no better one turns up. More costs time; less may settle for a sibling.
pub(super) const CONCLUSIVE_MARGIN: f32 = 20.0;

/// For a stranger's message. The more candidates a mode brings in a day, the more it needs.
pub(super) fn unaided(family: Family) -> f32 {
    match family {
        // A station on ten busy bands tests some ten million candidates a day.
        Family::Ft8 => 22.0,
        Family::Ft4 | Family::Jt9 => 12.0,
        _ => 10.0,
    }
}
