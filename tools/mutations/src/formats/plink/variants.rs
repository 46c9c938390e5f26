//! The variants of a `.bim` or `.pvar` file.

use std::path::Path;

use super::wrong_width;
use crate::error::{Error, Result};
use crate::formats::calls::{Site, TextSite};
use crate::text::{Lines, number, whole_number, words};
use crate::variant::{AlleleKind, is_bases};

pub(super) struct Entry<'a> {
    pub contig: &'a [u8],
    pub site: TextSite<'a>,
    /// A negative position marks a variant to leave out.
    pub is_excluded: bool,
    /// The site's alleles are in the other order than the genotypes have, since REF is unknown.
    pub is_turned: bool,
    has_header: bool,
}

impl Entry<'_> {
    /// Whether REF is only a guess, as far as the list can tell.
    pub fn is_provisional(&self) -> bool {
        !self.has_header || self.site.has_flag("PR")
    }
}

/// Where the columns are.
#[derive(Clone, Copy)]
struct Layout {
    /// ID, POS, REF and ALT.
    needed: [usize; 4],
    /// QUAL, FILTER and INFO.
    optional: [Option<usize>; 3],
    width: usize,
    has_header: bool,
}

impl Layout {
    /// The column of centimorgans may be left out.
    fn of_bim(fields: usize) -> Self {
        let width = if fields == 5 { 5 } else { 6 };
        Self {
            needed: [1, width - 3, width - 1, width - 2],
            optional: [None; 3],
            width,
            has_header: false,
        }
    }

    fn of_header(fields: &[&[u8]]) -> Result<Self> {
        let width = fields.iter().take_while(|&&name| name != b"FORMAT").count();
        let find = |name: &str| fields[..width].iter().position(|field| *field == name.as_bytes());
        let [Some(id), Some(position), Some(reference), Some(alternative)] =
            ["ID", "POS", "REF", "ALT"].map(find)
        else {
            return Err(Error::input("the header needs the columns POS, ID, REF and ALT"));
        };
        let optional = ["QUAL", "FILTER", "INFO"].map(find);
        Ok(Self {
            needed: [id, position, reference, alternative],
            optional,
            width,
            has_header: true,
        })
    }
}

/// Visits each variant, and counts them.
pub(super) fn for_each(
    path: &Path,
    longest: usize,
    mut visit: impl FnMut(&Entry<'_>) -> Result<()>,
) -> Result<usize> {
    let mut read = || {
        let (mut lines, mut layout, mut count) = (Lines::open(path, longest)?, None, 0);
        while let Some(line) = lines.next()? {
            let (fields, at) =
                (words(line.bytes).collect::<Vec<_>>(), |it: Error| it.at("line", line.number));
            if count == 0 && line.bytes.starts_with(b"#") {
                if fields[0] == b"#CHROM" {
                    layout = Some(Layout::of_header(&fields).map_err(at)?);
                }
                continue;
            }
            let layout = *layout.get_or_insert_with(|| Layout::of_bim(fields.len()));
            if fields.len() < layout.width || (fields.len() > layout.width && !layout.has_header) {
                return Err(at(wrong_width(line.bytes, fields.len(), layout.width)));
            }
            visit_fields(&fields, layout, &mut visit).map_err(at)?;
            count += 1;
        }
        Ok(count)
    };
    read().map_err(|error: Error| error.in_file(path))
}

fn visit_fields(
    fields: &[&[u8]],
    layout: Layout,
    visit: impl FnOnce(&Entry<'_>) -> Result<()>,
) -> Result<()> {
    let [id, written, first, second] = layout.needed.map(|column| fields[column]);
    let [quality, filter, info] =
        layout.optional.map(|column| column.map_or(&b"."[..], |at| fields[at]));
    let (contig, has_header) = (fields[0], layout.has_header);
    // PLINK writes 0 for an allele that it never saw.
    let [first, second] = [first, second].map(|allele| if allele == b"0" { b"." } else { allele });
    let is_turned = first == b"." && is_bases(second) && position(contig, written).is_some();
    let (reference, alternatives) = if is_turned { (second, first) } else { (first, second) };
    let position = position(contig, written);
    let mut site = TextSite {
        id,
        quality,
        filter,
        info,
        ..TextSite::new(position.unwrap_or(0), reference, alternatives)
    };
    let unnamed;
    if position.is_none() || !is_spelled(&site, has_header) {
        unnamed = [contig, written].join(&b':');
        site.marker = Some(if id == b"." { &unnamed } else { id });
    }
    let is_excluded = written.starts_with(b"-") && number(written).is_some_and(|it| it < 0.0);
    visit(&Entry { contig, site, is_excluded, is_turned, has_header })
}

/// Whether the alleles are bases. Arrays call them A and B, or I and D, which are no ambiguity codes.
pub(in crate::formats) fn is_spelled(site: &impl Site, allows_symbolic: bool) -> bool {
    let is_spelled = |allele: &[u8]| match AlleleKind::of(allele) {
        Ok(AlleleKind::Bases) => !allele.eq_ignore_ascii_case(site.reference()),
        Ok(AlleleKind::Symbolic | AlleleKind::Breakend) => allows_symbolic,
        kind => matches!(kind, Ok(AlleleKind::Placeholder)),
    };
    is_bases(site.reference()) && site.alternatives().all(is_spelled)
}

/// A marker's position, unless it is not mapped. R writes 100000 as `1e+05`.
pub(in crate::formats) fn position(contig: &[u8], written: &[u8]) -> Option<u64> {
    let spelled =
        || number(written).filter(|it| it.fract() == 0.0 && *it < 1e15).map(|it| it as u64);
    whole_number(written).or_else(spelled).filter(|&position| position > 0 && contig != b"0")
}
