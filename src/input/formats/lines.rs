//! The lines of a text file, with this crate's errors. The reader itself is `sgimc_text`.

use std::io;
use std::path::{Path, PathBuf};

pub(crate) use sgimc_text::LONGEST_LINE;
use sgimc_text::{Row, Splitter};

use crate::error::{Error, Result};
use crate::input::values::Place;

/// Tells damage, which decoders report as I/O errors, from a failure of the system.
pub(crate) fn read_error(path: &Path, error: io::Error) -> Error {
    use io::ErrorKind::{InvalidData, InvalidInput, UnexpectedEof};
    match error.kind() {
        UnexpectedEof => {
            Error::input("the file is truncated").in_file(path).advise("copy it again")
        }
        InvalidData | InvalidInput => Error::input(error).in_file(path),
        _ => Error::io(path, error),
    }
}

#[cold]
fn translate(path: &Path, failure: sgimc_text::Error) -> Error {
    let error = read_error(path, failure.cause);
    let error = failure.line.map(Place::Line).iter().fold(error, Error::at);
    failure.advice.iter().fold(error, Error::advise)
}

pub(crate) struct Lines {
    path: PathBuf,
    lines: sgimc_text::Lines,
}

impl Lines {
    pub fn open(path: &Path) -> Result<Self> {
        let lines = sgimc_text::Lines::of_table(path).map_err(|error| translate(path, *error))?;
        Ok(Self { path: path.to_owned(), lines })
    }

    /// The next line, without its end.
    #[inline]
    pub fn next(&mut self) -> Result<Option<&str>> {
        self.lines.next_text().map_err(|error| translate(&self.path, *error))
    }

    /// Reads the next record into `row`. False at the end of the file.
    #[inline]
    pub fn next_row(&mut self, splitter: &mut Splitter, row: &mut Row) -> Result<bool> {
        splitter.read(&mut self.lines, row).map_err(|error| translate(&self.path, *error))
    }

    /// The number of the line returned last, from 1.
    pub fn number(&self) -> u64 {
        self.lines.number()
    }

    /// How many lines were not UTF-8, and were read as Windows-1252.
    pub fn legacy(&self) -> u64 {
        self.lines.legacy()
    }

    /// Adds the file and the line returned last to an error about the input.
    pub fn locate(&self, error: Error) -> Error {
        Place::Line(self.number()).locate(&self.path, error)
    }
}
