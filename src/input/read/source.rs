//! Any number of files as one source of features.

use std::path::{Path, PathBuf};

use super::cells::Cells;
use super::markers::Choice;
use super::reader::{Reader, Readers};
use super::{Ids, ReadOptions, mutations};
use crate::error::{Error, Result};
use crate::input::formats::Format;
use crate::input::formats::files::{self, InputFile};
use crate::input::roles::{Ask, Encoding, Purpose};
use crate::input::values::{Batch, Repeats, TableOptions, Tally};
use crate::job::Job;

/// An input, cut into parts (files, row groups) that can be read in any order and at once.
pub(crate) trait Source: Sync {
    fn parts(&self) -> usize;

    /// Reads one part, and passes on each batch when it is full and at the end.
    fn read(&self, part: usize, emit: &mut dyn FnMut(&mut Batch) -> Result<()>) -> Result<()>;

    /// Reads all of an input that lies feature by feature, in place of its parts. False for others.
    fn read_by_feature(&self, _sink: &mut dyn FeatureSink) -> Result<bool> {
        Ok(false)
    }

    fn repeats(&self) -> Repeats;

    /// After the last part: says through the job what was kept, dropped and guessed.
    fn summarise(&self, job: &Job);

    /// After the last part: adds what was learnt to the options that the store keeps.
    fn remember(&self, _options: &mut ReadOptions) {}

    /// Adds the IDs of its features. It needs no part to have been read, by this process or another.
    fn add_ids(&self, _ids: &mut Ids) -> Result<()> {
        Ok(())
    }
}

/// Takes all samples, and then the features. Values are positive, and of repeats the largest stands.
pub(crate) trait FeatureSink {
    fn sample(&mut self, name: &str) -> Result<()>;
    fn feature(&mut self, name: &str, carriers: &[sgimc_mutations::Carrier]) -> Result<()>;
}

/// Opens files and folders of any supported format, other than stores, as one source.
pub(crate) fn open(paths: &[PathBuf], options: &ReadOptions, job: &Job) -> Result<Box<dyn Source>> {
    let files = files::expand(paths)?;
    if any_mutations(&files, &options.table)? {
        if !options.table.keep.is_empty() || !options.table.conditions.is_empty() {
            return Err(nothing_to_keep());
        }
        let paths: Vec<_> = files.into_iter().map(|file| file.path).collect();
        return mutations::open(&paths, &options.mutations, job);
    }
    Ok(Box::new(Files::open(&files::data_files(files, job)?, options, job)?))
}

/// Whether `path` is a mutation file, or a folder with one.
pub(crate) fn holds_mutations(path: &Path, options: &TableOptions) -> Result<bool> {
    any_mutations(&files::expand(&[path.to_owned()])?, options)
}

fn any_mutations(files: &[InputFile], options: &TableOptions) -> Result<bool> {
    use sgimc_mutations::Format::{HapMap, LongTable, Rtab};
    // These are ordinary tables as well, so a layout from the user overrules the guess.
    let overruled = |path| {
        options.layout.is_some()
            && match sgimc_mutations::Format::detect(path) {
                Ok(Some(LongTable | Rtab)) => true,
                Ok(Some(HapMap)) => options.transpose,
                _ => false,
            }
    };
    for file in files {
        if Format::of(&file.path)? == Format::Other
            && mutations::recognises(&file.path)?
            && !overruled(&file.path)
        {
            return Ok(true);
        }
    }
    Ok(false)
}

struct Files {
    readers: Vec<Box<dyn Reader>>,
    /// The number of each reader's first part, and the end.
    first_parts: Vec<usize>,
    transpose: bool,
    /// What notes call this input.
    name: String,
    tally: Tally,
    choice: Option<Choice>,
}

impl Files {
    fn open(files: &[InputFile], read: &ReadOptions, job: &Job) -> Result<Self> {
        let (options, trained) = (&read.table, &read.encoding);
        let ask = Ask {
            trained,
            readings: &trained.readings,
            ..Ask::new(Purpose::Features, options, job)
        };
        let readers = Readers::open(files, ask)?;
        if !options.keep.is_empty() && !readers.has_headings(&options.keep) {
            return Err(nothing_to_keep());
        }
        let mut first_parts = vec![0];
        for (number, reader) in readers.all.iter().enumerate() {
            first_parts.push(first_parts[number] + reader.parts());
        }
        let name = match files {
            [only] => only.path.display().to_string(),
            _ => format!("{} files", files.len()),
        };
        let (transpose, tally) = (options.transpose, Tally::default());
        let mut all =
            Self { readers: readers.all, first_parts, transpose, name, tally, choice: None };
        if let Some(mut choice) = Choice::new(&read.mutations)? {
            let mut count = |batch: &mut Batch| job.check().and_then(|()| choice.count(batch));
            (0..all.parts())
                .try_for_each(|part| all.read_all(part, &Tally::default(), &mut count))?;
            job.note(format!("{}: {}", all.name, choice.settle()?));
            all.choice = Some(choice);
        }
        Ok(all)
    }

    /// Reads a part, whether or not its samples and markers are chosen.
    fn read_all(
        &self,
        part: usize,
        tally: &Tally,
        emit: &mut dyn FnMut(&mut Batch) -> Result<()>,
    ) -> Result<()> {
        let file = self.first_parts.partition_point(|&first| first <= part) - 1;
        let transpose = self.transpose || self.readers[file].is_transposed();
        let mut cells = Cells::new(emit, tally, transpose);
        self.readers[file].features(part - self.first_parts[file], &mut cells)?;
        cells.flush()
    }
}

fn nothing_to_keep() -> Error {
    Error::usage("columns of a table were named, and this input has no header")
}

impl Source for Files {
    fn parts(&self) -> usize {
        self.first_parts[self.readers.len()]
    }

    fn read(&self, part: usize, emit: &mut dyn FnMut(&mut Batch) -> Result<()>) -> Result<()> {
        self.read_all(part, &self.tally, &mut |batch| {
            self.choice.iter().for_each(|choice| choice.apply(batch));
            emit(batch)
        })
    }

    fn repeats(&self) -> Repeats {
        let first = self.readers.first().map_or(Repeats::MustAgree, |reader| reader.repeats());
        let is_shared = self.readers.iter().all(|reader| reader.repeats() == first);
        if is_shared { first } else { Repeats::MustAgree }
    }

    fn remember(&self, options: &mut ReadOptions) {
        options.encoding = Encoding::default();
        options.encoding.lost_markers = self.choice.as_ref().is_some_and(Choice::chooses_markers);
        if self.choice.is_some() {
            options.mutations = options.mutations.without_choices();
        }
        self.readers.iter().rev().for_each(|reader| reader.remember(options));
    }

    fn summarise(&self, job: &Job) {
        self.readers.iter().for_each(|reader| reader.summarise(job));
        self.tally.report(&self.name, job);
    }
}
