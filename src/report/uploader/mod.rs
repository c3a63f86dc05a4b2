//! Empties an [`Outbox`] into a public service.
//!
//! Each reporter's queue moves and waits by itself. An outage is waited out for as long as the spots are young enough;
//! a parcel that the service keeps refusing is given up, so that those behind it get their turn.

#[cfg(test)]
mod tests;

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use chrono::Utc;

use super::Context;
use super::outbox::{Outbox, Parcel, Policy};
use super::rules::Withheld;
use crate::plumbing::backoff::{Backoff, jittered};
use crate::plumbing::health::{Probe, State};
use crate::plumbing::worker::{Stop, lock};
use crate::spot::Spot;

/// The most that a crash can cause to be sent twice. WSPRnet drops further lines of a request without a word.
const MAX_PARCEL_SPOTS: usize = 999;

/// How long a spot waits for a better copy from another receiver. Longer is surer, and delays every upload.
const SETTLE: Duration = Duration::from_secs(20);
/// Each sorting that finds spots is a commit. Longer spares an SD card, and leaves `pending` out of date.
const SORT_PERIOD: Duration = Duration::from_secs(3);

const FIRST_RETRY: Duration = Duration::from_secs(15);
const MAX_RETRY: Duration = Duration::from_secs(600);
/// Refusals of one parcel before it is given up. They take three quarters of an hour.
const MAX_REFUSALS: u32 = 10;
/// So many parcels in a row of which the service adds less than half are a fault.
const MAX_POOR_RECEIPTS: u32 = 2;
/// The troubles of a reporter that has had nothing to send for this long are forgotten.
const MAX_IDLE: Duration = Duration::from_secs(3600);

/// A public database of spots.
pub(super) trait Service: Send + 'static {
    /// Sends as many of one reporter's spots as fit in one message, and at least one.
    fn send(&mut self, spots: &[Spot]) -> Result<Receipt, Failure>;
}

pub(super) struct Receipt {
    pub sent: usize,
    /// How many of them the service took, as far as it tells.
    pub added: usize,
    /// Its answer, for the dashboard.
    pub reply: String,
}

#[derive(Debug, thiserror::Error)]
pub(super) enum Failure {
    /// No answer came.
    #[error("{0:#}")]
    Unreachable(#[from] anyhow::Error),
    /// The answer was that the service is down. That counts as a refusal only while it serves other reporters.
    #[error("{0}")]
    Unavailable(String),
    #[error("{0}")]
    Refused(String),
}

/// How one reporter's uploads are going.
struct Progress {
    backoff: Backoff,
    retry: Option<Retry>,
    poor_receipts: u32,
    trouble: Option<String>,
    /// `None` until the first attempt of this run.
    last_attempt: Option<Instant>,
}

/// A parcel that has failed. It is sent again as it was, so that no newer spot shares its fate.
#[derive(Clone, Copy)]
struct Retry {
    last_id: i64,
    due: Instant,
    refusals: u32,
    /// The uploader's count of receipts at the last attempt.
    receipts: u64,
}

pub(super) struct Uploader<S> {
    name: &'static str,
    service: S,
    outbox: Arc<Mutex<Outbox>>,
    probe: Probe,
    interval: Duration,
    reporters: BTreeMap<String, Progress>,
    receipts: u64,
    /// Spots up to this id may have been on their way when an earlier run ended.
    inherited_id: i64,
}

/// Which reporters a round is for.
#[derive(Clone, Copy, PartialEq)]
enum Round {
    Retries,
    Regular,
    /// All, whatever they wait for.
    Last,
}

impl<S: Service> Uploader<S> {
    pub fn new(service: S, policy: Policy, interval: Duration, context: Context) -> Self {
        let (name, outbox) = (policy.name, Outbox::open(policy, context));
        Self {
            name,
            service,
            probe: outbox.probe.clone(),
            outbox: Arc::new(Mutex::new(outbox)),
            interval,
            reporters: BTreeMap::new(),
            receipts: 0,
            inherited_id: context.store.last_id::<Spot>(),
        }
    }

    /// Sends what is pending at once, then every interval, and a last time when told to stop.
    pub fn spawn(mut self, context: Context) -> std::io::Result<()> {
        let (outbox, period) = (self.outbox.clone(), SORT_PERIOD.min(self.interval));
        // An answer can take minutes, and the figures must stay true meanwhile.
        context.workers.spawn(&format!("{}-sorter", self.name), move |stop| {
            while stop.sleep(period) {
                lock(&outbox).sort();
            }
        })?;
        context.workers.spawn(self.name, move |stop| {
            let settle = SETTLE.min(self.interval / 2);
            let mut horizon = self.inherited_id.min(self.sort());
            while !stop.is_requested() {
                self.round(Round::Regular, horizon);
                self.retry_for(jittered(self.interval) - settle, horizon, &stop);
                let unsettled = self.sort();
                self.retry_for(settle, horizon, &stop);
                horizon = unsettled;
            }
            let horizon = self.sort();
            self.round(Round::Last, horizon);
        })
    }

    fn sort(&self) -> i64 {
        lock(&self.outbox).sort()
    }

    fn retry_for(&mut self, duration: Duration, horizon: i64, stop: &Stop) {
        let end = Instant::now() + duration;
        while end.checked_duration_since(Instant::now()).is_some_and(|left| stop.sleep(left.min(SORT_PERIOD))) {
            self.round(Round::Retries, horizon);
        }
    }

    /// Sends the spots up to the id `horizon`.
    fn round(&mut self, round: Round, horizon: i64) {
        let mut reporters = lock(&self.outbox).reporters();
        // A stop has little time, which must not go to those who are failing.
        reporters.sort_by_key(|reporter| self.retry_of(reporter).is_some());
        for reporter in &reporters {
            let is_due = self.retry_of(reporter).map_or(round != Round::Retries, |retry| retry.due <= Instant::now());
            if is_due || round == Round::Last {
                while self.send_parcel(reporter, horizon) {}
            }
        }
        let is_recent = |progress: &Progress| progress.last_attempt.is_some_and(|last| last.elapsed() < MAX_IDLE);
        self.reporters.retain(|reporter, progress| is_recent(progress) || reporters.contains(reporter));
        self.show_troubles();
    }

    fn retry_of(&self, reporter: &str) -> Option<Retry> {
        self.reporters.get(reporter)?.retry
    }

    /// Returns whether to go on with the reporter's next one.
    fn send_parcel(&mut self, reporter: &str, horizon: i64) -> bool {
        let mut progress = self.reporters.remove(reporter).unwrap_or_else(|| Progress::new(self.interval));
        let horizon = progress.retry.map_or(horizon, |retry| retry.last_id);
        let parcel = lock(&self.outbox).parcel(reporter, horizon, MAX_PARCEL_SPOTS);
        let goes_on = match parcel {
            Ok(Some(parcel)) => self.deliver(reporter, &parcel, &mut progress),
            Ok(None) => false,
            Err(error) => {
                progress.trouble = Some(format!("{error}; the spots are kept for a retry"));
                false
            }
        };
        self.reporters.insert(reporter.to_owned(), progress);
        self.show_troubles();
        goes_on
    }

    fn deliver(&mut self, reporter: &str, parcel: &Parcel, progress: &mut Progress) -> bool {
        let is_inherited = progress.last_attempt.is_none() && parcel.last_id <= self.inherited_id;
        let is_repetition = is_inherited || progress.retry.is_some();
        let (sent, added, failure) = self.send(&parcel.spots);
        progress.last_attempt = Some(Instant::now());
        let (done, rest) = match failure {
            None => {
                progress.note_receipt(sent, added, is_repetition);
                (sent, if is_repetition { Withheld::Duplicate } else { Withheld::Refused })
            }
            Some(failure) => {
                self.probe.count("failures_total", 1.0);
                let is_given_up = progress.note_failure(&failure, parcel, self.receipts);
                (if is_given_up { parcel.spots.len() } else { sent }, Withheld::Refused)
            }
        };
        lock(&self.outbox).settle(reporter, parcel, done, added, rest);
        progress.retry.is_none()
    }

    /// Returns how many were sent and how many added, and why it did not get further.
    fn send(&mut self, spots: &[Spot]) -> (usize, usize, Option<Failure>) {
        let (mut sent, mut added) = (0, 0);
        while sent < spots.len() {
            let receipt = match self.service.send(&spots[sent..]) {
                Ok(receipt) => receipt,
                Err(failure) => return (sent, added, Some(failure)),
            };
            self.probe.describe(format!("{} at {} UTC", receipt.reply, Utc::now().format("%H:%M")));
            self.receipts += 1;
            (sent, added) = (sent + receipt.sent, added + receipt.added);
        }
        (sent, added, None)
    }

    fn show_troubles(&self) {
        let troubles = self.reporters.iter().filter_map(|(reporter, progress)| {
            progress.trouble.as_ref().map(|trouble| format!("{reporter}: {trouble}"))
        });
        match troubles.take(3).collect::<Vec<_>>().join("; ") {
            reason if reason.is_empty() => self.probe.clear("uploading"),
            reason => self.probe.raise("uploading", State::Degraded, reason),
        }
    }
}

impl Progress {
    fn new(interval: Duration) -> Self {
        let backoff = Backoff::new(FIRST_RETRY.min(interval), MAX_RETRY.min(10 * interval));
        Self { backoff, retry: None, poor_receipts: 0, trouble: None, last_attempt: None }
    }

    /// A service does not add what it has already, so a poor receipt for a repetition proves nothing.
    fn note_receipt(&mut self, sent: usize, added: usize, is_repetition: bool) {
        self.retry = None;
        if sent == 0 {
            return;
        }
        self.backoff.reset();
        self.poor_receipts = if 2 * added >= sent { 0 } else { self.poor_receipts + u32::from(!is_repetition) };
        self.trouble = (self.poor_receipts >= MAX_POOR_RECEIPTS).then(|| {
            let cure = "check the call, the locator and the clock, and that no other program uploads the same spots";
            format!("the service keeps leaving spots out, and last added {added} of {sent}; {cure}")
        });
    }

    /// Returns whether the parcel is given up.
    fn note_failure(&mut self, failure: &Failure, parcel: &Parcel, receipts: u64) -> bool {
        let is_refusal = match failure {
            Failure::Unreachable(_) => false,
            Failure::Unavailable(_) => self.retry.is_some_and(|retry| retry.receipts < receipts),
            Failure::Refused(_) => true,
        };
        let refusals = self.retry.map_or(0, |retry| retry.refusals) + u32::from(is_refusal);
        let due = Instant::now() + self.backoff.next_wait();
        self.retry = (refusals < MAX_REFUSALS).then_some(Retry { last_id: parcel.last_id, due, refusals, receipts });
        self.trouble = Some(match self.retry {
            Some(_) => format!("{failure}; the spots are kept for a retry"),
            None => format!("{failure}; {} spots were given up after {refusals} refusals", parcel.spots.len()),
        });
        self.retry.is_none()
    }
}
