//! The 77-bit message and its code.
//!
//! The LLRs come from the signal alone, so they serve for [`acceptance`] as they are.

use super::demodulate::{evidence, information};
use crate::decode::apriori::acceptance::{self, ByMemory, Evidence, Verdict};
use crate::decode::apriori::expectation::ApContext;
use crate::decode::apriori::prior;
use crate::fec::osd::{self, OsdOrder};
use crate::modes::scheme::msk::{FORMAT, LDPC_128_90, long_codeword};

/// In nats. Each one more makes false decodes e times rarer, and costs about 0.1 dB. The bound is nearly reached on
/// pings that are just too weak, of which a busy channel has thousands a day.
const MARGINS: ByMemory<f32> = ByMemory { unaided: 15.0, aided: 17.0 };
/// The LLR given to those that nearly all messages share.
const USUAL_NATS: f32 = 3.0;

/// The payload that the LLRs prove.
pub(super) fn solve(llrs: &[f32], ap: &ApContext<'_>, order: OsdOrder) -> Option<Verdict> {
    let information: f32 = llrs.iter().copied().map(information).sum();
    let search = |mask: u128, bits: u128, nats: f32, order: OsdOrder| {
        let mut supposed = llrs.to_vec();
        for place in (0..FORMAT.bits()).filter(|place| mask >> place & 1 == 1) {
            supposed[FORMAT.bits() - 1 - place] += if bits >> place & 1 == 1 { -nats } else { nats };
        }
        best_of(osd::decode(&LDPC_128_90.code, &supposed, order), llrs, ap)
    };
    let (usual_mask, usual_bits) = prior::usual_bits(FORMAT);
    let unaided = || {
        (information > prior::min_cost(FORMAT) + MARGINS.unaided)
            .then(|| search(usual_mask, usual_bits, USUAL_NATS, order))?
    };
    let with_ap = || {
        let ap_masks = ap.ap_masks(&llrs[..FORMAT.bits()]);
        let mut hopeful = ap_masks.iter().filter(|ap_mask| information > ap_mask.cost_left + 2.0 * MARGINS.aided);
        hopeful.find_map(|ap_mask| search(ap_mask.mask, ap_mask.bits, 2.0 * osd::CERTAIN, OsdOrder::Three))
    };
    unaided().or_else(with_ap).or_else(|| best_of(ap.repeats(), llrs, ap))
}

fn best_of(payloads: impl IntoIterator<Item = u128>, llrs: &[f32], ap: &ApContext<'_>) -> Option<Verdict> {
    let judge = |payload: u128| {
        let evidence = evidence_for(payload, llrs);
        let margins = acceptance::prior_costs(FORMAT, payload, ap)?.map(|prior_cost| evidence.margin(prior_cost));
        Some((margins.aided, acceptance::verdict(payload, margins, MARGINS)?))
    };
    payloads.into_iter().filter_map(judge).max_by(|a, b| a.0.total_cmp(&b.0)).map(|(_, verdict)| verdict)
}

fn evidence_for(payload: u128, llrs: &[f32]) -> Evidence {
    let word = long_codeword(payload);
    let nats = |bit: usize| evidence(word.bit(bit), llrs[bit]);
    let part = |mask: u128| (0..FORMAT.bits()).filter(|bit| mask >> (FORMAT.bits() - 1 - bit) & 1 == 1).map(nats).sum();
    Evidence { parts: prior::parts(FORMAT).map(part), parity: (FORMAT.bits()..llrs.len()).map(nats).sum() }
}
