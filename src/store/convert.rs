//! Any input to a store or a Parquet file that appears whole or not at all.

use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use super::build::{Builder, Checkpoints, Frequencies};
use super::staging::Staging;
use super::writer::Destination;
use super::{Store, Summary, export, identity, sources};
use crate::error::{Error, ErrorKind, Result};
use crate::input::ReadOptions;
use crate::job::Job;
use crate::stream::Output;
use crate::stream::budget::{self, show_bytes};

/// What a conversion does besides reading. None of it is applied to later input.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct ConvertOptions {
    /// Leave out features that fewer rows than this have.
    pub min_count: u32,
    /// Leave out features that less than this share of the rows have.
    pub min_frequency: f64,
    /// Leave out features that more than this share of the rows have.
    pub max_frequency: f64,
    /// Add the input's rows to the store that is already at the output.
    pub append: bool,
    /// Keep what a stopped or killed conversion of the same input had read.
    pub resume: bool,
    /// How often to record the finished files and row groups, for `resume`.
    pub checkpoint_every: Duration,
}

impl Default for ConvertOptions {
    fn default() -> Self {
        Self {
            min_count: 0,
            min_frequency: 0.0,
            max_frequency: 1.0,
            append: false,
            resume: false,
            checkpoint_every: Duration::from_secs(10),
        }
    }
}

/// Reads files, folders and stores as one matrix, and writes it to `output`: a Parquet file if
/// the name ends in `.parquet`, and otherwise a store folder.
pub fn convert(
    inputs: &[PathBuf],
    output: &Path,
    read: &ReadOptions,
    job: &Job,
) -> Result<Summary> {
    convert_with(inputs, output, read, &ConvertOptions::default(), job)
}

/// Like [`convert`], and can also filter, append and resume.
pub fn convert_with(
    inputs: &[PathBuf],
    output: &Path,
    read: &ReadOptions,
    options: &ConvertOptions,
    job: &Job,
) -> Result<Summary> {
    let frequencies =
        Frequencies::new(options.min_count, options.min_frequency, options.max_frequency)?;
    if inputs.is_empty() {
        return Err(Error::usage("there is no input to convert"));
    }
    if options.append && is_parquet(output) {
        return Err(Error::usage("--append adds rows to a store, not to a Parquet file"));
    }
    if !is_parquet(output) && output.extension().is_some_and(|end| end == "csv" || end == "tsv") {
        return Err(Error::usage("convert writes Parquet files and store folders, not text")
            .in_file(output)
            .advise("end the name in .parquet or .store"));
    }
    let (mut staging, started) = (Staging::claim(output)?, Instant::now());
    let had_spool = staging.has_spool();
    let conversion = Conversion { inputs, output, options, frequencies, staging: &staging, job };
    match conversion.run(read.clone()) {
        // Before the first checkpoint there is nothing worth leaving behind.
        Err(error)
            if error.kind() == ErrorKind::Interrupted
                && (had_spool || started.elapsed() >= options.checkpoint_every) =>
        {
            staging.keep_spool();
            Err(error.advise("run the same command with --resume to go on from here"))
        }
        outcome => outcome,
    }
}

fn is_parquet(output: &Path) -> bool {
    let ends = |end: &str| output.extension().is_some_and(|own| own.eq_ignore_ascii_case(end));
    ends("parquet") || ends("pq")
}

struct Conversion<'a> {
    inputs: &'a [PathBuf],
    output: &'a Path,
    options: &'a ConvertOptions,
    frequencies: Frequencies,
    staging: &'a Staging,
    job: &'a Job,
}

impl Conversion<'_> {
    fn run(&self, read: ReadOptions) -> Result<Summary> {
        if !is_parquet(self.output) {
            self.staging.check_replaceable()?;
            let store = self.build(read, Destination::Folder(&self.staging.new_store()))?;
            self.staging.commit()?;
            return Ok(store.summary());
        }
        let file = Output::create(self.output)?;
        let store = match self.inputs {
            [only] if Store::is_store(only) && self.frequencies == Frequencies::ALL => {
                Store::open_folder(only)?
            }
            _ => self.build(read, Destination::Scratch)?,
        };
        export::write_long_form(&store, file, self.output, self.job)
    }

    fn build(&self, mut read: ReadOptions, destination: Destination<'_>) -> Result<Store> {
        let mut all_inputs = self.inputs.to_vec();
        let existing = self.options.append.then(|| self.existing_store(&mut read)).transpose()?;
        let mut source = sources::open(self.inputs, &read, self.job)?;
        if let Some(store) = existing {
            source = source.appended_to(store)?;
            all_inputs.push(self.output.to_owned());
        }
        let (identity, had_spool) =
            (identity::of_input(&all_inputs, &read), self.staging.has_spool());
        let resume = self.options.resume && identity.is_some();
        let (folder, resumed) = self.staging.spool(&identity.unwrap_or_default(), resume)?;
        if self.options.resume && had_spool && !resumed {
            self.job.note("the input or options changed since the last run, so it starts afresh");
        }
        self.job.log(format!(
            "converting within {} of memory, with 8 to 32 bytes of scratch disk for each non-zero",
            show_bytes(budget::limit() as u64)
        ));
        let builder = Builder {
            frequencies: self.frequencies,
            checkpoints: Some(Checkpoints { folder, every: self.options.checkpoint_every }),
            ..Builder::new(&source, self.job)
        };
        builder.build(read, destination).map_err(|error| match self.inputs {
            [only] if error.kind() == ErrorKind::Input => error.in_file(only),
            _ => error,
        })
    }

    /// Opens the store to append to, and makes `read` treat mutations as it did.
    fn existing_store(&self, read: &mut ReadOptions) -> Result<Store> {
        if !Store::is_store(self.output) {
            return Err(Error::input("there is no store to append to")
                .in_file(self.output)
                .advise("leave out --append to make one"));
        }
        let store = Store::open_folder(self.output)?;
        if store.manifest.filtered {
            return Err(Error::input(
                "this store lost features for their frequency, so its rows would seem to lack \
                 any that the new rows bring back",
            )
            .in_file(self.output)
            .advise("append to an unfiltered store, and filter a copy of it"));
        }
        read.mutations = store.manifest.read_options.mutations.for_new_input(&read.mutations);
        self.job.log("any mutations are read with the options that the store was made with");
        Ok(store)
    }
}
