//! The parts of a station that all its threads use.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use super::clock_watch::ClockWatch;
use super::outputs::Outputs;
use super::pool::Pool;
use crate::plumbing::airtime::Airtime;
use crate::plumbing::health::Health;
use crate::scope::Scope;

/// What every receiver's thread and every decode shares.
pub(super) struct Shared {
    pub outputs: Arc<Outputs>,
    pub pool: Pool,
    pub health: Health,
    pub scope: Scope,
    pub airtime: Airtime,
    pub clock_watch: ClockWatch,
    pub stop: Arc<AtomicBool>,
}
