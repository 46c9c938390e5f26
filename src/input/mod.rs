//! Tables, matrices and mutation files in; batches of (row, feature, value) out.

mod archive;
mod assay;
mod batch;
pub(crate) mod cell;
mod cells;
mod censored;
mod columnar;
mod encoding;
mod entry;
mod files;
mod format;
mod header;
mod lines;
mod matrix;
pub(crate) mod mutations;
mod options;
mod preview;
mod request;
mod shape;
mod source;
pub(crate) mod spelling;
mod table;
#[cfg(test)]
pub(crate) mod testing;
#[cfg(test)]
mod tests;

use std::path::{Path, PathBuf};

pub(crate) use assay::{Assay, Series, Units};
pub(crate) use batch::{Batch, Code, Key};
pub(crate) use censored::{Measurement, Sign};
pub(crate) use entry::{Entry, Place, Value, for_each_entry, for_each_pair};
pub(crate) use options::Classes;
pub use options::{
    Decimal, EntryOptions, Fill, Intermediate, Layout, ReadOptions, Scale, TableOptions,
};
pub use preview::Preview;
pub(crate) use request::{Ask, Purpose};
pub use table::{Breakpoints, read_pairs};

use crate::error::Result;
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
pub(crate) fn open(paths: &[PathBuf], options: &ReadOptions, job: &Job) -> Result<Box<dyn Source>> {
    let files = files::expand(paths)?;
    if any_mutations(&files, &options.table)? {
        if !options.table.keep.is_empty() {
            return Err(source::nothing_to_keep());
        }
        let paths: Vec<_> = files.into_iter().map(|file| file.path).collect();
        return mutations::open(&paths, &options.mutations, job);
    }
    Ok(Box::new(source::Files::open(&files::data_files(files, job)?, options, job)?))
}

/// Whether `path` is a mutation file, or a folder with one.
pub(crate) fn holds_mutations(path: &Path, options: &TableOptions) -> Result<bool> {
    any_mutations(&files::expand(&[path.to_owned()])?, options)
}

fn any_mutations(files: &[files::InputFile], options: &TableOptions) -> Result<bool> {
    use sgimc_mutations::Format::{LongTable, Rtab};
    // These two are ordinary tables as well, so a layout from the user overrules the guess.
    let overruled = |path| {
        options.layout.is_some()
            && matches!(sgimc_mutations::Format::detect(path), Ok(Some(LongTable | Rtab)))
    };
    for file in files {
        if format::Format::of(&file.path)? == format::Format::Other
            && mutations::recognises(&file.path)?
            && !overruled(&file.path)
        {
            return Ok(true);
        }
    }
    Ok(false)
}
