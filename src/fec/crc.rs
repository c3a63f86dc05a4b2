//! Cyclic redundancy checks.

/// An unreflected check with no preset and no final inversion.
#[derive(Clone, Copy)]
pub(crate) struct Crc {
    /// With its highest term.
    pub polynomial: u32,
    /// Zero bits that follow the payload into the check.
    pub padding: usize,
}

impl Crc {
    pub const fn bits(self) -> usize {
        self.polynomial.ilog2() as usize
    }

    /// The check of the low `length` bits of `payload`, most significant first.
    pub fn of(self, payload: u128, length: usize) -> u32 {
        let bits = (0..length).rev().map(|place| (payload >> place) as u32 & 1);
        bits.chain(std::iter::repeat_n(0, self.padding + self.bits())).fold(0, |remainder, bit| {
            let shifted = remainder << 1 | bit;
            if shifted >> self.bits() == 1 { shifted ^ self.polynomial } else { shifted }
        })
    }
}
