//! Catalogues of known mutations, matched to features by coordinates or by name.

use std::path::Path;

use super::{Annotator, Genome, Pooling};
use crate::error::{Error, Result, quote};
use crate::options::{ContigAlias, aliased};
use crate::sink::{Carrier, Sink, Stop};
use crate::table::{Cells, Columns, Row, Table};
use crate::text::utf8;
use crate::variant::{Variant, is_bases, position, site_of};

const AMINO_ACIDS: [(&str, &str); 22] = [
    ("Ala", "A"),
    ("Arg", "R"),
    ("Asn", "N"),
    ("Asp", "D"),
    ("Cys", "C"),
    ("Gln", "Q"),
    ("Glu", "E"),
    ("Gly", "G"),
    ("His", "H"),
    ("Ile", "I"),
    ("Leu", "L"),
    ("Lys", "K"),
    ("Met", "M"),
    ("Phe", "F"),
    ("Pro", "P"),
    ("Ser", "S"),
    ("Thr", "T"),
    ("Trp", "W"),
    ("Tyr", "Y"),
    ("Val", "V"),
    ("Ter", "*"),
    ("!", "*"),
];

struct Layout {
    contig: Option<usize>,
    /// The position, REF and ALT.
    site: Option<[usize; 3]>,
    gene: Option<usize>,
    name: Option<usize>,
    drug: Option<usize>,
    grade: Option<usize>,
}

impl Layout {
    fn of(columns: &Columns) -> Option<Self> {
        let site = || {
            Some([
                columns.find(&["position", "pos"])?,
                columns.find(&["ref", "reference", "referencenucleotide"])?,
                columns.find(&["alt", "alternative", "alternativenucleotide"])?,
            ])
        };
        let layout = Self {
            contig: columns.find(&["contig", "chrom", "chromosome", "chr"]),
            site: site(),
            gene: columns.find(&["gene", "genename", "genesymbol", "locus"]),
            name: columns.find(&["variant", "mutation", "change", "feature"]),
            drug: columns.find(&["drug", "antibiotic", "phenotype"]),
            grade: columns.find(&[
                "confidence",
                "finalconfidencegrading",
                "prediction",
                "grade",
                "label",
            ]),
        };
        (layout.site.is_some() || layout.name.is_some()).then_some(layout)
    }
}

/// Calls `visit` with each key that a catalogue lists, and the text that marks it, such as
/// `RIF: resistant`. A feature is in the catalogue if one of its [`catalogue_keys`] is.
///
/// The file is a table with `position`, `ref` and `alt`, or with names in `variant` or `mutation`.
/// `genome` and `aliases` must be those that the features were converted with.
pub fn read_catalogue(
    path: &Path,
    genome: Option<&Genome>,
    aliases: &[ContigAlias],
    mut visit: impl FnMut(&str, &str) -> Result<(), Stop>,
) -> Result<()> {
    let mut read = || {
        let (table, layout) = Table::open(path, 1 << 22, Layout::of)?.ok_or_else(|| {
            Error::input("a catalogue needs the columns position, ref and alt, or a column variant")
        })?;
        table.for_each(|row| {
            let parts = [layout.drug, layout.grade].into_iter().filter_map(|it| row.value(it));
            let mark = parts.map(String::from_utf8_lossy).collect::<Vec<_>>().join(": ");
            let mark = if mark.is_empty() { "listed" } else { &mark };
            let mut keys = Keys(by_name(row, &layout)?.into_iter().collect());
            by_coordinates(row, &layout, genome, aliases, &mut keys)?;
            Ok(keys.0.iter().try_for_each(|key| visit(key, mark))?)
        })
    };
    read().map_err(|error: Error| error.in_file(path))
}

/// The keys under which [`read_catalogue`] may list a feature.
pub fn catalogue_keys(feature: &str) -> Vec<String> {
    match (site_of(feature), feature.split_once(' ')) {
        // A catalogue for one chromosome often leaves the contig out.
        (Some((contig, _)), _) => vec![feature.to_owned(), feature[contig.len()..].to_owned()],
        (_, Some((gene, change))) => vec![format!("{gene} {}", short_form(change))],
        _ => vec![feature.to_owned()],
    }
}

fn by_name(row: &Row, layout: &Layout) -> Result<Option<String>> {
    let Some(name) = row.value(layout.name).map(utf8).transpose()? else { return Ok(None) };
    let split = match row.value(layout.gene).map(utf8).transpose()? {
        _ if site_of(name).is_some() => None,
        Some(gene) => {
            let own = name.strip_prefix(gene).and_then(|rest| rest.strip_prefix(['_', '@', ' ']));
            Some((gene, own.unwrap_or(name)))
        }
        None => name.split_once(['@', ' ']).or_else(|| {
            let joint = ["_p.", "_c.", "_n."].iter().find_map(|mark| name.find(mark));
            joint.or(name.rfind('_')).map(|joint| (&name[..joint], &name[joint + 1..]))
        }),
    };
    Ok(Some(
        split.map_or(name.to_owned(), |(gene, change)| format!("{gene} {}", short_form(change))),
    ))
}

fn by_coordinates(
    row: &Row,
    layout: &Layout,
    genome: Option<&Genome>,
    aliases: &[ContigAlias],
    keys: &mut Keys,
) -> Result<()> {
    let cells = layout.site.map_or([None; 3], |site| site.map(|column| row.value(column)));
    let [Some(at), Some(reference), Some(alternative)] = cells else { return Ok(()) };
    if let Some(odd) = [reference, alternative].into_iter().find(|allele| !is_bases(allele)) {
        return Err(Error::input(format!("the allele {} is not made of bases", quote(odd))));
    }
    let variant = Variant { position: saved_position(at)?, reference, alternative }.trimmed(1);
    let name = aliased(aliases, utf8(row.cell(layout.contig))?);
    let contig = genome.and_then(|genome| match name {
        "" => genome.contigs.iter().max_by_key(|contig| contig.len()),
        name => genome.contig(name),
    });
    let Some(contig) = contig else {
        let mut key = String::new();
        variant.write_name(name, &mut key);
        keys.0.push(key);
        return Ok(());
    };
    // A longer spelling of a named change often brings other changes along, which it does not grade.
    let is_simple = variant.trimmed(0).reference.is_empty()
        || variant.trimmed(0).alternative.is_empty()
        || variant.reference.len() + variant.alternative.len() == 2;
    if is_simple || keys.0.is_empty() || contig.genes.is_empty() {
        let mut annotator = Annotator::new(contig, Pooling::Off);
        annotator.variant(variant, &[Carrier { sample: 0, value: 1.0, mixed: false }], keys)?;
        annotator.flush(keys)?;
        // The catalogue may know the gene by another name than the annotation does.
        if let [listed, found] = &keys.0[..]
            && let Some((gene, _)) = found.split_once(' ').filter(|_| listed.ends_with(" LoF"))
        {
            keys.0.push(format!("{gene} LoF"));
        }
    }
    Ok(())
}

/// A position as a spreadsheet or pandas may have saved it: `761,155`, `761155.0` or `7.61155E+05`.
fn saved_position(cell: &[u8]) -> Result<u64> {
    position(cell).or_else(|error| {
        let text = utf8(cell)?;
        let groups: Vec<_> = text.split([',', '.', ' ', '\'', '\u{a0}', '\u{202f}']).collect();
        let is_grouped = groups[0].len() <= 3 && groups[1..].iter().all(|group| group.len() == 3);
        let digits = match (text.split_once(['E', 'e']), &groups[..]) {
            // With fewer digits than the exponent needs, the position was rounded.
            (Some((mantissa, exponent)), [first, _]) if first.len() == 1 => {
                let is_exact = exponent.parse() == Ok(mantissa.len().saturating_sub(2));
                is_exact.then(|| mantissa.replace(['.', ','], ""))
            }
            (None, [whole, "0" | "00"]) => Some((*whole).to_owned()),
            (None, [_, "000"]) if text.contains('.') => None,
            (None, _) => is_grouped.then(|| groups.concat()),
            _ => None,
        };
        digits.and_then(|digits| position(digits.as_bytes()).ok()).ok_or(error)
    })
}

/// HGVS and CRyPTIC substitutions in this crate's notation. Anything else stays as it is.
fn short_form(change: &str) -> String {
    let bases = change.strip_prefix("c.").or(change.strip_prefix("n."));
    if let Some((site, new)) = bases.and_then(|bases| bases.split_once('>'))
        && let Some((position, old)) = site.split_at_checked(site.len().saturating_sub(1))
    {
        return format!("{old}{position}{new}").to_ascii_lowercase();
    }
    let protein = change.strip_prefix("p.").unwrap_or(change);
    AMINO_ACIDS.iter().fold(protein.to_owned(), |text, (long, short)| {
        if text.contains(long) { text.replace(long, short) } else { text }
    })
}

struct Keys(Vec<String>);

impl Sink for Keys {
    fn sample(&mut self, _: u32, _: &str) -> Result<(), Stop> {
        Ok(())
    }

    fn feature(&mut self, name: &str, _: &[Carrier]) -> Result<(), Stop> {
        self.0.push(name.to_owned());
        Ok(())
    }
}
