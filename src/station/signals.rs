//! The signals that a station and a hub heed.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;
use std::{io, thread};

use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM, SIGXFSZ};
use signal_hook::flag;

const TICK: Duration = Duration::from_millis(100);

pub(crate) struct Signals {
    /// SIGINT and SIGTERM set it. A second one ends the process at once.
    pub stop: Arc<AtomicBool>,
    hangup: Arc<AtomicBool>,
}

impl Signals {
    pub fn catch() -> io::Result<Self> {
        let signals = Self { stop: Arc::default(), hangup: Arc::default() };
        for signal in [SIGINT, SIGTERM] {
            flag::register_conditional_shutdown(signal, 128 + signal, signals.stop.clone())?;
            flag::register(signal, signals.stop.clone())?;
        }
        // It comes from a terminal that has closed, or from someone who hopes for a reload. Neither means to stop.
        flag::register(SIGHUP, signals.hangup.clone())?;
        // A write beyond `ulimit -f` then fails as on a full disk.
        flag::register(SIGXFSZ, Arc::default())?;
        Ok(signals)
    }

    /// Sleeps for a moment. Returns whether to go on.
    pub fn sleep(&self) -> bool {
        thread::sleep(TICK);
        if self.hangup.swap(false, Ordering::Relaxed) {
            tracing::info!("SIGHUP changes nothing; restart bandskim to load a changed config");
        }
        !self.stop.load(Ordering::Relaxed)
    }
}
