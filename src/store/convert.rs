//! Any input to a store or a Parquet file that appears whole or not at all.

use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use super::build::{Builder, Checkpoints, Frequencies};
use super::sources::Chain;
use super::staging::Staging;
use super::writer::Destination;
use super::{Store, Summary, export, identity, sources};
use crate::error::{Error, ErrorKind, OnFile, Result};
use crate::input::ReadOptions;
use crate::job::Job;
use crate::stream::Output;
use crate::stream::budget::{self, show_bytes};
use crate::stream::is_stream;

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
    /// Every rank of the job's MPI cluster makes this call, and reads a share of the files and row
    /// groups. The first writes the output, and the others return a summary of zeros.
    pub across_ranks: bool,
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
            across_ranks: false,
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
    if !is_parquet(output)
        && output.extension().is_some_and(|end| end == "csv" || end == "tsv" || end == "gz")
    {
        return Err(Error::usage("convert writes Parquet files and store folders, not text")
            .in_file(output)
            .advise("end the name in .parquet or .store"));
    }
    // The first rank reads alone if another cannot reach an input, as with a pipe.
    let unreachable = inputs.iter().filter(|input| !input.is_file() && !input.is_dir()).count();
    let unreachable = unreachable + usize::from(is_stream(output));
    let shared = options.across_ranks
        && job.cluster().size() > 1
        && job.cluster().sum(unreachable as f64) == 0.0;
    let conversion = Conversion { inputs, output, options, frequencies, shared, job };
    if options.across_ranks && job.cluster().rank() > 0 {
        conversion.help(read.clone())?;
        return Ok(Summary { rows: 0, features: 0, nonzeros: 0, bytes: 0 });
    }
    // Nothing can be made beside a pipe, and what goes into one cannot be resumed.
    let aside = is_stream(output)
        .then(|| tempfile::tempdir_in(budget::work_dir()))
        .transpose()
        .on_file(output)?;
    let place = aside.as_ref().map_or(output.to_owned(), |folder| folder.path().join("stream"));
    let (mut staging, started) = (Staging::claim(&place)?, Instant::now());
    let had_spool = staging.has_spool();
    match conversion.run(read.clone(), &staging) {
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
    super::parquet_file::has_parquet_name(output) || is_stream(output)
}

struct Conversion<'a> {
    inputs: &'a [PathBuf],
    output: &'a Path,
    options: &'a ConvertOptions,
    frequencies: Frequencies,
    /// Whether other ranks help to read.
    shared: bool,
    job: &'a Job,
}

impl Conversion<'_> {
    fn run(&self, read: ReadOptions, staging: &Staging) -> Result<Summary> {
        if !is_parquet(self.output) {
            staging.check_replaceable()?;
            let store = self.build(read, staging, Destination::Folder(&staging.new_store()))?;
            staging.commit()?;
            return Ok(store.summary());
        }
        let file = Output::create(self.output)?;
        let store = match self.store_to_copy(&read) {
            Some(store) => Store::open_folder(store)?,
            None => self.build(read, staging, Destination::Scratch)?,
        };
        export::write_long_form(&store, file, self.output, self.job)
    }

    /// The input, if it is a store that only has to be written out as Parquet.
    fn store_to_copy(&self, read: &ReadOptions) -> Option<&PathBuf> {
        let unchanged = is_parquet(self.output)
            && self.frequencies == Frequencies::ALL
            && read.table.all_rows.is_none();
        let only = self.inputs.first().filter(|_| unchanged && self.inputs.len() == 1);
        only.filter(|input| Store::is_store(input))
    }

    /// The work of a rank other than the first.
    fn help(&self, mut read: ReadOptions) -> Result<()> {
        if !self.shared || self.store_to_copy(&read).is_some() {
            return Ok(());
        }
        let source = self.source(&mut read)?;
        let helped = self.builder(&source, Staging::spool_of(self.output)?).help();
        helped.map_err(|error| self.with_input(error))
    }

    fn build(
        &self,
        mut read: ReadOptions,
        staging: &Staging,
        destination: Destination<'_>,
    ) -> Result<Store> {
        let (source, mut all_inputs) = (self.source(&mut read)?, self.inputs.to_vec());
        all_inputs.extend(self.options.append.then(|| self.output.to_owned()));
        let (identity, had_spool) = (identity::of_input(&all_inputs, &read), staging.has_spool());
        let resume = self.options.resume && identity.is_some();
        // The work folder may be a node's own, and every rank must reach the spool.
        let work_dir = budget::chosen_work_dir().filter(|_| !self.shared);
        let (folder, resumed) = staging.spool(&identity.unwrap_or_default(), resume, work_dir)?;
        if self.options.resume && had_spool && !resumed {
            self.job.note("the input or options changed since the last run, so it starts afresh");
        }
        self.job.log(format!(
            "converting within {} of memory, with 4 to 32 bytes of scratch disk for each non-zero",
            show_bytes(budget::limit() as u64)
        ));
        self.builder(&source, folder)
            .build(read, destination)
            .map_err(|error| self.with_input(error))
    }

    fn source(&self, read: &mut ReadOptions) -> Result<Chain> {
        let existing = self.options.append.then(|| self.existing_store(read)).transpose()?;
        let source = sources::open(self.inputs, read, self.job)?;
        existing.into_iter().try_fold(source, Chain::appended_to)
    }

    fn builder<'a>(&'a self, source: &'a Chain, folder: PathBuf) -> Builder<'a> {
        let (every, shared) = (self.options.checkpoint_every, self.shared);
        Builder {
            frequencies: self.frequencies,
            checkpoints: Some(Checkpoints { folder, every, shared }),
            ..Builder::new(source, self.job)
        }
    }

    fn with_input(&self, error: Error) -> Error {
        match self.inputs {
            [only] if error.kind() == ErrorKind::Input => error.in_file(only),
            _ => error,
        }
    }

    /// Opens the store to append to, and makes `read` treat mutations as it did.
    fn existing_store(&self, read: &mut ReadOptions) -> Result<Store> {
        if !Store::is_store(self.output) {
            return Err(Error::input("there is no store to append to")
                .in_file(self.output)
                .advise("leave out --append to make one"));
        }
        let store = Store::open_folder(self.output)?;
        if store.manifest.filtered || store.manifest.read_options.encoding.lost_markers {
            return Err(Error::input(
                "this store lost features for their frequency or to a list, so its rows would seem \
                 to lack any that the new rows bring back",
            )
            .in_file(self.output)
            .advise("append to an unfiltered store, and filter a copy of it"));
        }
        read.mutations = store.manifest.read_options.mutations.for_new_input(&read.mutations);
        if !store.manifest.read_options.encoding.is_empty() {
            read.encoding = store.manifest.read_options.encoding.for_new_input();
        }
        self.job.log("any mutations are read with the options that the store was made with");
        Ok(store)
    }
}
