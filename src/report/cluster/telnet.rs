//! Lines as a telnet client sends them (RFC 854): ended by CR LF, CR NUL, CR or LF, with negotiations anywhere between.

use std::ops::RangeInclusive;

pub(super) const MAX_LINE_BYTES: usize = 256;

/// "Interpret as command", and the commands that are longer than one byte.
const IAC: u8 = 255;
const WITH_OPTION: RangeInclusive<u8> = 251..=254;
const BEGIN_BLOCK: u8 = 250;
const END_BLOCK: u8 = 240;
const BACKSPACE: u8 = 8;
const DELETE: u8 = 127;

#[derive(Debug)]
pub(super) struct TooLong;

#[derive(Clone, Copy, Default)]
enum TelnetState {
    #[default]
    Text,
    AfterReturn,
    Command,
    Option,
    Block,
    CommandInBlock,
}

#[derive(Default)]
pub(super) struct LineReader {
    state: TelnetState,
    line: String,
}

impl LineReader {
    /// The lines that these bytes complete. They hold only printable ASCII.
    pub fn read(&mut self, bytes: &[u8]) -> Result<Vec<String>, TooLong> {
        let mut lines = Vec::new();
        for &byte in bytes {
            self.state = match (self.state, byte) {
                (TelnetState::Command, verb) if WITH_OPTION.contains(&verb) => TelnetState::Option,
                (TelnetState::Command, BEGIN_BLOCK) => TelnetState::Block,
                (TelnetState::Block, IAC) => TelnetState::CommandInBlock,
                (TelnetState::Command | TelnetState::Option, _) | (TelnetState::CommandInBlock, END_BLOCK) => {
                    TelnetState::Text
                }
                (TelnetState::Block | TelnetState::CommandInBlock, _) => TelnetState::Block,
                (TelnetState::AfterReturn, b'\n') => TelnetState::Text,
                (_, IAC) => TelnetState::Command,
                (_, b'\r' | b'\n') => {
                    lines.push(std::mem::take(&mut self.line));
                    if byte == b'\r' { TelnetState::AfterReturn } else { TelnetState::Text }
                }
                _ => {
                    self.type_in(byte)?;
                    TelnetState::Text
                }
            };
        }
        Ok(lines)
    }

    fn type_in(&mut self, byte: u8) -> Result<(), TooLong> {
        match byte {
            BACKSPACE | DELETE => _ = self.line.pop(),
            b'\t' => self.line.push(' '),
            b' '..=b'~' => self.line.push(char::from(byte)),
            _ => {}
        }
        if self.line.len() > MAX_LINE_BYTES { Err(TooLong) } else { Ok(()) }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    #[test]
    fn negotiations_are_no_part_of_a_line_even_with_line_ends_in_them() {
        let typed = b"\xff\xfb\x0a\xff\xfa\x1f\0\x0d\0\x0a\xff\xf0g4abx\x08c\r\n";
        assert_eq!(LineReader::default().read(typed).unwrap(), ["g4abc"]);
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

        #[test]
        fn each_line_comes_once_however_it_ends_and_is_cut(
            lines in prop::collection::vec(("[ -~]{1,20}", "\r\n|\r\0|\r|\n"), 0..8),
            piece_bytes in 1..20_usize,
        ) {
            let typed: String = lines.iter().map(|(text, end)| format!("{text}{end}")).collect();
            let mut reader = LineReader::default();
            let read = typed.as_bytes().chunks(piece_bytes).flat_map(|piece| reader.read(piece).unwrap());
            prop_assert_eq!(Vec::from_iter(read), Vec::from_iter(lines.into_iter().map(|(text, _)| text)));
        }

        #[test]
        fn any_bytes_give_only_printable_lines(bytes in prop::collection::vec(any::<u8>(), 0..600)) {
            let lines = LineReader::default().read(&bytes).unwrap_or_default();
            prop_assert!(lines.concat().bytes().all(|byte| (b' '..=b'~').contains(&byte)));
        }
    }
}
