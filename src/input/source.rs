//! Any number of tables and matrices as one source of features.

use super::cells::{Cells, Tally};
use super::files::InputFile;
use super::format::{self, Reader};
use super::request::{Ask, Request};
use super::{Batch, Purpose, ReadOptions, Repeats, Source};
use crate::error::{Error, Result};
use crate::job::Job;

/// So many files keep their metadata in memory.
const KEPT_READY: usize = 16;

pub(super) struct Files {
    readers: Vec<Box<dyn Reader>>,
    /// The number of each reader's first part, and the end.
    first_parts: Vec<usize>,
    transpose: bool,
    /// What notes call this input.
    name: String,
    tally: Tally,
}

impl Files {
    pub fn open(files: &[InputFile], read: &ReadOptions, job: &Job) -> Result<Self> {
        let options = &read.table;
        let ask = Ask { trained: &read.encoding, ..Ask::new(Purpose::Features, options) };
        let mut request = Request::new(ask, job);
        let (mut readers, mut first_parts, mut first_row) = (Vec::new(), vec![0], 0);
        for (number, file) in files.iter().enumerate() {
            let mut reader = format::open(file, first_row, &mut request)?;
            if number + 1 < files.len() {
                first_row += reader.numbered_rows()?;
            }
            if number >= KEPT_READY {
                reader.shrink();
            }
            first_parts.push(first_parts[number] + reader.parts());
            readers.push(reader);
        }
        if !options.keep.is_empty() && !request.keeps_by_header() {
            return Err(nothing_to_keep());
        }
        let name = match files {
            [only] => only.path.display().to_string(),
            _ => format!("{} files", files.len()),
        };
        let (transpose, tally) = (options.transpose, Tally::default());
        Ok(Self { readers, first_parts, transpose, name, tally })
    }
}

pub(super) fn nothing_to_keep() -> Error {
    Error::usage("columns to keep were named, and this input has no header")
}

impl Source for Files {
    fn parts(&self) -> usize {
        self.first_parts[self.readers.len()]
    }

    fn read(&self, part: usize, emit: &mut dyn FnMut(&mut Batch) -> Result<()>) -> Result<()> {
        let file = self.first_parts.partition_point(|&first| first <= part) - 1;
        let transpose = self.transpose || self.readers[file].is_transposed();
        let mut cells = Cells::new(emit, &self.tally, transpose);
        self.readers[file].features(part - self.first_parts[file], &mut cells)?;
        cells.flush()
    }

    fn repeats(&self) -> Repeats {
        let first = self.readers[0].repeats();
        let is_shared = self.readers.iter().all(|reader| reader.repeats() == first);
        if is_shared { first } else { Repeats::MustAgree }
    }

    fn remember(&self, options: &mut ReadOptions) {
        self.readers[0].remember(options);
    }

    fn summarise(&self, job: &Job) {
        self.tally.report(&self.name, job);
    }
}
