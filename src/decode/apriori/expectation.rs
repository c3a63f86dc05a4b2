//! A priori (AP) decoding: what earlier slots lead a decoder to expect in this one.
//!
//! Each thing that is remembered gives one part of a message a probability p, and the likeliest counts:
//!
//! ```text
//! cost(part) = min(its cost as a stranger's, -ln p)
//! ```
//!
//! A higher p lets that message through on a weaker signal, and also when another was sent in its place.

use std::f32::consts::LN_2;

use super::prior::{self, ADDRESSEE, PriorCost, REST, SENDER};
use super::stations::LastHeard;
use crate::decode::reception::Reception;
use crate::decode::slot::Slot;
use crate::message::MessageFormat;

/// A station in contacts is looked for where it was for this many periods; a beacon for as long as it is known. More
/// finds one that pauses, at a demodulation a slot for each that has left.
const PERIODS_DUE: i64 = 16;

/// The probability of a call that was heard on any channel, shared among all of those.
const KNOWN_CALL_PROB: f32 = 0.3;
/// That of a sender who was last heard at this frequency and DT, shared among all who were.
const SAME_SENDER_PROB: f32 = 0.5;
/// That of its addressee and of its rest, if such a sender repeats its whole message.
const REPEAT_PROB: f32 = 0.5;
/// That of a sender's last addressee on any channel, and then of the same exchange too.
const SAME_PARTNER_PROB: f32 = 0.4;
/// That of the locator that the sender gave last.
const SAME_LOCATOR_PROB: f32 = 0.3;
/// That of an addressee who has just called the sender.
const ANSWER_PROB: f32 = 0.1;

/// What guessing a call costs an AP mask, in nats: the last sender here or its last partner, a CQ, and a station that
/// has called the sender. These only choose the masks, so they trade time and misses but no false decodes.
const REPEAT_GUESS_COST: f32 = 1.0;
const CQ_GUESS_COST: f32 = 1.4;
const CALLER_GUESS_COST: f32 = 2.3;
/// A mask is tried if its evidence less its cost is above this, in nats. Lower tries more wrong calls.
const MIN_AP_WORTH: f32 = -2.0;
/// The least prior cost that is left if both calls are known, and what one call takes off a stranger's, in nats. They
/// decide how weak a signal is still worth the code's decoder.
const EXCHANGE_COST: f32 = 6.0;
const SENDER_SAVING: f32 = 14.0;
const ADDRESSEE_SAVING: f32 = 10.0;
/// No bit counts for more than this in choosing a call, so that one hit by interference cannot veto it.
const MAX_LLR: f32 = 6.0;

/// Payload bits that are supposed known.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(in crate::decode) struct ApMask {
    pub mask: u128,
    pub bits: u128,
    /// The prior cost that is left if they are right, at the least.
    pub cost_left: f32,
}

pub(in crate::decode) struct Expectations {
    format: MessageFormat,
    parts: [u128; 3],
    /// Stations of this channel whose turn it is.
    due: Vec<LastHeard>,
    /// The last messages on all channels, by sender.
    recent: Vec<LastHeard>,
    /// Every call in them, placed as a sender, in order.
    calls: Vec<u128>,
}

impl Expectations {
    /// `heard` tells of each message whether it came from the slot's own channel.
    pub(super) fn new(slot: &Slot, format: MessageFormat, heard: impl Iterator<Item = (bool, LastHeard)>) -> Self {
        let mut this = Self { format, parts: prior::parts(format), due: vec![], recent: vec![], calls: vec![] };
        for (is_here, heard) in heard {
            let periods = slot.periods_since(heard.time);
            if is_here && (slot.mode.is_beacon() || (periods % 2 == 0 && periods <= PERIODS_DUE)) {
                this.due.push(heard);
            }
            if heard.has_parts {
                let payload = heard.reception.payload;
                this.calls.push(payload & this.parts[SENDER]);
                this.calls.extend(this.reply_to(payload).map(|reply| reply & this.parts[SENDER]));
                this.recent.push(heard);
            }
        }
        this.recent.sort_by_key(|heard| heard.reception.payload & this.parts[SENDER]);
        this.calls.sort_unstable();
        this.calls.dedup();
        this
    }

    /// The last receptions of the stations that may send in this slot.
    pub fn due(&self) -> impl Iterator<Item = &Reception> {
        self.due.iter().map(|heard| &heard.reception)
    }

    /// The expectations for a signal at a sync point that `is_near` tests for.
    pub fn at(&self, is_near: impl Fn(&Reception) -> bool) -> ApContext<'_> {
        ApContext { all: self, near: self.due.iter().filter(|heard| is_near(&heard.reception)).collect() }
    }

    /// The calls of `payload` in each other's places, if it has two.
    fn reply_to(&self, payload: u128) -> Option<u128> {
        let (addressee, sender) = (payload & self.parts[ADDRESSEE], payload & self.parts[SENDER]);
        prior::is_call(self.format, addressee).then(|| addressee >> self.call_width() | sender << self.call_width())
    }

    fn call_width(&self) -> u32 {
        self.parts[SENDER].count_ones()
    }

    fn sent_by(&self, sender: u128) -> impl Iterator<Item = &LastHeard> {
        let sender_of = |heard: &LastHeard| heard.reception.payload & self.parts[SENDER];
        let first = self.recent.partition_point(|heard| sender_of(heard) < sender);
        self.recent[first..].iter().take_while(move |heard| sender_of(heard) == sender)
    }
}

/// What to expect of one signal.
pub(in crate::decode) struct ApContext<'a> {
    all: &'a Expectations,
    near: Vec<&'a LastHeard>,
}

impl ApContext<'_> {
    /// Whole messages that may be repeated here: those last heard here, or a beacon's from anywhere in the channel.
    pub fn repeats(&self) -> impl Iterator<Item = u128> {
        let is_beacon = self.all.parts[ADDRESSEE] == 0;
        let anywhere = self.all.due.iter().filter(move |_| is_beacon);
        self.near.iter().copied().filter(move |_| !is_beacon).chain(anywhere).map(|heard| heard.reception.payload)
    }

    /// The prior cost of `payload` given what is remembered, from its prior cost `unaided`.
    pub fn prior_cost(&self, payload: u128, unaided: PriorCost) -> PriorCost {
        let (all, parts) = (self.all, self.all.parts);
        let same = |other: u128, part: usize| (other ^ payload) & parts[part] == 0;
        let mut probs = [0.0f32; 3];
        let mut expect = |part: usize, prob: f32| probs[part] = probs[part].max(prob);
        let known_call = |call: u128| f32::from(all.calls.binary_search(&call).is_ok()) / all.calls.len().max(1) as f32;

        expect(SENDER, KNOWN_CALL_PROB * known_call(payload & parts[SENDER]));
        for heard in self.near.iter().filter(|heard| same(heard.reception.payload, SENDER)) {
            expect(SENDER, SAME_SENDER_PROB / self.near.len() as f32);
            if heard.reception.payload == payload {
                expect(ADDRESSEE, REPEAT_PROB);
                expect(REST, REPEAT_PROB);
            }
        }
        for heard in all.sent_by(payload & parts[SENDER]) {
            let same_addressee = same(heard.reception.payload, ADDRESSEE);
            expect(ADDRESSEE, SAME_PARTNER_PROB * f32::from(same_addressee));
            expect(REST, SAME_PARTNER_PROB * f32::from(same_addressee && same(heard.reception.payload, REST)));
            expect(REST, SAME_LOCATOR_PROB * f32::from(heard.locator.is_some_and(|locator| same(locator, REST))));
        }
        if let Some(reply) = all.reply_to(payload) {
            let answers = |heard: &LastHeard| (heard.reception.payload ^ reply) & parts[ADDRESSEE] == 0;
            expect(ADDRESSEE, ANSWER_PROB * f32::from(all.sent_by(reply & parts[SENDER]).any(answers)));
            expect(ADDRESSEE, KNOWN_CALL_PROB * known_call(reply & parts[SENDER]));
        }
        std::array::from_fn(|part| unaided[part].min(-probs[part].ln()))
    }

    /// The likeliest guesses at the calls in a message, best first, given its payload's LLRs in sending order.
    pub fn ap_masks(&self, llrs: &[f32]) -> Vec<ApMask> {
        let (all, parts) = (self.all, self.all.parts);
        if parts[ADDRESSEE] == 0 {
            return Vec::new();
        }
        let [addressee_fit, sender_fit] = [ADDRESSEE, SENDER].map(|part| EvidenceTable::new(llrs, parts[part]));
        let any_call = (all.calls.len().max(1) as f32 / KNOWN_CALL_PROB).ln();
        let best = |worths: &mut dyn Iterator<Item = (f32, u128)>| worths.max_by(|a, b| a.0.total_cmp(&b.0));

        let near =
            self.near.iter().filter(|heard| heard.has_parts).map(|heard| (heard.reception.payload, REPEAT_GUESS_COST));
        let senders = near.chain(all.calls.iter().map(|&call| (call, any_call)));
        let sender = best(&mut senders.map(|(bits, cost)| (sender_fit.of(bits) - cost, bits & parts[SENDER])));

        let addressees = all
            .calls
            .iter()
            .map(|call| (call << all.call_width(), any_call))
            .chain([(prior::plain_cq(all.format), CQ_GUESS_COST)]);
        let addressee_worth = |(bits, cost): (u128, f32)| (addressee_fit.of(bits) - cost, bits & parts[ADDRESSEE]);
        let addressee = best(&mut addressees.map(addressee_worth));

        let both = sender.and_then(|(sender_worth, sender)| {
            let partners = all.sent_by(sender).map(|heard| (heard.reception.payload, REPEAT_GUESS_COST));
            let replies = all.recent.iter().filter_map(|heard| all.reply_to(heard.reception.payload));
            let callers =
                replies.filter(|reply| reply & parts[SENDER] == sender).map(|reply| (reply, CALLER_GUESS_COST));
            let (worth, addressee) = best(&mut partners.chain(callers).map(addressee_worth).chain(addressee))?;
            Some((sender_worth + worth, sender | addressee))
        });

        let (usual_mask, usual_bits) = prior::usual_bits(all.format);
        let stranger = prior::min_cost(all.format);
        let mut ap_masks: Vec<(f32, ApMask)> = [
            (both, parts[ADDRESSEE] | parts[SENDER], EXCHANGE_COST),
            (sender, parts[SENDER], stranger - SENDER_SAVING),
            (addressee, parts[ADDRESSEE], stranger - ADDRESSEE_SAVING),
        ]
        .into_iter()
        .filter_map(|(guess, mask, cost_left)| {
            let (worth, bits) = guess.filter(|&(worth, _)| worth > MIN_AP_WORTH)?;
            Some((worth, ApMask { mask: mask | usual_mask, bits: bits | usual_bits & !mask, cost_left }))
        })
        .collect();
        ap_masks.sort_by(|a, b| b.0.total_cmp(&a.0));
        ap_masks.into_iter().map(|(_, ap_mask)| ap_mask).collect()
    }
}

/// How much better than chance each value of one part fits the signal, tabled four bits at a time.
struct EvidenceTable {
    shift: u32,
    nats: [[f32; 16]; 8],
}

impl EvidenceTable {
    fn new(llrs: &[f32], mask: u128) -> Self {
        let mut fit = Self { shift: mask.trailing_zeros(), nats: [[0.0; 16]; 8] };
        for place in 0..mask.count_ones() as usize {
            let llr = llrs[llrs.len() - 1 - fit.shift as usize - place].clamp(-MAX_LLR, MAX_LLR);
            let if_zero = LN_2 - (-llr).exp().ln_1p();
            for (value, nats) in fit.nats[place / 4].iter_mut().enumerate() {
                *nats += if_zero - llr * (value >> (place % 4) & 1) as f32;
            }
        }
        fit
    }

    fn of(&self, payload: u128) -> f32 {
        let part = (payload >> self.shift) as u32;
        self.nats.iter().enumerate().map(|(nibble, nats)| nats[(part >> (4 * nibble) & 15) as usize]).sum()
    }
}
