//! A reader for each format, and the choice between them.

mod alignment;
mod bcf;
mod calls;
mod hapmap;
mod header;
mod long_table;
mod maf;
mod marks;
mod plink;
mod pyseer;
mod rtab;
mod vcf;

use std::io::Read;
use std::path::Path;

use crate::emitter::Emitter;
use crate::error::{Error, Result};
use crate::summary::Fate;
use crate::table::{Cells, Row, Table, has_header};
use crate::text::{Lines, Text};
pub(crate) use alignment::{
    consensus, contig_name as alignment_name, is_lone_sequence, no_alignment,
};
use header::Header;

/// A kind of mutation file.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Format {
    /// VCF 4.1 to 4.5, gVCF included.
    Vcf,
    /// BCF 2.1 and 2.2.
    Bcf,
    /// Mutation Annotation Format.
    Maf,
    /// A table with a sample, a gene and a mutation on each line.
    LongTable,
    /// A presence table with a line for each feature and a column for each sample.
    Rtab,
    /// A list of k-mers or unitigs, each with the samples that have it.
    Pyseer,
    /// A PLINK 1 `.bed` file, with its `.bim` and `.fam` beside it.
    Plink,
    /// A PLINK 2 `.pgen` file, with its `.pvar` and `.psam` beside it.
    Pgen,
    /// HapMap, with a line for each marker and a column for each sample.
    HapMap,
    /// Aligned FASTA, with a sequence for each sample.
    Alignment,
}

impl Format {
    /// The format that the content of `path` shows, after any decompression.
    pub fn detect(path: &Path) -> Result<Option<Self>> {
        // A `.pvar` file looks like a VCF without samples.
        if is_plink_list(path) {
            return Ok(None);
        }
        let detect = || -> Result<_> {
            let (mut text, mut start) = (Text::open(path)?, Vec::new());
            text.by_ref().take(64).read_to_end(&mut start)?;
            if let Some(format) = Self::by_first_bytes(path, &start) {
                return Ok(Some(format));
            }
            text.take(64 << 10).read_to_end(&mut start)?;
            Ok(Self::by_first_lines(path, start.trim_ascii_start()))
        };
        detect().map_err(|error| error.in_file(path))
    }

    fn by_first_bytes(path: &Path, start: &[u8]) -> Option<Self> {
        let marks: [(&[u8], _); 3] =
            [(b"##fileformat=", Self::Vcf), (b"#CHROM\tPOS\t", Self::Vcf), (b"BCF\x02", Self::Bcf)];
        let marked = marks.iter().find(|(mark, _)| start.trim_ascii_start().starts_with(mark));
        marked.map(|&(_, format)| format).or_else(|| plink::format(path, start))
    }

    fn by_first_lines(path: &Path, start: &[u8]) -> Option<Self> {
        if start.starts_with(b"##") && memchr::memmem::find(start, b"#CHROM\tPOS\t").is_some() {
            Some(Self::Vcf)
        } else if alignment::recognises(start) {
            Some(Self::Alignment)
        } else if hapmap::recognises(start) {
            Some(Self::HapMap)
        } else if pyseer::recognises(start) {
            Some(Self::Pyseer)
        } else if has_header(start, maf::recognises) {
            Some(Self::Maf)
        } else if has_header(start, long_table::recognises) {
            Some(Self::LongTable)
        } else {
            rtab::recognises(path, start).then_some(Self::Rtab)
        }
    }

    pub(crate) fn is_vcf_or_bcf(self) -> bool {
        matches!(self, Self::Vcf | Self::Bcf)
    }

    /// Whether the file at `path` only guesses which allele is REF.
    pub(crate) fn lacks_ref(self, path: &Path) -> bool {
        matches!(self, Self::Plink | Self::HapMap)
            || (self == Self::Pgen && !plink::has_sure_references(path))
    }

    /// The samples that the file lists ahead of its records; `None` if its records name them.
    pub(crate) fn samples(self, path: &Path, longest: usize) -> Result<Option<Vec<String>>> {
        Ok(Some(match self {
            Self::Vcf => Header::read(&mut Lines::open(path, longest)?)?.samples,
            Self::Bcf => bcf::samples(path, longest)?,
            Self::Rtab => rtab::samples(&mut Lines::open(path, longest)?)?,
            Self::Plink | Self::Pgen => plink::samples(path, self, longest)?,
            Self::HapMap => hapmap::samples(&mut Lines::open(path, longest)?)?,
            Self::Alignment => alignment::samples(path, longest)?,
            Self::Maf | Self::LongTable | Self::Pyseer => return Ok(None),
        }))
    }

    /// Reads the records. The samples in [`Format::samples`] have been passed on, in order.
    pub(crate) fn read(self, path: &Path, longest: usize, out: &mut Emitter<'_>) -> Result<()> {
        match self {
            Self::Vcf => vcf::read(Lines::open(path, longest)?, out),
            Self::Bcf => bcf::read(path, longest, out),
            Self::Maf => maf::read(path, longest, out),
            Self::LongTable => long_table::read(path, longest, out),
            Self::Rtab => rtab::read(Lines::open(path, longest)?, out),
            Self::Pyseer => pyseer::read(Lines::open(path, longest)?, longest, out),
            Self::Plink | Self::Pgen => plink::read(path, self, longest, out),
            Self::HapMap => hapmap::read(Lines::open(path, longest)?, out),
            Self::Alignment => alignment::read(path, longest, out),
        }
    }
}

pub(crate) use plink::read_ids as read_plink_ids;

/// Reads a table with one sample to a line, named in `column`.
fn read_by_sample(
    table: Table,
    column: usize,
    out: &mut Emitter<'_>,
    record: impl Fn(&Row, &mut Emitter<'_>) -> Result<Fate>,
) -> Result<()> {
    let mut current = None;
    table.for_each(|row| {
        let name = row.cell(column);
        if current.as_deref() != Some(name) {
            out.listed_sample(0, name)?;
            current = Some(name.to_owned());
        }
        out.poll()?;
        let fate = record(row, out)?;
        out.summary.count(fate);
        Ok(())
    })
}

/// Whether `path` is named as the lists of variants and samples beside PLINK's genotypes are.
pub(crate) fn is_plink_list(path: &Path) -> bool {
    let name = path.file_name().unwrap_or_default().to_string_lossy().to_ascii_lowercase();
    let name = name.trim_end_matches(".zst").trim_end_matches(".gz");
    [".bim", ".fam", ".pvar", ".psam"].iter().any(|ending| name.ends_with(ending))
}

/// R quotes every name that it writes.
fn unquoted(cell: &[u8]) -> &[u8] {
    match cell.trim_ascii() {
        [b'"', inner @ .., b'"'] => inner,
        cell => cell,
    }
}

fn cut_short() -> Error {
    Error::input("the last line has no line end, so the file may be truncated")
        .advise("copy it again, or add a newline if it is complete")
}
