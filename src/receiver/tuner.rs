//! What a capture thread needs to know of the planning.

use anyhow::Result;

use crate::radio::{Caveat, Radio, Started};
use crate::slot::{ChannelPlan, StreamSpec};

/// A radio, with the outcome for each of its streams: one that is set up wrongly does not disturb the others.
pub(crate) struct OpenRadio<T> {
    pub radio: Box<dyn Radio>,
    pub streams: Vec<Result<T>>,
}

/// Keeps one running stream tuned as its receivers want.
pub(crate) trait Tuner {
    /// The radio's channel.
    fn channel(&self) -> usize;

    fn started(&self) -> Started;

    fn caveats(&self) -> Vec<Caveat>;

    /// What each of its receivers hears now.
    fn tunings(&self) -> Vec<Tuning>;

    /// Retunes if something else is due at this Unix time, and returns whether it did.
    fn follow_schedule(&mut self, radio: &mut dyn Radio, unix_s: f64) -> Result<bool>;
}

#[derive(Clone)]
pub(crate) struct Tuning {
    /// As if the oscillator were right.
    pub stream: StreamSpec,
    pub channels: Vec<ChannelPlan>,
    pub is_one_of_several: bool,
}
