//! The decoder for tones that a path smears over many bauds, as the Moon does at microwaves.
//!
//! Only power survives such a path. Each lane sums it over another width, and the soft bits of periods that were too
//! weak are kept, to be added to those of the next.

mod powers;

use chrono::{DateTime, Utc};
use powers::{Peak, Powers};

use super::Fsk;
use super::effort::Effort;
use super::judge;
use super::reading::Reading;
use super::solve::Solver;
use crate::dsp::lanes::*;
use crate::modes::acceptance::Verdict;
use crate::modes::expectation::Outlook;
use crate::modes::memory::Reception;
use crate::modes::spectrum::{Place, Spectrum};
use crate::modes::{Budget, Memory, Slot};

/// How far a station may move from one period to the next, in bauds beyond its own width and in seconds.
const NEAR_TONES: f64 = 1.5;
const NEAR_S: f32 = 0.4;
const PERIODS_AVERAGED: i64 = 12;
/// A period must itself favour a message from the average by this much, in nats: its sender may have moved on.
const LEAST_OWN_EVIDENCE: f32 = 5.0;

/// The soft bits of a signal that did not decode.
struct Remnant {
    time: DateTime<Utc>,
    peak: Peak,
    /// In the order of the symbols.
    soft_bits: Vec<Lanes>,
}

/// `polarities` describes the mode with its sync as it is, and inverted. Each symbol must hold one code bit.
pub(in crate::modes) fn decode(polarities: &[Fsk; 2], slot: &Slot, memory: &Memory, budget: Budget) -> Vec<Reception> {
    let scale = polarities[0].scale(slot);
    let Some(spectrum) = Spectrum::new(&slot.samples, scale.samples_per_symbol, scale.window_symbols) else {
        return Vec::new();
    };
    let powers = Powers::new(&spectrum, &polarities[0], &scale);
    let expectations = memory.recall(slot, polarities[0].format);
    let effort = Effort::new(budget.depth, &polarities[0]);
    let periods_since = |remnant: &Remnant| slot.periods_since(remnant.time);
    let mut receptions: Vec<Reception> = Vec::new();
    memory.with_notes(slot, |remnants: &mut Vec<Remnant>| {
        remnants.retain(|remnant| (1..=PERIODS_AVERAGED).contains(&periods_since(remnant)));
        for peak in powers.peaks().into_iter().take_while(|_| !budget.is_spent()) {
            let fsk = &polarities[usize::from(peak.is_inverted)];
            let tones = NEAR_TONES + f64::from(peak.width);
            let outlook = expectations.at(|reception| scale.is_near(peak.place, reception, tones, NEAR_S));
            let soft_bits = powers.soft_bits(fsk, peak.place);
            let is_same_station = |remnant: &&Remnant| {
                let (Place { time, freq, .. }, periods) = (remnant.peak.place, periods_since(remnant));
                periods > 0
                    && periods % 2 == 0
                    && remnant.peak.is_inverted == peak.is_inverted
                    && (freq - peak.place.freq).abs() < tones
                    && (time - peak.place.time).abs() < NEAR_S / fsk.modulation.symbol_s as f32
            };
            let verdict = solve(fsk, &soft_bits, &outlook, &effort).or_else(|| {
                let earlier = remnants.iter().rev().filter(is_same_station).map(|remnant| &remnant.soft_bits[..]);
                solve_average(fsk, &soft_bits, earlier, &outlook, &effort)
            });
            match verdict {
                Some(verdict) if receptions.iter().any(|known| known.payload == verdict.payload) => {}
                Some(verdict) => receptions.push(scale.report(verdict, peak.place, powers.symbol_snr(fsk, peak))),
                None => remnants.push(Remnant { time: slot.start, peak, soft_bits }),
            }
        }
    });
    receptions
}

fn reading<'a>(fsk: &'a Fsk, soft_bits: &[Lanes]) -> Reading<'a> {
    let chance =
        |soft: &Lanes, sign: f32| Lanes::each(|lane| 1.0 / (1.0 + (-sign * soft[lane].clamp(-8.0, 8.0)).exp()));
    Reading::from_likelihoods(fsk, soft_bits.iter().flat_map(|soft| [chance(soft, 1.0), chance(soft, -1.0)]).collect())
}

fn solve(fsk: &Fsk, soft_bits: &[Lanes], outlook: &Outlook<'_>, effort: &Effort) -> Option<Verdict> {
    Solver { reading: &reading(fsk, soft_bits), outlook, shares: &judge::shares(fsk), effort }.solve()
}

/// Adds `earlier` periods, latest first, until the sum decodes.
fn solve_average<'a>(
    fsk: &Fsk,
    own: &[Lanes],
    mut earlier: impl Iterator<Item = &'a [Lanes]>,
    outlook: &Outlook<'_>,
    effort: &Effort,
) -> Option<Verdict> {
    let mut sums = own.to_vec();
    let verdict = earlier.find_map(|soft_bits| {
        for (sum, soft) in sums.iter_mut().zip(soft_bits) {
            *sum = Lanes::each(|lane| sum[lane] + soft[lane]);
        }
        solve(fsk, &sums, outlook, effort)
    })?;
    let evidence = judge::parity_evidence(&reading(fsk, own), &judge::shares(fsk), verdict.payload);
    (evidence >= LEAST_OWN_EVIDENCE).then_some(Verdict { assisted: true, ..verdict })
}
