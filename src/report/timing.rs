//! Lengths of time from the configuration, and waits between retries.

use std::time::Duration;

use serde::Deserialize;

/// A number of seconds that is neither zero nor absurd.
#[derive(Clone, Copy, Debug, Deserialize)]
#[serde(try_from = "f64")]
pub(crate) struct Seconds(pub(super) Duration);

impl Seconds {
    pub(super) const fn new(seconds: u64) -> Self {
        Self(Duration::from_secs(seconds))
    }
}

impl TryFrom<f64> for Seconds {
    type Error = &'static str;

    fn try_from(seconds: f64) -> Result<Self, Self::Error> {
        let sane = (0.01..=86_400.0).contains(&seconds);
        sane.then(|| Self(Duration::from_secs_f64(seconds))).ok_or("give a number of seconds from 0.01 to 86400")
    }
}

/// Waits that double after each failure.
pub(super) struct Backoff {
    shortest: Duration,
    longest: Duration,
    next: Duration,
}

impl Backoff {
    pub fn new(shortest: Duration, longest: Duration) -> Self {
        Self { shortest, longest, next: shortest }
    }

    pub fn next_wait(&mut self) -> Duration {
        let wait = self.next;
        self.next = self.longest.min(2 * wait);
        jittered(wait)
    }

    pub fn reset(&mut self) {
        self.next = self.shortest;
    }
}

/// Up to a tenth longer, so that the world's stations do not all call a server in the same second.
pub(super) fn jittered(wait: Duration) -> Duration {
    wait.mul_f64(1.0 + 0.1 * fastrand::f64())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn waits_double_up_to_a_limit() {
        let mut backoff = Backoff::new(Duration::from_secs(1), Duration::from_secs(5));
        assert_eq!([(); 5].map(|()| backoff.next_wait().as_secs()), [1, 2, 4, 5, 5]);
        backoff.reset();
        assert_eq!(backoff.next_wait().as_secs(), 1);
    }
}
