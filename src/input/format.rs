//! Tells formats apart by their content, and gives them one interface.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use sgimc_mutations::Decompressed;

use super::archive::Archive;
use super::cell::listed;
use super::cells::{Cells, Tally};
use super::columnar::{self, IpcFile, ParquetFile};
use super::entry::Visit;
use super::files::InputFile;
use super::lines::{Lines, read_error};
use super::matrix::{self, Libsvm, Market, Numpy, Scipy};
use super::request::Request;
use super::{Purpose, ReadOptions, Repeats, table};
use crate::error::{Error, OnFile, Result};

/// One file of any format other than those of mutations.
pub(super) trait Reader: Send + Sync {
    /// How many pieces of the file can be read at once.
    fn parts(&self) -> usize {
        1
    }

    fn features(&self, part: usize, cells: &mut Cells<'_>) -> Result<()>;

    fn entries(&self, purpose: Purpose, tally: &Tally, visit: &mut Visit<'_>) -> Result<()>;

    /// How many rows are named by their number, which goes on in the next file.
    fn numbered_rows(&self) -> Result<u64>;

    fn repeats(&self) -> Repeats {
        Repeats::MustAgree
    }

    /// Whether its format has a line for each feature.
    fn is_transposed(&self) -> bool {
        false
    }

    /// Adds what the file says about how it was made.
    fn remember(&self, _options: &mut ReadOptions) {}

    /// Frees whatever can be read from the file again, because many files are open.
    fn shrink(&mut self) {}
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Format {
    Parquet,
    Arrow,
    Zip,
    Numpy,
    Market,
    Libsvm,
    /// A table, or a text file of mutations.
    Other,
    /// What the file is, and what to make of it.
    Unsupported(&'static str, &'static str),
}

const AS_TABLE: &str = "save it as Parquet or CSV";
const MAGIC: [(&[u8], Format); 20] = [
    (b"PAR1", Format::Parquet),
    (b"PARE", Format::Parquet),
    (b"ARROW1", Format::Arrow),
    (b"\xff\xff\xff\xff", Format::Arrow),
    (b"PK\x03\x04", Format::Zip),
    (b"\x93NUMPY", Format::Numpy),
    (
        b"\xd0\xcf\x11\xe0",
        Format::Unsupported("an old or encrypted workbook", "save it as .xlsx, with no password"),
    ),
    (b"\x89HDF", Format::Unsupported("an HDF5 file", "save the matrix as .npz or Parquet")),
    (b"\x80\x04\x95", Format::Unsupported("a Python pickle", AS_TABLE)),
    (b"\x80\x05\x95", Format::Unsupported("a Python pickle", AS_TABLE)),
    (b"FEA1\0", Format::Unsupported("a Feather file of version 1", AS_TABLE)),
    (b"Obj\x01", Format::Unsupported("an Avro file", AS_TABLE)),
    (b"RDX3\n", Format::Unsupported("R's saved workspace", "save the table with write.csv")),
    (b"X\n\0\0\0", Format::Unsupported("an R object (.rds)", "save the table with write.csv")),
    (b"<stata_dta>", Format::Unsupported("a Stata file", "save it with export delimited")),
    (b"$FL2", Format::Unsupported("an SPSS file", AS_TABLE)),
    (b"SQLite format", Format::Unsupported("an SQLite database", AS_TABLE)),
    (b"{\"", Format::Unsupported("JSON", AS_TABLE)),
    (b"[{", Format::Unsupported("JSON", AS_TABLE)),
    (b"<!DOCTYPE", Format::Unsupported("a web page", "download the file itself")),
];

impl Format {
    pub fn of(path: &Path) -> Result<Self> {
        let (mut stored, mut start) = (Vec::new(), Vec::new());
        File::open(path).and_then(|file| file.take(16).read_to_end(&mut stored)).on_file(path)?;
        Decompressed::open(path)
            .and_then(|file| file.take(16).read_to_end(&mut start))
            .map_err(|error| read_error(path, error))?;
        Ok(match MAGIC.iter().find(|(magic, _)| start.starts_with(magic)).map(|known| known.1) {
            // PAR1 is also a gene, and PARENT a heading.
            Some(Self::Parquet) if is_text(&start) => Self::Other,
            Some(Self::Parquet | Self::Arrow | Self::Zip) if start != stored => {
                Self::Unsupported("a binary table inside gzip", "unpack it with gunzip")
            }
            Some(format) => format,
            // Whoever reads the file will report what is wrong with its lines.
            None => Self::of_text(path).unwrap_or(Self::Other),
        })
    }

    fn of_text(path: &Path) -> Result<Self> {
        Ok(if Market::recognises(&mut Lines::open(path)?)? {
            Self::Market
        } else if Libsvm::recognises(&mut Lines::open(path)?)? {
            Self::Libsvm
        } else {
            Self::Other
        })
    }
}

/// Text that is no table: how it starts, in lower case, what it is, and what to make of it.
const FOREIGN: [(&str, &str, &str); 7] = [
    ("@relation", "Weka's ARFF", "convert it with weka.core.converters.CSVSaver"),
    ("rs#\talleles", "HapMap", "export it from TASSEL as VCF"),
    (">", "FASTA", "turn an alignment into a VCF with snp-sites -v"),
    ("locus       ", "GenBank", "give the variants as VCF"),
    ("##gff-version", "GFF", "give it with --genes, beside the variants"),
    ("#nexus", "NEXUS", "save the alignment as FASTA, and turn it into a VCF with snp-sites -v"),
    ("<?xml", "XML", AS_TABLE),
];

fn foreign_text(path: &Path) -> Option<(&'static str, &'static str)> {
    if path.extension().is_some_and(|ending| ending == "ped" || ending == "tped") {
        return Some(("PLINK's text format", "convert it with plink --make-bed"));
    }
    let mut lines = Lines::open(path).ok()?;
    while let Some(line) = lines.next().ok()?.map(str::trim) {
        if !line.is_empty() && !line.starts_with('%') {
            let start: String = line.chars().take(16).flat_map(char::to_lowercase).collect();
            return FOREIGN.iter().find(|it| start.starts_with(it.0)).map(|it| (it.1, it.2));
        } else if lines.number() > 1000 {
            break;
        }
    }
    None
}

fn is_text(start: &[u8]) -> bool {
    let printable = |byte: &u8| !byte.is_ascii_control() || byte.is_ascii_whitespace();
    start.len() > 4 && start.iter().all(printable)
}

/// Opens a file whose rows, if they have no names, are numbered from `first_row`.
pub(super) fn open(
    file: &InputFile,
    first_row: u64,
    request: &mut Request<'_>,
) -> Result<Box<dyn Reader>> {
    request.job.check()?;
    let path = &file.path;
    let unsupported = |what: &str, advice: &str| {
        let cause = format!("the file is {what}, which cannot be read as a table");
        Error::input(cause).in_file(path).advise(advice)
    };
    match Format::of(path)? {
        Format::Parquet => columnar::open(ParquetFile::open(path)?, file, first_row, request),
        Format::Arrow => {
            columnar::open(IpcFile::open(path, request.job.threads())?, file, first_row, request)
        }
        Format::Numpy => matrix::open(Numpy::open(path)?, path, first_row, request),
        Format::Market => matrix::open(Market::open(path)?, path, first_row, request),
        Format::Libsvm => Libsvm::open(path, first_row, request),
        Format::Other => match foreign_text(path) {
            Some((what, advice)) => Err(unsupported(what, advice)),
            None => table::open(file, first_row, request),
        },
        Format::Unsupported(what, advice) => Err(unsupported(what, advice)),
        Format::Zip => match Archive::open(path)? {
            archive if table::is_workbook(&archive) => table::open(file, first_row, request),
            archive if archive.find("format.npy").is_some() => {
                matrix::open(Scipy::open(archive)?, path, first_row, request)
            }
            archive if matches!(&archive.members[..], [only] if only.name.ends_with(".npy")) => {
                matrix::open(Numpy::archived(archive)?, path, first_row, request)
            }
            archive => {
                let members = listed(archive.members.iter().map(|member| &member.name));
                Err(Error::input(format!("the archive is not one matrix or workbook: {members}"))
                    .in_file(path)
                    .advise("unpack it, or save one matrix as .npz or the table as .xlsx"))
            }
        },
    }
}
