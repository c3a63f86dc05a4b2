//! Which slots of a day are sent in.
//!
//! Random slots are drawn from a seed and the date alone. So a restart keeps the schedule, and anyone who has the
//! config can print it.

use std::fmt;

use super::settings::FixedTurn;

/// The percentage is met within each run of this many slots. It divides a day of every mode.
const BLOCK_SLOTS: usize = 48;
/// The slots in one round of coordinated hopping.
const ROUND_SLOTS: usize = 10;
/// Transmissions try to stay this share of their mean distance apart. More would be less random.
const SPREAD: f64 = 0.5;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Schedule {
    Random { percent: u8, seed: u32 },
    Fixed(FixedTurn),
}

/// The transmissions of one day.
pub(super) struct Day {
    /// Counted from midnight UTC, in order.
    pub slots: Vec<usize>,
    /// How many there have been on all earlier days since 1970.
    pub earlier: u64,
}

impl Schedule {
    pub fn percent(self) -> f64 {
        match self {
            Self::Random { percent, .. } => percent.into(),
            Self::Fixed(turn) => (100.0 / f64::from(turn.of)).round(),
        }
    }

    pub fn day(self, day: u64, slot_count: usize) -> Day {
        match self {
            Self::Random { percent, seed } => random_day(percent, seed, day, slot_count),
            Self::Fixed(FixedTurn { number, of }) => {
                let slots: Vec<usize> = (usize::from(number) - 1..slot_count).step_by(of.into()).collect();
                Day { earlier: day * slots.len() as u64, slots }
            }
        }
    }
}

impl fmt::Display for Schedule {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Random { percent, .. } => write!(f, "{percent} % of the slots"),
            Self::Fixed(FixedTurn { number, of }) => write!(f, "slot {number} of every {of}"),
        }
    }
}

/// Places one transmission after another where it makes the shortest run, then on the least used band of the
/// coordinated round, then away from the others. Chance decides among equals.
fn random_day(percent: u8, seed: u32, day: u64, slot_count: usize) -> Day {
    let due_before = |slot: usize| (day * slot_count as u64 + slot as u64) * u64::from(percent) / 100;
    let wanted_distance = (SPREAD * 100.0 / f64::from(percent)) as usize;
    let mut random = fastrand::Rng::with_seed(u64::from(seed) << 32 | day);
    // The next day may begin with a transmission.
    let mut taken: Vec<bool> = (0..=slot_count).map(|slot| slot == slot_count).collect();
    let mut uses = [0; ROUND_SLOTS];
    for first in (0..slot_count).step_by(BLOCK_SLOTS) {
        let block = first..slot_count.min(first + BLOCK_SLOTS);
        for _ in due_before(block.start)..due_before(block.end) {
            let cost = |slot: usize| {
                let reach = |state: bool| {
                    let before = taken[..slot].iter().rev().take(BLOCK_SLOTS).take_while(|&&other| other == state);
                    let after = taken[slot + 1..].iter().take(BLOCK_SLOTS).take_while(|&&other| other == state);
                    (before.count(), after.count())
                };
                let (run, free) = (reach(true), reach(false));
                (run.0 + run.1, uses[slot % ROUND_SLOTS], wanted_distance.saturating_sub(free.0.min(free.1)))
            };
            let free_slots = block.clone().filter(|&slot| !taken[slot]);
            let Some(slot) = free_slots.min_by_key(|&slot| (cost(slot), random.u32(..))) else { break };
            taken[slot] = true;
            uses[slot % ROUND_SLOTS] += 1;
        }
    }
    Day { slots: (0..slot_count).filter(|&slot| taken[slot]).collect(), earlier: due_before(0) }
}

#[cfg(test)]
mod tests {
    use super::*;

    const SLOTS: usize = 720;
    const FIRST_DAY: u64 = 20_500;

    /// The slots of a fortnight, counted from its start.
    fn fortnight(percent: u8, seed: u32) -> Vec<usize> {
        let day = |index: usize| Schedule::Random { percent, seed }.day(FIRST_DAY + index as u64, SLOTS).slots;
        (0..14).flat_map(|index| day(index).into_iter().map(move |slot| index * SLOTS + slot)).collect()
    }

    fn longest_run(slots: &[usize]) -> usize {
        slots.chunk_by(|a, b| a + 1 == *b).map(<[usize]>::len).max().unwrap()
    }

    #[test]
    fn every_percentage_is_met_and_counted_in_every_mode() {
        for (percent, slot_count) in (1..=100).zip([720, 288, 96, 48].into_iter().cycle()) {
            let [today, tomorrow] =
                [0, 1].map(|n| Schedule::Random { percent, seed: 1 }.day(FIRST_DAY + n, slot_count));
            assert!((today.slots.len() as f64 - f64::from(percent) * slot_count as f64 / 100.0).abs() < 1.0);
            assert_eq!(today.earlier + today.slots.len() as u64, tomorrow.earlier, "{percent} %");
        }
    }

    #[test]
    fn runs_are_short_and_so_are_silences() {
        for (percent, most) in [(5, 1), (20, 1), (33, 1), (40, 2), (50, 2), (60, 3)] {
            let slots = fortnight(percent, 7);
            assert!(longest_run(&slots) <= most, "{percent} %: {} in a row", longest_run(&slots));
            let longest_gap = slots.windows(2).map(|pair| pair[1] - pair[0]).max().unwrap();
            assert!(longest_gap <= 500 / usize::from(percent), "{percent} %: a gap of {longest_gap}");
        }
    }

    #[test]
    fn every_band_of_the_coordinated_round_gets_its_share() {
        for percent in [2, 10, 20, 25, 50, 80] {
            let slots = fortnight(percent, 3);
            for position in 0..ROUND_SLOTS {
                let share = slots.iter().filter(|&slot| slot % ROUND_SLOTS == position).count() as f64;
                assert!((share * 10.0 / slots.len() as f64 - 1.0).abs() < 0.2, "{percent} %, position {position}");
            }
        }
    }

    #[test]
    fn two_stations_meet_only_by_chance() {
        let (ours, theirs) = (fortnight(20, 1), fortnight(20, 2));
        let together = ours.iter().filter(|slot| theirs.binary_search(slot).is_ok()).count();
        assert!((0.15..0.25).contains(&(together as f64 / ours.len() as f64)), "{together} of {}", ours.len());
    }

    #[test]
    fn fixed_turns_count_from_midnight() {
        let day = Schedule::Fixed(FixedTurn { number: 2, of: 7 }).day(FIRST_DAY, 48);
        assert_eq!(day.slots, [1, 8, 15, 22, 29, 36, 43]);
    }
}
