//! How FSK441 and JT6M write characters in tones.
//!
//! Both send groups of three symbols on tones one baud apart. FSK441's group is one character; JT6M's is a sync tone
//! and two characters.

use crate::message::PackError;
use crate::modes::meteor::CENTRE_HZ;
use crate::modes::transmission::Modulation;

pub(super) const GROUP: usize = 3;
pub(super) const MOST_CHARACTERS: usize = 28;
/// Stands in an alphabet where a code has no character.
const UNUSED: u8 = b'_';

pub(in crate::modes::meteor) struct Script {
    pub(super) baud: f64,
    /// The lowest tone's frequency over the baud rate.
    lowest_tone: f64,
    pub(super) tone_count: usize,
    /// The tones that begin each group.
    pub(super) sync: &'static [u8],
    /// The symbols of one character, which spell its place in the alphabet.
    pub(super) width: usize,
    alphabet: &'static [u8],
    /// What each tone means if it is sent steadily.
    pub(super) shorthands: &'static [&'static str],
    /// The decoder's samples in one symbol: enough for all the tones, wherever they are sought.
    pub(super) symbol_samples: usize,
}

pub(in crate::modes::meteor) static FSK441: Script = Script {
    baud: 441.0,
    lowest_tone: 2.0,
    tone_count: 4,
    sync: &[],
    width: 3,
    alphabet: b"_123456789.,?/# $ABCD_FGHIJKLMNOPQRSTUVWXY_0EZ",
    shorthands: &["<R26>", "<R27>", "<RRR>", "<73>"],
    symbol_samples: 8,
};

pub(in crate::modes::meteor) static JT6M: Script = Script {
    baud: 11_025.0 / 512.0,
    lowest_tone: 50.0,
    tone_count: 44,
    sync: &[0],
    width: 1,
    alphabet: b"_0123456789., /#?$ABCDEFGHIJKLMNOPQRSTUVWXYZ",
    shorthands: &[],
    symbol_samples: 128,
};

impl Script {
    pub(super) fn lowest_hz(&self) -> f64 {
        self.lowest_tone * self.baud
    }

    pub(super) fn modulation(&self) -> Modulation {
        Modulation {
            symbol_s: 1.0 / self.baud,
            spacing: 1.0,
            tone_count: self.tone_count,
            start_s: 0.0,
            bt: f64::INFINITY,
            ramp: 0.0,
            reported_tone: CENTRE_HZ / self.baud - self.lowest_tone,
        }
    }

    pub(super) fn characters_a_group(&self) -> usize {
        (GROUP - self.sync.len()) / self.width
    }

    /// Each character with its tones.
    pub(super) fn characters(&self) -> Vec<(char, Vec<u8>)> {
        let digit = |code: usize, place: usize| (code / self.tone_count.pow(place as u32) % self.tone_count) as u8;
        let tones = |code: usize| (0..self.width).rev().map(|place| digit(code, place)).collect();
        let used = self.alphabet.iter().enumerate().filter(|&(_, &character)| character != UNUSED);
        used.map(|(code, &character)| (char::from(character), tones(code))).collect()
    }

    /// The tones that each symbol of a group may take.
    pub(super) fn choices(&self) -> [std::ops::Range<usize>; GROUP] {
        let characters = self.characters();
        std::array::from_fn(|symbol| {
            let (least, most) = match symbol.checked_sub(self.sync.len()) {
                None => (self.sync[symbol], self.sync[symbol]),
                Some(place) => (characters.iter().map(|(_, tones)| tones[place % self.width]))
                    .fold((u8::MAX, 0), |(least, most), tone| (least.min(tone), most.max(tone))),
            };
            usize::from(least)..usize::from(most) + 1
        })
    }

    /// One repetition of a text in capitals.
    pub(super) fn tones(&self, text: &str) -> Result<Vec<u8>, PackError> {
        if let Some(tone) = self.shorthands.iter().position(|&shorthand| shorthand == text) {
            return Ok(vec![tone as u8; GROUP]);
        }
        let characters = self.characters();
        let spell =
            |wanted: char| characters.iter().find(|(character, _)| *character == wanted).map(|(_, tones)| &tones[..]);
        let length = (text.len() + 1).min(MOST_CHARACTERS).next_multiple_of(self.characters_a_group());
        let spelled: Option<Vec<&[u8]>> = format!("{text:length$}").chars().map(spell).collect();
        let Some(spelled) = spelled.filter(|_| (1..=MOST_CHARACTERS).contains(&text.len())) else {
            let examples = r#""W8WN K1JT 27": up to 28 of A-Z 0-9 . , / # ? $"#;
            return Err(PackError::Unfit { text: text.to_owned(), examples });
        };
        Ok(spelled.chunks(self.characters_a_group()).flat_map(|group| [self.sync, &group.concat()].concat()).collect())
    }
}
