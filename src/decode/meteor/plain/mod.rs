//! FSK441 and JT6M, which send plain text with no code.
//!
//! Nothing can prove such a text right. It is given with a quality, and never with a sender.

mod grid;
mod pings;
mod script;
mod symbols;
mod text;

pub(super) use script::{FSK441, JT6M};

use super::CENTRE_HZ;
use crate::message::{Kind, Message, PackError};
use crate::modes::{Budget, Decode, Depth, Memory, Protocol, Slot, Transmission};
use grid::Grid;
use pings::Ping;
use script::Script;
use symbols::Symbols;
use text::Text;

/// Text of a lower quality is not worth showing.
const LEAST_QUALITY: f32 = 0.7;
/// The most pings that are read in a slot, which bounds the work that interference can cause.
const MOST_PINGS: usize = 64;
/// A shorthand is only a tone, so it must be this near its frequency and this strong, and last no longer than a
/// meteor's trail. Any carrier that a meteor reflects could be taken for one: hence its quality.
const SHORTHAND_TOLERANCE_HZ: f64 = 100.0;
const SHORTHAND_LEAST_DB: f32 = 0.0;
const SHORTHAND_QUALITY: f32 = 0.5;

pub(super) struct Plain {
    pub script: &'static Script,
    pub period_s: f64,
}

impl Protocol for Plain {
    fn encode(&self, text: &str) -> Result<Transmission, PackError> {
        let text = text.trim().to_ascii_uppercase();
        let tones = self.script.tones(&text)?;
        Ok(Transmission::new(text, tones, self.script.modulation()).repeated_for(self.period_s))
    }

    fn decode(&self, slot: &Slot, _: &Memory, budget: Budget) -> Vec<Decode> {
        let grid = Grid::new(slot, self.script, if budget.depth == Depth::Fast { 4 } else { 8 });
        let mut read: Vec<Ping> = Vec::new();
        let mut found: Vec<(Text, Decode)> = Vec::new();
        for ping in pings::find(&grid) {
            if read.len() == MOST_PINGS || budget.is_spent() {
                break;
            }
            if read.iter().any(|other| other.steps.start < ping.steps.end && ping.steps.start < other.steps.end) {
                continue;
            }
            if let Some(new) = self.read(&grid, &ping).filter(|new| !found.iter().any(|old| old.0.includes(&new.0))) {
                found.retain(|old| !new.0.includes(&old.0));
                found.push(new);
            }
            read.push(ping);
        }
        found.into_iter().map(|(_, decode)| decode).collect()
    }
}

impl Plain {
    fn read(&self, grid: &Grid, ping: &Ping) -> Option<(Text, Decode)> {
        let symbols = Symbols::new(grid, ping);
        let (mut offset_hz, snr_db) = (symbols.lowest_hz() - self.script.lowest_hz(), symbols.snr_db());
        let text = match symbols.carrier() {
            None => Text::read(self.script, &symbols.characters()?).filter(|text| text.quality >= LEAST_QUALITY)?,
            Some(tone) => {
                let shift = (offset_hz / self.script.baud).round();
                offset_hz -= shift * self.script.baud;
                let line = self.script.shorthands.get(tone.checked_add_signed(shift as isize)?)?.to_string();
                let is_credible = offset_hz.abs() <= SHORTHAND_TOLERANCE_HZ && snr_db >= SHORTHAND_LEAST_DB;
                is_credible.then_some(Text { line, quality: SHORTHAND_QUALITY, is_whole: false })?
            }
        };
        let decode = Decode {
            audio_hz: CENTRE_HZ + offset_hz,
            snr_db,
            dt_s: grid.seconds(ping.steps.start) as f32,
            drift_hz: 0.0,
            spread_hz: None,
            assisted: false,
            quality: Some(text.quality),
            message: Message::anonymous(Kind::FreeText, text.line.clone()),
        };
        Some((text, decode))
    }
}
