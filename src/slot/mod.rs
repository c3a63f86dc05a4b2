//! From a stream to timed channel buffers, and the slots that are cut from them: for radios and files alike.

mod align;
mod buffer;
mod channels;
mod moonbounce;
mod pipeline;
mod plan;
mod slotter;
mod timeline;

pub(crate) use self::align::Aligner;
pub(crate) use self::buffer::{ReadPosition, TimedBlock};
pub(crate) use self::channels::StreamSpec;
pub(crate) use self::pipeline::Pipeline;
pub(crate) use self::plan::{ChannelPlan, MAX_CHANNELS, ModeChannel};
pub(crate) use self::slotter::CutSlot;
pub(crate) use self::timeline::Timeline;
