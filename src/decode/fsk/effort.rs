//! What each depth spends.

use super::Fsk;
use crate::fec::osd::Order;
use crate::modes::Depth;

/// Modes with longer symbols than this have time for more, and need it: their drift and spread span whole tones.
const SLOW_SYMBOL_S: f64 = 0.3;
/// Those with few tones can be read from symbols so weak that their sync scores less.
const FEW_TONES: usize = 4;
const SLOW_SCORE_ALLOWANCE: f32 = 0.8;

pub(super) struct Effort {
    /// Searches of the slot; each after the first looks only where signals have been removed.
    pub passes: usize,
    /// The weakest sync that is followed up, in standard deviations of noise.
    pub least_score: f32,
    /// The most candidates in one pass, for each hundred tones of passband.
    pub candidates: f32,
    /// Trial drifts on each side of a candidate's own.
    pub drift_steps: i32,
    /// The information, in nats beyond the least that a message needs, that makes a reading worth decoding.
    pub information_margin: f32,
    /// Turns that the tracker and belief propagation take.
    pub rounds: usize,
    /// A mask of the rounds whose beliefs go to ordered statistics.
    pub snapshots: usize,
    /// The best paths that go to ordered statistics.
    pub paths: usize,
    pub order: Order,
    /// The coherence, in standard deviations, that makes it needless to place a signal by its power too.
    pub clear_coherence: f32,
    /// Whether to try remembered calls on each signal, and to look where stations are due though the search finds nothing.
    pub uses_hints: bool,
}

impl Effort {
    pub fn new(depth: Depth, fsk: &Fsk) -> Self {
        let effort = Self::at(depth);
        if fsk.modulation.symbol_s < SLOW_SYMBOL_S {
            return effort;
        }
        let allowance = if fsk.modulation.tone_count <= FEW_TONES { SLOW_SCORE_ALLOWANCE } else { 0.0 };
        Self {
            least_score: effort.least_score - allowance,
            drift_steps: 3 * effort.drift_steps,
            clear_coherence: 20.0,
            ..effort
        }
    }

    fn at(depth: Depth) -> Self {
        match depth {
            Depth::Fast => Self {
                passes: 3,
                least_score: 5.0,
                candidates: 12.0,
                drift_steps: 1,
                information_margin: 8.0,
                rounds: 1,
                snapshots: 0b1,
                paths: 1,
                order: Order::Three,
                clear_coherence: 0.0,
                uses_hints: false,
            },
            Depth::Normal => Self {
                passes: 6,
                least_score: 3.6,
                candidates: 30.0,
                drift_steps: 2,
                information_margin: -5.0,
                rounds: 3,
                snapshots: 0b1,
                paths: 2,
                order: Order::Four,
                clear_coherence: 14.0,
                uses_hints: true,
            },
            Depth::Deep => Self {
                passes: 10,
                least_score: 3.0,
                candidates: 80.0,
                drift_steps: 3,
                information_margin: -10.0,
                rounds: 6,
                snapshots: 0b101,
                paths: 3,
                order: Order::Four,
                clear_coherence: 14.0,
                uses_hints: true,
            },
        }
    }
}
