//! A set of mutation files, read as one.

mod naming;

use std::path::{Path, PathBuf};

use crate::emitter::Emitter;
use crate::error::{Error, Result, quote_some};
use crate::formats::Format;
use crate::sink::Sink;
use crate::summary::Summary;
use naming::Identity;

/// What the start of a file says about it. Inspecting many files can be done in parallel.
#[derive(Debug)]
pub struct Input {
    path: PathBuf,
    /// `None` for a file that only accompanies mutation files.
    format: Option<Format>,
    samples: Vec<String>,
    longest_record: usize,
}

impl Input {
    /// Reads the header of `path`. A line or record of more than `longest_record` bytes will be
    /// refused, which bounds the memory that reading the file takes.
    pub fn inspect(path: &Path, longest_record: usize) -> Result<Self> {
        let format = if is_companion(path) { None } else { Some(format_of(path)?) };
        let header = format.map(|format| format.header(path, longest_record)).transpose();
        let samples = header.map_err(|error| error.in_file(path))?.unwrap_or_default().samples;
        Ok(Self { path: path.to_owned(), format, samples, longest_record })
    }
}

fn format_of(path: &Path) -> Result<Format> {
    Format::detect(path)?.ok_or_else(|| {
        let empty = crate::text::Lines::open(path, 1 << 16)
            .is_ok_and(|mut lines| matches!(lines.next(), Ok(None)));
        let cause = if empty { "the file is empty" } else { "this is not a mutation file" };
        Error::input(cause).in_file(path).advise("replace it, or leave it out of the input")
    })
}

/// Indexes, checksums and notes, which lie beside mutation files and hold no calls.
fn is_companion(path: &Path) -> bool {
    const ENDINGS: [&str; 12] =
        ["tbi", "csi", "idx", "gzi", "md5", "sha256", "log", "md", "bim", "fam", "nosex", "hh"];
    let lower = |part: Option<&std::ffi::OsStr>| part?.to_str().map(str::to_ascii_lowercase);
    lower(path.extension()).is_some_and(|ending| ENDINGS.contains(&ending.as_str()))
        || lower(path.file_stem()).is_some_and(|stem| ["readme", "license"].contains(&&*stem))
}

/// Mutation files whose samples have been given distinct names.
#[derive(Debug)]
pub struct Cohort {
    files: Vec<(Input, Identity)>,
    notes: Vec<String>,
}

impl Cohort {
    /// Decides the name of every sample.
    pub fn new(inputs: Vec<Input>) -> Result<Self> {
        let (inputs, companions): (Vec<_>, Vec<_>) =
            inputs.into_iter().partition(|input| input.format.is_some());
        let mut notes = Vec::new();
        if !companions.is_empty() {
            let names = companions.iter().map(|input| naming::file_name(&input.path));
            notes.push(format!("skipped files that hold no calls: {}", quote_some(names)));
        }
        let identities = naming::identify(&inputs, &mut notes)?;
        Ok(Self { files: inputs.into_iter().zip(identities).collect(), notes })
    }

    /// How many files there are to read.
    pub fn files(&self) -> usize {
        self.files.len()
    }

    /// What was skipped or guessed while opening the files.
    pub fn notes(&self) -> &[String] {
        &self.notes
    }

    /// Streams file `number` into `sink`. Files can be read in any order, and at the same time.
    ///
    /// # Panics
    ///
    /// If `number` is not below [`Cohort::files`].
    pub fn read(&self, number: usize, sink: &mut dyn Sink) -> Result<Summary> {
        let (input, identity) = &self.files[number];
        let mut read = || {
            let mut out = Emitter::new(sink);
            for (number, sample) in input.samples.iter().enumerate() {
                out.sample(number, &identity.name(sample))?;
            }
            if let Some(format) = input.format {
                format.read(&input.path, input.longest_record, &mut out)?;
            }
            out.finish()
        };
        read().map_err(|error| error.in_file(&input.path))
    }
}
