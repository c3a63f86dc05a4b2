//! The (63, 12) Reed-Solomon code of JT65, and a soft decoder for it.
//!
//! The code is cyclic, so its words can be rotated to begin with the message. Symbol `i` of a word, times `α^2i`, is
//! the value at `α^i` of a polynomial with 12 coefficients. So each likely value of a symbol is a point, and decoding
//! is the search for a polynomial that passes through many.
//!
//! The search draws 11 points at random, likely ones more often. Each draw takes a divided difference of all the
//! other points, so after the last, what is left of a point is the highest coefficient that it asks for. The points
//! vote, and a coefficient with many votes is offered. Trials share their first draws, which makes each cost little
//! more than its vote.
//!
//! ```text
//! a draw of (x0, y0):    y = (y - y0) / (x - x0)        for every other point (x, y)
//! votes(coefficient)     = Σ max(0, ln(64 P)) + 1/2     over the points, of probability P, whose y is that coefficient
//! ```
//!
//! This is information-set decoding by Newton interpolation. Cost: about POINTS table look-ups a trial.

use super::field::{Codeword, LENGTH, POWERS, SymbolProbs, TIMES_POWER, VALUES, times_power};

pub(crate) const MESSAGE_SYMBOLS: usize = 12;
const DRAWS: usize = MESSAGE_SYMBOLS - 1;

/// The likeliest points that take part. More of them tell a true codeword better, but slow each vote.
const POINTS: usize = 96;
/// How many points are tried at each draw, for each one at the draw before. Wide late levels make trials cheap and
/// alike.
const BRANCHES: [usize; DRAWS] = [1, 1, 1, 1, 1, 2, 2, 2, 2, 4, 8];
/// A point's share of the draws is its probability to this power.
const GREED: f32 = 2.0;
const TICKETS: usize = 2048;
/// A point this probable is known beforehand, and is in every trial.
const CERTAIN: f32 = 0.9995;
/// Votes are counted in these parts of a nat, and a coefficient needs this many nats to be looked at.
const VOTES_PER_NAT: f32 = 6.0;
const QUORUM_NATS: f32 = 17.0;

/// A value in the high six bits, and its abscissa in the low six.
type Point = u16;
const ABSCISSA: Point = VALUES as Point - 1;

/// The quotient of the two halves of a point, or [`VALUES`] for a division by zero.
static SLOPES: [u8; VALUES * VALUES] = {
    let mut table = [VALUES as u8; VALUES * VALUES];
    let mut cell = 0;
    while cell < LENGTH * LENGTH {
        let (i, j) = (cell / LENGTH, cell % LENGTH);
        table[POWERS[j] as usize] = 0;
        table[POWERS[i + j] as usize * VALUES + POWERS[j] as usize] = POWERS[i];
        cell += 1;
    }
    table
};

/// `PRODUCTS[a][b]` is `a b`.
static PRODUCTS: [[u8; VALUES]; VALUES] = {
    let mut table = [[0; VALUES]; VALUES];
    let mut i = 0;
    while i < LENGTH {
        table[POWERS[i] as usize] = TIMES_POWER[i];
        i += 1;
    }
    table
};

fn point(position: usize, value: u8) -> Point {
    Point::from(times_power(value, 2 * position)) * VALUES as Point + Point::from(POWERS[position])
}

fn slope(a: Point, b: Point) -> u8 {
    SLOPES[usize::from(a ^ b) % SLOPES.len()]
}

/// The divided difference of `point` and `pivot`, which is meaningless if they share their abscissa.
fn divided(point: Point, pivot: Point) -> Point {
    (Point::from(slope(point, pivot)) * VALUES as Point) | point & ABSCISSA
}

/// The word of the polynomial with these terms in Newton's form.
fn evaluate(pivots: &[Point], highest: u8) -> Codeword {
    let mut word = [highest; LENGTH];
    for &pivot in pivots.iter().rev() {
        for (sum, abscissa) in word.iter_mut().zip(POWERS) {
            let distance = usize::from(abscissa ^ pivot as u8) % VALUES;
            *sum = PRODUCTS[distance][usize::from(*sum) % VALUES] ^ (pivot / VALUES as Point) as u8;
        }
    }
    std::array::from_fn(|position| times_power(word[position], 2 * (LENGTH - position)))
}

pub(crate) fn encode(message: &[u8]) -> Codeword {
    let mut points: [Point; MESSAGE_SYMBOLS] = std::array::from_fn(|position| point(position, message[position]));
    for done in 1..MESSAGE_SYMBOLS {
        let pivot = points[done - 1];
        points[done..].iter_mut().for_each(|point| *point = divided(*point, pivot));
    }
    evaluate(&points, 0)
}

/// Offers likely codewords until one is taken, or about `trials` sets of points have been tried.
pub(crate) fn decode(probs: &[SymbolProbs], trials: usize, offer: &mut dyn FnMut(&Codeword) -> bool) {
    let mut ranked: Vec<(f32, Point)> = Vec::with_capacity(LENGTH * VALUES);
    for (position, probs) in probs.iter().enumerate() {
        ranked.extend((0..).zip(probs).map(|(value, &prob)| (prob, point(position, value))));
    }
    let by_chance = |a: &(f32, Point), b: &(f32, Point)| b.0.total_cmp(&a.0);
    ranked.select_nth_unstable_by(POINTS, by_chance);
    ranked.truncate(POINTS);
    ranked.sort_unstable_by(by_chance);

    let certain = ranked.iter().take_while(|&&(prob, _)| prob > CERTAIN).count().min(DRAWS - 1);
    let shares = ranked.iter().map(|(prob, _)| prob.powf(GREED)).enumerate().skip(certain);
    let per_share = TICKETS as f32 / shares.clone().map(|(_, share)| share).sum::<f32>();
    let tickets = shares.flat_map(|(index, share)| std::iter::repeat_n(index as u8, (share * per_share) as usize));
    let votes = |index: usize| ((ranked[index].0 * VALUES as f32).ln().max(0.0) + 0.5) * VOTES_PER_NAT;
    let all = Voters {
        points: std::array::from_fn(|index| ranked[index].1),
        votes: std::array::from_fn(|index| votes(index) as u16),
    };

    let rng = fastrand::Rng::with_seed(0);
    let mut search =
        TrialTree { tickets: tickets.collect(), certain, rng, pivots: [0; DRAWS], trials_left: trials, offer };
    while search.trials_left > 0 && !search.tickets.is_empty() {
        search.trials_left -= 1;
        search.descend(0, &all, 0);
    }
}

struct Voters {
    points: [Point; POINTS],
    /// Zero for the points whose symbol has been drawn.
    votes: [u16; POINTS],
}

struct TrialTree<'a> {
    /// Indices of points, each as often as it deserves to be drawn.
    tickets: Vec<u8>,
    /// How many of the first points are certain.
    certain: usize,
    rng: fastrand::Rng,
    pivots: [Point; DRAWS],
    trials_left: usize,
    offer: &'a mut dyn FnMut(&Codeword) -> bool,
}

impl TrialTree<'_> {
    /// `tried` marks the points that earlier branches have covered.
    fn descend(&mut self, depth: usize, voters: &Voters, mut tried: u128) {
        for _ in 0..if depth < self.certain { 1 } else { BRANCHES[depth] } {
            let Some(index) = self.draw(depth, voters, tried) else { return };
            let pivot = voters.points[index];
            self.pivots[depth] = pivot;
            tried |= 1 << index;
            if depth + 1 == DRAWS {
                self.vote(voters, pivot);
            } else {
                let Voters { points, votes } = voters;
                let votes = std::array::from_fn(|i| if (points[i] ^ pivot) & ABSCISSA == 0 { 0 } else { votes[i] });
                self.descend(depth + 1, &Voters { points: points.map(|point| divided(point, pivot)), votes }, tried);
            }
        }
    }

    fn draw(&mut self, depth: usize, voters: &Voters, tried: u128) -> Option<usize> {
        /// By then the points that are left are too unlikely to be worth a trial.
        const PATIENCE: usize = 200;
        if depth < self.certain {
            return Some(depth);
        }
        (0..PATIENCE.min(PATIENCE * self.trials_left))
            .map(|_| usize::from(self.tickets[self.rng.usize(..self.tickets.len())]))
            .find(|&index| voters.votes[index] > 0 && tried >> index & 1 == 0)
    }

    fn vote(&mut self, voters: &Voters, pivot: Point) {
        self.trials_left = self.trials_left.saturating_sub(1);
        let mut tally = [0u16; 2 * VALUES];
        for (&point, &votes) in voters.points.iter().zip(&voters.votes) {
            tally[usize::from(slope(point, pivot)) % (2 * VALUES)] += votes;
        }
        let max = tally[..VALUES].iter().fold(0, |max, &votes| max.max(votes as i16)) as u16;
        if f32::from(max) >= QUORUM_NATS * VOTES_PER_NAT {
            let winner = tally.iter().position(|&votes| votes == max).unwrap_or_default();
            if (self.offer)(&evaluate(&self.pivots, winner as u8)) {
                self.trials_left = 0;
            }
        }
    }
}
