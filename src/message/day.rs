//! A simulated day at a busy station, for the rates at which hashes get a wrong name or none.
//!
//! It hears 20,000 calls in FT8 and 1500 beacons, each for a spell of some hours, and knows 3000 unusual calls from the
//! days before. One hashed message in five comes from a stranger, who is never heard in full.
//! `cargo test --lib a_day -- --nocapture` prints the rates.

use std::ops::Range;

use chrono::{DateTime, TimeDelta, Utc};
use fastrand::Rng;

use super::call::Party;
use super::hash::{hash22, wspr_hash};
use super::{CallBook, KnownCall, Message};

const STEP_MINUTES: i64 = 10;
const DAY_STEPS: i64 = 24 * 60 / STEP_MINUTES;
/// A stranger's message for every four of the others makes one in five.
const STRANGERS_PER_MESSAGE: f64 = 0.25;
/// Wrong names are rare, so each stranger's message is the mean of this many draws.
const DRAWS: usize = 8;
const WIDTHS: [&str; 5] = ["10 bits", "12 bits", "15 bits, WSPR", "22 bits, FT8", "22 bits, FST4W"];

#[derive(Clone, Copy, PartialEq)]
enum Hash {
    Fox,
    Short,
    Wspr,
    Long,
    Fst4w,
}

struct SimulatedStation {
    call: String,
    steps: Range<i64>,
    /// The hash that it sends, and the share of steps in which it does.
    hash: Option<(Hash, f64)>,
    /// A beacon's latitude and longitude, and the degrees that it flies east in a step.
    place: Option<(f64, f64, f64)>,
}

#[derive(Clone, Copy, Default)]
struct Outcomes {
    right: f64,
    wrong: f64,
    withheld: f64,
}

struct SimulatedDay {
    rng: Rng,
    book: CallBook,
    outcomes: [Outcomes; 5],
}

impl SimulatedDay {
    fn call(&mut self, is_compound: bool) -> String {
        let letters: String = (0..5).map(|_| self.rng.char('A'..='P')).collect();
        let suffix = if is_compound { "/7" } else { "" };
        format!("{}{}{}{suffix}", &letters[..2], self.rng.digit(10), &letters[2..])
    }

    /// Most beacons crowd into western Europe and the United States.
    fn place(&mut self) -> (f64, f64) {
        let (south, west, height, width) = match self.rng.f64() {
            ..0.5 => (42.0, -6.0, 14.0, 24.0),
            ..0.85 => (28.0, -122.0, 19.0, 52.0),
            _ => (-45.0, -180.0, 110.0, 360.0),
        };
        (south + height * self.rng.f64(), west + width * self.rng.f64())
    }

    fn spell(&mut self, mean_hours: f64) -> Range<i64> {
        let steps = 1 + (-mean_hours * 60.0 * (1.0 - self.rng.f64()).ln()) as i64 / STEP_MINUTES;
        let first = self.rng.i64(1 - steps..DAY_STEPS);
        first..first + steps
    }

    /// One in twenty has an unusual call, and hashes it in its reports. The others do so when they work such a one.
    fn operator(&mut self, index: usize) -> SimulatedStation {
        let hash = match index % 1000 {
            0..5 => (Hash::Fox, 1.0),
            5..50 => (Hash::Long, 1.0),
            50..100 => (Hash::Long, 0.1),
            _ => (Hash::Short, 0.02),
        };
        SimulatedStation { call: self.call(index % 1000 < 50), steps: self.spell(1.5), hash: Some(hash), place: None }
    }

    /// One in ten has a compound call, as many others send six characters of their locator, and one in fifty flies.
    fn beacon(&mut self, index: usize) -> SimulatedStation {
        let hash = match index % 100 {
            0 | 10 => Some((Hash::Fst4w, 1.0)),
            1..20 => Some((Hash::Wspr, 1.0)),
            _ => None,
        };
        let ((lat_deg, lon_deg), speed) = (self.place(), if matches!(index % 100, 18 | 19) { 0.4 } else { 0.0 });
        let place = Some((lat_deg, lon_deg, speed));
        SimulatedStation { call: self.call(index % 100 < 10), steps: self.spell(6.0), hash, place }
    }

    fn resolve(&self, hash: Hash, call: &str, grid: &str, now: DateTime<Utc>) -> Party {
        let (lookup, hash22) = (self.book.as_of(now), hash22(call).unwrap());
        match hash {
            Hash::Fox => lookup.hash(hash22 >> 12, 10),
            Hash::Short => lookup.hash(hash22 >> 10, 12),
            Hash::Long => lookup.hash(hash22, 22),
            Hash::Wspr => lookup.wspr_hash(wspr_hash(call), grid),
            Hash::Fst4w => lookup.fst4w_hash(hash22, grid),
        }
    }

    fn count(&mut self, hash: Hash, call: &str, named: &Party, weight: f64) {
        let outcomes = &mut self.outcomes[hash as usize];
        match named.call() {
            None => outcomes.withheld += weight,
            Some(name) if name == call => outcomes.right += weight,
            Some(_) => outcomes.wrong += weight,
        }
    }

    /// Three of four messages with its full call are decoded.
    fn hear(&mut self, station: &SimulatedStation, step: i64) {
        let now = DateTime::UNIX_EPOCH + TimeDelta::minutes(step * STEP_MINUTES);
        let grid = station.place.map(|(lat, lon, speed)| locator(lat, lon + speed * step as f64)).unwrap_or_default();
        if self.rng.f64() < 0.75 {
            let square = grid.get(..4).filter(|_| !station.call.contains('/')).map(str::to_owned);
            match station.place {
                Some(_) => self.book.learn(&Message::beacon(&Party::Full(station.call.clone()), square, None), now),
                None => self.book.insert(KnownCall::new(&station.call, now)),
            }
        }
        let Some((hash, _)) = station.hash.filter(|&(_, share)| self.rng.f64() < share) else { return };
        let now = now + TimeDelta::minutes(2);
        let named = self.resolve(hash, &station.call, &grid, now);
        self.count(hash, &station.call, &named, 1.0);
        if station.place.is_some() {
            self.book.learn(&Message::beacon(&named, Some(grid), None), now);
        }
        for _ in 0..DRAWS {
            let (call, (lat_deg, lon_deg)) = (self.call(true) + "0", self.place());
            let named = self.resolve(hash, &call, &locator(lat_deg, lon_deg), now);
            self.count(hash, &call, &named, STRANGERS_PER_MESSAGE / DRAWS as f64);
        }
    }
}

fn locator(lat_deg: f64, lon_deg: f64) -> String {
    let subsquares = [(lon_deg + 180.0).rem_euclid(360.0) * 12.0, (lat_deg + 90.0) * 24.0].map(|count| count as u32);
    let pair =
        |(first, size, count): (u8, u32, u32)| subsquares.map(|at| char::from(first + (at / size % count) as u8));
    [(b'A', 240, 18), (b'0', 24, 10), (b'A', 1, 24)].into_iter().flat_map(pair).collect()
}

#[test]
fn in_a_day_under_one_uploaded_name_in_a_thousand_is_wrong() {
    let seed = std::env::var("SEED").map_or(1, |seed| seed.parse().unwrap());
    let mut day = SimulatedDay { rng: Rng::with_seed(seed), book: CallBook::default(), outcomes: Default::default() };
    for _ in 0..3000 {
        let (call, heard) = (day.call(true), DateTime::UNIX_EPOCH - TimeDelta::hours(day.rng.i64(0..6 * 24)));
        day.book.insert(KnownCall::new(&call, heard));
    }
    let mut stations = Vec::from_iter((0..20_000).map(|index| day.operator(index)));
    stations.extend((0..1500).map(|index| day.beacon(index)));
    for step in 0..DAY_STEPS {
        stations.iter().filter(|station| station.steps.contains(&step)).for_each(|station| day.hear(station, step));
    }

    for (width, Outcomes { right, wrong, withheld }) in WIDTHS.into_iter().zip(day.outcomes) {
        let (wrong, withheld, all) = (wrong / (right + wrong), withheld, right + wrong + withheld);
        let (per_mille, percent) = (1e3 * wrong, 100.0 * withheld / all);
        println!("{width:<15} {all:6.0} messages, {percent:4.1}% withheld, {per_mille:6.2} of 1000 names wrong");
    }
    // The two short hashes are marked as guesses, and never uploaded.
    for hash in [Hash::Wspr, Hash::Long, Hash::Fst4w] {
        let Outcomes { right, wrong, withheld } = day.outcomes[hash as usize];
        assert!(wrong < 1e-3 * (right + wrong), "{}", WIDTHS[hash as usize]);
        assert!(withheld < 0.3 * (right + wrong + withheld), "{}", WIDTHS[hash as usize]);
    }
}
