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
const MAGIC: [(&[u8], Format); 16] = [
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
    match Format::of(path)? {
        Format::Parquet => columnar::open(ParquetFile::open(path)?, file, first_row, request),
        Format::Arrow => {
            columnar::open(IpcFile::open(path, request.job.threads())?, file, first_row, request)
        }
        Format::Numpy => matrix::open(Numpy::open(path)?, path, first_row, request),
        Format::Market => matrix::open(Market::open(path)?, path, first_row, request),
        Format::Libsvm => Libsvm::open(path, first_row, request),
        Format::Other => table::open(file, first_row, request),
        Format::Unsupported(what, advice) => {
            Err(Error::input(format!("the file is {what}, which cannot be read"))
                .in_file(path)
                .advise(advice))
        }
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
