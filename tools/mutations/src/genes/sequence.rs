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
            && self.unknown.iter().all(|run| run.0 <= run.1)
            && self.unknown.windows(2).all(|pair| pair[0].1 < pair[1].0)
    }

    pub fn push(&mut self, base: u8) {
        let place = self.length % 3;
        self.length += 1;
        let code = base_index(base.to_ascii_uppercase());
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
    #[inline]
    pub fn base(&self, position: u64) -> u8 {
        let run = self.unknown.partition_point(|&(_, last)| last < position);
        let is_unknown = self.unknown.get(run).is_some_and(|&(first, _)| first <= position);
        if is_unknown || !(1..=self.length).contains(&position) {
            return b'N';
        }
        let index = (position - 1) as usize;
        BASES[usize::from(unpack(self.packed.as_bytes()[index / 3]) >> (2 * (index % 3)) & 3)]
    }

    /// Appends the bases from `first` to `last`, which must lie within it.
    pub fn copy(&self, first: u64, last: u64, bases: &mut Vec<u8>) {
        let (start, from, to) = (bases.len(), first as usize - 1, last as usize);
        for &byte in &self.packed.as_bytes()[from / 3..to.div_ceil(3)] {
            bases.extend([0, 2, 4].map(|shift| BASES[usize::from(unpack(byte) >> shift & 3)]));
        }
        bases.drain(start..start + from % 3);
        bases.truncate(start + to - from);
        let runs = &self.unknown[self.unknown.partition_point(|run| run.1 < first)..];
        for run in runs.iter().take_while(|run| run.0 <= last) {
            let (low, high) = (run.0.max(first) - first, run.1.min(last) - first);
            bases[start..][low as usize..=high as usize].fill(b'N');
        }
    }
}

impl std::fmt::Debug for Sequence {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{} bases", self.length)
    }
}

#[inline]
fn unpack(byte: u8) -> u8 {
    if byte == FOR_BACKSLASH { b'\\' } else { byte }.wrapping_sub(FIRST)
}

/// The place of a base in upper case among A, C, G and T.
#[inline]
const fn base_index(base: u8) -> Option<usize> {
    // Bits 1 and 2 tell the four letters apart, which spares a branch for each.
    let index = ((base >> 1 ^ base >> 2) & 3) as usize;
    if BASES[index] == base { Some(index) } else { None }
}

#[inline]
pub(crate) fn complement(base: u8) -> u8 {
    base_index(base).map_or(b'N', |index| BASES[3 - index])
}

/// The place of a codon among the 64 in alphabetical order, if all its bases are known.
#[inline]
pub(super) const fn codon_index(codon: [u8; 3]) -> Option<usize> {
    match (base_index(codon[0]), base_index(codon[1]), base_index(codon[2])) {
        (Some(first), Some(second), Some(third)) => Some(16 * first + 4 * second + third),
        _ => None,
    }
}
