//! A reference with its genes, and what a variant does to them.

mod annotator;
mod catalogue;
mod code;
mod codons;
mod edit;
mod fasta;
mod gene;
mod gff;
mod locate;
mod pools;
mod sequence;

use std::path::Path;

use serde::{Deserialize, Serialize};

use crate::error::{Error, Result};
use crate::options::ContigAlias;
pub(crate) use annotator::Annotator;
pub use catalogue::{catalogue_keys, read_catalogue};
use gene::Gene;
pub use locate::{Locator, Locus};
pub use pools::CommonVariants;
pub(crate) use pools::Pooling;
use sequence::Sequence;

/// A reference sequence and its genes. Serialised, it takes about a third of a byte for each base
/// and loads without decoding, so that a model can carry it.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "Vec<Contig>", into = "Vec<Contig>")]
pub struct Genome {
    /// In the order of their names.
    contigs: Vec<Contig>,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Contig {
    name: String,
    sequence: Sequence,
    /// In the order of their first positions.
    genes: Vec<Gene>,
    promoter_length: u64,
    /// The most bases that a gene spans, which bounds a search.
    #[serde(skip)]
    widest: u64,
}

impl Genome {
    /// Reads a FASTA file, or the sequence at the end of a GFF file, of at most `most_bases`.
    pub fn read_reference(path: &Path, aliases: &[ContigAlias], most_bases: u64) -> Result<Self> {
        let contigs = fasta::read(path, aliases, most_bases);
        contigs.and_then(Self::try_from).map_err(|error| error.in_file(path))
    }

    /// Adds the genes of a GFF3 file, each with up to `promoter_length` bases before it. Also
    /// gives a line that says how many genes were read and left out.
    pub fn with_genes(
        mut self,
        path: &Path,
        aliases: &[ContigAlias],
        promoter_length: u32,
    ) -> Result<(Self, String)> {
        let note = gff::read(path, aliases, &mut self.contigs).map_err(|it| it.in_file(path))?;
        self.contigs.iter_mut().for_each(|it| it.promoter_length = promoter_length.into());
        Ok((self.contigs.try_into()?, note))
    }

    /// Whether variants are named after genes and pooled.
    pub fn has_genes(&self) -> bool {
        self.contigs.iter().any(|contig| !contig.genes.is_empty())
    }

    /// The name and length of each contig, in the order of their names.
    pub fn contigs(&self) -> impl Iterator<Item = (&str, u64)> {
        self.contigs.iter().map(|contig| (contig.name.as_str(), contig.len()))
    }

    pub(crate) fn contig(&self, name: &str) -> Option<&Contig> {
        let place = self.contigs.binary_search_by(|contig| contig.name.as_str().cmp(name));
        place.ok().map(|place| &self.contigs[place])
    }
}

/// Also guards against a damaged copy, since everything else relies on order and bounds.
impl TryFrom<Vec<Contig>> for Genome {
    type Error = Error;

    fn try_from(mut contigs: Vec<Contig>) -> Result<Self> {
        contigs.sort_by(|one, other| one.name.cmp(&other.name));
        for contig in &mut contigs {
            let genes_fit = contig.genes.iter().all(|gene| gene.is_sound(contig.len()));
            if !contig.sequence.is_sound() || !genes_fit || contig.promoter_length > u32::MAX.into()
            {
                return Err(Error::input("the stored genome is damaged"));
            }
            contig.genes.sort_by_key(Gene::first);
            contig.widest = contig.genes.iter().map(|it| it.last() - it.first()).max().unwrap_or(0);
        }
        Ok(Self { contigs })
    }
}

impl From<Genome> for Vec<Contig> {
    fn from(genome: Genome) -> Self {
        genome.contigs
    }
}

impl Contig {
    pub fn len(&self) -> u64 {
        self.sequence.len()
    }

    /// Whether the contig has `allele` from `position` on. An N on either side matches any base.
    pub fn holds(&self, position: u64, allele: &[u8]) -> bool {
        let matches = |(base, position): (&u8, u64)| {
            let (given, known) = (base.to_ascii_uppercase(), self.sequence.base(position));
            given == known || given == b'N' || known == b'N'
        };
        position >= 1
            && position + allele.len() as u64 <= self.len() + 1
            && allele.iter().zip(position..).all(matches)
    }

    /// The genes whose span meets the positions from `first` to `last`.
    fn genes_within(&self, first: u64, last: u64) -> impl Iterator<Item = &Gene> + Clone {
        let from = self.genes.partition_point(|gene| gene.first() + self.widest < first);
        let begun = self.genes[from..].iter().take_while(move |gene| gene.first() <= last);
        begun.filter(move |gene| gene.last() >= first)
    }

    /// The genes whose promoter holds `position`: they start soon after it, and no coding gene
    /// covers the way there.
    fn promoted_by(&self, position: u64) -> impl Iterator<Item = &Gene> {
        let reach = self.promoter_length;
        let near = self.genes_within(position.saturating_sub(reach), position + reach);
        near.clone().filter(move |gene| {
            let (first, last) = if gene.reverse {
                (gene.last() + 1, position)
            } else {
                (position, gene.first() - 1)
            };
            let blocks = |other: &Gene| {
                let lies_between = first <= other.first() && other.last() <= last;
                other.code.is_some() && (lies_between || other.bases_within(position, position) > 0)
            };
            gene.upstream(position).is_some_and(|gap| gap <= reach) && !near.clone().any(blocks)
        })
    }
}
