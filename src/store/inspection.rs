//! Looks for damage that no commit would meet: at the start, and whenever a reader has stumbled.

use std::io;
use std::time::Duration;

use super::{Store, StoreError, derived};
use crate::plumbing::worker::{Stop, Workers, lock};

const POLL: Duration = Duration::from_millis(500);
/// An inspection reads all summaries, and damage elsewhere would call for one with every query.
const REST_AFTER_FAILURE: Duration = Duration::from_secs(120);

impl Store {
    pub fn start_inspector(&self, workers: &Workers) -> io::Result<()> {
        let store = self.clone();
        workers.spawn("inspector", move |stop| {
            store.mend_summaries(&stop).ok();
            while stop.sleep(POLL) {
                let Some(complaint) = lock(&store.complaint).take() else { continue };
                if store.mend_summaries(&stop).unwrap_or(false) {
                    lock(&store.complaint).take();
                } else if !stop.is_requested() {
                    store.writer().probe.incident("its contents", complaint);
                    stop.sleep(REST_AFTER_FAILURE);
                }
            }
        })
    }

    /// Calls for an inspection if an error points to damage.
    pub fn note(&self, error: &StoreError) {
        if matches!(error, StoreError::Damaged(_)) {
            *lock(&self.complaint) = Some(error.to_string());
        }
    }

    /// Returns whether any had to be rebuilt.
    fn mend_summaries(&self, stop: &Stop) -> Result<bool, StoreError> {
        let mut has_rebuilt = false;
        for table in derived::ALL {
            let stop = stop.clone();
            if !table.is_sound(&self.reader()?.cancelled_when(move || stop.is_requested())?.connection)? {
                let mut writer = self.writer();
                writer.rebuild(table).inspect_err(|error| writer.probe.incident("its contents", error.to_string()))?;
                has_rebuilt = true;
            }
        }
        Ok(has_rebuilt)
    }
}
