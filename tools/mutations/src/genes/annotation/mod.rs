//! Genes, from GFF3, GTF or GenBank as the NCBI, Ensembl, Prokka and Bakta write them.
//!
//! A reader gives [`feature`]s, which are sorted into a [`family`] for each gene. Its [`products`]
//! are laid out on the reference, named, and given their genetic [`codes`].

mod codes;
mod family;
mod feature;
mod frame;
pub(super) mod genbank;
mod gff;
mod location;
mod products;

use std::collections::{HashMap, HashSet};
use std::path::Path;

use super::code::GeneticCode;
use super::gene::Gene;
use super::{Contig, Genome};
use crate::error::{Error, Result, quote, quote_some};
use crate::options::{ContigAlias, aliased};
use crate::text::Lines;
use feature::Track;
use products::Molecule;

const LONGEST_LINE: usize = 1 << 20;

/// A gene whose name and genetic code are still to be chosen.
struct Draft {
    gene: Gene,
    contig: usize,
    /// Best first.
    names: Vec<String>,
    stated_code: Option<GeneticCode>,
    /// It is written as the genes of eukaryotes and their viruses are.
    suggests_standard_code: bool,
}

/// Gives the contigs their genes. The first note says how many.
pub(super) fn read(
    path: &Path,
    aliases: &[ContigAlias],
    codes: &[String],
    genome: &mut Genome,
) -> Result<Vec<String>> {
    let given = codes::Given::parse(codes, aliases, &genome.contigs)?;
    let lines = Lines::open(path, LONGEST_LINE)?;
    let tracks =
        if genbank::recognises(path)? { genbank::tracks(lines) } else { gff::read(lines) }?;
    let (mut drafts, mut lost, mut first_lost) = (Vec::new(), 0, None);
    for mut track in tracks {
        family::imply_parents(&mut track.features);
        let contig = track.names.iter().find_map(|name| genome.place(aliased(aliases, name)));
        let misfits = match contig {
            Some(contig) => draft(&track, contig, &genome.contigs[contig], &mut drafts),
            None => family::families(&track.features).len(),
        };
        first_lost = first_lost.or((misfits > 0).then(|| track.names[0].clone()));
        lost += misfits + track.scattered;
        genome.written.extend(track.names);
    }
    if drafts.is_empty() {
        return Err(no_genes(first_lost, &genome.contigs));
    }
    choose_names(&mut drafts);
    let coding = drafts.iter().filter(|draft| draft.gene.code.is_some()).count();
    let mut count = format!("read {} genes, of which {coding} code for a protein", drafts.len());
    if lost > 0 {
        count += &format!("; left out {lost} that lie off the reference or on both strands");
    }
    let notes = codes::choose(&mut drafts, &genome.contigs, &given);
    drafts.into_iter().for_each(|draft| genome.contigs[draft.contig].genes.push(draft.gene));
    Ok([count].into_iter().chain(notes).collect())
}

/// Adds the genes of a track to `drafts`, and counts those that do not fit.
fn draft(track: &Track, place: usize, contig: &Contig, drafts: &mut Vec<Draft>) -> usize {
    let molecule = Molecule { sequence: &contig.sequence, is_circular: track.is_circular };
    let (mut misfits, mut seen) = (0, HashSet::new());
    let families = family::families(&track.features);
    let made: Vec<_> = families.iter().map(|family| molecule.products(family)).collect();
    let proteins = made.iter().flatten().map(|it| &it.gene).filter(|gene| gene.code.is_some());
    let mut starts: Vec<_> = proteins.map(|gene| (gene.reverse, gene.first())).collect();
    starts.sort_unstable();
    // An mRNA that is linked to no gene, and holds a protein, is no RNA gene of its own.
    let holds_protein = |gene: &Gene| {
        gene.spans().any(|(first, last)| {
            let next = starts.get(starts.partition_point(|&it| it < (gene.reverse, first)));
            next.is_some_and(|&it| it <= (gene.reverse, last))
        })
    };
    for (family, mut products) in families.iter().zip(made) {
        misfits += usize::from(products.is_empty());
        if family.root.is_messenger {
            products.retain(|it| it.gene.code.is_some() || !holds_protein(&it.gene));
        }
        let of_gene = family.root.all_names(&track.names[0]);
        for (number, mut product) in products.into_iter().enumerate() {
            product.gene.exceptions = exceptions(&product.gene, track, contig);
            let mut names = of_gene.clone();
            if number > 0 {
                names = product.line.all_names(&track.names[0]);
                names.retain(|name| !of_gene.contains(name));
                names.push(format!("{}_{}", of_gene[0], number + 1));
            }
            // Prokka gives a CDS two parents, a gene and an mRNA, that are not linked.
            if seen.insert((std::ptr::from_ref(product.line), product.gene.len())) {
                drafts.push(Draft {
                    gene: product.gene,
                    contig: place,
                    names,
                    stated_code: product.line.code,
                    suggests_standard_code: track.is_insdc || product.has_transcript,
                });
            }
        }
    }
    misfits
}

/// The inner stop codons of a gene for which the track gives an amino acid.
fn exceptions(gene: &Gene, track: &Track, contig: &Contig) -> Vec<(u64, char)> {
    let own = |&(lowest, letter): &(u64, char)| {
        let offset =
            gene.offsets(lowest).find(|offset| offset % 3 == 2 * u64::from(gene.reverse))?;
        let is_stop = GeneticCode::BACTERIAL.ends(gene.codon(offset / 3, &contig.sequence));
        (is_stop && offset / 3 + 1 < gene.len() / 3).then_some((offset / 3, letter))
    };
    track.exceptions.iter().filter(|_| gene.code.is_some()).filter_map(own).collect()
}

fn no_genes(contig: Option<String>, contigs: &[Contig]) -> Error {
    let Some(contig) = contig else { return Error::input("the file holds no genes") };
    let known = quote_some(contigs.iter().map(|contig| &contig.name));
    let alias = format!("{contig}={}", contigs.first().map_or("", |first| &first.name));
    Error::input(format!("no gene on contig {} fits the reference's {known}", quote(&contig)))
        .advise(format!("if only names differ, pass --contig-alias {alias}"))
}

/// Gives each gene the best of its names that no other gene prefers or has taken.
fn choose_names(drafts: &mut [Draft]) {
    let mut wanted = HashMap::<String, usize>::new();
    drafts.iter().for_each(|draft| *wanted.entry(draft.names[0].clone()).or_default() += 1);
    let mut taken = HashSet::new();
    for (number, Draft { gene, names, .. }) in drafts.iter_mut().enumerate() {
        let is_free = |name: &&String| {
            wanted.get(*name).is_none_or(|&count| count == usize::from(**name == names[0]))
                && !taken.contains(*name)
        };
        let free = names.iter().find(is_free).cloned();
        gene.name = free.unwrap_or_else(|| format!("{}#{number}", names[0]));
        taken.insert(gene.name.clone());
    }
}
