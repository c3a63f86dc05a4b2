//! The decoder for tones that a path smears over many bauds, as the Moon does at microwaves.
//!
//! Only power survives such a path. Each lane sums it over another width, and the LLRs of periods that were too
//! weak are kept, to be added to those of the next.

mod powers;

use powers::Powers;

use super::demodulate::Demodulated;
use super::effort::Effort;
use super::solve::Solver;
use super::{evidence, margins};
use crate::decode::apriori::averaging::{Averaging, Trace, Traces};
use crate::decode::apriori::memory::Memory;
use crate::decode::reception::Reception;
use crate::decode::scale::Scale;
use crate::decode::slot::{Budget, Decode, Slot};
use crate::decode::spectrum::SlotSpectrum;
use crate::dsp::lanes::*;
use crate::modes::scheme::fsk::Fsk;

/// How far a station may move from one period to the next, in bauds beyond its own width and in seconds.
const NEAR_TONES: f64 = 1.5;
const NEAR_S: f32 = 0.4;
/// The evidence of the slot at hand is that of its parity bits.
const AVERAGING: Averaging = Averaging { periods: 12, min_own_evidence: 5.0 };
/// No bit is surer than this, in nats. More would let one crash of static veto a codeword.
const MAX_LLR: f32 = 8.0;

/// `polarities` describes the mode with its sync as it is, and inverted. Each symbol must hold one code bit.
pub(in crate::decode) fn decode(polarities: &[Fsk; 2], slot: &Slot, memory: &Memory, budget: Budget) -> Vec<Decode> {
    let receptions = memory.with_bit_traces(slot, |traces| receptions(polarities, slot, memory, traces, budget));
    memory.learn(slot, polarities[0].format, &receptions)
}

fn receptions(
    polarities: &[Fsk; 2],
    slot: &Slot,
    memory: &Memory,
    traces: &mut Traces<LANES>,
    budget: Budget,
) -> Vec<Reception> {
    let usual = &polarities[0];
    let scale = Scale::new(&usual.modulation, &usual.dt_s, usual.max_drift_hz, slot);
    let Some(spectrum) = SlotSpectrum::new(&slot.samples, scale.samples_per_symbol, scale.window_symbols) else {
        return Vec::new();
    };
    let powers = Powers::new(&spectrum, usual, &scale);
    let expectations = memory.recall(slot, usual.format);
    let (effort, margin) = (Effort::new(budget.depth, usual), margins::unaided(slot.mode.family()));
    let earlier = AVERAGING.earlier(traces, slot);
    let (mut receptions, mut undecoded) = (Vec::<Reception>::new(), Vec::new());
    for peak in powers.peaks().into_iter().take_while(|_| !budget.is_spent()) {
        let (point, frame) = (peak.point, usize::from(peak.is_inverted));
        let (fsk, tones) = (&polarities[frame], NEAR_TONES + f64::from(peak.width));
        let ap = expectations.at(|reception| scale.is_near(point, reception, tones, NEAR_S));
        let (llrs, bit_groups) = (powers.llrs(fsk, point), evidence::bit_groups(fsk));
        let solve = |llrs: &[[f32; LANES]]| {
            Solver { demod: &demodulated(fsk, llrs), ap: &ap, bit_groups: &bit_groups, effort: &effort, margin }.solve()
        };
        let same_station = earlier.iter().filter(|&&(trace, is_same_turn)| {
            is_same_turn
                && trace.frame == frame
                && (trace.point.freq - point.freq).abs() < tones
                && (trace.point.time - point.time).abs() < NEAR_S / fsk.modulation.symbol_s as f32
        });
        let own_evidence = |payload| evidence::parity_evidence(&demodulated(fsk, &llrs), &bit_groups, payload);
        let averaged = || AVERAGING.decode(llrs.clone(), same_station.map(|&(trace, _)| trace), solve, own_evidence);
        match solve(&llrs).or_else(averaged) {
            Some(verdict) if receptions.iter().any(|known| known.payload == verdict.payload) => {}
            Some(verdict) => receptions.push(scale.report(verdict, point, powers.symbol_snr(fsk, peak))),
            None => undecoded.push(Trace { point, frame, log_likelihoods: llrs }),
        }
    }
    AVERAGING.update(traces, slot, undecoded.into_iter().rev(), |_| false);
    receptions
}

fn demodulated<'a>(fsk: &'a Fsk, llrs: &[[f32; LANES]]) -> Demodulated<'a> {
    let prob = |llr: &[f32; LANES], sign: f32| {
        Lanes::each(|lane| 1.0 / (1.0 + (-sign * llr[lane].clamp(-MAX_LLR, MAX_LLR)).exp()))
    };
    Demodulated::from_likelihoods(fsk, llrs.iter().flat_map(|llr| [prob(llr, 1.0), prob(llr, -1.0)]).collect())
}
