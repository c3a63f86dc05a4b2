//! A live radio's threads, clock, measurements and health, given a specification and a sink.
//!
//! Each radio has a capture thread, which only moves bytes. Each of its receivers has a signal thread, which does the rest.

mod capture;
mod clock;
mod drift;
mod meter;
mod monitor;
mod oscillator;
mod rate_watch;
mod reception;
mod repetition;
mod signal;
mod spec;
mod startup;
mod timekeeper;
mod trial;
mod tuner;
mod vitals;

pub(crate) use self::capture::start_capture;
pub(crate) use self::monitor::NoiseReading;
pub(crate) use self::oscillator::{MAX_PPM, Ppm};
pub(crate) use self::signal::{Pulse, SignalThread};
pub(crate) use self::spec::{ReceiverSpec, SlotSink, Surroundings};
pub(crate) use self::startup::{Startup, StartupPhase};
pub(crate) use self::trial::listen_briefly;
pub(crate) use self::tuner::{OpenRadio, Tuner, Tuning};
