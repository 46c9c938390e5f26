//! What the reference says about a coding sequence: whether it reads as a whole protein.

use crate::genes::code::GeneticCode;
use crate::genes::gene::Gene;
use crate::genes::sequence::{Sequence, codon_index};

/// The codons of a gene, in a form that any genetic code can be tried on.
#[derive(Clone, Copy)]
pub(super) struct Frame {
    pub first: [u8; 3],
    /// Unknown bases if the gene ends within a codon.
    pub last: [u8; 3],
    /// A bit for each codon that occurs before the last.
    inner: u64,
    pub codons: usize,
}

impl Frame {
    pub fn of(gene: &Gene, sequence: &Sequence) -> Self {
        let mut bases = Vec::new();
        gene.parts.iter().for_each(|&(first, last)| sequence.copy(first, last, &mut bases));
        let mut bases = gene.read(bases.into_iter());
        bases.resize(bases.len().next_multiple_of(3).max(3), b'N');
        for &(codon, _) in &gene.exceptions {
            bases[3 * codon as usize] = b'N';
        }
        let codons = bases.as_chunks::<3>().0;
        let inner = codons[..codons.len() - 1].iter().filter_map(|&codon| codon_index(codon));
        Self {
            first: codons[0],
            last: codons[codons.len() - 1],
            inner: inner.fold(0, |set, index| set | 1 << index),
            codons: codons.len(),
        }
    }

    pub fn has_internal_stop(&self, code: GeneticCode) -> bool {
        code.stops_among(self.inner)
    }

    /// How many of a start codon, an open frame and a stop codon it lacks.
    pub fn faults(&self, code: GeneticCode) -> usize {
        let faults =
            [!code.starts(self.first), self.has_internal_stop(code), !code.ends(self.last)];
        faults.into_iter().filter(|&fault| fault).count()
    }
}
