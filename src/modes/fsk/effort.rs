//! What each depth spends.

use crate::fec::osd::Order;
use crate::modes::Depth;

pub(super) struct Effort {
    /// Searches of the slot; each after the first looks only where signals have been removed.
    pub passes: usize,
    /// The weakest sync that is followed up, in standard deviations of noise.
    pub least_score: f32,
    /// The most candidates in one pass, for each hundred tones of passband.
    pub candidates: f32,
    /// Trial drifts on each side of a candidate's own.
    pub drift_steps: i32,
    /// The information, in nats beyond the least surprise of a message, that makes a reading worth decoding.
    pub information_margin: f32,
    /// Turns that the tracker and belief propagation take.
    pub rounds: usize,
    /// A mask of the rounds whose beliefs go to ordered statistics.
    pub snapshots: usize,
    /// The best paths that go to ordered statistics.
    pub paths: usize,
    pub order: Order,
    /// Whether to look where remembered stations are due, even if the search finds nothing there.
    pub visits_remembered: bool,
}

impl Effort {
    pub fn at(depth: Depth) -> Self {
        match depth {
            Depth::Fast => Self {
                passes: 3,
                least_score: 4.2,
                candidates: 12.0,
                drift_steps: 1,
                information_margin: 12.0,
                rounds: 2,
                snapshots: 0b1,
                paths: 1,
                order: Order::Three,
                visits_remembered: false,
            },
            Depth::Normal => Self {
                passes: 6,
                least_score: 3.6,
                candidates: 30.0,
                drift_steps: 2,
                information_margin: 2.0,
                rounds: 4,
                snapshots: 0b1,
                paths: 2,
                order: Order::Four,
                visits_remembered: true,
            },
            Depth::Deep => Self {
                passes: 10,
                least_score: 3.0,
                candidates: 80.0,
                drift_steps: 3,
                information_margin: -2.0,
                rounds: 6,
                snapshots: 0b101,
                paths: 3,
                order: Order::Four,
                visits_remembered: true,
            },
        }
    }
}
