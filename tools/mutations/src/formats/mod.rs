//! A reader for each format, and the choice between them.

mod calls;
mod header;
mod vcf;

use std::io::Read;
use std::path::Path;

use crate::emitter::Emitter;
use crate::error::{Error, Result};
use crate::text::{Lines, Text};
pub(crate) use header::Header;

/// A kind of mutation file.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Format {
    /// VCF 4.1 to 4.5, gVCF included.
    Vcf,
}

impl Format {
    /// The format that the content of `path` shows, after any decompression.
    pub fn detect(path: &Path) -> Result<Option<Self>> {
        let mut start = Vec::new();
        Text::open(path)
            .and_then(|text| text.take(64).read_to_end(&mut start))
            .map_err(|error| Error::from(error).in_file(path))?;
        let marks: [&[u8]; 2] = [b"##fileformat=", b"#CHROM\tPOS\t"];
        Ok(marks.iter().any(|mark| start.trim_ascii_start().starts_with(mark)).then_some(Self::Vcf))
    }

    pub(crate) fn header(self, path: &Path, longest: usize) -> Result<Header> {
        match self {
            Self::Vcf => Header::read(&mut Lines::open(path, longest)?),
        }
    }

    pub(crate) fn read(self, path: &Path, longest: usize, out: &mut Emitter<'_>) -> Result<()> {
        match self {
            Self::Vcf => vcf::read(Lines::open(path, longest)?, out),
        }
    }
}
