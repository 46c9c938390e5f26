//! Tables, matrices and mutation files in; batches of (row, feature, value) out.

mod batch;
pub(crate) mod mutations;

use std::path::PathBuf;

use serde::{Deserialize, Serialize};

pub(crate) use batch::{Batch, Key};

use crate::error::{Error, Result};
use crate::job::Job;

/// How to read a file of features. Stores and models keep these.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct ReadOptions {}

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
}

/// Opens files and folders of any supported format, other than stores, as one source.
pub(crate) fn open(_: &[PathBuf], _: &ReadOptions, _: &Job) -> Result<Box<dyn Source>> {
    Err(Error::input("the format is not recognised"))
}
