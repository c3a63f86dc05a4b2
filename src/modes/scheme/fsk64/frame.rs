//! Which symbols of a transmission are known beforehand, and which carry the codeword.

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Fsk64Frame {
    /// The known symbols, each with its tone.
    pub sync: Vec<(usize, u8)>,
    /// The other symbols.
    pub data: Vec<usize>,
    /// The tone of the value 0.
    pub first_data_tone: u8,
    /// What the choice of this frame says.
    pub word: Option<&'static str>,
}

impl Fsk64Frame {
    /// `tones` has `None` for each data symbol.
    pub fn new(tones: impl IntoIterator<Item = Option<u8>>, first_data_tone: u8) -> Self {
        let mut frame = Self { sync: Vec::new(), data: Vec::new(), first_data_tone, word: None };
        for (symbol, tone) in tones.into_iter().enumerate() {
            match tone {
                Some(tone) => frame.sync.push((symbol, tone)),
                None => frame.data.push(symbol),
            }
        }
        frame
    }

    /// A transmission of which every tone is known.
    pub fn known(tones: impl IntoIterator<Item = u8>) -> Self {
        Self::new(tones.into_iter().map(Some), 0)
    }

    pub fn saying(self, word: &'static str) -> Self {
        Self { word: Some(word), ..self }
    }

    pub fn symbols(&self) -> usize {
        self.sync.len() + self.data.len()
    }

    pub fn tones(&self, values: &[u8]) -> Vec<u8> {
        let mut tones = vec![0; self.symbols()];
        self.sync.iter().for_each(|&(symbol, tone)| tones[symbol] = tone);
        self.data.iter().zip(values).for_each(|(&symbol, value)| tones[symbol] = self.first_data_tone + value);
        tones
    }

    /// How far a signal that drifts by 1 is from its middle frequency during `symbol`.
    pub fn drifted(&self, symbol: usize) -> f32 {
        (symbol as f32 + 0.5) / self.symbols() as f32 - 0.5
    }
}
