//! Where spots go once they are stored: the public databases, a broker, and programs on the local network.
//!
//! Each destination has a thread of its own and reads from the store, so none can delay decoding or another one.

pub(crate) mod cluster;
pub(crate) mod console;
pub(crate) mod mqtt;
mod outbox;
pub(crate) mod pskreporter;
mod rules;
mod seconds;
mod uploader;
pub(crate) mod wsjtx_udp;
pub(crate) mod wsprnet;

use std::sync::Arc;
use std::time::Duration;

use chrono::{TimeDelta, Utc};
use rustls::crypto::CryptoProvider;

use crate::plumbing::health::Health;
use crate::plumbing::worker::Workers;
use crate::spot::{MAX_CLOCK_SKEW, Spot};
use crate::store::Store;

/// How bandskim names itself to others.
const SOFTWARE: &str = concat!("bandskim ", env!("CARGO_PKG_VERSION"));

/// How often a live feed looks for new spots.
const POLL: Duration = Duration::from_millis(200);

/// What a destination needs in order to start.
#[derive(Clone, Copy)]
pub(crate) struct Context<'a> {
    pub store: &'a Store,
    pub health: &'a Health,
    pub workers: &'a Workers,
}

/// The spots that are stored from now on, for feeds that need not catch up after a restart.
struct Tail {
    store: Store,
    position: i64,
}

impl Tail {
    fn new(store: &Store) -> Self {
        Self { store: store.clone(), position: store.last_id::<Spot>() }
    }

    /// The next spots, if there are any.
    fn next_spots(&mut self) -> Option<Vec<Spot>> {
        const AT_ONCE: usize = 1000;
        let page = self.store.after::<Spot>(self.position, AT_ONCE).ok()?;
        self.position = page.end;
        Some(page.entries.into_iter().map(|entry| entry.record).collect()).filter(|spots: &Vec<_>| !spots.is_empty())
    }
}

/// Whether a spot suits a feed that has no room for a date or a doubt. A hub that catches up stores many old ones.
fn is_news(spot: &Spot) -> bool {
    let slot_and_delay = TimeDelta::seconds(spot.mode.period_s() as i64) + TimeDelta::minutes(10);
    spot.quality.is_none()
        && (spot.listener.simulated || (-MAX_CLOCK_SKEW..slot_and_delay).contains(&(Utc::now() - spot.time)))
}

/// Chooses the cryptography behind TLS, for the whole process.
#[expect(
    deprecated,
    reason = "ring has no post-quantum key exchange, but is far lighter to build than the alternative"
)]
fn install_tls_provider() -> Arc<CryptoProvider> {
    let provider = rustls::crypto::ring::default_provider();
    provider.clone().install_default().ok();
    Arc::new(provider)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn neither_the_past_nor_the_future_is_news() {
        let spot = Spot::example("2026-03-14T12:00:00Z", "ft8", 14_074_000, "CQ G4ABC IO91", -10.0);
        let is_news_at = |minutes| is_news(&Spot { time: Utc::now() + TimeDelta::minutes(minutes), ..spot.clone() });
        assert_eq!([-60, -1, 10, 1440].map(is_news_at), [false, true, false, false]);
    }
}
