//! What each depth spends. All of it trades time for decodes; what may pass is up to [`solve`](super::solve).

use crate::decode::slot::Depth;

pub(super) struct Effort {
    /// Searches of the slot. One that removes no signal is the last.
    pub passes: usize,
    /// The greatest drift that is searched, from the start of a transmission to its end.
    pub max_drift_hz: f64,
    /// The weakest sync that is followed up, in nats.
    pub min_sync: f32,
    /// The most candidates in one pass, for each Doppler spread.
    pub candidates: usize,
    /// How well sync and data together must speak for a signal to make a persistent try worthwhile, in nats.
    pub min_fit: f32,
    /// The exact timings that are tried for coherent demodulation.
    pub timings: usize,
    pub fec_effort: FecEffort,
    /// Whether to look where a signal was in earlier slots, even if the search finds nothing there.
    pub visits_remembered: bool,
}

/// How long the decoder of a code goes on.
#[derive(Clone, Copy)]
pub(super) struct FecEffort {
    /// Of the Reed-Solomon decoder.
    pub trials: usize,
    /// Of belief propagation, and how often it starts again from a guess.
    pub rounds: usize,
    pub guesses: usize,
}

impl FecEffort {
    /// Enough for all but the last decibel.
    pub const BRIEF: Self = Self { trials: 2000, rounds: 10, guesses: 0 };
}

impl Effort {
    pub fn at(depth: Depth) -> Self {
        match depth {
            Depth::Fast => Self {
                passes: 3,
                max_drift_hz: 5.0,
                min_sync: 15.0,
                candidates: 20,
                min_fit: 22.0,
                timings: 1,
                fec_effort: FecEffort { trials: 10_000, rounds: 15, guesses: 0 },
                visits_remembered: false,
            },
            Depth::Normal => Self {
                passes: 6,
                max_drift_hz: 20.0,
                min_sync: 11.0,
                candidates: 40,
                min_fit: 15.0,
                timings: 3,
                fec_effort: FecEffort { trials: 100_000, rounds: 15, guesses: 12 },
                visits_remembered: true,
            },
            Depth::Deep => Self {
                passes: 10,
                max_drift_hz: 60.0,
                min_sync: 9.5,
                candidates: 80,
                min_fit: 12.0,
                timings: 5,
                fec_effort: FecEffort { trials: 600_000, rounds: 20, guesses: 60 },
                visits_remembered: true,
            },
        }
    }
}
