//! The two ways in which a message holds values: fields of bits, and strings read as mixed-radix numbers.

/// The characters that may stand in one place of a string. A character's digit is its position.
pub(super) type Alphabet = &'static [u8];

pub(super) const DIGITS: Alphabet = b"0123456789";
pub(super) const SPACE_LETTERS: Alphabet = b" ABCDEFGHIJKLMNOPQRSTUVWXYZ";
pub(super) const ALPHANUMERIC: Alphabet = b"0123456789ABCDEFGHIJKLMNOPQRSTUVWXYZ";
pub(super) const SPACE_ALPHANUMERIC: Alphabet = b" 0123456789ABCDEFGHIJKLMNOPQRSTUVWXYZ";
pub(super) const CALL_CHARACTERS: Alphabet = b" 0123456789ABCDEFGHIJKLMNOPQRSTUVWXYZ/";

// In WSPR and the 72-bit message, the space comes last.
pub(super) const ALPHANUMERIC_SPACE: Alphabet = b"0123456789ABCDEFGHIJKLMNOPQRSTUVWXYZ ";
const LETTERS_SPACE: Alphabet = b"ABCDEFGHIJKLMNOPQRSTUVWXYZ ";
pub(super) const CALL: [Alphabet; 6] =
    [ALPHANUMERIC_SPACE, ALPHANUMERIC, DIGITS, LETTERS_SPACE, LETTERS_SPACE, LETTERS_SPACE];

const FIELD: Alphabet = b"ABCDEFGHIJKLMNOPQR";
const SUBSQUARE: Alphabet = b"ABCDEFGHIJKLMNOPQRSTUVWX";
const SUBSQUARE_OR_NONE: Alphabet = b"ABCDEFGHIJKLMNOPQRSTUVWX ";

pub(super) const GRID4: [Alphabet; 4] = [FIELD, FIELD, DIGITS, DIGITS];
pub(super) const GRID6: [Alphabet; 6] = [FIELD, FIELD, DIGITS, DIGITS, SUBSQUARE, SUBSQUARE];
pub(super) const GRID4_OR_6: [Alphabet; 6] = [FIELD, FIELD, DIGITS, DIGITS, SUBSQUARE_OR_NONE, SUBSQUARE_OR_NONE];

/// The number that `text` spells, leftmost character most significant, if it fills `places` exactly.
pub(super) fn read<N: TryFrom<u128>>(text: &str, places: &[Alphabet]) -> Option<N> {
    if text.len() != places.len() {
        return None;
    }
    let number = text.bytes().zip(places).try_fold(0, |number, (character, alphabet)| {
        let digit = alphabet.iter().position(|&known| known == character)?;
        Some(number * alphabet.len() as u128 + digit as u128)
    })?;
    number.try_into().ok()
}

/// The inverse of [`read`], or `None` if the number is too large for `places`.
pub(super) fn spell(number: impl Into<u128>, places: &[Alphabet]) -> Option<String> {
    let mut rest = number.into();
    let mut text = vec![0; places.len()];
    for (character, alphabet) in text.iter_mut().zip(places).rev() {
        let radix = alphabet.len() as u128;
        *character = alphabet[(rest % radix) as usize];
        rest /= radix;
    }
    String::from_utf8(text).ok().filter(|_| rest == 0)
}

/// The word in a string that is padded with spaces, if there is exactly one.
pub(super) fn sole_word(padded: &str) -> Option<&str> {
    Some(padded.trim()).filter(|word| !word.is_empty() && !word.contains(' '))
}

/// A payload under construction, first field first.
#[derive(Clone, Copy, Default)]
pub(super) struct BitWriter(u128);

impl BitWriter {
    /// Appends a field, unless the value is too large for it.
    pub(super) fn put(self, value: impl Into<u128>, width: u32) -> Option<Self> {
        let value = value.into();
        (value >> width == 0).then_some(Self(self.0 << width | value))
    }

    /// Appends the last field.
    pub(super) fn end(self, value: impl Into<u128>, width: u32) -> Option<u128> {
        self.put(value, width).map(|writer| writer.0)
    }
}

/// Takes a payload apart, first field first.
pub(super) struct BitReader {
    payload: u128,
    unread: u32,
}

impl BitReader {
    pub(super) fn new(payload: u128, bits: u32) -> Self {
        Self { payload, unread: bits }
    }

    pub(super) fn wide(&mut self, width: u32) -> u128 {
        self.unread -= width;
        self.payload >> self.unread & ((1 << width) - 1)
    }

    /// A field of at most 32 bits.
    pub(super) fn field(&mut self, width: u32) -> u32 {
        self.wide(width) as u32
    }

    pub(super) fn flag(&mut self) -> bool {
        self.wide(1) == 1
    }
}
