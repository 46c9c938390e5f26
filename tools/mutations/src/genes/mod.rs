//! A reference with its genes, and what a variant does to them.

mod annotation;
mod annotator;
mod catalogue;
mod code;
mod codons;
mod edit;
mod fasta;
mod gene;
mod locate;
mod pools;
mod sequence;
mod structural;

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
pub(crate) use sequence::complement;

/// Positions in a bin of the index of genes.
const BIN: u64 = 1 << 10;

/// A reference sequence and its genes. Serialised, it takes about a third of a byte for each base
/// and loads without decoding, so that a model can carry it.
#[derive(Clone, Debug, Eq, Serialize, Deserialize)]
#[serde(try_from = "Vec<Contig>", into = "Vec<Contig>")]
pub struct Genome {
    /// In the order of their names.
    contigs: Vec<Contig>,
    /// The names of contigs as its files wrote them, which tell whether an alias was of use.
    written: Vec<String>,
}

impl PartialEq for Genome {
    fn eq(&self, other: &Self) -> bool {
        self.contigs == other.contigs
    }
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Contig {
    name: String,
    /// GenBank gives a sequence both a locus name and an accession, and callers use either.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    synonyms: Vec<String>,
    sequence: Sequence,
    /// In the order of their first positions.
    genes: Vec<Gene>,
    promoter_length: u64,
    /// The stretches that genes span, in order, each with its gene's place.
    #[serde(skip)]
    spans: Vec<((u64, u64), usize)>,
    /// For each bin of positions, the first of those that reaches it, which spares a search.
    #[serde(skip)]
    bins: Vec<usize>,
}

impl Genome {
    /// Reads a FASTA or GenBank file, or the sequence at the end of a GFF file, of at most
    /// `most_bases`.
    pub fn read_reference(path: &Path, aliases: &[ContigAlias], most_bases: u64) -> Result<Self> {
        fasta::read(path, aliases, most_bases).map_err(|error| error.in_file(path))
    }

    /// A genome of the named sequences, without genes.
    pub(crate) fn of_sequences(sequences: Vec<(String, Vec<u8>)>) -> Result<Self> {
        let contig = |(name, bases): (String, Vec<u8>)| {
            let mut contig = Contig { name, ..Contig::default() };
            bases.into_iter().for_each(|base| contig.sequence.push(base));
            contig
        };
        sequences.into_iter().map(contig).collect::<Vec<_>>().try_into()
    }

    /// Adds the genes of a GFF3, GTF or GenBank file, each with up to `promoter_length` bases
    /// before it. Also gives a line that says what was read, left out and guessed.
    pub fn with_genes(
        self,
        path: &Path,
        aliases: &[ContigAlias],
        promoter_length: u32,
    ) -> Result<(Self, String)> {
        let (genome, notes) = self.with_genes_and_codes(path, aliases, promoter_length, &[])?;
        Ok((genome, notes.join("; ")))
    }

    /// Like [`Genome::with_genes`], with genetic `codes` by their numbers at the NCBI: `4` for
    /// every gene that names none, or `MT=2` for every gene of a contig.
    pub fn with_genes_and_codes(
        mut self,
        path: &Path,
        aliases: &[ContigAlias],
        promoter_length: u32,
        codes: &[String],
    ) -> Result<(Self, Vec<String>)> {
        let notes = annotation::read(path, aliases, codes, &mut self);
        let notes = notes.map_err(|error| error.in_file(path))?;
        self.contigs.iter_mut().for_each(|it| it.promoter_length = promoter_length.into());
        Ok((Self { written: self.written, ..self.contigs.try_into()? }, notes))
    }

    /// Whether variants are named after genes and pooled.
    pub fn has_genes(&self) -> bool {
        self.contigs.iter().any(Contig::has_genes)
    }

    /// The name and length of each contig, in the order of their names.
    pub fn contigs(&self) -> impl Iterator<Item = (&str, u64)> {
        self.contigs.iter().map(|contig| (contig.name.as_str(), contig.len()))
    }

    /// The contig that has this name, or else this synonym.
    pub(crate) fn contig(&self, name: &str) -> Option<&Contig> {
        self.place(name).map(|place| &self.contigs[place])
    }

    fn place(&self, name: &str) -> Option<usize> {
        let place = self.contigs.binary_search_by(|contig| contig.name.as_str().cmp(name));
        place.ok().or_else(|| self.contigs.iter().position(|contig| contig.is_called(name)))
    }

    /// Whether the reference or the genes called a contig so, before any alias.
    pub(crate) fn mentions(&self, name: &str) -> bool {
        self.written.iter().any(|written| written == name)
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
            let genes = contig.genes.iter().enumerate();
            contig.spans =
                genes.flat_map(|(at, gene)| gene.spans().map(move |it| (it, at))).collect();
            contig.spans.sort_by_key(|&((first, _), _)| first);
            contig.bins.clear();
            for (place, ((_, last), _)) in contig.spans.iter().enumerate() {
                contig.bins.resize(contig.bins.len().max((last / BIN) as usize + 1), place);
            }
        }
        Ok(Self { contigs, written: Vec::new() })
    }
}

impl From<Genome> for Vec<Contig> {
    fn from(genome: Genome) -> Self {
        genome.contigs
    }
}

impl Contig {
    pub fn name(&self) -> &str {
        &self.name
    }

    fn is_called(&self, name: &str) -> bool {
        self.name == name || self.synonyms.iter().any(|synonym| synonym == name)
    }

    pub fn has_genes(&self) -> bool {
        !self.genes.is_empty()
    }

    /// In upper case, and N where it is unknown.
    pub fn base(&self, position: u64) -> u8 {
        self.sequence.base(position)
    }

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
        let from = self.bins.get((first / BIN) as usize).copied().unwrap_or(self.spans.len());
        let begun = self.spans[from..].iter().take_while(move |(span, _)| span.0 <= last);
        begun.filter(move |(span, _)| span.1 >= first).map(|&(_, place)| &self.genes[place])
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
                let lies_between = other.spans().any(|span| first <= span.0 && span.1 <= last);
                other.code.is_some() && (lies_between || other.bases_within(position, position) > 0)
            };
            gene.upstream(position).is_some_and(|gap| gap <= reach) && !near.clone().any(blocks)
        })
    }
}
