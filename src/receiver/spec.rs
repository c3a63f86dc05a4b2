//! What a receiver is given.

use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use super::monitor::NoiseReading;
use super::oscillator::Ppm;
use super::startup::Startup;
use crate::plumbing::airtime::Airtime;
use crate::plumbing::health::{Health, Probe};
use crate::radio::Source;
use crate::scope::{ChannelView, Scope};
use crate::slot::CutSlot;

pub(crate) struct ReceiverSpec {
    pub name: Arc<str>,
    pub source: Source,
    pub ppm: Ppm,
    pub converter_offset_hz: f64,
    pub swaps_iq: bool,
    pub blanks_noise: bool,
    /// The slots of all its modes meet at multiples of this.
    pub dwell_s: f64,
}

/// What all receivers share with the station.
#[derive(Clone)]
pub(crate) struct Surroundings {
    pub health: Health,
    pub scope: Scope,
    pub airtime: Airtime,
    pub data_dir: PathBuf,
    pub startup: Arc<Startup>,
    pub stop: Arc<AtomicBool>,
}

/// Where a receiver's work goes. Only a replay may be kept waiting.
pub(crate) trait SlotSink: Send + Sync {
    /// With the part of the health register that stands for its channel.
    fn slot(&self, slot: CutSlot, is_replay: bool, channel: Probe);

    fn noise(&self, channel: &ChannelView, reading: &NoiseReading);
}
