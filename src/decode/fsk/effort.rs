//! What each depth spends. All of it trades time for decodes; what may pass is up to [`margins`](super::margins).

use crate::decode::slot::Depth;
use crate::fec::osd::OsdOrder;
use crate::modes::scheme::fsk::Fsk;

/// Modes with longer symbols than this have time for more, and need it: their drift and spread span whole tones.
const SLOW_SYMBOL_S: f64 = 0.3;
/// Those with few tones can be read from symbols so weak that their sync scores less.
const FEW_TONES: usize = 4;
/// How much less, in standard deviations. More reaches weaker beacons, and follows up many more peaks of noise.
const SLOW_SCORE_ALLOWANCE: f32 = 0.8;
/// Slow modes try this many times the drifts.
const SLOW_DRIFT_FACTOR: i32 = 3;
/// They also need this much coherence before they trust the phases alone.
const SLOW_CLEAR_COHERENCE: f32 = 20.0;

pub(super) struct Effort {
    /// Searches of the slot. Each uncovers one more layer of signals, and looks only where some were subtracted.
    pub passes: usize,
    /// The weakest sync that is followed up, in standard deviations of noise. Lower finds weaker signals, and the
    /// peaks of noise multiply quickly.
    pub min_score: f32,
    /// The most candidates in one pass, for each hundred tones. It bounds the time on a crowded band, at the expense
    /// of the weakest there.
    pub candidates: f32,
    /// Trial drifts on each side of a candidate's own. More mends a worse guess by the search, at one alignment each.
    pub drift_steps: i32,
    /// The information, in nats beyond the least that a message needs, that makes a demodulation worth decoding. Below
    /// zero it counts on the code to improve the tracking, and spends most of its time on noise.
    pub information_margin: f32,
    /// Turns that the tracker and belief propagation take. Each helps a fading signal, for two passes of the tracker.
    pub rounds: usize,
    /// A mask of the rounds whose LLRs go to ordered statistics. Each bit repeats that, the dearest step.
    pub snapshots: usize,
    /// The best fading models that go to ordered statistics, for one run each. The second is one with interference.
    pub models: usize,
    /// Each order mends one more wrong bit, for several times the work.
    pub order: OsdOrder,
    /// The coherence, in standard deviations, above which a signal is not also aligned by its power. Higher saves
    /// signals whose phase misleads, and demodulates more candidates twice.
    pub clear_coherence: f32,
    /// Whether to try remembered calls on each signal, and to look where stations are due though the search finds nothing.
    pub uses_ap: bool,
}

impl Effort {
    pub fn new(depth: Depth, fsk: &Fsk) -> Self {
        let effort = Self::at(depth);
        if fsk.modulation.symbol_s < SLOW_SYMBOL_S {
            return effort;
        }
        let allowance = if fsk.modulation.tone_count <= FEW_TONES { SLOW_SCORE_ALLOWANCE } else { 0.0 };
        Self {
            min_score: effort.min_score - allowance,
            drift_steps: SLOW_DRIFT_FACTOR * effort.drift_steps,
            clear_coherence: SLOW_CLEAR_COHERENCE,
            ..effort
        }
    }

    fn at(depth: Depth) -> Self {
        match depth {
            Depth::Fast => Self {
                passes: 3,
                min_score: 5.0,
                candidates: 12.0,
                drift_steps: 1,
                information_margin: 8.0,
                rounds: 1,
                snapshots: 0b1,
                models: 1,
                order: OsdOrder::Three,
                clear_coherence: 0.0,
                uses_ap: false,
            },
            Depth::Normal => Self {
                passes: 6,
                min_score: 3.6,
                candidates: 30.0,
                drift_steps: 2,
                information_margin: -5.0,
                rounds: 3,
                snapshots: 0b1,
                models: 2,
                order: OsdOrder::Four,
                clear_coherence: 14.0,
                uses_ap: true,
            },
            Depth::Deep => Self {
                passes: 10,
                min_score: 3.0,
                candidates: 80.0,
                drift_steps: 3,
                information_margin: -10.0,
                rounds: 6,
                snapshots: 0b101,
                models: 3,
                order: OsdOrder::Four,
                clear_coherence: 14.0,
                uses_ap: true,
            },
        }
    }
}
