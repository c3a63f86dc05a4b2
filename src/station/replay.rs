//! Decodes recordings one after another, as fast as they can be read, with memory from each to the next.

use anyhow::{Result, ensure};

use super::align::{self, Aligner};
use super::channel::{ChannelPlan, MAX_CHANNELS, Watch};
use super::cutter::{Cutter, Stream};
use super::timeline::Timeline;
use crate::bandplan;
use crate::decode::{Budget, Decode, Depth, Memory, Slot, decode_together};
use crate::family::Family;
use crate::modes::{Mode, Passband};
use crate::recording::{Capture, Content, Piece, Recording};
use crate::text::listed;
use crate::units::Hz;

/// The usual period or submode of each family in the band plan.
const USUAL_MODES: [&str; 9] = ["ft8", "ft4", "wspr", "fst4w-120", "fst4-60", "jt65a", "jt9", "q65-30a", "msk144"];
/// Slots gather for this much of the stream, so that those of different channels are decoded side by side.
const BATCH_S: f64 = 30.0;
/// Audio that outlasts a period by no more than this is one slot, whatever its name says of the time.
const ONE_SLOT_EXCESS_S: f64 = 0.5;
/// Where recordings without a time are placed, so that each can follow the last. It starts a slot of every mode.
const UNDATED_START_S: f64 = 1_767_225_600.0;

/// What the user wants decoded.
#[derive(Clone, Debug, Default)]
pub(crate) struct Wanted {
    /// Empty to let each recording decide.
    pub modes: Vec<Mode>,
    /// Empty for the band plan's.
    pub dials_hz: Vec<u64>,
    pub passband: Option<Passband>,
    pub depth: Depth,
}

/// Where the results of a recording go.
pub(crate) trait Audience {
    fn decoded(&mut self, slot: &Slot, decodes: &[Decode]) -> Result<()>;
    fn progress(&mut self, samples: u64);
    fn warn(&mut self, warning: &str);
}

pub(crate) struct Replay {
    wanted: Wanted,
    memory: Memory,
    undated_s: f64,
}

/// An unbroken frequency within a recording.
struct Run {
    centre_hz: Option<f64>,
    cutter: Cutter,
    aligner: Aligner,
    batch: Vec<Slot>,
    batch_due_s: f64,
}

/// What a recording has given so far.
#[derive(Default)]
struct Tally {
    modes: Vec<Mode>,
    slots: usize,
    decodes: usize,
}

impl Replay {
    pub fn new(wanted: Wanted) -> Self {
        Self { wanted, memory: Memory::default(), undated_s: UNDATED_START_S }
    }

    /// Decodes one recording. If it is damaged, what comes before the damage is still decoded.
    pub fn play(&mut self, recording: &mut Recording, audience: &mut impl Audience) -> Result<()> {
        let centres_hz = || recording.captures().map(|capture| capture.centre_hz);
        ensure!(
            centres_hz().any(|centre_hz| !self.watches(recording, centre_hz).is_empty()),
            self.no_channel(recording)
        );
        let (format, mut values, mut tally, mut samples) = (recording.format, Vec::new(), Tally::default(), 0);
        let mut run: Option<Run> = None;
        let outcome = loop {
            match (recording.read(), &mut run) {
                (Ok(Some(Piece::Samples(bytes))), Some(run)) => {
                    format.decode(bytes, &mut values);
                    run.cutter.push(&values, |_, _, _| {});
                    samples += (bytes.len() / format.frame_bytes()) as u64;
                    audience.progress(samples);
                    self.advance(run, false, recording.is_dated, &mut tally, audience)?;
                }
                (Ok(Some(Piece::Capture(capture))), Some(run)) if capture.centre_hz == run.centre_hz => {
                    let stream_s = run.cutter.stream_s();
                    capture.start_s.inspect(|&start_s| run.cutter.timeline.resume(stream_s, start_s));
                }
                (Ok(Some(Piece::Capture(capture))), _) => {
                    if let Some(run) = &mut run {
                        self.advance(run, true, recording.is_dated, &mut tally, audience)?;
                    }
                    run = Some(self.begin(recording, capture, &mut tally)?);
                }
                (end, _) => break end.map(|_| ()),
            }
        };
        if let Some(run) = &mut run {
            self.advance(run, true, recording.is_dated, &mut tally, audience)?;
        }
        outcome?;
        let modes = listed(&tally.modes);
        let seconds = samples as f64 / recording.rate_hz;
        ensure!(
            tally.slots > 0,
            "its {seconds:.1} s do not hold half a slot of {modes}; if it is not truncated, check --mode and --rate"
        );
        if tally.decodes == 0 {
            audience.warn(&format!("nothing decoded as {modes}; {}", self.advice(recording)));
        }
        Ok(())
    }

    fn no_channel(&self, recording: &Recording) -> String {
        let centre_hz = recording.captures().find_map(|capture| capture.centre_hz).unwrap_or(0.0);
        let span_hz = recording.format.sampling().span_hz(recording.rate_hz);
        let (low, high) = (Hz(centre_hz + span_hz.start()), Hz(centre_hz + span_hz.end()));
        match recording.content {
            Content::Spectrum => format!("no channel lies in its {low} to {high}; check --center, or give --dial"),
            Content::Passband { .. } => "its audio does not reach the mode's frequencies; check --mode".to_owned(),
        }
    }

    fn advice(&self, recording: &Recording) -> &'static str {
        match recording.content {
            Content::Spectrum => "if there are signals, check --center, --rate, --format and --swap-iq",
            Content::Passband { .. } if self.wanted.modes.is_empty() => "if it holds another mode, name it with --mode",
            Content::Passband { .. } => "if there are signals, try --depth deep",
        }
    }

    /// The user's modes, else the recording's own, else those that its length or its dial suggests.
    fn modes(&self, recording: &Recording) -> Vec<Mode> {
        if let Some(modes) = Some(&self.wanted.modes).filter(|modes| !modes.is_empty()) {
            return modes.clone();
        }
        let mut modes: Vec<Mode> = USUAL_MODES.iter().filter_map(|name| name.parse().ok()).collect();
        if recording.content == Content::Spectrum || recording.mode.is_some() {
            return recording.mode.map_or(modes, |mode| vec![mode]);
        }
        let (dial_hz, _) = self.tuning(recording, None);
        let is_on_dial = |mode: &Mode| {
            bandplan::all_dials().iter().any(|dial| dial.family == mode.family() && Some(dial.dial_hz) == dial_hz)
        };
        let is_common = |mode: &Mode| matches!(mode.family(), Family::Ft8 | Family::Ft4 | Family::Wspr | Family::Fst4w);
        let fills_a_slot = |mode: &Mode| {
            duration_s(recording)
                .is_some_and(|seconds| seconds > 0.75 * mode.period_s() && is_one_slot(recording, *mode))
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

    /// The dial of a passband, and the frequency at 0 Hz of the stream.
    fn tuning(&self, recording: &Recording, centre_hz: Option<f64>) -> (Option<u64>, f64) {
        match recording.content {
            Content::Spectrum => (None, centre_hz.unwrap_or(0.0)),
            Content::Passband { dial_hz, centre_hz } => {
                let dial_hz = self.wanted.dials_hz.first().copied().or(dial_hz.map(|hz| hz.round() as u64));
                (dial_hz, dial_hz.unwrap_or(0) as f64 + centre_hz)
            }
        }
    }

    fn watches(&self, recording: &Recording, centre_hz: Option<f64>) -> Vec<Watch> {
        let (dial_hz, centre_hz) = self.tuning(recording, centre_hz);
        let dials_of = |mode: Mode| -> Vec<Option<u64>> {
            let planned = bandplan::all_dials().iter().filter(|dial| dial.family == mode.family());
            match recording.content {
                Content::Passband { .. } => vec![dial_hz],
                Content::Spectrum if self.wanted.dials_hz.is_empty() => {
                    planned.map(|dial| Some(dial.dial_hz)).collect()
                }
                Content::Spectrum => self.wanted.dials_hz.iter().copied().map(Some).collect(),
            }
        };
        let span_hz = recording.format.sampling().span_hz(recording.rate_hz);
        let span_hz = centre_hz + span_hz.start()..=centre_hz + span_hz.end();
        let watches = self.modes(recording).into_iter().flat_map(|mode| {
            let passband = self.wanted.passband.unwrap_or(mode.passband());
            dials_of(mode).into_iter().map(move |dial_hz| Watch::new(dial_hz, mode, passband))
        });
        watches.filter_map(|watch| watch.within(&span_hz)).collect()
    }

    fn begin(&mut self, recording: &Recording, capture: Capture, tally: &mut Tally) -> Result<Run> {
        let channels = ChannelPlan::gather(self.watches(recording, capture.centre_hz));
        ensure!(
            channels.len() <= MAX_CHANNELS,
            "that makes over {MAX_CHANNELS} channels; ask for fewer modes or dials"
        );
        let mut modes: Vec<Mode> = channels.iter().flat_map(ChannelPlan::modes).collect();
        modes.sort();
        modes.dedup();
        tally.modes.extend(modes.iter().filter(|mode| !tally.modes.contains(mode)).collect::<Vec<_>>());

        let longest_s = modes.iter().map(|mode| mode.period_s()).fold(1.0, f64::max);
        let start_s = capture.start_s.unwrap_or((self.undated_s / longest_s).ceil() * longest_s);
        let (whole, cut): (Vec<Mode>, Vec<Mode>) = modes.iter().partition(|&&mode| is_one_slot(recording, mode));
        let centre_hz = self.tuning(recording, capture.centre_hz).1;
        let stream = Stream { rate_hz: recording.rate_hz, sampling: recording.format.sampling(), centre_hz };
        let mut cutter = Cutter::new(stream, &channels, Timeline::starting_at(start_s), 0, align::SPARE_PERIODS)?;
        for mode in whole {
            cutter.shift(mode, start_s - (start_s / mode.period_s()).round() * mode.period_s());
        }
        let aligner = Aligner::new(cut.into_iter(), recording.is_dated);
        Ok(Run { centre_hz: capture.centre_hz, cutter, aligner, batch: Vec::new(), batch_due_s: BATCH_S })
    }

    /// Cuts the slots that are ready, and decodes them when a batch is full or the run ends.
    fn advance(
        &mut self,
        run: &mut Run,
        has_ended: bool,
        is_dated: bool,
        tally: &mut Tally,
        audience: &mut impl Audience,
    ) -> Result<()> {
        if has_ended {
            run.cutter.finish(|_, _, _| {});
        }
        for (mode, shift_s) in run.aligner.update(&mut run.cutter, has_ended).into_iter().filter(|_| is_dated) {
            audience.warn(&format!("its {mode} slots lie {shift_s:+.1} s from where its time puts them; see --time"));
        }
        run.batch.extend(run.cutter.cut(|mode| !run.aligner.holds(mode)).into_iter().map(|(_, slot)| slot));
        if !has_ended && run.cutter.stream_s() < run.batch_due_s {
            return Ok(());
        }
        run.batch_due_s += BATCH_S;
        run.batch.sort_by_key(|slot| (slot.start, slot.dial_hz, slot.mode));
        let budget = Budget { depth: self.wanted.depth, deadline: None };
        for together in std::mem::take(&mut run.batch).chunk_by(|a, b| a.start == b.start) {
            for (slot, decodes) in together.iter().zip(decode_together(together, &self.memory, budget)) {
                self.undated_s = crate::units::unix_s(slot.start) + slot.mode.period_s();
                (tally.slots, tally.decodes) = (tally.slots + 1, tally.decodes + decodes.len());
                audience.decoded(slot, &decodes)?;
            }
        }
        Ok(())
    }
}

fn duration_s(recording: &Recording) -> Option<f64> {
    recording.samples.map(|samples| samples as f64 / recording.rate_hz)
}

fn is_one_slot(recording: &Recording, mode: Mode) -> bool {
    let is_short = duration_s(recording).is_some_and(|seconds| seconds <= mode.period_s() + ONE_SLOT_EXCESS_S);
    is_short && recording.content != Content::Spectrum
}
