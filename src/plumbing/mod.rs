//! What every part needs, and what knows nothing of radio.

pub(crate) mod address;
pub(crate) mod airtime;
pub(crate) mod backoff;
pub(crate) mod health;
pub(crate) mod logging;
pub(crate) mod text;
pub(crate) mod units;
pub(crate) mod worker;
