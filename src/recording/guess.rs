//! Which modes and dials a recording holds, where the user does not say.

use super::{Content, Recording};
use crate::ham::bandplan;
use crate::ham::family::Family;
use crate::modes::{Mode, Passband};
use crate::slot::{ModeChannel, StreamSpec};

/// The usual period or submode of each family in the band plan.
const USUAL_MODES: [&str; 9] = ["ft8", "ft4", "wspr", "fst4w-120", "fst4-60", "jt65a", "jt9", "q65-30a", "msk144"];
/// Audio that outlasts a period by no more than this is one slot, whatever its name says of the time.
const ONE_SLOT_EXCESS_S: f64 = 0.5;

/// What the user wants decoded.
#[derive(Clone, Debug, Default)]
pub(crate) struct Wanted {
    /// Empty to let each recording decide.
    pub modes: Vec<Mode>,
    /// Empty for the band plan's.
    pub dials_hz: Vec<u64>,
    pub passband: Option<Passband>,
}

impl Wanted {
    /// The user's modes, else the recording's own, else those that its length or its dial suggests.
    fn modes_in(&self, recording: &Recording) -> Vec<Mode> {
        if !self.modes.is_empty() {
            return self.modes.clone();
        }
        let mut modes: Vec<Mode> = USUAL_MODES.iter().filter_map(|name| name.parse().ok()).collect();
        if recording.content == Content::Spectrum || recording.mode.is_some() {
            return recording.mode.map_or(modes, |mode| vec![mode]);
        }
        let dial_hz = self.dial_hz(recording);
        let is_on_dial = |mode: &Mode| {
            bandplan::all_dials().iter().any(|dial| dial.family == mode.family() && Some(dial.dial_hz) == dial_hz)
        };
        let is_common = |mode: &Mode| matches!(mode.family(), Family::Ft8 | Family::Ft4 | Family::Wspr | Family::Fst4w);
        let fills_a_slot = |mode: &Mode| {
            recording
                .duration_s()
                .is_some_and(|seconds| seconds > 0.75 * mode.period_s() && recording.is_one_slot(*mode))
        };
        // A minute that begins anywhere is more likely four slots of FT8 than one of JT65.
        let is_saved_slot = |mode: &Mode| {
            let on_time = |start_s: f64| (start_s + 1.0).rem_euclid(mode.period_s()) < 2.0;
            fills_a_slot(mode) && recording.start_s.is_some_and(on_time)
        };
        let clues: [&dyn Fn(&Mode) -> bool; 4] =
            [&is_on_dial, &|mode| is_common(mode) && is_saved_slot(mode), &is_saved_slot, &|mode| {
                is_common(mode) || fills_a_slot(mode)
            }];
        for clue in clues {
            if modes.iter().any(clue) {
                modes.retain(clue);
            }
        }
        modes
    }

    /// The dial of a recording that is one passband.
    fn dial_hz(&self, recording: &Recording) -> Option<u64> {
        let Content::Passband { dial_hz, .. } = recording.content else { return None };
        self.dials_hz.first().copied().or(dial_hz.map(|hz| hz.round() as u64))
    }

    /// The stream of a capture that has this centre.
    pub fn stream(&self, recording: &Recording, centre_hz: Option<f64>) -> StreamSpec {
        let centre_hz = match recording.content {
            Content::Spectrum => centre_hz.unwrap_or(0.0),
            Content::Passband { centre_hz, .. } => self.dial_hz(recording).unwrap_or(0) as f64 + centre_hz,
        };
        StreamSpec { rate_hz: recording.rate_hz, sampling: recording.format.sampling(), centre_hz }
    }

    pub fn mode_channels(&self, recording: &Recording, centre_hz: Option<f64>) -> Vec<ModeChannel> {
        let dials_of = |mode: Mode| -> Vec<Option<u64>> {
            let planned = bandplan::all_dials().iter().filter(|dial| dial.family == mode.family());
            match recording.content {
                Content::Passband { .. } => vec![self.dial_hz(recording)],
                Content::Spectrum if self.dials_hz.is_empty() => planned.map(|dial| Some(dial.dial_hz)).collect(),
                Content::Spectrum => self.dials_hz.iter().copied().map(Some).collect(),
            }
        };
        let StreamSpec { rate_hz, sampling, centre_hz } = self.stream(recording, centre_hz);
        let span_hz = sampling.span_hz(rate_hz);
        let span_hz = centre_hz + span_hz.start()..=centre_hz + span_hz.end();
        let channels = self.modes_in(recording).into_iter().flat_map(|mode| {
            let passband = self.passband.unwrap_or(mode.passband());
            dials_of(mode).into_iter().map(move |dial_hz| ModeChannel::new(dial_hz, mode, passband))
        });
        channels.filter_map(|channel| channel.within(&span_hz)).collect()
    }
}

impl Recording {
    fn duration_s(&self) -> Option<f64> {
        self.samples.map(|samples| samples as f64 / self.rate_hz)
    }

    pub fn is_one_slot(&self, mode: Mode) -> bool {
        let is_short = self.duration_s().is_some_and(|seconds| seconds <= mode.period_s() + ONE_SLOT_EXCESS_S);
        is_short && self.content != Content::Spectrum
    }
}
