//! The binary's outputs, against real peers on loopback. Most tests feed a hub through a broker, which puts chosen
//! spots into the store without any decoding.

mod api;
mod broker;
mod browser;
mod dashboard;
mod export;
mod feeds;
mod hub;
mod rig;
#[path = "../support/mod.rs"]
mod support;
mod upgrade;
mod uploads;
