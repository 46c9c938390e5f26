//! What the sequences of an alignment are compared with, and where its columns lie.

use std::path::Path;

use super::rows;
use crate::error::{Error, Result, quote};
use crate::genes::{Contig, Genome};

/// What snippy calls the sequence that is no sample.
pub(super) fn is_reference(name: &str) -> bool {
    name.eq_ignore_ascii_case("reference")
}

fn is_base(letter: u8) -> bool {
    matches!(letter, b'A' | b'C' | b'G' | b'T')
}

pub(super) struct Baseline {
    /// One for each column. A gap is a column that the contigs lack.
    pub bases: Vec<u8>,
    /// The names and lengths of the contigs, in the order of the columns.
    pub contigs: Vec<(String, u64)>,
}

/// For each column, the base of the reference's row, or else of the first row that has one.
pub(crate) fn consensus(path: &Path, longest: usize) -> Result<Vec<u8>> {
    let mut bases = Vec::new();
    rows::for_each(path, longest, |row| {
        bases.resize(row.bases.len(), b'N');
        let prevails = is_reference(&row.name);
        for (base, &own) in bases.iter_mut().zip(&row.bases) {
            *base = if is_base(own) && (prevails || *base == b'N') { own } else { *base };
        }
        Ok(())
    })?;
    Ok(bases)
}

impl Baseline {
    pub fn of_its_own(path: &Path, longest: usize, name: String) -> Result<Self> {
        let bases = consensus(path, longest)?;
        Ok(Self { contigs: vec![(name, bases.len() as u64)], bases })
    }

    /// Lays the columns on a genome: along the reference's row or the first, or else one for each
    /// base of a contig.
    pub fn on(genome: &Genome, path: &Path, longest: usize, stem: &str) -> Result<Self> {
        let (mut guide, mut best) = (Vec::new(), None);
        rows::for_each(path, longest, |row| {
            let claim = Some((is_reference(&row.name), genome.contig(&row.name).is_some()));
            if claim > best {
                (guide, best) = (row.bases.clone(), claim);
            }
            Ok(())
        })?;
        let is_named = best.is_some_and(|claim| claim.0);
        let width = guide.len() as u64;
        let plain = |&letter: &u8| if is_base(letter) { letter } else { b'N' };
        let ungapped: Vec<_> = guide.iter().filter(|&&letter| letter != b'-').map(plain).collect();
        let mut as_long: Vec<_> = genome.contigs().filter(|contig| contig.1 == width).collect();
        if as_long.len() > 1 {
            as_long.retain(|contig| contig.0 == stem);
        }
        let gapped: Vec<_> = guide.iter().map(plain).collect();
        let agrees = |name| genome.contig(name).is_some_and(|it| resembles(it, &gapped, is_named));
        let contigs = match as_long[..] {
            [(name, length)] if agrees(name) => {
                guide.fill(b'N');
                vec![(name.to_owned(), length)]
            }
            _ => tile(genome, &ungapped).ok_or_else(|| misfit(genome, width))?,
        };
        let known = contigs.iter().filter_map(|(name, _)| genome.contig(name));
        let bases =
            known.flat_map(|contig| (1..=contig.len()).map(|position| contig.base(position)));
        guide
            .iter_mut()
            .filter(|letter| **letter != b'-')
            .zip(bases)
            .for_each(|(it, base)| *it = base);
        Ok(Self { bases: guide, contigs })
    }
}

/// The reference's own row must match. A sample must match more often than chance would have it.
fn resembles(contig: &Contig, row: &[u8], is_exact: bool) -> bool {
    let differs =
        (1..).zip(row).filter(|&(position, &base)| !contig.holds(position, &[base])).count();
    differs == 0 || (!is_exact && 10 * differs < 7 * row.len())
}

/// The contigs that, laid end to end, spell `bases`.
fn tile(genome: &Genome, mut bases: &[u8]) -> Option<Vec<(String, u64)>> {
    let (mut left, mut laid): (Vec<_>, _) = (genome.contigs().collect(), Vec::new());
    left.sort_by_key(|contig| std::cmp::Reverse(contig.1));
    while !bases.is_empty() {
        let comes_next = |&(name, length): &(&str, u64)| {
            let own = bases.get(..length as usize);
            own.zip(genome.contig(name)).is_some_and(|(own, contig)| contig.holds(1, own))
        };
        let (name, length) = left.remove(left.iter().position(comes_next)?);
        bases = &bases[length as usize..];
        laid.push((name.to_owned(), length));
    }
    (!laid.is_empty()).then_some(laid)
}

fn misfit(genome: &Genome, width: u64) -> Error {
    let (name, length) = genome.contigs().next().unwrap_or_default();
    Error::input(format!(
        "the {width} columns of the alignment are not those of the reference or of training, \
         where {} has {length}",
        quote(name)
    ))
    .advise(
        "an alignment of variable sites alone, such as core.aln, has other columns for every set \
         of samples; use core.full.aln or core.vcf",
    )
}
