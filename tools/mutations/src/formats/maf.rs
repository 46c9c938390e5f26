//! Mutation Annotation Format: a table with one mutation of one tumour on each line.

use std::path::Path;

use super::read_by_sample;
use crate::emitter::Emitter;
use crate::error::{Error, Result, quote};
use crate::sink::Carrier;
use crate::summary::Fate;
use crate::table::{Cells, Columns, Row, Table};
use crate::text::utf8;
use crate::variant::{Variant, is_bases, position};

const NEEDED: [&str; 5] = [
    "Tumor_Sample_Barcode",
    "Chromosome",
    "Start_Position",
    "Reference_Allele",
    "Tumor_Seq_Allele2",
];

fn needed(columns: &Columns) -> [Option<usize>; 5] {
    NEEDED.map(|name| columns.find(&[&name.replace('_', "").to_ascii_lowercase()]))
}

/// Lenient, so that a MAF that lacks a column is told so and is not read as some other table.
pub(super) fn recognises(columns: &Columns) -> bool {
    let found = needed(columns);
    found.iter().flatten().count() >= 3 && found[3..].iter().any(Option::is_some)
}

struct Layout {
    sample: usize,
    contig: usize,
    start: usize,
    reference: usize,
    second_allele: usize,
    first_allele: Option<usize>,
    filter: Option<usize>,
    gene: Option<usize>,
    protein_change: Option<usize>,
    class: Option<usize>,
}

impl Layout {
    fn of(columns: &Columns) -> Result<Self> {
        let found = needed(columns);
        let column = |place: usize| {
            let lacks = || Error::input(format!("the MAF has no column {}", NEEDED[place]));
            found[place].ok_or_else(lacks)
        };
        Ok(Self {
            sample: column(0)?,
            contig: column(1)?,
            start: column(2)?,
            reference: column(3)?,
            second_allele: column(4)?,
            first_allele: columns.find(&["tumorseqallele1"]),
            filter: columns.find(&["filter"]),
            gene: columns.find(&["hugosymbol"]),
            protein_change: columns.find(&["hgvspshort", "proteinchange", "aminoacidchange"]),
            class: columns.find(&["variantclassification"]),
        })
    }
}

pub(super) fn read(path: &Path, longest: usize, out: &mut Emitter<'_>) -> Result<()> {
    let found = Table::open(path, longest, |it| recognises(it).then(|| Layout::of(it)))?;
    let (table, layout) = found.ok_or_else(|| Error::input("the MAF has no header"))?;
    let layout = layout?;
    read_by_sample(table, layout.sample, out, |row, out| record(row, &layout, out))
}

fn record(row: &Row, layout: &Layout, out: &mut Emitter<'_>) -> Result<Fate> {
    // TCGA joins codes with commas.
    let codes =
        row.value(layout.filter).unwrap_or_default().split(|byte| matches!(byte, b';' | b','));
    if !out.passes(codes.map(<[u8]>::trim_ascii))? {
        return Ok(Fate::Filtered);
    }
    // Allele 1 is no dependable guide to zygosity, so every mutation counts once.
    let carriers = [Carrier { sample: 0, value: 1.0, mixed: false }];
    let Some(start) = row.value(layout.start) else {
        let change = row.value(layout.protein_change).or(row.value(layout.class));
        let gene = row.value(layout.gene).filter(|gene| !gene.eq_ignore_ascii_case(b"unknown"));
        let Some((gene, change)) = gene.zip(change) else { return Ok(Fate::Unplaced) };
        out.feature(&format!("{} {}", utf8(gene)?, utf8(change)?), &carriers)?;
        return Ok(Fate::Kept);
    };
    let start = position(start.strip_suffix(b".0").unwrap_or(start))?;
    let reference = allele(row.cell(layout.reference))?;
    let mut alternative = allele(row.cell(layout.second_allele))?;
    if alternative.eq_ignore_ascii_case(reference) {
        alternative = row.value(layout.first_allele).map_or(Ok(reference), allele)?;
    }
    out.move_to(row.cell(layout.contig), start)?;
    // An insertion starts at the base before it.
    let position = start + u64::from(reference.is_empty());
    let variant = Variant { position, reference, alternative }.trimmed(0);
    Ok(if out.variant(variant, &carriers)? { Fate::Kept } else { Fate::NoAllele })
}

fn allele(cell: &[u8]) -> Result<&[u8]> {
    match cell {
        b"-" => Ok(b""),
        bases if is_bases(bases) => Ok(bases),
        _ => Err(Error::input(format!("the allele {} is neither bases nor `-`", quote(cell)))),
    }
}
