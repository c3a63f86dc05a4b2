//! What each depth spends.

use crate::modes::Depth;

pub(super) struct Effort {
    /// Searches of the slot. One that removes no signal is the last.
    pub passes: usize,
    /// The greatest drift that is searched, from the start of a transmission to its end.
    pub most_drift_hz: f64,
    /// The weakest sync that is followed up, in nats.
    pub least_sync: f32,
    /// The most candidates in one pass, for each Doppler spread.
    pub candidates: usize,
    /// How well sync and data together must speak for a signal to make a persistent try worthwhile, in nats.
    pub least_fit: f32,
    /// The exact timings that are tried for coherent demodulation.
    pub timings: usize,
    pub persistence: Persistence,
    /// Whether to look where a signal was in earlier slots, even if the search finds nothing there.
    pub visits_remembered: bool,
}

/// How long the decoder of a code goes on.
#[derive(Clone, Copy)]
pub(super) struct Persistence {
    /// Of the Reed-Solomon decoder.
    pub trials: usize,
    /// Of belief propagation, and how often it starts again from a guess.
    pub rounds: usize,
    pub guesses: usize,
}

impl Persistence {
    /// Enough for all but the last decibel.
    pub const BRIEF: Self = Self { trials: 2000, rounds: 10, guesses: 0 };
}

impl Effort {
    pub fn at(depth: Depth) -> Self {
        match depth {
            Depth::Fast => Self {
                passes: 3,
                most_drift_hz: 5.0,
                least_sync: 15.0,
                candidates: 20,
                least_fit: 22.0,
                timings: 1,
                persistence: Persistence { trials: 10_000, rounds: 15, guesses: 0 },
                visits_remembered: false,
            },
            Depth::Normal => Self {
                passes: 6,
                most_drift_hz: 20.0,
                least_sync: 11.0,
                candidates: 40,
                least_fit: 15.0,
                timings: 3,
                persistence: Persistence { trials: 100_000, rounds: 15, guesses: 12 },
                visits_remembered: true,
            },
            Depth::Deep => Self {
                passes: 10,
                most_drift_hz: 60.0,
                least_sync: 9.5,
                candidates: 80,
                least_fit: 12.0,
                timings: 5,
                persistence: Persistence { trials: 600_000, rounds: 20, guesses: 60 },
                visits_remembered: true,
            },
        }
    }
}
