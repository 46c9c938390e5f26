//! From a feature's name back to its place in the genome.

use std::collections::HashMap;

use super::gene::Gene;
use super::{Contig, Genome};
use crate::variant::site_of;

/// Where a feature lies.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Locus {
    /// Its contig.
    pub contig: String,
    /// From 1. For an amino acid it is the first base of the codon, and for a pool that of the gene.
    pub position: u64,
    /// The gene that it is named after or lies in.
    pub gene: Option<String>,
}

/// Finds features by their names.
#[derive(Debug)]
pub struct Locator<'a> {
    genome: Option<&'a Genome>,
    genes: HashMap<&'a str, (&'a Contig, &'a Gene)>,
}

impl<'a> Locator<'a> {
    /// Without a genome, only names of the form `contig:position:REF:ALT` are found.
    pub fn new(genome: Option<&'a Genome>) -> Self {
        let contigs = genome.into_iter().flat_map(|genome| &genome.contigs);
        let genes =
            contigs.flat_map(|it| it.genes.iter().map(move |gene| (&*gene.name, (it, gene))));
        Self { genome, genes: genes.collect() }
    }

    /// Where the feature with this name lies, if its name says so.
    pub fn locate(&self, name: &str) -> Option<Locus> {
        // Millions of names that are plain numbers come through here.
        if !name.bytes().any(|byte| byte == b':' || byte == b' ') {
            return None;
        }
        if let Some((contig, position)) = site_of(name) {
            let known = self.genome.and_then(|genome| genome.contig(contig));
            let gene = known.and_then(|contig| contig.genes_within(position, position).next());
            let gene = gene.map(|gene| gene.name.clone());
            return Some(Locus { contig: contig.to_owned(), position, gene });
        }
        let (gene, label) = name.split_once(' ')?;
        let &(contig, gene) = self.genes.get(gene)?;
        let position = position_of(gene, label, 0).or(gene.position(0))?;
        Some(Locus { contig: contig.name.clone(), position, gene: Some(gene.name.clone()) })
    }

    /// The bases at which a sample must be called to show the feature: a codon's three, or else
    /// its first. A pool has none.
    pub fn bases(&self, name: &str) -> Vec<(String, u64)> {
        if let Some((contig, position)) = site_of(name) {
            return vec![(contig.to_owned(), position)];
        }
        let named =
            name.split_once(' ').and_then(|(gene, label)| Some((self.genes.get(gene)?, label)));
        let Some((&(contig, gene), label)) = named else { return Vec::new() };
        let bases = (0..if is_amino_acid(label) { 3 } else { 1 })
            .filter_map(|base| position_of(gene, label, base));
        bases.map(|position| (contig.name.clone(), position)).collect()
    }

    /// The gene that a feature is named after, unless the change is silent.
    pub fn changed_gene(&self, name: &str) -> Option<&'a str> {
        let (gene, label) = name.split_once(' ')?;
        let (_, gene) = self.genes.get(gene)?;
        let is_base = |letter: char| "acgt".contains(letter);
        let between = label.strip_prefix(is_base).and_then(|rest| rest.strip_suffix(is_base));
        let is_silent =
            gene.code.is_some() && between.is_some_and(|place| place.parse::<u32>().is_ok());
        (!is_silent).then_some(&gene.name)
    }
}

fn is_amino_acid(label: &str) -> bool {
    label.starts_with(|first: char| first.is_ascii_uppercase() || first == '*')
}

/// `base` counts within a codon.
fn position_of(gene: &Gene, label: &str, base: u64) -> Option<u64> {
    let is_numeric = |character: char| character.is_ascii_digit() || character == '-';
    let number: i32 = label.split(|it| !is_numeric(it)).find(|it| !it.is_empty())?.parse().ok()?;
    let steps = u64::from(number.unsigned_abs());
    match (number, gene.reverse) {
        (..0, true) => Some(gene.last() + steps),
        (..0, false) => gene.first().checked_sub(steps),
        _ => gene.position(steps.checked_sub(1)? * if is_amino_acid(label) { 3 } else { 1 } + base),
    }
}
