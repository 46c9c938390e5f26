//! Chooses each protein's genetic code: as the user or the file gives it, or else by a guess.

use std::collections::BTreeMap;

use super::frame::Frame;
use super::{Contig, Draft};
use crate::error::{Error, Result, quote, quote_some};
use crate::genes::code::GeneticCode;
use crate::options::{ContigAlias, aliased};

/// By chance, one codon in 32 is GTG or TTG. Genes of bacteria start with them more often.
const CHANCE_OF_BACTERIAL_START: usize = 32;
/// A code is doubted if it breaks one gene in this many. Real genomes have few internal stops.
const BROKEN_ONE_IN: usize = 4;
/// One or two genes with an internal stop are more likely broken than read by another code.
const FEWEST_WITNESSES: usize = 3;
/// So many codons would hold an AGA or an AGG, unless those are stops.
const TELLING_CODONS: usize = 1000;

/// The values of `--genetic-code`.
#[derive(Default)]
pub(super) struct Given {
    general: Option<GeneticCode>,
    by_contig: BTreeMap<String, GeneticCode>,
}

impl Given {
    pub fn parse(values: &[String], aliases: &[ContigAlias], contigs: &[Contig]) -> Result<Self> {
        let mut given = Self::default();
        for value in values {
            let (contig, number) = value.rsplit_once('=').unwrap_or(("", value));
            let code = GeneticCode::parse("--genetic-code", number.trim().as_bytes());
            let (contig, code) = (aliased(aliases, contig.trim()), code.map_err(Error::usage)?);
            if contig.is_empty() {
                given.general = Some(code);
            } else if let Some(known) = contigs.iter().find(|known| known.is_called(contig)) {
                given.by_contig.insert(known.name.clone(), code);
            } else {
                let (contig, known) =
                    (quote(contig), quote_some(contigs.iter().map(|it| &it.name)));
                let cause = format!("--genetic-code names {contig}, but the reference has {known}");
                return Err(Error::usage(cause));
            }
        }
        Ok(given)
    }
}

struct Protein<'a> {
    draft: &'a mut Draft,
    frame: Frame,
}

/// Sets the code of every protein, and gives notes on guesses and on internal stops.
pub(super) fn choose(drafts: &mut [Draft], contigs: &[Contig], given: &Given) -> Vec<String> {
    let (mut known, mut open, mut notes) = (Vec::new(), Vec::new(), Vec::new());
    let mut overruled = 0;
    for draft in drafts.iter_mut().filter(|draft| draft.gene.code.is_some()) {
        let contig = &contigs[draft.contig];
        let frame = Frame::of(&draft.gene, &contig.sequence);
        let own = given.by_contig.get(&contig.name).copied();
        let code = own.or(draft.stated_code).or(given.general);
        overruled += usize::from(own.is_none() && given.general.is_some() && code != given.general);
        draft.gene.code = code;
        if code.is_some() { &mut known } else { &mut open }.push(Protein { draft, frame });
    }
    if overruled > 0 {
        notes.push(format!(
            "--genetic-code had no effect on {overruled} gene(s) whose transl_table names another; \
             --genetic-code CONTIG=N overrules the file"
        ));
    }
    if !open.is_empty() {
        guess(&mut open, contigs, &mut notes);
    }
    let is_broken =
        |it: &&Protein<'_>| it.draft.gene.code.is_some_and(|code| it.frame.has_internal_stop(code));
    let broken: Vec<_> = known.iter().chain(&open).filter(is_broken).collect();
    if !broken.is_empty() {
        notes.push(format!(
            "{} gene(s) have a stop codon within them ({}); unless they are broken genes, \
             check the reference, or give --genetic-code (4 reads TGA as tryptophan)",
            broken.len(),
            quote_some(broken.iter().map(|it| &it.draft.gene.name)),
        ));
    }
    notes
}

fn guess(proteins: &mut [Protein<'_>], contigs: &[Contig], notes: &mut Vec<String>) {
    let starts_otherwise = proteins.iter().filter(|it| matches!(&it.frame.first, b"GTG" | b"TTG"));
    let is_bacterial = starts_otherwise.count() * CHANCE_OF_BACTERIAL_START > proteins.len()
        || !proteins.iter().any(|protein| protein.draft.suggests_standard_code);
    let usual = if is_bacterial { GeneticCode::BACTERIAL } else { GeneticCode::STANDARD };
    let (code, why) = better_code(proteins, usual).unwrap_or((usual, String::new()));
    notes.push(format!(
        "{} gene(s) name no genetic code, so code {code} was guessed{why}; --genetic-code N \
         gives another",
        proteins.len()
    ));
    proteins.sort_by_key(|protein| protein.draft.contig);
    for own in proteins.chunk_by_mut(|one, other| one.draft.contig == other.draft.contig) {
        let better = better_code(own, code);
        own.iter_mut()
            .for_each(|it| it.draft.gene.code = Some(better.as_ref().map_or(code, |it| it.0)));
        if let Some((code, why)) = better {
            let name = &contigs[own[0].draft.contig].name;
            notes.push(format!(
                "for contig {}, code {code} was guessed{why}; --genetic-code {name}=N gives another",
                quote(name)
            ));
        }
    }
}

/// A code that mends nearly all the genes that `usual` breaks, if those are many, and the reason.
fn better_code(proteins: &[Protein<'_>], usual: GeneticCode) -> Option<(GeneticCode, String)> {
    let frames = || proteins.iter().map(|protein| &protein.frame);
    let broken = |code| frames().filter(|frame| frame.has_internal_stop(code)).count();
    let before = broken(usual);
    if before < FEWEST_WITNESSES || before * BROKEN_ONE_IN < proteins.len() {
        return None;
    }
    // A gene that ended in a stop must still do so.
    let unended = |code: GeneticCode| {
        frames().filter(|it| usual.ends(it.last) && !code.ends(it.last)).count()
    };
    let fits = |&code: &GeneticCode| (broken(code) + unended(code)) * 10 <= before;
    let is_telling = frames().map(|frame| frame.codons).sum::<usize>() >= TELLING_CODONS;
    let likeliest = is_telling.then_some(GeneticCode::VERTEBRATE_MITOCHONDRIAL);
    let order = likeliest.into_iter().chain([GeneticCode::MYCOPLASMA]).chain(GeneticCode::all());
    // Codes without a sure stop would fit any sequence.
    let mut fitting = order.filter(fits).filter(|code| code.stops_among(u64::MAX));
    let code = fitting.next()?;
    let mut others: Vec<_> = fitting.filter(|&other| other != code).collect();
    others.sort_unstable();
    others.dedup();
    let mut why = format!(", since code {usual} puts a stop within {before} of the genes");
    if !others.is_empty() {
        let others: Vec<_> = others.iter().map(GeneticCode::to_string).collect();
        why += &format!(" (codes {} fit too)", others.join(", "));
    }
    Some((code, why))
}
