//! Decodes recordings one after another, as fast as they can be read, with memory from each to the next.

use anyhow::{Result, ensure};

use crate::decode::{Budget, Decode, Depth, Memory, Slot, decode_together};
use crate::modes::Mode;
use crate::plumbing::text::listed;
use crate::plumbing::units::Hz;
use crate::recording::{Capture, Content, Piece, Recording, Wanted};
use crate::slot::{Aligner, ChannelPlan, MAX_CHANNELS, Pipeline};

/// Slots gather for this much of the stream, so that those of different channels are decoded side by side.
const BATCH_S: f64 = 30.0;
/// Where recordings without a time are placed, so that each can follow the last. It starts a slot of every mode.
const UNDATED_START_S: f64 = 1_767_225_600.0;

/// Where the results of a recording go.
pub(crate) trait Audience {
    fn decoded(&mut self, slot: &Slot, decodes: &[Decode]) -> Result<()>;
    fn progress(&mut self, samples: u64);
    fn warn(&mut self, warning: &str);
}

pub(crate) struct Replay {
    wanted: Wanted,
    depth: Depth,
    memory: Memory,
    undated_s: f64,
}

/// An unbroken frequency within a recording.
struct Stretch {
    centre_hz: Option<f64>,
    pipeline: Pipeline,
    aligner: Aligner,
    batch: Vec<Slot>,
    batch_due_s: f64,
}

/// What a recording has given so far.
#[derive(Default)]
struct Yield {
    modes: Vec<Mode>,
    slots: usize,
    decodes: usize,
}

impl Replay {
    pub fn new(wanted: Wanted, depth: Depth) -> Self {
        Self { wanted, depth, memory: Memory::default(), undated_s: UNDATED_START_S }
    }

    /// Decodes one recording. If it is damaged, what comes before the damage is still decoded.
    pub fn play(&mut self, recording: &mut Recording, audience: &mut impl Audience) -> Result<()> {
        let centres_hz = || recording.captures().map(|capture| capture.centre_hz);
        ensure!(
            centres_hz().any(|centre_hz| !self.wanted.mode_channels(recording, centre_hz).is_empty()),
            self.no_channel(recording)
        );
        let (format, mut yielded, mut samples) = (recording.format, Yield::default(), 0);
        let mut stretch: Option<Stretch> = None;
        let outcome = loop {
            match (recording.read(), &mut stretch) {
                (Ok(Some(Piece::Samples(bytes))), Some(stretch)) => {
                    stretch.pipeline.push_bytes(format, bytes, |_| {});
                    samples += (bytes.len() / format.frame_bytes()) as u64;
                    audience.progress(samples);
                    self.advance(stretch, false, recording.is_dated, &mut yielded, audience)?;
                }
                (Ok(Some(Piece::Capture(capture))), Some(stretch)) if capture.centre_hz == stretch.centre_hz => {
                    let stream_s = stretch.pipeline.stream_s();
                    capture.start_s.inspect(|&start_s| stretch.pipeline.timeline().resume(stream_s, start_s));
                }
                (Ok(Some(Piece::Capture(capture))), _) => {
                    if let Some(stretch) = &mut stretch {
                        self.advance(stretch, true, recording.is_dated, &mut yielded, audience)?;
                    }
                    stretch = Some(self.begin(recording, capture, &mut yielded)?);
                }
                (end, _) => break end.map(|_| ()),
            }
        };
        if let Some(stretch) = &mut stretch {
            self.advance(stretch, true, recording.is_dated, &mut yielded, audience)?;
        }
        outcome?;
        let modes = listed(&yielded.modes);
        let seconds = samples as f64 / recording.rate_hz;
        ensure!(
            yielded.slots > 0,
            "its {seconds:.1} s do not hold half a slot of {modes}; if it is not truncated, check --mode and --rate"
        );
        if yielded.decodes == 0 {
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

    fn begin(&mut self, recording: &Recording, capture: Capture, yielded: &mut Yield) -> Result<Stretch> {
        let channels = ChannelPlan::gather(self.wanted.mode_channels(recording, capture.centre_hz));
        ensure!(
            channels.len() <= MAX_CHANNELS,
            "that makes over {MAX_CHANNELS} channels; ask for fewer modes or dials"
        );
        let mut modes: Vec<Mode> = channels.iter().flat_map(ChannelPlan::modes).collect();
        modes.sort();
        modes.dedup();
        yielded.modes.extend(modes.iter().filter(|mode| !yielded.modes.contains(mode)).collect::<Vec<_>>());

        let longest_s = modes.iter().map(|mode| mode.period_s()).fold(1.0, f64::max);
        let start_s = capture.start_s.unwrap_or((self.undated_s / longest_s).ceil() * longest_s);
        let (whole, cut): (Vec<Mode>, Vec<Mode>) = modes.iter().partition(|&&mode| recording.is_one_slot(mode));
        let stream = self.wanted.stream(recording, capture.centre_hz);
        let mut pipeline = Pipeline::new("".into(), stream, &channels, start_s, Aligner::SPARE_PERIODS)?;
        for mode in whole {
            pipeline.shift(mode, start_s - (start_s / mode.period_s()).round() * mode.period_s());
        }
        let aligner = Aligner::new(cut.into_iter(), recording.is_dated);
        Ok(Stretch { centre_hz: capture.centre_hz, pipeline, aligner, batch: Vec::new(), batch_due_s: BATCH_S })
    }

    /// Cuts the slots that are ready, and decodes them when a batch is full or the run ends.
    fn advance(
        &mut self,
        stretch: &mut Stretch,
        has_ended: bool,
        is_dated: bool,
        yielded: &mut Yield,
        audience: &mut impl Audience,
    ) -> Result<()> {
        if has_ended {
            stretch.pipeline.finish();
        }
        for (mode, shift_s) in stretch.aligner.update(&mut stretch.pipeline, has_ended).into_iter().filter(|_| is_dated)
        {
            audience.warn(&format!("its {mode} slots lie {shift_s:+.1} s from where its time puts them; see --time"));
        }
        stretch.batch.extend(stretch.pipeline.cut(|mode| !stretch.aligner.holds(mode)).into_iter().map(|cut| cut.slot));
        if !has_ended && stretch.pipeline.stream_s() < stretch.batch_due_s {
            return Ok(());
        }
        stretch.batch_due_s += BATCH_S;
        stretch.batch.sort_by_key(|slot| (slot.start, slot.dial_hz, slot.mode));
        let budget = Budget { depth: self.depth, deadline: None };
        for together in std::mem::take(&mut stretch.batch).chunk_by(|a, b| a.start == b.start) {
            for (slot, decodes) in together.iter().zip(decode_together(together, &self.memory, budget)) {
                self.undated_s = crate::plumbing::units::unix_s(slot.start) + slot.mode.period_s();
                (yielded.slots, yielded.decodes) = (yielded.slots + 1, yielded.decodes + decodes.len());
                audience.decoded(slot, &decodes)?;
            }
        }
        Ok(())
    }
}
