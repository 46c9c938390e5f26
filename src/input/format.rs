//! Tells formats apart by their content, and gives them one interface.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use super::cells::{Cells, Tally};
use super::entry::Visit;
use super::files::InputFile;
use super::request::Request;
use super::{Purpose, ReadOptions, Repeats, columnar, table};
use crate::error::{OnFile, Result};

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
    Text,
}

impl Format {
    fn by_magic(path: &Path) -> Result<Self> {
        let mut start = Vec::new();
        File::open(path).and_then(|file| file.take(16).read_to_end(&mut start)).on_file(path)?;
        Ok(match start[..] {
            [b'P', b'A', b'R', b'1' | b'E', ..] if !is_text(&start) => Self::Parquet,
            _ => Self::Text,
        })
    }
}

/// PAR1 is also a gene, which a table may start with.
fn is_text(start: &[u8]) -> bool {
    start.len() > 4
        && start.iter().all(|byte| !byte.is_ascii_control() || byte.is_ascii_whitespace())
}

pub(super) fn is_binary_table(path: &Path) -> Result<bool> {
    Ok(Format::by_magic(path)? != Format::Text)
}

/// Opens a file whose rows, if they have no names, are numbered from `first_row`.
pub(super) fn open(
    file: &InputFile,
    first_row: u64,
    request: &mut Request<'_>,
) -> Result<Box<dyn Reader>> {
    request.job.check()?;
    match Format::by_magic(&file.path)? {
        Format::Parquet => columnar::open(file, first_row, request),
        Format::Text => table::open(file, first_row, request),
    }
}
