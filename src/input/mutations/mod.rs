//! Mutation files as a source of features.

mod batches;

use std::path::{Path, PathBuf};
use std::sync::{Mutex, PoisonError};

use rayon::prelude::*;
use serde::{Deserialize, Serialize};
use sgimc_mutations::{Cause, Cohort, Details, Format, Input, Summary};

use super::{Batch, Repeats, Source};
use crate::error::{Error, ErrorKind, Result};
use crate::job::Job;
use crate::stream::budget::{self, MIB};
use batches::Batches;

/// How to read mutation files.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, clap::Args)]
#[serde(default)]
#[non_exhaustive]
pub struct MutationOptions {}

/// Whether the content of `path` is that of a mutation file.
pub(crate) fn recognises(path: &Path) -> Result<bool> {
    Ok(Format::detect(path).map_err(translate)?.is_some())
}

/// Opens mutation files as one source, with a part for each.
pub(crate) fn open(files: &[PathBuf], _: &MutationOptions, job: &Job) -> Result<Box<dyn Source>> {
    let longest_record = (budget::limit() / 16 / job.threads()).clamp(4 * MIB, 1024 * MIB);
    let inspect = |path: &PathBuf| {
        job.check()?;
        Input::inspect(path, longest_record).map_err(translate)
    };
    // Gathered before the first error is picked, so that threads cannot change which it is.
    let inputs: Vec<_> = job.run(|| files.par_iter().map(inspect).collect());
    let cohort = Cohort::new(inputs.into_iter().collect::<Result<_>>()?).map_err(translate)?;
    Ok(Box::new(Mutations { cohort, summary: Mutex::default(), stop: job.stop_flag() }))
}

struct Mutations {
    cohort: Cohort,
    summary: Mutex<Summary>,
    stop: std::sync::Arc<std::sync::atomic::AtomicBool>,
}

impl Source for Mutations {
    fn parts(&self) -> usize {
        self.cohort.files()
    }

    fn read(&self, part: usize, emit: &mut dyn FnMut(&mut Batch) -> Result<()>) -> Result<()> {
        let mut batches = Batches::new(emit, &self.stop);
        let outcome = self.cohort.read(part, &mut batches);
        let summary = batches.finish(outcome)?;
        self.summary.lock().unwrap_or_else(PoisonError::into_inner).add(&summary);
        Ok(())
    }

    fn repeats(&self) -> Repeats {
        Repeats::Largest
    }

    fn summarise(&self, job: &Job) {
        self.cohort.notes().iter().for_each(|note| job.note(note));
        job.note(self.summary.lock().unwrap_or_else(PoisonError::into_inner).to_string());
    }
}

/// The converter's error as this crate's.
fn translate(error: sgimc_mutations::Error) -> Error {
    let Details { file, place, cause, advice, .. } = error.into_details();
    let mut error = match (cause, &file) {
        (Cause::Io(cause), Some(file)) => Error::io(file, cause),
        (Cause::Stopped, _) => return Error::new(ErrorKind::Interrupted, "stopped on request"),
        (Cause::Usage(cause), _) => Error::usage(cause),
        (cause, _) => Error::input(cause),
    };
    error = file.iter().fold(error, |error, file| error.in_file(file));
    error = place.iter().fold(error, Error::at);
    advice.iter().fold(error, Error::advise)
}
