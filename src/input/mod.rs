//! Tables, matrices and mutation files in; batches of (row, feature, value) out.

mod batch;
pub(crate) mod mutations;
mod options;

use std::path::{Path, PathBuf};

pub(crate) use batch::{Batch, Code, Key};
pub use options::{Decimal, EntryOptions, Intermediate, Layout, ReadOptions, TableOptions};

use crate::error::{Error, Result};
use crate::job::Job;

/// What a second value for the same row and feature means in a format.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Repeats {
    /// An equal value is dropped and counted; a different one is an error.
    MustAgree,
    /// The larger value stands, as for a mutation that is listed twice.
    Largest,
    /// The values add up, as in SciPy's formats.
    Sum,
}

/// An input, cut into parts (files, row groups) that can be read in any order and at once.
pub(crate) trait Source: Sync {
    fn parts(&self) -> usize;

    /// Reads one part, and passes on each batch when it is full and at the end.
    fn read(&self, part: usize, emit: &mut dyn FnMut(&mut Batch) -> Result<()>) -> Result<()>;

    fn repeats(&self) -> Repeats;

    /// After the last part: says through the job what was kept, dropped and guessed.
    fn summarise(&self, job: &Job);

    /// After the last part: adds what was learnt to the options that the store keeps.
    fn remember(&self, _options: &mut ReadOptions) {}
}

/// Opens files and folders of any supported format, other than stores, as one source.
pub(crate) fn open(_: &[PathBuf], _: &ReadOptions, _: &Job) -> Result<Box<dyn Source>> {
    Err(Error::input("the format is not recognised"))
}

/// Calls `visit` with the row and column of each pair that a file lists, in the file's order.
pub(crate) fn for_each_pair(
    path: &Path,
    _: &EntryOptions,
    _: &Job,
    _: &mut dyn FnMut(&str, &str) -> Result<()>,
) -> Result<()> {
    Err(Error::input("the format is not recognised").in_file(path))
}

/// Reads a small table that gives each name a text, such as a group or a penalty factor.
pub fn read_pairs(path: impl AsRef<Path>, _: &Job) -> Result<Vec<(String, String)>> {
    Err(Error::input("the format is not recognised").in_file(path.as_ref()))
}
