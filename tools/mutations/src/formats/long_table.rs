//! Tables with a sample, a gene and a mutation on each line, as CRyPTIC and TB-Profiler write.

use std::path::Path;

use super::read_by_sample;
use crate::emitter::Emitter;
use crate::error::{Error, Result, quote};
use crate::summary::Fate;
use crate::table::{Cells, Columns, Row, Table};
use crate::text::{number, utf8};

const SAMPLE: [&str; 11] = [
    "uniqueid",
    "sample",
    "sampleid",
    "samplename",
    "isolate",
    "isolateid",
    "strain",
    "enarunaccession",
    "runaccession",
    "accession",
    "id",
];
/// The share of a mixed call whose table gives none, as for a genotype of 0/1.
const EVEN_SHARE: f32 = 0.5;

struct Layout {
    sample: usize,
    gene: usize,
    mutation: usize,
    minor_mutation: Option<usize>,
    is_minor: Option<usize>,
    is_null: Option<usize>,
    share: Option<usize>,
}

impl Layout {
    fn of(columns: &Columns) -> Option<Self> {
        Some(Self {
            sample: columns.find(&SAMPLE)?,
            gene: columns.find(&["gene", "genename"])?,
            mutation: columns.find(&["mutation", "change"])?,
            minor_mutation: columns.find(&["minormutation"]),
            is_minor: columns.find(&["isminorallele", "isminor"]),
            is_null: columns.find(&["isnull"]),
            share: columns.find(&["frs"]),
        })
    }
}

pub(super) fn recognises(columns: &Columns) -> bool {
    Layout::of(columns).is_some()
}

pub(super) fn read(path: &Path, longest: usize, out: &mut Emitter<'_>) -> Result<()> {
    let found = Table::open(path, longest, Layout::of)?;
    let (table, layout) = found.ok_or_else(|| Error::input("the table has no header"))?;
    read_by_sample(table, layout.sample, out, |row, out| record(row, &layout, out))
}

fn record(row: &Row, layout: &Layout, out: &mut Emitter<'_>) -> Result<Fate> {
    if layout.mutation >= row.len() {
        return Err(Error::input("the row ends before the column of mutations"));
    }
    // A line with no mutation still gives its sample a row.
    let Some(written) = row.value(layout.mutation) else { return Ok(Fate::Reference) };
    let written = utf8(written)?;
    if let Some(gene) = row.value(layout.gene) {
        return mutation(utf8(gene)?, written, row, layout, out);
    }
    // A rule over several mutations, `gene@mutation&gene@mutation`, in which `^` means absence.
    let mut fate = Fate::Unplaced;
    let parts = written.split('&').filter(|part| !part.starts_with('^'));
    for (gene, written) in parts.filter_map(|part| part.split_once('@')) {
        fate = fate.min(mutation(gene, written, row, layout, out)?);
    }
    Ok(fate)
}

fn mutation(
    gene: &str,
    written: &str,
    row: &Row,
    layout: &Layout,
    out: &mut Emitter<'_>,
) -> Result<Fate> {
    let is_set =
        |column| [&b"true"[..], b"1"].iter().any(|it| row.cell(column).eq_ignore_ascii_case(it));
    let (change, support) = without_support(written);
    let is_mixed = support.is_some()
        || ends_in(change, 'z')
        || change.ends_with("_minorindel")
        || is_set(layout.is_minor);
    let is_null = ends_in(change, 'x') || is_set(layout.is_null);
    if is_null || (is_mixed && out.count_mixed()) {
        let marked = out.count_missing(0)?;
        out.feature(&format!("{gene} {change}"), marked.as_slice())?;
        return Ok(Fate::Missing);
    }
    let (mut change, mut share) = (change, 1.0);
    if is_mixed {
        change = row.value(layout.minor_mutation).map_or(Ok(change), utf8)?;
        let stated = row.value(layout.share).map(read_share).transpose()?;
        share = stated.or(support.filter(|&support| support < 1.0)).unwrap_or(EVEN_SHARE);
    }
    let carrier = out.carrier(0, 1.0, Some(share).filter(|&share| share < 1.0));
    out.feature(&format!("{gene} {change}"), carrier.as_slice())?;
    Ok(if carrier.is_some() { Fate::Kept } else { Fate::Reference })
}

/// Splits off the reads, or their share, that follow a minor allele as in `c492t:11`.
fn without_support(written: &str) -> (&str, Option<f32>) {
    let split = written.rsplit_once(':').and_then(|(change, support)| {
        Some((change, Some(support.parse().ok().filter(|support: &f32| *support >= 0.0)?)))
    });
    split.unwrap_or((written, None))
}

/// Whether a position is followed by `code` alone. In HGVS an X is a stop, not a null call.
fn ends_in(change: &str, code: char) -> bool {
    let rest = change.strip_suffix([code, code.to_ascii_uppercase()]);
    rest.is_some_and(|rest| {
        rest.ends_with(|last: char| last.is_ascii_digit()) && !rest.contains('.')
    })
}

fn read_share(cell: &[u8]) -> Result<f32> {
    let pointed: Vec<_> = cell.iter().map(|&byte| if byte == b',' { b'.' } else { byte }).collect();
    let share = number(&pointed).filter(|share| (0.0..=1.0).contains(share));
    let fault = || Error::input(format!("FRS {} is not a number from 0 to 1", quote(cell)));
    share.map(|share| share as f32).ok_or_else(fault)
}
