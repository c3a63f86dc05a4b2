//! The 77-bit message and its code.
//!
//! The soft bits come from the signal alone, so they serve for [`acceptance`] as they are.

use std::sync::LazyLock;

use super::reading::{evidence, information};
use crate::fec::Word;
use crate::fec::crc::Crc;
use crate::fec::ldpc::Ldpc;
use crate::fec::osd::{self, Order};
use crate::message::Format;
use crate::modes::acceptance::{self, ByMemory, Evidence, Verdict};
use crate::modes::expectation::Outlook;
use crate::modes::surprise;

pub(super) const FORMAT: Format = Format::Wsjt77;
const CRC_13: Crc = Crc { polynomial: 0x35d7, padding: 6 };
static LDPC_128_90: LazyLock<Ldpc> =
    LazyLock::new(|| Ldpc::new(include_str!("../../../fec/tables/ldpc_128_90.txt"), FORMAT.bits(), CRC_13));

/// In nats. Each one more makes false decodes e times rarer, and costs about 0.1 dB. The bound is nearly reached on
/// pings that are just too weak, of which a busy channel has thousands a day.
const MARGINS: ByMemory<f32> = ByMemory { unaided: 15.0, aided: 17.0 };
/// The soft bit given to those that nearly all messages share.
const USUAL_NATS: f32 = 3.0;

pub(super) fn codeword(payload: u128) -> Word {
    LDPC_128_90.code.encode(payload)
}

/// The payload that the soft bits prove.
pub(super) fn solve(soft_bits: &[f32], outlook: &Outlook<'_>, order: Order) -> Option<Verdict> {
    let information: f32 = soft_bits.iter().copied().map(information).sum();
    let search = |mask: u128, bits: u128, nats: f32, order: Order| {
        let mut supposed = soft_bits.to_vec();
        for place in (0..FORMAT.bits()).filter(|place| mask >> place & 1 == 1) {
            supposed[FORMAT.bits() - 1 - place] += if bits >> place & 1 == 1 { -nats } else { nats };
        }
        best_of(osd::decode(&LDPC_128_90.code, &supposed, order), soft_bits, outlook)
    };
    let (usual_mask, usual_bits) = surprise::usual_bits(FORMAT);
    let unaided = || {
        (information > surprise::least(FORMAT) + MARGINS.unaided)
            .then(|| search(usual_mask, usual_bits, USUAL_NATS, order))?
    };
    let hinted = || {
        let hints = outlook.hints(&soft_bits[..FORMAT.bits()]);
        let mut hopeful = hints.iter().filter(|hint| information > hint.surprise_left + 2.0 * MARGINS.aided);
        hopeful.find_map(|hint| search(hint.mask, hint.bits, 2.0 * osd::CERTAIN, Order::Three))
    };
    unaided().or_else(hinted).or_else(|| best_of(outlook.repeats(), soft_bits, outlook))
}

fn best_of(payloads: impl IntoIterator<Item = u128>, soft_bits: &[f32], outlook: &Outlook<'_>) -> Option<Verdict> {
    let judge = |payload: u128| {
        let evidence = evidence_for(payload, soft_bits);
        let margins = acceptance::surprises(FORMAT, payload, outlook)?.map(|surprise| evidence.margin(surprise));
        Some((margins.aided, acceptance::verdict(payload, margins, MARGINS)?))
    };
    payloads.into_iter().filter_map(judge).max_by(|a, b| a.0.total_cmp(&b.0)).map(|(_, verdict)| verdict)
}

fn evidence_for(payload: u128, soft_bits: &[f32]) -> Evidence {
    let word = codeword(payload);
    let nats = |bit: usize| evidence(word.bit(bit), soft_bits[bit]);
    let part = |mask: u128| (0..FORMAT.bits()).filter(|bit| mask >> (FORMAT.bits() - 1 - bit) & 1 == 1).map(nats).sum();
    Evidence { parts: surprise::parts(FORMAT).map(part), parity: (FORMAT.bits()..soft_bits.len()).map(nats).sum() }
}
