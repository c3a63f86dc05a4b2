//! Lets RTL-SDRs open one at a time. Their driver claims every dongle for a moment as it looks for its own, so two that
//! opened together would find each other's busy.

use std::sync::Mutex;
use std::thread;
use std::time::{Duration, Instant};

use crate::plumbing::worker::lock;

/// One that takes longer has hung, and holds up no other.
const MAX_PASSAGE: Duration = Duration::from_secs(8);

static ENTERED: Mutex<Option<Instant>> = Mutex::new(None);

pub(super) struct Passage(Instant);

pub(super) fn enter() -> Passage {
    loop {
        let mut entered = lock(&ENTERED);
        if entered.is_none_or(|since| since.elapsed() > MAX_PASSAGE) {
            return Passage(*entered.insert(Instant::now()));
        }
        drop(entered);
        thread::sleep(Duration::from_millis(10));
    }
}

impl Drop for Passage {
    fn drop(&mut self) {
        lock(&ENTERED).take_if(|since| *since == self.0);
    }
}
