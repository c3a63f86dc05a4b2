//! Background threads that are told to stop together, and are not waited for beyond a deadline.

use std::convert::Infallible;
use std::io;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::PathBuf;
use std::process::Command;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use crossbeam_channel::{Receiver, RecvTimeoutError, Sender, bounded};

/// A group of threads. Both channels carry nothing: they speak by closing.
pub(crate) struct Workers {
    keep_going: Sender<Infallible>,
    stop: Stop,
    running: Sender<Infallible>,
    all_done: Receiver<Infallible>,
    on_panic: Arc<dyn Fn(&str) + Send + Sync>,
}

impl Workers {
    pub fn new() -> Self {
        Self::watched(|_| {})
    }

    /// `on_panic` is given the name of a thread that has panicked.
    pub fn watched(on_panic: impl Fn(&str) + Send + Sync + 'static) -> Self {
        let (keep_going, stop) = bounded(0);
        let (running, all_done) = bounded(0);
        Self { keep_going, stop: Stop(stop), running, all_done, on_panic: Arc::new(on_panic) }
    }

    pub fn spawn(&self, name: &str, work: impl FnOnce(Stop) + Send + 'static) -> io::Result<()> {
        let (stop, running) = (self.stop.clone(), self.running.clone());
        self.spawn_holding(name, running, move || work(stop)).map(drop)
    }

    /// Starts a thread that is watched too, but stopped by the caller. Its result is whether it did not panic.
    pub fn spawn_apart(&self, name: &str, work: impl FnOnce() + Send + 'static) -> io::Result<JoinHandle<bool>> {
        self.spawn_holding(name, (), work)
    }

    fn spawn_holding(
        &self,
        name: &str,
        held: impl Send + 'static,
        work: impl FnOnce() + Send + 'static,
    ) -> io::Result<JoinHandle<bool>> {
        let on_panic = self.on_panic.clone();
        thread::Builder::new().name(name.to_owned()).spawn(move || {
            let _held = held;
            catch_unwind(AssertUnwindSafe(work))
                .inspect_err(|_| on_panic(thread::current().name().unwrap_or_default()))
                .is_ok()
        })
    }

    /// Asks all threads to finish. Returns whether they did so in time; the others are left to end with the process.
    pub fn stop(self, patience: Duration) -> bool {
        drop((self.keep_going, self.running));
        self.all_done.recv_timeout(patience) == Err(RecvTimeoutError::Disconnected)
    }
}

/// A worker's view of the request to stop.
#[derive(Clone)]
pub(crate) struct Stop(Receiver<Infallible>);

impl Stop {
    /// Sleeps until the time is up or the stop comes. Returns whether to go on.
    pub fn sleep(&self, duration: Duration) -> bool {
        self.0.recv_timeout(duration) == Err(RecvTimeoutError::Timeout)
    }

    pub fn is_requested(&self) -> bool {
        !self.sleep(Duration::ZERO)
    }
}

/// The running program, also once an upgrade has replaced its file.
pub(crate) fn own_program() -> io::Result<Command> {
    let link = Some(PathBuf::from("/proc/self/exe")).filter(|link| link.exists());
    link.map_or_else(std::env::current_exe, Ok).map(Command::new)
}

/// Locks even after a holder's panic: one failed part must not take the others with it.
pub(crate) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
