//! Sequences packed three bases to a character, so that they are text and need no decoding.

use serde::{Deserialize, Serialize};

const BASES: [u8; 4] = *b"ACGT";
/// The 64 characters from here on need no escape in JSON, except for the backslash.
const FIRST: u8 = b'0';
const FOR_BACKSLASH: u8 = b'~';

#[derive(Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Sequence {
    length: u64,
    packed: String,
    /// The first and last position of each run of bases other than A, C, G and T, in order.
    unknown: Vec<(u64, u64)>,
}

impl Sequence {
    pub fn len(&self) -> u64 {
        self.length
    }

    pub fn is_sound(&self) -> bool {
        self.packed.len() as u64 == self.length.div_ceil(3)
    }

    pub fn push(&mut self, base: u8) {
        let place = self.length % 3;
        self.length += 1;
        let code = BASES.iter().position(|known| known.eq_ignore_ascii_case(&base));
        match self.unknown.last_mut() {
            _ if code.is_some() => {}
            Some((_, last)) if *last + 1 == self.length => *last += 1,
            _ => self.unknown.push((self.length, self.length)),
        }
        let earlier = if place == 0 { None } else { self.packed.pop() };
        let earlier = earlier.map_or(0, |character| unpack(character as u8));
        let byte = FIRST + (earlier | (code.unwrap_or(0) as u8) << (2 * place));
        self.packed.push(char::from(if byte == b'\\' { FOR_BACKSLASH } else { byte }));
    }

    /// The base at a position from 1, in upper case. It is N where unknown, and off either end.
    pub fn base(&self, position: u64) -> u8 {
        let run = self.unknown.partition_point(|&(_, last)| last < position);
        let is_unknown = self.unknown.get(run).is_some_and(|&(first, _)| first <= position);
        if is_unknown || !(1..=self.length).contains(&position) {
            return b'N';
        }
        let index = (position - 1) as usize;
        BASES[usize::from(unpack(self.packed.as_bytes()[index / 3]) >> (2 * (index % 3)) & 3)]
    }
}

impl std::fmt::Debug for Sequence {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{} bases", self.length)
    }
}

fn unpack(byte: u8) -> u8 {
    if byte == FOR_BACKSLASH { b'\\' } else { byte }.wrapping_sub(FIRST)
}

pub(super) fn complement(base: u8) -> u8 {
    BASES.iter().position(|&known| known == base).map_or(b'N', |code| BASES[3 - code])
}

/// The place of a codon among the 64 in alphabetical order, if all its bases are known.
pub(super) fn codon_index(codon: [u8; 3]) -> Option<usize> {
    codon
        .iter()
        .try_fold(0, |index, base| Some(4 * index + BASES.iter().position(|it| it == base)?))
}
