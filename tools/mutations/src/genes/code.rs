//! The genetic codes of the NCBI, each with its own start codons.

use serde::{Deserialize, Serialize};

use super::sequence::codon_index;
use crate::error::{Error, Result, quote};
use crate::text::whole_number;

/// The amino acid of each codon, in alphabetical order from AAA to TTT.
const STANDARD: &[u8; 64] = b"KNKNTTTTRSRSIIMIQHQHPPPPRRRRLLLLEDEDAAAAGGGGVVVV*Y*YSSSS*CWCLFLF";
pub(super) const STOP: u8 = b'*';

/// Each code's number, how it departs from the standard one, and its start codons besides ATG.
/// A `~` marks a codon that is an amino acid within a gene and a stop at its end.
static TABLES: [Table; 27] = [
    Table::new(1, "", "CTG TTG"),
    Table::new(2, "AGA=* AGG=* ATA=M TGA=W", "ATA ATC ATT GTG"),
    Table::new(3, "ATA=M CTA=T CTC=T CTG=T CTT=T TGA=W", "ATA GTG"),
    Table::new(4, "TGA=W", "ATA ATC ATT CTG GTG TTA TTG"),
    Table::new(5, "AGA=S AGG=S ATA=M TGA=W", "ATA ATC ATT GTG TTG"),
    Table::new(6, "TAA=Q TAG=Q", ""),
    Table::new(9, "AAA=N AGA=S AGG=S TGA=W", "GTG"),
    Table::new(10, "TGA=C", ""),
    Table::new(11, "", "ATA ATC ATT CTG GTG TTG"),
    Table::new(12, "CTG=S", "CTG"),
    Table::new(13, "AGA=G AGG=G ATA=M TGA=W", "ATA GTG TTG"),
    Table::new(14, "AAA=N AGA=S AGG=S TAA=Y TGA=W", ""),
    Table::new(15, "TAG=Q", ""),
    Table::new(16, "TAG=L", ""),
    Table::new(21, "AAA=N AGA=S AGG=S ATA=M TGA=W", "GTG"),
    Table::new(22, "TAG=L TCA=*", ""),
    Table::new(23, "TTA=*", "ATT GTG"),
    Table::new(24, "AGA=S AGG=K TGA=W", "CTG GTG TTG"),
    Table::new(25, "TGA=G", "GTG TTG"),
    Table::new(26, "CTG=A", "CTG"),
    Table::new(27, "TAA=Q TAG=Q TGA~W", ""),
    Table::new(28, "TAA~Q TAG~Q TGA~W", ""),
    Table::new(29, "TAA=Y TAG=Y", ""),
    Table::new(30, "TAA=E TAG=E", ""),
    Table::new(31, "TAA~E TAG~E TGA=W", ""),
    Table::new(32, "TAG=W", "ATA ATC ATT CTG GTG TTG"),
    Table::new(33, "AGA=S AGG=K TAA=Y TGA=W", "CTG GTG TTG"),
];

/// Sets of codons have a bit for each, in alphabetical order.
struct Table {
    number: u8,
    amino_acids: [u8; 64],
    starts: u64,
    stops: u64,
    ends: u64,
}

impl Table {
    const fn new(number: u8, changes: &str, starts: &str) -> Self {
        const fn index(text: &[u8], at: usize) -> usize {
            codon_index([text[at], text[at + 1], text[at + 2]]).expect("a codon")
        }
        let mut table = Self {
            number,
            amino_acids: *STANDARD,
            starts: 1 << index(b"ATG", 0),
            stops: 0,
            ends: 0,
        };
        let (mut changes, mut starts) = (changes.as_bytes(), starts.as_bytes());
        while let [_, _, _, mark, amino_acid, rest @ ..] = changes {
            table.amino_acids[index(changes, 0)] = *amino_acid;
            table.ends |= ((*mark == b'~') as u64) << index(changes, 0);
            changes = rest.trim_ascii_start();
        }
        while let [_, _, _, rest @ ..] = starts {
            table.starts |= 1 << index(starts, 0);
            starts = rest.trim_ascii_start();
        }
        let mut codon = 0;
        while codon < 64 {
            table.stops |= ((table.amino_acids[codon] == STOP) as u64) << codon;
            codon += 1;
        }
        table.ends |= table.stops;
        table
    }
}

/// A translation table, by its number at the NCBI.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(super) struct GeneticCode(u8);

impl GeneticCode {
    pub const STANDARD: Self = Self(1);
    pub const VERTEBRATE_MITOCHONDRIAL: Self = Self(2);
    pub const MYCOPLASMA: Self = Self(4);
    pub const BACTERIAL: Self = Self(11);

    pub fn all() -> impl Iterator<Item = Self> + Clone {
        TABLES.iter().map(|table| Self(table.number))
    }

    /// `source` is the attribute or flag that gave the `number`.
    pub fn parse(source: &str, number: &[u8]) -> Result<Self> {
        Self::all().find(|code| whole_number(number) == Some(code.0.into())).ok_or_else(|| {
            Error::input(format!("{source} {} is no genetic code of the NCBI", quote(number)))
                .advise("they are 1 to 6, 9 to 16 and 21 to 33")
        })
    }

    fn table(self) -> &'static Table {
        &TABLES[TABLES.binary_search_by_key(&self.0, |table| table.number).unwrap_or(0)]
    }

    /// The one-letter amino acid, or X if a base is unknown.
    pub fn translate(self, codon: [u8; 3]) -> u8 {
        codon_index(codon).map_or(b'X', |index| self.table().amino_acids[index])
    }

    /// Whether translation can begin here.
    pub fn starts(self, codon: [u8; 3]) -> bool {
        codon_index(codon).is_some_and(|index| self.table().starts >> index & 1 == 1)
    }

    /// Whether a gene can end with this codon.
    pub fn ends(self, codon: [u8; 3]) -> bool {
        codon_index(codon).is_some_and(|index| self.table().ends >> index & 1 == 1)
    }

    /// Whether a set of codons, with a bit for each, holds a stop.
    pub fn stops_among(self, codons: u64) -> bool {
        self.table().stops & codons != 0
    }
}

impl std::fmt::Display for GeneticCode {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.0.fmt(f)
    }
}
