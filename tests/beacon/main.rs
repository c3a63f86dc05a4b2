//! The beacon as a whole program, against Hamlib's rigctld and WSJT-X's decoders.

#![cfg(all(target_os = "linux", feature = "audio"))]

mod bench;
mod commands;
mod deaf;
mod kenwood;
mod listener;
mod radio;
mod receiving;
mod refusals;
mod sending;
mod stuck;
#[path = "../support/mod.rs"]
mod support;
