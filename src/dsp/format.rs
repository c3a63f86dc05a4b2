//! How samples are laid out in bytes, and their conversion to and from floats with a full scale of one.

use std::io::{self, Read};
use std::ops::RangeInclusive;
use std::str::FromStr;

use fearless_simd::{Level, Simd, dispatch};
use fearless_simd_macros::simd;

use crate::plumbing::text::deserialize_from_text;

/// The sample rates that any source may have; the top is above that of any direct-sampling receiver.
pub(crate) const RATES_HZ: RangeInclusive<f64> = 375.0..=500e6;

/// Floats beyond this are damage, not signal; it leaves room for files that hold 32-bit counts.
const LARGEST_FLOAT: f32 = 1e10;

/// How a stream represents the signal.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Sampling {
    /// I and Q in turn, covering half the rate on either side of 0 Hz.
    Complex,
    /// One value a sample, covering 0 Hz to half the rate.
    Real,
}

impl Sampling {
    /// Values in one sample.
    pub(crate) fn width(self) -> usize {
        match self {
            Self::Complex => 2,
            Self::Real => 1,
        }
    }

    /// The frequencies that a stream of this rate covers.
    pub(crate) fn span_hz(self, rate_hz: f64) -> std::ops::RangeInclusive<f64> {
        match self {
            Self::Complex => -rate_hz / 2.0..=rate_hz / 2.0,
            Self::Real => 0.0..=rate_hz / 2.0,
        }
    }
}

/// The type of one value.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Number {
    U8,
    I8,
    U16,
    I16,
    I24,
    U32,
    I32,
    F32,
    F64,
}

impl Number {
    const NAMES: [(&str, Self); 9] = [
        ("u8", Self::U8),
        ("i8", Self::I8),
        ("u16", Self::U16),
        ("i16", Self::I16),
        ("i24", Self::I24),
        ("u32", Self::U32),
        ("i32", Self::I32),
        ("f32", Self::F32),
        ("f64", Self::F64),
    ];

    fn bytes(self) -> usize {
        match self {
            Self::U8 | Self::I8 => 1,
            Self::U16 | Self::I16 => 2,
            Self::I24 => 3,
            Self::U32 | Self::I32 | Self::F32 => 4,
            Self::F64 => 8,
        }
    }
}

/// What the values of one frame mean.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Layout {
    Iq,
    /// Q first.
    Qi,
    /// One real signal among `of` that are interleaved.
    Track {
        index: usize,
        of: usize,
    },
}

impl Layout {
    pub const MONO: Self = Self::Track { index: 0, of: 1 };
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Format {
    pub number: Number,
    pub big_endian: bool,
    pub layout: Layout,
}

impl Format {
    pub const fn new(number: Number, layout: Layout) -> Self {
        Self { number, big_endian: false, layout }
    }

    /// Floats as they lie in this machine's memory.
    pub const fn native(layout: Layout) -> Self {
        Self { number: Number::F32, big_endian: cfg!(target_endian = "big"), layout }
    }

    /// The same with I and Q exchanged, which mirrors the spectrum.
    pub fn swapped(self) -> Self {
        let layout = match self.layout {
            Layout::Iq => Layout::Qi,
            Layout::Qi => Layout::Iq,
            real => real,
        };
        Self { layout, ..self }
    }

    pub fn sampling(self) -> Sampling {
        match self.layout {
            Layout::Iq | Layout::Qi => Sampling::Complex,
            Layout::Track { .. } => Sampling::Real,
        }
    }

    /// The size of one sample.
    pub fn frame_bytes(self) -> usize {
        match self.layout {
            Layout::Iq | Layout::Qi => 2 * self.number.bytes(),
            Layout::Track { of, .. } => of * self.number.bytes(),
        }
    }

    /// The name that SigMF gives it.
    pub fn sigmf_name(self) -> String {
        let number = Number::NAMES.iter().find(|(_, number)| *number == self.number).map_or("", |(name, _)| name);
        let order = match (self.number.bytes(), self.big_endian) {
            (1, _) => "",
            (_, false) => "_le",
            (_, true) => "_be",
        };
        format!("{}{number}{order}", if self.sampling() == Sampling::Real { 'r' } else { 'c' })
    }

    /// Replaces `values` with the whole frames of `bytes`: I and Q in turn, or one real value for each.
    pub fn decode(self, bytes: &[u8], values: &mut Vec<f32>) {
        let bytes = &bytes[..bytes.len() - bytes.len() % self.frame_bytes()];
        values.resize(bytes.len() / self.number.bytes(), 0.0);
        dispatch!(Level::new(), simd => to_floats(simd, self, bytes, values));
        match self.layout {
            Layout::Iq | Layout::MONO => {}
            Layout::Qi => values.as_chunks_mut::<2>().0.iter_mut().for_each(|pair| pair.reverse()),
            Layout::Track { index, of } => {
                let frames = values.len() / of;
                (0..frames).for_each(|frame| values[frame] = values[frame * of + index]);
                values.truncate(frames);
            }
        }
    }

    /// Appends `values` to `bytes`, clipping at full scale.
    pub fn encode(self, values: &[f32], bytes: &mut Vec<u8>) {
        fn put<const N: usize>(values: &[f32], bytes: &mut Vec<u8>, little_endian: impl Fn(f32) -> [u8; N]) {
            let start = bytes.len();
            bytes.resize(start + N * values.len(), 0);
            bytes[start..].as_chunks_mut().0.iter_mut().zip(values).for_each(|(to, &value)| *to = little_endian(value));
        }
        let start = bytes.len();
        let scale = |value: f32, full: f32| value * full + 0.5f32.copysign(value);
        match self.number {
            Number::U8 => put(values, bytes, |x| [(x * 128.0 + 128.0) as u8]),
            Number::I8 => put(values, bytes, |x| (scale(x, 128.0) as i8).to_le_bytes()),
            Number::U16 => put(values, bytes, |x| (scale(x + 1.0, I16_SCALE) as u16).to_le_bytes()),
            Number::I16 => put(values, bytes, |x| (scale(x, I16_SCALE) as i16).to_le_bytes()),
            Number::I24 => put(values, bytes, |x| {
                std::array::from_fn::<_, 3, _>(|n| ((x * I32_SCALE) as i32).to_le_bytes()[n + 1])
            }),
            Number::U32 => put(values, bytes, |x| (((x + 1.0) * I32_SCALE) as u32).to_le_bytes()),
            Number::I32 => put(values, bytes, |x| ((x * I32_SCALE) as i32).to_le_bytes()),
            Number::F32 => put(values, bytes, f32::to_le_bytes),
            Number::F64 => put(values, bytes, |x| f64::from(x).to_le_bytes()),
        }
        if self.big_endian {
            bytes[start..].chunks_exact_mut(self.number.bytes()).for_each(<[u8]>::reverse);
        }
    }
}

const I16_SCALE: f32 = 32_768.0;
const I32_SCALE: f32 = 2_147_483_648.0;

#[simd]
fn to_floats<S: Simd>(_: S, format: Format, bytes: &[u8], values: &mut [f32]) {
    #[inline(always)]
    fn each<const N: usize>(bytes: &[u8], values: &mut [f32], big_endian: bool, read: impl Fn([u8; N]) -> f32) {
        let pairs = values.iter_mut().zip(bytes.as_chunks::<N>().0);
        if big_endian {
            for (value, bytes) in pairs {
                *value = read(std::array::from_fn(|n| bytes[N - 1 - n]));
            }
        } else {
            for (value, bytes) in pairs {
                *value = read(*bytes);
            }
        }
    }
    // One NaN would spread through every filter and silence the whole slot.
    let sane = |x: f32| if x.abs() < LARGEST_FLOAT { x } else { 0.0 };
    let order = format.big_endian;
    match format.number {
        Number::U8 => each(bytes, values, order, |[x]| (f32::from(x) - 127.5) / 128.0),
        Number::I8 => each(bytes, values, order, |x| f32::from(i8::from_le_bytes(x)) / 128.0),
        Number::U16 => each(bytes, values, order, |x| f32::from(u16::from_le_bytes(x)) / I16_SCALE - 1.0),
        Number::I16 => each(bytes, values, order, |x| f32::from(i16::from_le_bytes(x)) / I16_SCALE),
        Number::I24 => each(bytes, values, order, |[a, b, c]| i32::from_le_bytes([0, a, b, c]) as f32 / I32_SCALE),
        Number::U32 => each(bytes, values, order, |x| u32::from_le_bytes(x) as f32 / I32_SCALE - 1.0),
        Number::I32 => each(bytes, values, order, |x| i32::from_le_bytes(x) as f32 / I32_SCALE),
        Number::F32 => each(bytes, values, order, |x| sane(f32::from_le_bytes(x))),
        Number::F64 => each(bytes, values, order, |x| sane(f64::from_le_bytes(x) as f32)),
    }
}

impl FromStr for Format {
    type Err = String;

    /// Takes SigMF's names (`ci16_le`, `rf32_be`) and the usual short ones (`cs16`, `sc16`, `fc32`, `s16` for real).
    fn from_str(text: &str) -> Result<Self, String> {
        let name = text.trim().to_lowercase().replace("sc", "cs").replace("fc", "cf").replace('s', "i");
        let (name, big_endian) = match name.strip_suffix("be") {
            Some(rest) => (rest, true),
            None => (name.strip_suffix("le").unwrap_or(&name), false),
        };
        let name = name.trim_end_matches('_');
        let (name, layout) = match name.strip_prefix('c') {
            Some(rest) => (rest, Layout::Iq),
            None => (name.strip_prefix('r').unwrap_or(name), Layout::MONO),
        };
        match Number::NAMES.iter().find(|(known, _)| *known == name) {
            Some(&(_, number)) => Ok(Self { number, big_endian, layout }),
            None => Err(format!(
                "{text:?} is not a sample format; use cu8, cs8, cs16 or cf32 for IQ, and s16 or f32 for real samples"
            )),
        }
    }
}

deserialize_from_text!(Format);

/// By its name, which does not tell the order of I and Q or the tracks.
impl serde::Serialize for Format {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(&self.sigmf_name())
    }
}

/// Reads until the buffer is full, the input ends or it fails, and gives the length read together with the failure.
pub(crate) fn read_fully(input: &mut (impl Read + ?Sized), buffer: &mut [u8]) -> (usize, Option<io::Error>) {
    let mut len = 0;
    while len < buffer.len() {
        match input.read(&mut buffer[len..]) {
            Ok(0) => break,
            Ok(more) => len += more,
            Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
            Err(error) => return (len, Some(error)),
        }
    }
    (len, None)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn decoded(name: &str, bytes: &[u8]) -> Vec<f32> {
        let mut values = Vec::new();
        name.parse::<Format>().unwrap().decode(bytes, &mut values);
        values
    }

    #[test]
    fn known_bytes_give_known_values() {
        assert_eq!(decoded("cu8", &[0, 255, 9]), [-127.5 / 128.0, 127.5 / 128.0]);
        assert_eq!(decoded("CS8", &[0x80, 0x40]), [-1.0, 0.5]);
        assert_eq!(decoded("sc16", &[0, 0x40, 0, 0xC0]), [0.5, -0.5]);
        assert_eq!(decoded("ri16_be", &[0x40, 0]), [0.5]);
        assert_eq!(decoded("s24le", &[0, 0, 0xE0]), [-0.25]);
        assert_eq!(decoded("fc32", bytemuck::cast_slice(&[f32::NAN, 0.25])), [0.0, 0.25]);
    }

    #[test]
    fn every_format_reads_back_what_it_wrote() {
        let values = [0.0, 0.3, -0.7, 0.99];
        for (_, number) in Number::NAMES {
            for big_endian in [false, true] {
                let format = Format { number, big_endian, layout: Layout::Iq };
                let mut bytes = Vec::new();
                format.encode(&values, &mut bytes);
                let again = decoded(&format.sigmf_name(), &bytes);
                assert_eq!(again.len(), values.len());
                assert!(again.iter().zip(values).all(|(a, b)| (a - b).abs() <= 1.0 / 256.0), "{format:?}: {again:?}");
            }
        }
    }

    #[test]
    fn layouts_swap_and_select() {
        let mut values = Vec::new();
        let bytes = bytemuck::cast_slice(&[1f32, 2.0, 3.0, 4.0]);
        Format::native(Layout::Iq).swapped().decode(bytes, &mut values);
        assert_eq!(values, [2.0, 1.0, 4.0, 3.0]);
        Format::native(Layout::Track { index: 1, of: 2 }).decode(bytes, &mut values);
        assert_eq!(values, [2.0, 4.0]);
    }
}
