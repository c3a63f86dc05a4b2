//! How each part of the station is doing, in plain words. Changes go to the log.

use std::collections::BTreeMap;
use std::fmt;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use chrono::{DateTime, Utc};
use serde::Serialize;

use crate::plumbing::text::printable;
use crate::plumbing::worker::lock;

/// A passing fault stays on show for this long after it last happened.
const INCIDENT_SHOWN: Duration = Duration::from_secs(300);
const CRASH: &str = "its thread";

/// How well a part works, from best to worst.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum State {
    Ok,
    /// Working, but losing something.
    Degraded,
    Failed,
}

/// What sort of part a status describes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Kind {
    Station,
    Receiver,
    Channel,
    Decoder,
    Store,
    Uploader,
    Feed,
    Beacon,
}

impl fmt::Display for Kind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&format!("{self:?}").to_lowercase())
    }
}

/// What the signals on the air say of the computer's clock.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) enum ClockVerdict {
    /// Too few were heard lately.
    #[default]
    Unchecked,
    InStep,
    /// It is ahead by this much.
    Off {
        offset_s: f64,
    },
}

/// One part at one moment.
#[derive(Clone, Debug, Serialize)]
pub(crate) struct Status {
    pub kind: Kind,
    pub name: String,
    pub state: State,
    /// Its problems, or what it is doing when it has none.
    pub reason: String,
    /// When it entered this state.
    pub since: DateTime<Utc>,
    /// Measurements, with units in their names. Those that end in `_total` only ever rise.
    pub figures: BTreeMap<&'static str, f64>,
}

/// The register of all parts. Clones share it.
#[derive(Clone, Default)]
pub(crate) struct Health {
    parts: Arc<Mutex<BTreeMap<(Kind, String), Probe>>>,
}

impl Health {
    /// The handle through which a part reports. The same kind and name give the same part.
    pub fn probe(&self, kind: Kind, name: &str) -> Probe {
        lock(&self.parts).entry((kind, name.to_owned())).or_insert_with(|| Probe::new(kind, name)).clone()
    }

    /// What to call when a thread that is not started again has panicked, with its name.
    pub fn crash_reporter(&self) -> impl Fn(&str) + Send + Sync + use<> {
        let health = self.clone();
        move |thread| {
            let reason = "its thread has crashed, and its work has stopped; restart the station, and please report it";
            health.probe(Kind::Station, thread).raise(CRASH, State::Failed, reason);
        }
    }

    pub fn has_crashed_thread(&self) -> bool {
        lock(&self.parts).values().any(|probe| lock(&probe.0).problems.contains_key(CRASH))
    }

    /// Every part, by kind and then by name.
    pub fn snapshot(&self) -> Vec<Status> {
        lock(&self.parts).values().map(Probe::status).collect()
    }
}

/// One part's entry in the register. Clones share it.
#[derive(Clone)]
pub(crate) struct Probe(Arc<Mutex<Part>>);

struct Part {
    kind: Kind,
    name: String,
    activity: String,
    problems: BTreeMap<&'static str, (State, String)>,
    incidents: BTreeMap<&'static str, Incident>,
    /// The part without which this one cannot work.
    feeder: Option<Probe>,
    since: DateTime<Utc>,
    figures: BTreeMap<&'static str, f64>,
}

/// A problem that ends by itself.
struct Incident {
    logged: Instant,
    latest: Instant,
}

impl Part {
    fn state(&self) -> State {
        self.problems.values().map(|(state, _)| *state).max().unwrap_or(State::Ok)
    }

    fn note_change_from(&mut self, before: State) {
        if self.state() != before {
            self.since = Utc::now();
        }
    }
}

impl Probe {
    fn new(kind: Kind, name: &str) -> Self {
        Self(Arc::new(Mutex::new(Part {
            kind,
            name: name.to_owned(),
            activity: "starting".to_owned(),
            problems: BTreeMap::new(),
            incidents: BTreeMap::new(),
            feeder: None,
            since: Utc::now(),
            figures: BTreeMap::new(),
        })))
    }

    /// Makes this part show as failed whenever another does.
    pub fn depend_on(&self, feeder: &Probe) {
        lock(&self.0).feeder = Some(feeder.clone());
    }

    /// Says what the part is doing; shown while it has no problem.
    pub fn describe(&self, activity: impl Into<String>) {
        lock(&self.0).activity = activity.into();
    }

    /// Records a problem until `clear` is called with the same topic. Only its onset is logged, so a
    /// lasting fault may be raised again and again with fresh numbers.
    pub fn raise(&self, topic: &'static str, state: State, reason: impl Into<String>) {
        let reason = reason.into().replace(char::is_control, " ");
        let mut part = lock(&self.0);
        let before = part.state();
        if part.problems.get(topic).is_none_or(|(known, _)| *known != state) {
            match state {
                State::Failed => tracing::error!("{} {}: {reason}", part.kind, part.name),
                _ => tracing::warn!("{} {}: {reason}", part.kind, part.name),
            }
        }
        part.problems.insert(topic, (state, reason));
        part.note_change_from(before);
    }

    /// Records a fault that is over as soon as it happens. The part shows as degraded for some minutes after the
    /// last one, and the log gets one line in that many minutes, however often it recurs.
    pub fn incident(&self, topic: &'static str, reason: impl Into<String>) {
        self.incident_at(Instant::now(), topic, reason.into());
    }

    fn incident_at(&self, now: Instant, topic: &'static str, reason: String) {
        self.expire(now);
        let mut part = lock(&self.0);
        let incident = part.incidents.entry(topic).or_insert(Incident { logged: now, latest: now });
        incident.latest = now;
        if now.duration_since(incident.logged) >= INCIDENT_SHOWN {
            incident.logged = now;
            tracing::warn!("{} {}: {}", part.kind, part.name, printable(&reason));
        }
        drop(part);
        self.raise(topic, State::Degraded, reason);
    }

    fn expire(&self, now: Instant) {
        let mut part = lock(&self.0);
        let before = part.state();
        let Part { problems, incidents, .. } = &mut *part;
        incidents.retain(|topic, incident| {
            let is_shown = now.duration_since(incident.latest) < INCIDENT_SHOWN;
            if !is_shown {
                problems.remove(topic);
            }
            is_shown
        });
        part.note_change_from(before);
    }

    /// Ends the problem of this topic, if there is one.
    pub fn clear(&self, topic: &'static str) {
        let mut part = lock(&self.0);
        let before = part.state();
        if part.problems.remove(topic).is_some() {
            tracing::info!("{} {}: {topic} is back to normal", part.kind, part.name);
            part.note_change_from(before);
        }
    }

    /// Sets a measurement.
    pub fn figure(&self, name: &'static str, value: f64) {
        lock(&self.0).figures.insert(name, value);
    }

    /// Withdraws a measurement that no longer holds.
    pub fn forget(&self, name: &'static str) {
        lock(&self.0).figures.remove(name);
    }

    /// Adds to a counter, whose name ends in `_total`.
    pub fn count(&self, name: &'static str, amount: f64) {
        *lock(&self.0).figures.entry(name).or_default() += amount;
    }

    pub fn status(&self) -> Status {
        self.expire(Instant::now());
        let part = lock(&self.0);
        let problems: Vec<&str> = part.problems.values().map(|(_, reason)| reason.as_str()).collect();
        let own = Status {
            kind: part.kind,
            name: part.name.clone(),
            state: part.state(),
            reason: if problems.is_empty() { part.activity.clone() } else { problems.join("; ") },
            since: part.since,
            figures: part.figures.clone(),
        };
        match part.feeder.as_ref().map(Probe::status) {
            Some(Status { state: state @ State::Failed, kind, since, .. }) => {
                Status { state, reason: format!("its {kind} has failed"), since, ..own }
            }
            _ => own,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_part_is_as_bad_as_its_worst_problem_until_that_clears() {
        let health = Health::default();
        let probe = health.probe(Kind::Receiver, "hf");
        probe.describe("receiving");
        probe.raise("the clock", State::Degraded, "late");
        health.probe(Kind::Receiver, "hf").raise("the device", State::Failed, "un\nplugged");
        let status = &health.snapshot()[0];
        assert_eq!((status.state, status.reason.as_str()), (State::Failed, "late; un plugged"));
        probe.clear("the device");
        assert_eq!(probe.status().state, State::Degraded);
        probe.clear("the clock");
        assert_eq!((probe.status().state, probe.status().reason.as_str()), (State::Ok, "receiving"));
    }

    #[test]
    fn a_fault_that_recurs_is_shown_for_five_minutes_from_its_last_occurrence() {
        let (probe, start) = (Health::default().probe(Kind::Receiver, "hf"), Instant::now());
        let at = |seconds| start + Duration::from_secs(seconds);
        [0, 290].into_iter().for_each(|seconds| probe.incident_at(at(seconds), "the stream", "a gap".into()));
        let states = [310, 589, 591].map(|seconds| {
            probe.expire(at(seconds));
            probe.status().state
        });
        assert_eq!(states, [State::Degraded, State::Degraded, State::Ok]);
    }

    #[test]
    fn a_worker_that_panics_is_a_failed_part() {
        let health = Health::default();
        let workers = crate::plumbing::worker::Workers::watched(health.crash_reporter());
        workers.spawn("sound", drop).unwrap();
        workers.spawn("wsprnet", |_| panic!("a bug")).unwrap();
        assert!(workers.stop(Duration::from_secs(60)) && health.has_crashed_thread());
        let parts: Vec<_> = health.snapshot().into_iter().map(|part| (part.name, part.state)).collect();
        assert_eq!(parts, [("wsprnet".to_owned(), State::Failed)]);
    }
}
