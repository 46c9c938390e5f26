//! PLINK 1 binary genotypes: a `.bed` file, with variants in a `.bim` and samples in a `.fam`.

use std::collections::HashSet;
use std::fs::File;
use std::io::{Read, Seek, SeekFrom};
use std::path::Path;

use super::header::sample_names;
use crate::emitter::{Emitter, missing_name};
use crate::error::{Error, Result};
use crate::summary::Fate;
use crate::text::{Lines, utf8, whole_number, words};
use crate::variant::{Variant, is_bases};

const MAGIC: [u8; 2] = [0x6c, 0x1b];
const HEADER: u64 = 3;
/// The genotypes held at once when a file is in the old order, sample by sample.
const BLOCK_BYTES: usize = 2 << 20;

/// A binary `.bed` with a wrong start counts too, so that it is refused for that reason.
pub(super) fn recognises(path: &Path, start: &[u8]) -> bool {
    let is_binary =
        || start.iter().any(|byte| !byte.is_ascii_graphic() && !byte.is_ascii_whitespace());
    start.starts_with(&MAGIC) || (path.extension().is_some_and(|it| it == "bed") && is_binary())
}

/// Individual IDs, or `FID_IID` if families share one.
pub(super) fn samples(bed: &Path, longest: usize) -> Result<Vec<String>> {
    open_bed(bed)?;
    let mut people = Vec::new();
    for_each_line(bed, "fam", longest, |[family, person, ..]| {
        people.push((family.to_owned(), person.to_owned()));
        Ok(())
    })?;
    let distinct = people.iter().map(|(_, person)| person).collect::<HashSet<_>>().len();
    let with_family = distinct < people.len();
    let names: Vec<_> = (people.into_iter())
        .map(|(family, person)| if with_family { [family, person].join(&b'_') } else { person })
        .collect();
    sample_names(names.iter().map(Vec::as_slice))
        .map_err(|it| it.in_file(&bed.with_extension("fam")))
}

pub(super) fn read(bed: &Path, longest: usize, out: &mut Emitter<'_>) -> Result<()> {
    let samples = for_each_line(bed, "fam", longest, |_| Ok(()))?;
    let variants = for_each_line(bed, "bim", longest, |_| out.poll())?;
    let mut genotypes = Genotypes::open(bed, samples, variants)?;
    let (mut variant, mut codes) = (0, Vec::new());
    for_each_line(bed, "bim", longest, |fields| {
        genotypes.read(variant, &mut codes).map_err(|error| error.in_file(bed))?;
        variant += 1;
        let fate = record(fields, &codes, out)?;
        out.summary.count(fate);
        Ok(())
    })
    .map(drop)
}

fn record(fields: [&[u8]; 6], codes: &[u8], out: &mut Emitter<'_>) -> Result<Fate> {
    let [contig, id, _, position, first, second] = fields;
    let position = whole_number(position).filter(|&position| position > 0 && contig != b"0");
    let is_change = is_bases(first) && is_bases(second) && !first.eq_ignore_ascii_case(second);
    let mut site = None;
    if let Some(position) = position.filter(|_| is_change) {
        out.move_to(contig, position)?;
        // PLINK orders alleles by frequency, so allele 1 may be the reference's.
        let swapped = out.is_reference(position, first) && !out.is_reference(position, second);
        let (reference, alternative) = if swapped { (first, second) } else { (second, first) };
        site = Some((Variant { position, reference, alternative }, swapped));
    }
    let swapped = site.is_some_and(|(_, swapped)| swapped);
    let (mut carriers, mut missing, mut fate) = (Vec::new(), Vec::new(), Fate::Missing);
    for (sample, &code) in codes.iter().enumerate() {
        let copies = match code {
            0b01 => None,
            0b10 => (!out.count_mixed()).then_some(1),
            code => Some(if (code == 0) == swapped { 0 } else { 2 }),
        };
        match copies {
            None => missing.extend(out.count_missing(sample)?),
            Some(0) => fate = Fate::Reference,
            Some(copies) => {
                carriers.extend(out.carrier(sample, copies, copies as f32 / 2.0));
                fate = Fate::Reference;
            }
        }
    }
    if let Some((variant, _)) = site {
        out.missing_site(variant, &missing)?;
        if !carriers.is_empty() {
            out.variant(variant, &carriers)?;
        }
    } else {
        let id = if id == b"." { [contig, fields[3]].join(&b':') } else { id.to_owned() };
        let name = format!("{}_{}", utf8(&id)?, utf8(first)?);
        out.poll()?;
        out.feature(&name, &carriers)?;
        out.feature(&missing_name(&name), &missing)?;
    }
    Ok(if carriers.is_empty() { fate } else { Fate::Kept })
}

/// Visits the six fields of each line of a file beside the `.bed`, and counts the lines.
fn for_each_line(
    bed: &Path,
    ending: &str,
    longest: usize,
    mut visit: impl FnMut([&[u8]; 6]) -> Result<()>,
) -> Result<usize> {
    let path = bed.with_extension(ending);
    if !path.exists() {
        return Err(Error::input(format!("{} is missing", path.display()))
            .advise("keep the .bed, .bim and .fam files together"));
    }
    let mut read = || {
        let (mut lines, mut count) = (Lines::open(&path, longest)?, 0);
        while let Some(line) = lines.next()? {
            let fields = <[_; 6]>::try_from(words(line.bytes).collect::<Vec<_>>());
            let fields = fields.map_err(|it| Error::input(format!("{} fields, not 6", it.len())));
            fields.and_then(&mut visit).map_err(|error| error.at("line", line.number))?;
            count += 1;
        }
        Ok(count)
    };
    read().map_err(|error: Error| error.in_file(&path))
}

/// The file, past its header, and whether it goes variant by variant.
fn open_bed(bed: &Path) -> Result<(File, bool)> {
    let (mut file, mut start) = (File::open(bed)?, Vec::new());
    file.by_ref().take(HEADER).read_to_end(&mut start)?;
    match start.strip_prefix(&MAGIC) {
        Some(&[order @ (0 | 1)]) => Ok((file, order == 1)),
        _ => Err(Error::input(format!(
            "a PLINK 1 .bed file starts with the bytes 6c 1b and then 01 or 00, not {start:02x?}"
        ))),
    }
}

struct Genotypes {
    file: File,
    by_variant: bool,
    samples: usize,
    /// Bytes for one variant, or in the old order for one sample.
    stride: usize,
    block: Vec<u8>,
}

impl Genotypes {
    fn open(bed: &Path, samples: usize, variants: usize) -> Result<Self> {
        let (file, by_variant) = open_bed(bed)?;
        let (outer, inner) = if by_variant { (variants, samples) } else { (samples, variants) };
        let stride = inner.div_ceil(4);
        let (size, expected) = (file.metadata()?.len(), HEADER + outer as u64 * stride as u64);
        if size != expected {
            let fault = if size < expected { "is truncated, or belongs" } else { "belongs" };
            return Err(Error::input(format!(
                "the file has {size} bytes, but {samples} samples and {variants} variants take \
                 {expected}: it {fault} to other .bim and .fam files"
            )));
        }
        Ok(Self { file, by_variant, samples, stride, block: Vec::new() })
    }

    /// The two-bit code of each sample. Variants must be read in order.
    fn read(&mut self, variant: usize, codes: &mut Vec<u8>) -> Result<()> {
        let code = |byte: u8, place: usize| byte >> (2 * (place % 4)) & 3;
        codes.clear();
        if self.by_variant {
            self.block.resize(self.stride, 0);
            self.file.read_exact(&mut self.block)?;
            codes.extend((0..self.samples).map(|sample| code(self.block[sample / 4], sample)));
            return Ok(());
        }
        let width = (BLOCK_BYTES / self.samples.max(1)).clamp(1, self.stride.max(1));
        let byte = variant / 4;
        if variant.is_multiple_of(4 * width) {
            self.block.resize(width * self.samples, 0);
            for (sample, bytes) in self.block.chunks_exact_mut(width).enumerate() {
                self.file.seek(SeekFrom::Start(HEADER + (sample * self.stride + byte) as u64))?;
                self.file.read_exact(&mut bytes[..width.min(self.stride.saturating_sub(byte))])?;
            }
        }
        codes
            .extend(self.block.chunks_exact(width).map(|bytes| code(bytes[byte % width], variant)));
        Ok(())
    }
}
