//! What a hub lets in. Whatever passes here may reach the public databases under a station's call.

use chrono::{DateTime, Utc};
use serde_json::Value;

use crate::modes::Mode;
use crate::spot::{Implausible, Noise, Spot};
use crate::store::Postponed;

/// Bounds on a spot that cannot be checked yet. One of this release takes 500 bytes.
const MAX_POSTPONED_BYTES: usize = 4096;
const MAX_MODE_BYTES: usize = 32;

#[derive(Debug, thiserror::Error)]
pub(super) enum Refusal {
    #[error("it lacks a field, or has one of the wrong kind")]
    Unreadable,
    #[error(transparent)]
    Implausible(#[from] Implausible),
    /// A newer station's, which an upgrade of the hub will let in.
    #[error("its mode is unknown")]
    UnknownMode(Postponed),
}

/// A station's spot as the hub stores it.
pub(super) fn admit_spot(station: &str, mut row: Value, now: DateTime<Utc>) -> Result<Spot, Refusal> {
    let fields = row.as_object_mut().ok_or(Refusal::Unreadable)?;
    // The hub works the band out for itself, so one that it has never heard of is no obstacle.
    fields.retain(|name, _| !matches!(name.as_str(), "id" | "file" | "band"));
    if let Some(mode) = row["mode"].as_str().filter(|mode| mode.parse::<Mode>().is_err()) {
        let (station, mode, json) = (station.to_owned(), mode.to_owned(), row.to_string());
        if mode.len() > MAX_MODE_BYTES || json.len() > MAX_POSTPONED_BYTES {
            return Err(Refusal::Unreadable);
        }
        return Err(Refusal::UnknownMode(Postponed { arrived: now, station, mode, json }));
    }
    let mut spot: Spot = serde_json::from_value(row).map_err(|_| Refusal::Unreadable)?;
    spot.check(now)?;
    spot.listener.receiver = Some(format!("{station}/{}", spot.listener.receiver.unwrap_or_default()));
    Ok(spot.derived())
}

pub(super) fn admit_noise(station: &str, row: Value, now: DateTime<Utc>) -> Result<Noise, Refusal> {
    let noise: Noise = serde_json::from_value(row).map_err(|_| Refusal::Unreadable)?;
    noise.check(now)?;
    Ok(Noise { receiver: format!("{station}/{}", noise.receiver), ..noise })
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;
    use serde_json::json;

    use super::*;
    use crate::spot::Listing;

    fn any_value() -> impl Strategy<Value = Value> {
        prop_oneof![
            Just(Value::Null),
            any::<i64>().prop_map(Value::from),
            any::<f64>().prop_map(Value::from),
            (-300..300).prop_map(Value::from),
            ".{0,200}".prop_map(Value::from),
            "[0-9]{4}-01-01T00:00:00Z".prop_map(Value::from),
        ]
    }

    proptest! {
        #![proptest_config(ProptestConfig { cases: 2000, rng_seed: RngSeed::Fixed(1), ..ProptestConfig::default() })]

        #[test]
        fn whatever_is_let_in_can_be_stored_and_sent(field in any::<prop::sample::Index>(), value in any_value()) {
            let spot = Spot::example("2026-03-14T12:00:00Z", "wspr", 7_038_600, "G4ABC IO91 23", -20.0);
            let (now, mut row) = (spot.time, json!(spot));
            let fields = row.as_object_mut().unwrap();
            let index = field.index(fields.len());
            *fields.values_mut().nth(index).unwrap() = value;
            if let Ok(spot) = admit_spot("north", row, now) {
                prop_assert!(spot.time <= now && spot.dbm <= Some(60) && spot.freq_hz.is_none_or(|hz| hz > 0.0));
                prop_assert!(Listing::AllWspr.line(&spot).len() < 256);
                prop_assert_eq!(serde_json::from_value::<Spot>(json!(spot)).unwrap(), spot);
            }
        }
    }
}
