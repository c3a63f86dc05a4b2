//! Decoding the short message, whose (32, 16) code is weak enough to need a test of its own.

use super::demodulate::Demodulated;
use crate::decode::apriori::acceptance::Verdict;
use crate::decode::apriori::contacts::Contacts;
use crate::modes::scheme::msk::short::{PLACES, codeword};

/// The evidence, in nats, that a frame needs beyond the prior cost of its payload. Seven of them pay for the search for
/// its timing. A perfect frame has 27.7, so only such a one can prove a contact that is unknown.
const MARGIN: f32 = 16.0;
/// The code is weak, so the next likeliest message must also lie this far behind.
const LEAD: f32 = 7.0;
/// An unknown contact must repeat over this many frames, which no piece of a long message does.
const MIN_FRAMES_UNKNOWN: usize = 3;

/// The payload that a demodulation proves. It is assisted if that takes a known contact.
pub(super) fn solve(demod: &Demodulated, contacts: &Contacts) -> Option<Verdict> {
    let llrs = demod.code_bits();
    let plain: u16 = PLACES.iter().enumerate().map(|(bit, &place)| u16::from(llrs[place] < 0.0) << bit).sum();
    if demod.frames >= MIN_FRAMES_UNKNOWN && demod.frame_evidence(codeword(plain)) > 65_536f32.ln() + MARGIN {
        return Some(Verdict { payload: plain.into(), assisted: false });
    }
    let misfit = |payload: u16| {
        let word = codeword(payload);
        llrs.iter().enumerate().map(|(bit, llr)| llr * f32::from(word.bit(bit))).sum::<f32>()
    };
    let mut ranked: Vec<(f32, u16)> = contacts.payloads().map(|payload| (misfit(payload), payload)).collect();
    ranked.sort_by(|a, b| a.0.total_cmp(&b.0));
    let &[(best, payload), (next, _), ..] = &ranked[..] else { return None };
    let is_proven = demod.frame_evidence(codeword(payload)) > (ranked.len() as f32).ln() + MARGIN;
    (is_proven && next - best > LEAD).then_some(Verdict { payload: payload.into(), assisted: true })
}
