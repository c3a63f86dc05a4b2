//! What the station and a driver's process say to each other, as lines of JSON on a socket.
//!
//! The samples lie in a file that both have mapped. Each stream has its own slots there. The driver reads straight into
//! one and tells of it; it does not touch that slot again until the station has given it back.

use std::io::{self, Write};
use std::ops::Range;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::DeviceArgs;
use crate::radio::{Block, Offer, Request, Started};

/// Holds the largest block that any known driver gives, as floats.
pub(super) const SLOT_BYTES: usize = 1 << 20;
/// The slot that came back last is used next, so most are never touched, and take no memory.
pub(super) const SLOTS_PER_STREAM: usize = 64;

/// Where the slots of the stream with this index lie in the shared file.
pub(super) fn region(stream: usize) -> Range<usize> {
    stream * SLOTS_PER_STREAM * SLOT_BYTES..(stream + 1) * SLOTS_PER_STREAM * SLOT_BYTES
}

#[derive(Debug, Serialize, Deserialize)]
pub(super) enum DriverOrder {
    Find(DeviceArgs),
    Open(DeviceArgs),
    Start {
        stream: usize,
        request: Request,
        handling: Handling,
    },
    Retune {
        stream: usize,
        request: Request,
    },
    /// The only order that has no answer.
    GiveBack {
        stream: usize,
        slot: usize,
    },
}

/// What the make asks of the one who reads it.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(super) struct Handling {
    pub read_timeout: Duration,
    pub wants_floats: bool,
    pub tunes_again: bool,
}

#[derive(Debug, Serialize, Deserialize)]
pub(super) enum DriverReport {
    Answer(Result<Answer, String>),
    Filled(Filled),
    /// A stream has failed.
    Broken(String),
}

#[derive(Debug, Serialize, Deserialize)]
pub(super) enum Answer {
    /// The matching devices, and the drivers that are installed.
    Found {
        devices: Vec<DeviceArgs>,
        drivers: Vec<String>,
    },
    Opened {
        hardware: String,
        channels: Vec<Offer>,
    },
    Started(Started),
    Tuned {
        centre_hz: f64,
    },
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(super) struct Filled {
    pub stream: usize,
    pub slot: usize,
    pub bytes: usize,
    pub block: Block,
}

pub(super) fn send(mut socket: impl Write, message: &impl Serialize) -> io::Result<()> {
    let mut line = serde_json::to_vec(message)?;
    line.push(b'\n');
    socket.write_all(&line)
}
