//! The hashes by which a message names a call that it has no room for.

use super::fields::{self, CALL_CHARACTERS};

/// The longest call that can be hashed, or sent in full in any message.
pub(super) const MAX_CALL_LEN: usize = 11;

/// The 22-bit hash of the 77-bit message. The 10- and 12-bit hashes are its leading bits.
pub(super) fn hash22(call: &str) -> Option<u32> {
    const MULTIPLIER: u64 = 47_055_833_459;
    if call.len() < 3 || call.contains(' ') {
        return None;
    }
    let number: u64 = fields::read(&format!("{call:<MAX_CALL_LEN$}"), &[CALL_CHARACTERS; MAX_CALL_LEN])?;
    Some((number.wrapping_mul(MULTIPLIER) >> (64 - 22)) as u32)
}

/// The 15-bit hash of WSPR's type 3 message.
pub(super) fn wspr_hash(call: &str) -> u32 {
    lookup3(call.as_bytes()) & 0x7fff
}

/// Bob Jenkins's `hashlittle`, with the seed that the WSJT modes use.
pub(crate) fn lookup3(bytes: &[u8]) -> u32 {
    const SEED: u32 = 146;
    const A: usize = 0;
    const B: usize = 1;
    const C: usize = 2;
    const MIXING: [(usize, usize, usize, u32); 6] =
        [(A, C, B, 4), (B, A, C, 6), (C, B, A, 8), (A, C, B, 16), (B, A, C, 19), (C, B, A, 4)];
    const CLOSING: [(usize, usize, u32); 7] =
        [(C, B, 14), (A, C, 11), (B, A, 25), (C, B, 16), (A, C, 4), (B, A, 14), (C, B, 24)];

    let mut state = [0xdead_beef_u32.wrapping_add(bytes.len() as u32).wrapping_add(SEED); 3];
    let mut blocks = bytes.chunks(12).peekable();
    while let Some(block) = blocks.next() {
        for (index, &byte) in block.iter().enumerate() {
            state[index / 4] = state[index / 4].wrapping_add(u32::from(byte) << (index % 4 * 8));
        }
        if blocks.peek().is_some() {
            for (x, y, z, shift) in MIXING {
                state[x] = state[x].wrapping_sub(state[y]) ^ state[y].rotate_left(shift);
                state[y] = state[y].wrapping_add(state[z]);
            }
        } else {
            for (x, y, shift) in CLOSING {
                state[x] = (state[x] ^ state[y]).wrapping_sub(state[y].rotate_left(shift));
            }
        }
    }
    state[C]
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn hashes_match_the_published_examples() {
        assert_eq!(hash22("PJ4/K1ABC"), Some(1_420_834));
        assert_eq!(wspr_hash("K1ABC"), 6521);
        assert_eq!(wspr_hash("PJ4/K1ABC"), 19735);
    }
}
