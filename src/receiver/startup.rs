//! Whether a station has any reason to run. It has none if every one of its radios is refused from the start.

use std::collections::BTreeMap;
use std::sync::Mutex;

use crate::plumbing::text::listed;
use crate::plumbing::worker::lock;

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum StartupPhase {
    Starting,
    UnderWay,
    /// With a line for each reason.
    Refused(String),
}

pub(crate) struct Startup {
    receivers: usize,
    /// The reasons so far, by receiver. `None` once the station is under way.
    refusals: Mutex<Option<BTreeMap<String, String>>>,
}

impl Startup {
    pub fn new(receivers: usize) -> Self {
        Self { receivers, refusals: Mutex::new((receivers > 0).then(BTreeMap::new)) }
    }

    /// A radio has opened, or has failed in a way that another try may mend.
    pub fn go_on(&self) {
        lock(&self.refusals).take_if(|refusals| refusals.len() < self.receivers);
    }

    pub fn refuse(&self, receiver: &str, reason: &str) {
        lock(&self.refusals).iter_mut().for_each(|refusals| drop(refusals.insert(receiver.into(), reason.into())));
    }

    pub fn phase(&self) -> StartupPhase {
        let refusals = lock(&self.refusals);
        let Some(refusals) = &*refusals else { return StartupPhase::UnderWay };
        if refusals.len() < self.receivers {
            return StartupPhase::Starting;
        }
        let mut by_reason = BTreeMap::<_, Vec<_>>::new();
        refusals.iter().for_each(|(name, reason)| by_reason.entry(reason).or_default().push(format!("{name:?}")));
        let lines = by_reason.into_iter().map(|(reason, names)| format!("receiver {}: {reason}", listed(names)));
        StartupPhase::Refused(lines.collect::<Vec<_>>().join("\n"))
    }
}
