//! Which tones each symbol of a transmission may take, and which codeword bits choose among them.

use std::ops::Range;

use crate::fec::Word;

pub(crate) const MAX_BITS_PER_SYMBOL: usize = 3;

#[derive(Clone, Debug)]
pub(crate) struct Symbol {
    /// Its places in [`FskFrame::choices`], in the order of the values of its bits. A sync symbol has one.
    pub choices: Range<usize>,
    /// Codeword bits, most significant first.
    pub bits: Vec<usize>,
}

#[derive(Clone, Debug, Default)]
pub(crate) struct FskFrame {
    pub symbols: Vec<Symbol>,
    /// The tones that the symbols may take, one symbol after another.
    pub choices: Vec<u8>,
    bit_count: usize,
}

impl FskFrame {
    /// Appends symbols whose tones are fixed.
    pub fn sync(self, tones: &[u8]) -> Self {
        tones.iter().fold(self, |frame, &tone| frame.data(1, &[tone]))
    }

    /// Appends `count` symbols that carry the next codeword bits. `tones` has the tone for each of their values.
    pub fn data(mut self, count: usize, tones: &[u8]) -> Self {
        let width = tones.len().ilog2() as usize;
        for _ in 0..count {
            let choices = self.choices.len()..self.choices.len() + tones.len();
            self.symbols.push(Symbol { choices, bits: (self.bit_count..self.bit_count + width).collect() });
            self.choices.extend(tones);
            self.bit_count += width;
        }
        self
    }

    /// Reorders the bits. `places` gives where on the air each codeword bit goes.
    pub fn interleaved(mut self, places: impl Iterator<Item = usize>) -> Self {
        let mut sources = vec![0; self.bit_count];
        places.enumerate().for_each(|(bit, place)| sources[place] = bit);
        self.symbols.iter_mut().flat_map(|symbol| &mut symbol.bits).for_each(|bit| *bit = sources[*bit]);
        self
    }

    pub fn bit_count(&self) -> usize {
        self.bit_count
    }

    /// For each symbol, the place in [`FskFrame::choices`] that `codeword` picks.
    pub fn picks(&self, codeword: Word) -> impl Iterator<Item = usize> {
        self.symbols.iter().map(move |symbol| {
            symbol.choices.start + symbol.bits.iter().fold(0, |value, &bit| value << 1 | usize::from(codeword.bit(bit)))
        })
    }

    pub fn tones(&self, codeword: Word) -> Vec<u8> {
        self.picks(codeword).map(|pick| self.choices[pick]).collect()
    }

    pub fn tones_of(&self, symbol: &Symbol) -> &[u8] {
        &self.choices[symbol.choices.clone()]
    }
}
