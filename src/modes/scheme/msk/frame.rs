//! The two frames of MSK144.

use crate::fec::Word;
use crate::modes::transmission::{Modulation, Transmission};

pub(crate) const BAUD: f64 = 2000.0;
const SYNC_BITS: usize = 8;

const MODULATION: Modulation = Modulation {
    symbol_s: 1.0 / BAUD,
    spacing: 0.5,
    tone_count: 2,
    start_s: 0.0,
    bt: f64::INFINITY,
    ramp: 0.0,
    reported_tone: 0.5,
};

pub(crate) struct MskFrame {
    pub bits: usize,
    sync_word: u8,
    sync_starts: &'static [usize],
}

pub(crate) static LONG: MskFrame = MskFrame { bits: 144, sync_word: 0b0111_0010, sync_starts: &[0, 56] };
pub(crate) static SHORT: MskFrame = MskFrame { bits: 40, sync_word: 0b1011_0001, sync_starts: &[0] };

impl MskFrame {
    /// The value of a bit of the frame, if the sync word fixes it. The other bits are the codeword's, in order.
    pub fn sync_bit(&self, bit: usize) -> Option<bool> {
        let place =
            self.sync_starts.iter().find_map(|&start| bit.checked_sub(start).filter(|&place| place < SYNC_BITS))?;
        Some(self.sync_word << place & 0x80 != 0)
    }

    pub fn with(&self, codeword: Word) -> Vec<bool> {
        let mut places = 0..;
        (0..self.bits).filter_map(|bit| self.sync_bit(bit).or_else(|| Some(codeword.bit(places.next()?)))).collect()
    }

    /// One frame.
    pub fn transmission(&self, text: String, codeword: Word) -> Transmission {
        let bits = self.with(codeword);
        let tone = |bit: usize| u8::from(bits[bit] ^ bits[(bit + 1) % self.bits] ^ (bit % 2 == 1));
        Transmission::new(text, (0..self.bits).map(tone).collect(), MODULATION)
    }
}
