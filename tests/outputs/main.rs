//! The binary's outputs, against real peers on loopback. Most tests feed a hub through a broker, which puts chosen
//! spots into the store without any decoding.

mod api;
mod backup;
mod broker;
mod browser;
mod dashboard;
mod door;
mod export;
mod feeds;
mod hub;
mod process;
mod refusals;
mod rig;
mod soak;
mod store;
#[path = "../support/mod.rs"]
mod support;
mod upgrade;
mod uploads;
