//! How FSK441 and JT6M write characters in tones.
//!
//! Both send groups of three symbols on tones one baud apart. FSK441's group is one character; JT6M's is a sync tone
//! and two characters.

use crate::message::PackError;
use crate::modes::passband::METEOR_CENTRE_HZ;
use crate::modes::transmission::{Modulation, Transmission};

pub(crate) const GROUP: usize = 3;
pub(crate) const MAX_CHARACTERS: usize = 28;
/// Stands in an alphabet where a code has no character.
const UNUSED: u8 = b'_';

pub(crate) struct TextFsk {
    pub baud: f64,
    /// The lowest tone's frequency over the baud rate.
    pub lowest_tone: f64,
    pub tone_count: usize,
    /// The tones that begin each group.
    pub sync: &'static [u8],
    /// The symbols of one character, which spell its place in the alphabet.
    pub width: usize,
    pub alphabet: &'static [u8],
    /// What each tone means if it is sent steadily.
    pub shorthands: &'static [&'static str],
}

impl TextFsk {
    pub fn lowest_hz(&self) -> f64 {
        self.lowest_tone * self.baud
    }

    fn modulation(&self) -> Modulation {
        Modulation {
            symbol_s: 1.0 / self.baud,
            spacing: 1.0,
            tone_count: self.tone_count,
            start_s: 0.0,
            bt: f64::INFINITY,
            ramp: 0.0,
            reported_tone: METEOR_CENTRE_HZ / self.baud - self.lowest_tone,
        }
    }

    pub fn characters_per_group(&self) -> usize {
        (GROUP - self.sync.len()) / self.width
    }

    /// Each character with its tones.
    pub fn characters(&self) -> Vec<(char, Vec<u8>)> {
        let digit = |code: usize, place: usize| (code / self.tone_count.pow(place as u32) % self.tone_count) as u8;
        let tones = |code: usize| (0..self.width).rev().map(|place| digit(code, place)).collect();
        let used = self.alphabet.iter().enumerate().filter(|&(_, &character)| character != UNUSED);
        used.map(|(code, &character)| (char::from(character), tones(code))).collect()
    }

    /// The tones that each symbol of a group may take.
    pub fn choices(&self) -> [std::ops::Range<usize>; GROUP] {
        let characters = self.characters();
        std::array::from_fn(|symbol| {
            let (min, max) = match symbol.checked_sub(self.sync.len()) {
                None => (self.sync[symbol], self.sync[symbol]),
                Some(place) => (characters.iter().map(|(_, tones)| tones[place % self.width]))
                    .fold((u8::MAX, 0), |(min, max), tone| (min.min(tone), max.max(tone))),
            };
            usize::from(min)..usize::from(max) + 1
        })
    }

    /// One repetition.
    pub(super) fn encode(&self, text: &str) -> Result<Transmission, PackError> {
        let text = text.trim().to_ascii_uppercase();
        let tones = self.tones(&text)?;
        Ok(Transmission::new(text, tones, self.modulation()))
    }

    /// For a text in capitals.
    fn tones(&self, text: &str) -> Result<Vec<u8>, PackError> {
        if let Some(tone) = self.shorthands.iter().position(|&shorthand| shorthand == text) {
            return Ok(vec![tone as u8; GROUP]);
        }
        let characters = self.characters();
        let spell =
            |wanted: char| characters.iter().find(|(character, _)| *character == wanted).map(|(_, tones)| &tones[..]);
        let length = (text.len() + 1).min(MAX_CHARACTERS).next_multiple_of(self.characters_per_group());
        let spelled: Option<Vec<&[u8]>> = format!("{text:length$}").chars().map(spell).collect();
        let Some(spelled) = spelled.filter(|_| (1..=MAX_CHARACTERS).contains(&text.len())) else {
            let examples = r#""W8WN K1JT 27": up to 28 of A-Z 0-9 . , / # ? $"#;
            return Err(PackError::Unfit { text: text.to_owned(), examples });
        };
        Ok(spelled
            .chunks(self.characters_per_group())
            .flat_map(|group| [self.sync, &group.concat()].concat())
            .collect())
    }
}
