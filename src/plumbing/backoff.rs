//! Waits between retries.

use std::time::Duration;

/// Waits that double after each failure.
pub(crate) struct Backoff {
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
pub(crate) fn jittered(wait: Duration) -> Duration {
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
