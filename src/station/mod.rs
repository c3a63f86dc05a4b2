//! Planning, wiring, the scheduling of decoders, and supervision. Nothing here touches a sample.

mod beacon;
pub(crate) mod clock_watch;
mod deafness;
mod fit;
mod governor;
pub(crate) mod outputs;
pub(crate) mod plan;
mod pool;
pub(crate) mod replay;
pub(crate) mod run;
mod schedule;
pub(crate) mod setup;
mod shared;
pub(crate) mod signals;
mod sink;
mod supervisor;
pub(crate) mod wiring;
