//! PLINK's binary genotypes: a `.bed` or `.pgen` file, with its variants and samples beside it.

mod bed;
mod pgen;
mod samples;
mod variants;

use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};

use super::Format;
use super::calls::{Calls, Order, Site};
use crate::emitter::{Emitter, marker_name};
use crate::error::{Error, Result, quote};
use crate::sink::TakeId;
use crate::summary::Fate;
use crate::text::utf8;
use crate::variant::{Variant, is_bases};
use bed::Bed;
use pgen::Pgen;
pub(super) use pgen::has_sure_references;
use variants::Entry;
pub(super) use variants::{is_spelled, position};

const MAGIC: [u8; 2] = [0x6c, 0x1b];
/// Stands for an allele or a dosage that is not known.
const UNKNOWN: u16 = u16::MAX;

/// A binary file with a wrong start counts too, so that it is refused for that reason.
pub(super) fn format(path: &Path, start: &[u8]) -> Option<Format> {
    let is_binary =
        || start.iter().any(|byte| !byte.is_ascii_graphic() && !byte.is_ascii_whitespace());
    match (path.extension().and_then(|ending| ending.to_str()), start.strip_prefix(&MAGIC)) {
        (Some("bed"), rest) if rest.is_some() || is_binary() => Some(Format::Plink),
        (Some("pgen"), rest) if rest.is_some() || is_binary() => Some(Format::Pgen),
        (_, Some([2..=u8::MAX, ..])) => Some(Format::Pgen),
        (_, rest) => rest.map(|_| Format::Plink),
    }
}

/// The calls of one variant.
#[derive(Default)]
struct Genotypes {
    /// The two alleles of each sample, where 0 is REF or PLINK 1's allele 2.
    pairs: Vec<[u16; 2]>,
    /// For each sample, or empty.
    dosages: Vec<u16>,
    /// Whether REF is only a guess, if the genotype file says.
    is_provisional: Option<bool>,
}

enum Source {
    Bed(Bed),
    Pgen(Box<Pgen>),
}

pub(super) fn samples(path: &Path, format: Format, longest: usize) -> Result<Vec<String>> {
    open(path, format)?;
    samples::read(&beside(path, format, ["fam", "psam"])?, longest)
}

pub(super) fn read(
    path: &Path,
    format: Format,
    longest: usize,
    out: &mut Emitter<'_>,
) -> Result<()> {
    out.contigs.may_be_numbered = true;
    let samples = samples(path, format, longest)?.len();
    let list = beside(path, format, ["bim", "pvar"])?;
    let mut survey = OrderSurvey::default();
    let variants = variants::for_each(&list, longest, |entry| survey.add(entry, out))?;
    let mut source = match open(path, format)? {
        (file, mode @ (0 | 1)) => Source::Bed(Bed::new(file, mode == 1, samples, variants)?),
        (_, mode) => Source::Pgen(Box::new(Pgen::open(path, mode, samples, variants, longest)?)),
    };
    let (mut genotypes, mut calls) = (Genotypes::default(), Calls::new(samples));
    let read = |entry: &Entry<'_>| {
        match &mut source {
            Source::Bed(bed) => bed.read(&mut genotypes),
            Source::Pgen(pgen) => pgen.read(entry.site.alternatives().count(), &mut genotypes),
        }
        .map_err(|error| error.in_file(path))?;
        let is_provisional = genotypes.is_provisional.unwrap_or(entry.is_provisional());
        let order = if is_provisional { survey.order(entry, &genotypes) } else { Order::Stated };
        let fate = record(entry, &genotypes, order, &mut calls, out)?;
        out.summary.count(fate);
        Ok(())
    };
    variants::for_each(&list, longest, read).map(drop)
}

/// Either allele of a variant may come to be counted, so both are named.
pub(crate) fn read_ids(
    path: &Path,
    format: Format,
    longest: usize,
    out: &mut Emitter<'_>,
    take: &mut TakeId<'_>,
) -> Result<()> {
    out.contigs.may_be_numbered = true;
    let mut name = String::new();
    let visit = |entry: &Entry<'_>| {
        let site = &entry.site;
        if site.id == b"." || entry.is_excluded {
            return Ok(());
        } else if site.marker.is_none() {
            out.move_to(entry.contig, site.position)?;
        }
        let both_ways = |other| [[site.reference, other], [other, site.reference]];
        for [reference, alternative] in site.alternatives().flat_map(both_ways) {
            let (id, allele) = (utf8(site.id)?, utf8(alternative)?);
            let variant = Variant { position: site.position, reference, alternative };
            match (site.marker, out.reference()) {
                (Some(marker), _) => take(&marker_name(marker, alternative)?, id, allele)?,
                _ if !is_bases(reference) || !is_bases(alternative) => {}
                (_, Some(contig)) if !contig.holds(site.position, reference) => {}
                (_, Some(_)) => {
                    out.names_of(variant)?.iter().try_for_each(|name| take(name, id, allele))?
                }
                (_, None) => {
                    variant.trimmed(1).write_name(out.contigs.name(), &mut name);
                    take(&name, id, allele)?;
                }
            }
        }
        Ok(())
    };
    variants::for_each(&beside(path, format, ["bim", "pvar"])?, longest, visit).map(drop)
}

fn record(
    entry: &Entry<'_>,
    genotypes: &Genotypes,
    order: Order,
    calls: &mut Calls,
    out: &mut Emitter<'_>,
) -> Result<Fate> {
    let site = &entry.site;
    match site.marker {
        _ if entry.is_excluded => return out.poll().map(|()| Fate::Excluded),
        Some(_) => out.poll()?,
        None => out.move_to(entry.contig, site.position)?,
    }
    calls.start(site, order, out)?;
    let is_plain = genotypes.dosages.is_empty() && !entry.is_turned;
    let left = if is_plain { calls.add_pairs(&genotypes.pairs, out) } else { None };
    for sample in left.unwrap_or_else(|| Vec::from_iter(0..genotypes.pairs.len())) {
        let pair = genotypes.pairs[sample];
        let mut genotype = pair.map(|allele| (allele != UNKNOWN).then_some(usize::from(allele)));
        let mut dosage = genotypes.dosages.get(sample).and_then(|&units| pgen::dosage(units));
        if entry.is_turned {
            genotype = genotype.map(|allele| allele.map(|allele| allele ^ 1));
            dosage = dosage.map(|dosage| 2.0 - dosage);
        }
        calls.add(sample, &genotype, &dosage, site, out)?;
    }
    calls.finish(site, out)
}

/// How often a file's guess at REF is wrong, at the sites where the reference can tell.
#[derive(Default)]
struct OrderSurvey {
    settled: u64,
    swapped: u64,
}

impl OrderSurvey {
    fn add(&mut self, entry: &Entry<'_>, out: &mut Emitter<'_>) -> Result<()> {
        let site = &entry.site;
        if site.marker.is_some() || out.genome().is_none() {
            return out.poll();
        }
        out.move_to(entry.contig, site.position)?;
        let fits =
            |allele| out.reference().is_some_and(|contig| contig.holds(site.position, allele));
        let (kept, swapped) = (fits(site.reference), site.alternatives().any(fits));
        self.settled += u64::from(kept != swapped);
        self.swapped += u64::from(swapped && !kept);
        Ok(())
    }

    /// Deletions outnumber the insertions that look like them, so the order is trusted only if,
    /// by the rule of succession, it is wrong at less than a quarter of the sites. An order that is
    /// never wrong, and takes the rarer allele for REF, did not come from their frequencies.
    fn order(&self, entry: &Entry<'_>, genotypes: &Genotypes) -> Order {
        let copies =
            |allele| genotypes.pairs.as_flattened().iter().filter(|&&it| it == allele).count();
        let site = &entry.site;
        let is_deliberate = || {
            self.swapped == 0
                && site.reference.len() != site.alternatives.len()
                && copies(0) < copies(1)
        };
        let is_seldom_wrong = 4 * (self.swapped + 1) < self.settled + 2;
        if is_seldom_wrong || is_deliberate() { Order::Likely } else { Order::Arbitrary }
    }
}

/// The file, past its first three bytes, and its storage mode.
fn open(path: &Path, format: Format) -> Result<(File, u8)> {
    let (mut file, mut start) = (File::open(path)?, Vec::new());
    file.by_ref().take(3).read_to_end(&mut start)?;
    match (start.strip_prefix(&MAGIC), format) {
        (Some(&[mode @ (0 | 1)]), _) | (Some(&[mode]), Format::Pgen) => Ok((file, mode)),
        (_, Format::Pgen) => Err(Error::input(format!(
            "a PLINK 2 .pgen file starts with the bytes 6c 1b and a storage mode, not {start:02x?}"
        ))),
        _ => Err(Error::input(format!(
            "a PLINK 1 .bed file starts with the bytes 6c 1b and then 01 or 00, not {start:02x?}"
        ))),
    }
}

/// The list beside the genotypes, which has the ending of PLINK 1 or of PLINK 2.
fn beside(path: &Path, format: Format, mut endings: [&str; 2]) -> Result<PathBuf> {
    if format == Format::Pgen {
        endings.reverse();
    }
    let packed = |ending: &str| ["", ".zst", ".gz"].map(|packing| format!("{ending}{packing}"));
    let mut paths = endings.into_iter().flat_map(packed).map(|ending| path.with_extension(ending));
    paths.find(|path| path.exists()).ok_or_else(|| {
        let set =
            if format == Format::Pgen { ".pgen, .pvar and .psam" } else { ".bed, .bim and .fam" };
        Error::input(format!("{} is missing", path.with_extension(endings[0]).display()))
            .advise(format!("keep the {set} files together"))
    })
}

fn wrong_width(line: &[u8], found: usize, expected: usize) -> Error {
    Error::input(format!("{} has {found} fields, not {expected}", quote(line)))
}
