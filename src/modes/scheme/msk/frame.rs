//! The two frames of MSK144.
//!
//! The sender keys two tones, but the signal is also offset QPSK: each bit is a half-sine pulse two bits long, on Q
//! for even bits and on I for odd ones. The receiver reads it that way.

use num_complex::{Complex32, Complex64};

use crate::dsp::samples::narrow;
use crate::fec::Word;
use crate::modes::Transmission;
use crate::modes::transmission::Modulation;

pub(super) const BAUD: f64 = 2000.0;
pub(super) const SAMPLES_A_BIT: usize = 3;
pub(super) const RATE_HZ: f64 = BAUD * SAMPLES_A_BIT as f64;
/// A bit's pulse, one and two samples from its middle.
pub(super) const PULSE: [f32; 2] = [0.866, 0.5];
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

pub(super) struct Frame {
    pub bits: usize,
    sync_word: u8,
    sync_starts: &'static [usize],
}

pub(super) static LONG: Frame = Frame { bits: 144, sync_word: 0b0111_0010, sync_starts: &[0, 56] };
pub(super) static SHORT: Frame = Frame { bits: 40, sync_word: 0b1011_0001, sync_starts: &[0] };

impl Frame {
    pub fn samples(&self) -> usize {
        self.bits * SAMPLES_A_BIT
    }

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

/// The direction of a bit's pulse when the bit is 1.
pub(super) fn axis(bit: usize) -> Complex32 {
    if bit.is_multiple_of(2) { Complex32::I } else { Complex32::ONE }
}

pub(super) fn sign(bit: bool) -> f32 {
    if bit { 1.0 } else { -1.0 }
}

/// A carrier of unit amplitude, from phase 0.
pub(super) fn carrier(freq_hz: f64) -> impl Iterator<Item = Complex32> {
    let step = Complex64::cis(std::f64::consts::TAU * freq_hz / RATE_HZ);
    std::iter::successors(Some(Complex64::ONE), move |turn| Some(turn * step)).map(narrow)
}
