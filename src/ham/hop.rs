//! How a radio that works one band at a time takes turns on several. Receivers and the beacon share this.

use chrono::{DateTime, Utc};
use serde::Deserialize;

use crate::ham::bandplan::Band;

const COORDINATED_SLOT_S: i64 = 120;
const COORDINATED_SLOTS: i64 = 10;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Hop {
    /// WSPR's schedule of ten bands in twenty minutes, by which stations meet.
    Coordinated,
    /// One band after another.
    List,
}

impl Hop {
    /// Which of `bands`, which is not empty, is due in the turn of this number that begins at `time`.
    pub fn index(self, bands: &[Band], time: DateTime<Utc>, turn: u64) -> usize {
        let rotated = |count: u64| (count % bands.len() as u64) as usize;
        if self == Self::List {
            return rotated(turn);
        }
        let coordinated = |slot: i64| {
            let band = Band::coordinated(DateTime::from_timestamp(slot * COORDINATED_SLOT_S, 0)?);
            bands.iter().position(|&own| own == band)
        };
        let slot = time.timestamp().div_euclid(COORDINATED_SLOT_S);
        coordinated(slot).unwrap_or_else(|| {
            // The slots of the other bands go to ours in rotation.
            let spare_before = |end: i64| (0..end).filter(|&slot| coordinated(slot).is_none()).count() as i64;
            let (rounds, rest) = (slot.div_euclid(COORDINATED_SLOTS), slot.rem_euclid(COORDINATED_SLOTS));
            rotated((rounds * spare_before(COORDINATED_SLOTS) + spare_before(rest)).unsigned_abs())
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn coordinated_hopping_keeps_the_schedule_and_shares_out_the_spare_slots() {
        let bands: Vec<Band> = ["40m", "20m", "6m"].iter().map(|name| name.parse().unwrap()).collect();
        let mut spare_slots = [0; 3];
        for slot in 0..30 {
            let index = Hop::Coordinated.index(&bands, DateTime::from_timestamp(slot * 120, 0).unwrap(), 0);
            match slot % 10 {
                3 => assert_eq!(index, 0),
                5 => assert_eq!(index, 1),
                _ => spare_slots[index] += 1,
            }
        }
        assert_eq!(spare_slots, [8; 3]);
    }
}
