//! Stand-ins for the public services, on loopback, and other help for tests that run the binary.

#![allow(dead_code, unused_imports, reason = "each test binary uses its own part of this")]

mod http;
mod pskreporter;
mod wsprnet;

use std::net::TcpListener;
use std::thread;
use std::time::{Duration, Instant};

pub use http::{get, get_json, request};
pub use pskreporter::{PskReporter, PskSpot};
pub use wsprnet::{Behaviour, Wsprnet, WsprnetSpot};

/// Long enough for a loaded machine. A test that passes never waits it out.
pub const PATIENCE: Duration = Duration::from_secs(120);

/// Polls until the condition holds.
#[track_caller]
pub fn wait_until(what: &str, mut condition: impl FnMut() -> bool) {
    let began = Instant::now();
    while !condition() {
        assert!(began.elapsed() < PATIENCE, "gave up waiting until {what}");
        thread::sleep(Duration::from_millis(50));
    }
}

/// A loopback port that is free now. It lies below the range from which the kernel gives ports to other sockets, and
/// no two calls give the same one.
pub fn free_port() -> u16 {
    use std::sync::atomic::{AtomicU16, Ordering};
    static TAKEN: AtomicU16 = AtomicU16::new(0);
    let first = 10_000 + (std::process::id() % 200) as u16 * 100;
    let candidates = std::iter::repeat_with(|| first + TAKEN.fetch_add(1, Ordering::Relaxed));
    candidates.take(1000).find(|&port| TcpListener::bind(("127.0.0.1", port)).is_ok()).expect("a free port")
}
