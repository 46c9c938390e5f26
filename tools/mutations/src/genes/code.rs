//! Genetic codes.

use serde::{Deserialize, Serialize};

use super::sequence::codon_index;

/// The amino acid of each codon, in alphabetical order from AAA to TTT.
const STANDARD: &[u8; 64] = b"KNKNTTTTRSRSIIMIQHQHPPPPRRRRLLLLEDEDAAAAGGGGVVVV*Y*YSSSS*CWCLFLF";
pub(super) const STOP: u8 = b'*';

/// A translation table, by its number at the NCBI.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct GeneticCode(u8);

impl GeneticCode {
    pub const STANDARD: Self = Self(1);
    pub const BACTERIAL: Self = Self(11);
    pub const SUPPORTED: [u8; 8] = [1, 2, 3, 4, 5, 11, 12, 25];

    pub fn numbered(number: u64) -> Option<Self> {
        Self::SUPPORTED.into_iter().find(|&known| u64::from(known) == number).map(Self)
    }

    /// The one-letter amino acid, or X if a base is unknown.
    pub fn translate(self, codon: [u8; 3]) -> u8 {
        match (self.0, &codon) {
            (2..=5, b"TGA") => b'W',
            (2 | 3 | 5, b"ATA") => b'M',
            (2, b"AGA" | b"AGG") => STOP,
            (5, b"AGA" | b"AGG") | (12, b"CTG") => b'S',
            (3, [b'C', b'T', b'A' | b'C' | b'G' | b'T']) => b'T',
            (25, b"TGA") => b'G',
            _ => codon_index(codon).map_or(b'X', |index| STANDARD[index]),
        }
    }

    /// Whether translation can begin here. Bacteria and organelles accept more than ATG.
    pub fn starts(self, codon: [u8; 3]) -> bool {
        let is_near = matches!(&codon, [_, b'T', b'G'] | [b'A', b'T', _]);
        &codon == b"ATG" || (is_near && !matches!(self.0, 1 | 12))
    }
}
