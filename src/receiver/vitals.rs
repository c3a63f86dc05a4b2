//! A receiver's health, in words and figures.

use std::time::{Duration, Instant};

use super::drift::PpmEstimate;
use super::rate_watch::Rate;
use super::repetition::Repetition;
use crate::plumbing::health::{Probe, State};
use crate::plumbing::text::printable;
use crate::plumbing::units::{rate_text, rounded};
use crate::radio::Caveat;

const MAX_FAILURES: usize = 8;

/// Where samples were lost.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Loss {
    InDriver,
    InRing,
    Unreported,
}

pub(super) struct Vitals {
    pub probe: Probe,
    name: String,
    notes: Vec<String>,
    /// Why the radio has failed since it last worked.
    failures: Vec<String>,
    outage: Option<Outage>,
}

/// A time without a stream.
struct Outage {
    since: Instant,
    counted: Duration,
}

impl Vitals {
    pub fn new(probe: Probe, name: &str) -> Self {
        for counter in ["gaps_total", "lost_seconds_total", "overloads_total", "reopens_total"] {
            probe.count(counter, 0.0);
        }
        Self { probe, name: name.to_owned(), notes: Vec::new(), failures: Vec::new(), outage: None }
    }

    /// Each new reason is logged once.
    pub fn radio_fails(&mut self, reason: String) {
        if !self.failures.contains(&reason) && self.failures.len() < MAX_FAILURES {
            if !self.failures.is_empty() {
                tracing::error!("receiver {}: {}", self.name, printable(&reason));
            }
            self.failures.push(reason.clone());
        }
        self.probe.raise("the radio", State::Failed, reason);
    }

    pub fn radio_works(&mut self) {
        if !std::mem::take(&mut self.failures).is_empty() {
            self.probe.clear("the radio");
        }
    }

    pub fn caveats(&mut self, caveats: Vec<Caveat>) {
        let mut faults = Vec::new();
        for caveat in caveats {
            match caveat {
                Caveat::Fault(fault) => faults.push(fault),
                Caveat::Note(note) if self.notes.contains(&note) => {}
                Caveat::Note(note) => {
                    tracing::warn!("receiver {}: {}", self.name, printable(&note));
                    self.notes.push(note);
                }
            }
        }
        self.judge("its set-up", State::Degraded, (!faults.is_empty()).then(|| faults.join("; ")));
    }

    fn judge(&self, topic: &'static str, state: State, fault: Option<String>) {
        match fault {
            Some(reason) => self.probe.raise(topic, state, reason),
            None => self.probe.clear(topic),
        }
    }

    pub fn gap(&self, seconds: f64, loss: Loss) {
        self.probe.count("gaps_total", 1.0);
        self.probe.count("lost_seconds_total", seconds);
        self.tell_of_loss(
            seconds,
            match loss {
                Loss::InRing => "because this machine did not keep up; lower the sample rate",
                Loss::InDriver => "to an overflow in the driver; check the USB link and the load",
                Loss::Unreported => "on their way from the radio",
            },
        );
    }

    fn tell_of_loss(&self, seconds: f64, cause: &str) {
        self.probe.incident("the stream", format!("{seconds:.2} s of samples were lost {cause}"));
    }

    /// A live stream has broken off. Its last samples came at this time.
    pub fn begin_outage(&mut self, since: Instant) {
        self.probe.count("gaps_total", 1.0);
        self.outage = Some(Outage { since, counted: Duration::ZERO });
    }

    /// Counts the time lost so far, and returns it.
    pub fn follow_outage(&mut self) -> Option<f64> {
        let Outage { since, counted } = self.outage.as_mut()?;
        let before = std::mem::replace(counted, since.elapsed());
        self.probe.count("lost_seconds_total", (*counted - before).as_secs_f64());
        Some(counted.as_secs_f64())
    }

    /// Returns the seconds that it lasted.
    pub fn end_outage(&mut self) -> Option<f64> {
        let seconds = self.follow_outage()?;
        self.outage = None;
        self.tell_of_loss(seconds, "while the radio was silent");
        Some(seconds)
    }

    pub fn step(&self, seconds: f64) {
        self.probe.count("clock_steps_total", 1.0);
        self.probe.incident("the time", format!("the clock jumped by {seconds:+.2} s; the slots follow the new time"));
    }

    pub fn rate(&self, rate: Rate, nominal_hz: f64) {
        self.probe.figure("measured_rate_hz", (rate.ratio * nominal_hz).round());
        let (measured, nominal) = (rate_text(rate.ratio * nominal_hz), rate_text(nominal_hz));
        let reason = format!("the radio delivers {measured}, not {nominal}; check sample_rate and the link");
        self.judge("the rate", State::Degraded, rate.is_wrong.then_some(reason));
    }

    pub fn oscillator(&self, estimate: PpmEstimate) {
        self.probe.figure("ppm_estimate", rounded(estimate.ppm, 2));
        self.probe.figure("ppm_uncertainty", (estimate.uncertainty_ppm * 100.0).ceil() / 100.0);
    }

    pub fn samples(&self, repetition: Option<Repetition>) {
        let reason = repetition.map(|repetition| match repetition {
            Repetition::Constant => {
                "its samples are all alike (zeros or DC), so nothing is received; check the radio, \
                                     its driver, and any level or mute"
                    .to_owned()
            }
            Repetition::Buffer(samples) => {
                format!("the same {samples} samples repeat, so nothing is received; check the radio and its driver")
            }
        });
        self.judge("its signal", State::Failed, reason);
    }
}
