//! Wiring, slot scheduling and supervision.

mod align;
mod beacon;
mod capture;
pub(crate) mod channel;
mod clock;
pub(crate) mod clock_watch;
pub(crate) mod cutter;
mod fit;
mod governor;
mod meter;
mod monitor;
mod moonbounce;
pub(crate) mod outputs;
pub(crate) mod plan;
mod pool;
mod receiver;
pub(crate) mod replay;
mod rota;
pub(crate) mod run;
mod shared;
pub(crate) mod signals;
mod supervisor;
pub(crate) mod timeline;
