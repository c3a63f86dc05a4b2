//! FSK441 and JT6M, which send plain text with no code.
//!
//! Nothing can prove such a text right. It is given with a quality, and never with a sender.

mod grid;
mod pings;
mod symbols;
mod text;

use crate::decode::slot::{Budget, Decode, Depth, Slot};
use crate::message::{Message, MessageKind};
use crate::modes::METEOR_CENTRE_HZ;
use crate::modes::scheme::text::TextFsk;
use grid::ToneGrid;
use pings::Ping;
use symbols::Symbols;
use text::PingText;

/// Text of a lower quality is not worth showing.
const MIN_QUALITY: f32 = 0.7;
/// The most pings that are read in a slot, which bounds the work that interference can cause.
const MAX_PINGS: usize = 64;
/// A shorthand is only a tone, so it must be this near its frequency and this strong, and last no longer than a
/// meteor's trail. Any carrier that a meteor reflects could be taken for one: hence its quality.
const SHORTHAND_TOLERANCE_HZ: f64 = 100.0;
const SHORTHAND_MIN_DB: f32 = 0.0;
const SHORTHAND_QUALITY: f32 = 0.5;

pub(in crate::decode) fn decode(text_fsk: &'static TextFsk, slot: &Slot, budget: Budget) -> Vec<Decode> {
    let grid = ToneGrid::new(slot, text_fsk, if budget.depth == Depth::Fast { 4 } else { 8 });
    let mut read: Vec<Ping> = Vec::new();
    let mut found: Vec<(PingText, Decode)> = Vec::new();
    for ping in pings::find(&grid) {
        if read.len() == MAX_PINGS || budget.is_spent() {
            break;
        }
        if read.iter().any(|other| other.steps.start < ping.steps.end && ping.steps.start < other.steps.end) {
            continue;
        }
        if let Some(new) = read_ping(&grid, &ping).filter(|new| !found.iter().any(|old| old.0.includes(&new.0))) {
            found.retain(|old| !new.0.includes(&old.0));
            found.push(new);
        }
        read.push(ping);
    }
    found.into_iter().map(|(_, decode)| decode).collect()
}

fn read_ping(grid: &ToneGrid, ping: &Ping) -> Option<(PingText, Decode)> {
    let (text_fsk, symbols) = (grid.text_fsk, Symbols::new(grid, ping));
    let (mut offset_hz, snr_db) = (symbols.lowest_hz() - text_fsk.lowest_hz(), symbols.snr_db());
    let text = match symbols.carrier() {
        None => PingText::read(text_fsk, &symbols.characters()?).filter(|text| text.quality >= MIN_QUALITY)?,
        Some(tone) => {
            let shift = (offset_hz / text_fsk.baud).round();
            offset_hz -= shift * text_fsk.baud;
            let line = text_fsk.shorthands.get(tone.checked_add_signed(shift as isize)?)?.to_string();
            let is_credible = offset_hz.abs() <= SHORTHAND_TOLERANCE_HZ && snr_db >= SHORTHAND_MIN_DB;
            is_credible.then_some(PingText { line, quality: SHORTHAND_QUALITY, is_whole: false })?
        }
    };
    let decode = Decode {
        audio_hz: METEOR_CENTRE_HZ + offset_hz,
        snr_db,
        dt_s: grid.seconds(ping.steps.start) as f32,
        drift_hz: 0.0,
        spread_hz: None,
        assisted: false,
        quality: Some(text.quality),
        message: Message::anonymous(MessageKind::FreeText, text.line.clone()),
    };
    Some((text, decode))
}
