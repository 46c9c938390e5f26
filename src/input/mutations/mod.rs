//! Mutation files as a source of features.

mod batches;
mod catalogue;
mod options;
mod survey;

use std::path::{Path, PathBuf};
use std::sync::atomic::AtomicBool;
use std::sync::{Arc, Mutex, PoisonError};

use rayon::prelude::*;
use sgimc_mutations::{
    Cause, Cohort, CommonVariants, Details, Format, Genome, Input, Settings, Summary,
};

use super::{Batch, ReadOptions, Repeats, Source};
use crate::error::{Error, ErrorKind, Result};
use crate::job::Job;
use crate::stream::budget::{self, MIB};
use batches::Batches;
pub use catalogue::Catalogue;
use options::Learnt;
pub use options::MutationOptions;

/// A reference is held in memory, and every store and model made with it carries a copy.
const MOST_BASES: usize = 1 << 28;

/// Whether the content of `path` is that of a mutation file.
pub(crate) fn recognises(path: &Path) -> Result<bool> {
    Ok(Format::detect(path).map_err(translate)?.is_some())
}

/// Opens mutation files as one source, with a part for each.
pub(crate) fn open(
    files: &[PathBuf],
    options: &MutationOptions,
    job: &Job,
) -> Result<Box<dyn Source>> {
    let new_genome = read_genome(options, job)?.map(Arc::new);
    let mut settings = Settings::default();
    settings.calls.clone_from(&options.calls);
    settings.naming.clone_from(&options.naming);
    settings.trained_contigs.clone_from(&options.trained_contigs);
    settings.genome = new_genome.clone().or_else(|| Some(options.learnt.clone()?.genome));
    let cohort = Cohort::new(inspect(files, job)?, settings).map_err(translate)?;
    let learnt = match new_genome {
        Some(genome) if genome.has_genes() => {
            let common = survey::common_variants(&cohort, options.rare_below, job)?;
            Some(Learnt { genome, common: Arc::new(common) })
        }
        Some(genome) => Some(Learnt { genome, common: Arc::default() }),
        None => options.learnt.clone(),
    };
    Ok(Box::new(Mutations {
        cohort,
        common: learnt.as_ref().map(|learnt| Arc::clone(&learnt.common)).unwrap_or_default(),
        kept: options.kept(learnt),
        summary: Mutex::default(),
        stop: job.stop_flag(),
    }))
}

fn inspect(files: &[PathBuf], job: &Job) -> Result<Vec<Input>> {
    let longest_record = (budget::limit() / 16 / job.threads()).clamp(4 * MIB, 1024 * MIB);
    let inspect = |path: &PathBuf| {
        job.check()?;
        Input::inspect(path, longest_record).map_err(translate)
    };
    // Gathered before the first error is picked, so that threads cannot change which it is.
    let inputs: Vec<_> = job.run(|| files.par_iter().map(inspect).collect());
    inputs.into_iter().collect()
}

fn read_genome(options: &MutationOptions, job: &Job) -> Result<Option<Genome>> {
    if !(0.0..=1.0).contains(&options.rare_below) {
        return Err(Error::usage("--rare-below must be a share from 0 to 1"));
    }
    let reference = match (&options.reference, &options.genes) {
        (Some(reference), _) => reference,
        (None, None) => return Ok(None),
        (None, Some(_)) => {
            return Err(Error::usage("--genes needs --reference").advise(
                "give the FASTA file, or the GFF file again if it ends with the sequence",
            ));
        }
    };
    let aliases = &options.naming.contig_alias;
    let most_bases = MOST_BASES.min(budget::limit() / 4) as u64;
    let genome = Genome::read_reference(reference, aliases, most_bases).map_err(translate)?;
    let Some(genes) = &options.genes else { return Ok(Some(genome)) };
    let (genome, note) =
        genome.with_genes(genes, aliases, options.promoter_length).map_err(translate)?;
    job.note(note);
    Ok(Some(genome))
}

struct Mutations {
    cohort: Cohort,
    common: Arc<CommonVariants>,
    kept: MutationOptions,
    summary: Mutex<Summary>,
    stop: Arc<AtomicBool>,
}

impl Source for Mutations {
    fn parts(&self) -> usize {
        self.cohort.files()
    }

    fn read(&self, part: usize, emit: &mut dyn FnMut(&mut Batch) -> Result<()>) -> Result<()> {
        let mut batches = Batches::new(emit, &self.stop);
        let outcome = self.cohort.read(part, &self.common, &mut batches);
        let summary = batches.finish(outcome)?;
        self.summary.lock().unwrap_or_else(PoisonError::into_inner).add(&summary);
        Ok(())
    }

    fn repeats(&self) -> Repeats {
        Repeats::Largest
    }

    fn summarise(&self, job: &Job) {
        self.cohort.notes().iter().for_each(|note| job.note(note));
        let summary = self.summary.lock().unwrap_or_else(PoisonError::into_inner);
        job.note(summary.to_string());
        summary.contig_warning().into_iter().for_each(|warning| job.note(warning));
    }

    fn remember(&self, options: &mut ReadOptions) {
        options.mutations.clone_from(&self.kept);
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
