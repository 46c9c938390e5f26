//! Mutation files as a source of features.

mod batches;
mod by_feature;
mod survey;

use std::path::{Path, PathBuf};
use std::sync::atomic::AtomicBool;
use std::sync::{Arc, Mutex, PoisonError};

use rayon::prelude::*;
use sgimc_mutations::{
    CallOptions, ChosenVariants, Cohort, CommonVariants, Format, Genome, Input, NamingOptions,
    Settings, Stop, Summary,
};

use super::{FeatureSink, Ids, ReadOptions, Source};
use crate::error::{Error, ErrorKind, Result};
use crate::input::mutations::{Learnt, MutationOptions, Sites, translate};
use crate::input::values::{Batch, Repeats};
use crate::job::Job;
use crate::stream::budget::{self, MIB};
use crate::stream::return_freed_memory;
use batches::Batches;
use by_feature::ByFeature;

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
    settings.trained_features.clone_from(&options.trained_features);
    settings.watched.clone_from(&options.watched);
    settings.trained_without_ref = options.lacked_ref && options.trained_contigs.is_some();
    settings.sites = options.sites.clone().map(|sites| sites.0);
    let listed =
        options.variants.as_deref().map(ChosenVariants::read).transpose().map_err(translate)?;
    let chosen = listed.or_else(|| options.chosen.clone());
    settings.variants = chosen.clone().map(Arc::new);
    let earlier = options.learnt.clone().filter(|_| new_genome.is_none());
    settings.genome = new_genome.or_else(|| Some(earlier.clone()?.genome));
    let mut cohort = Cohort::new(inspect(files, job)?, settings).map_err(translate)?;
    let poll = || {
        return_freed_memory();
        job.check().map_err(|_| Stop)
    };
    cohort.match_chromosomes(&poll).map_err(translate)?;
    let mut sites = options.sites.clone();
    if sites.is_none() && options.given.is_none() {
        sites =
            cohort.count_missing_calls(budget::limit() / 4, &poll).map_err(translate)?.map(Sites);
    }
    let learnt = match (earlier, cohort.genome().cloned()) {
        (None, Some(genome)) if genome.has_genes() => {
            let common = survey::common_variants(&cohort, options.rare_below, job)?;
            Some(Learnt { genome, common: Arc::new(common) })
        }
        (None, Some(genome)) => Some(Learnt { genome, common: Arc::default() }),
        (earlier, _) => earlier,
    };
    let lacked_ref = options.lacked_ref || cohort.lacks_ref();
    let is_plink =
        |path: &PathBuf| matches!(Format::detect(path), Ok(Some(Format::Plink | Format::Pgen)));
    Ok(Box::new(Mutations {
        is_by_feature: cohort.files() == 1 && files.iter().any(is_plink),
        cohort,
        common: learnt.as_ref().map(|learnt| Arc::clone(&learnt.common)).unwrap_or_default(),
        kept: MutationOptions { sites, chosen, lacked_ref, ..options.kept(learnt) },
        given: options.given.clone(),
        summary: Mutex::default(),
        stop: job.stop_flag(),
    }))
}

fn inspect(files: &[PathBuf], job: &Job) -> Result<Vec<Input>> {
    let longest_record = (budget::limit() / 16 / job.threads()).clamp(4 * MIB, 1024 * MIB);
    let inspect = |path: &PathBuf| {
        job.check()?;
        return_freed_memory();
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
    let aliases = &options.naming.contig_alias;
    let most_bases = MOST_BASES.min(budget::limit() / 4) as u64;
    let read = |path| Genome::read_reference(path, aliases, most_bases).map_err(translate);
    let genome = match (&options.reference, &options.genes) {
        (Some(reference), _) => read(reference)?,
        (None, None) => return Ok(None),
        // GenBank holds the sequence too, and so may GFF.
        (None, Some(genes)) => read(genes).map_err(|error| match error.kind() {
            ErrorKind::Input => Error::usage(format!(
                "--genes needs --reference, unless its file holds the sequence too ({error})"
            )),
            _ => error,
        })?,
    };
    let Some(genes) = &options.genes else { return Ok(Some(genome)) };
    let (genome, notes) = genome
        .with_genes_and_codes(genes, aliases, options.promoter_length, &options.genetic_code)
        .map_err(translate)?;
    notes.into_iter().for_each(|note| job.note(note));
    Ok(Some(genome))
}

struct Mutations {
    cohort: Cohort,
    /// Whether it is one PLINK file.
    is_by_feature: bool,
    common: Arc<CommonVariants>,
    kept: MutationOptions,
    /// For new samples of a store or a model, what the user added to the options that it keeps.
    given: Option<NamingOptions>,
    summary: Mutex<Summary>,
    stop: Arc<AtomicBool>,
}

impl Mutations {
    fn count(&self, summary: &Summary) -> Result<()> {
        let mut total = self.summary.lock().unwrap_or_else(PoisonError::into_inner);
        total.add(summary);
        // A new sample may well have no variant, but a whole cohort is of no use without one.
        let is_whole = self.given.is_none() && total.files == self.parts() as u64;
        is_whole
            .then(|| self.cohort.emptiness(&total))
            .flatten()
            .map_or(Ok(()), |it| Err(translate(it)))
    }
}

impl Source for Mutations {
    fn parts(&self) -> usize {
        self.cohort.files()
    }

    fn read(&self, part: usize, emit: &mut dyn FnMut(&mut Batch) -> Result<()>) -> Result<()> {
        let mut batches = Batches::new(emit, &self.stop);
        let outcome = self.cohort.read(part, &self.common, &mut batches);
        self.count(&batches.finish(outcome)?)
    }

    fn read_by_feature(&self, sink: &mut dyn FeatureSink) -> Result<bool> {
        if !self.is_by_feature {
            return Ok(false);
        }
        let mut sink = ByFeature { sink, stop: &self.stop, failure: None };
        match self.cohort.read(0, &self.common, &mut sink) {
            Ok(summary) => self.count(&summary).map(|()| true),
            Err(error) => Err(sink.failure.unwrap_or_else(|| translate(error))),
        }
    }

    fn repeats(&self) -> Repeats {
        Repeats::Largest
    }

    fn add_ids(&self, ids: &mut Ids) -> Result<()> {
        let mut failure = None;
        let outcome = self.cohort.read_ids(&mut |feature, id, allele| {
            failure = ids.add(feature, &format!("{id} {allele}")).err();
            if failure.is_some() { Err(Stop) } else { Ok(()) }
        });
        outcome.map_err(|error| failure.unwrap_or_else(|| translate(error)))
    }

    fn summarise(&self, job: &Job) {
        self.cohort.notes().iter().for_each(|note| job.note(note));
        let summary = self.summary.lock().unwrap_or_else(PoisonError::into_inner);
        job.note(summary.to_string());
        let remarks = match &self.given {
            Some(naming) => self.cohort.remarks(&summary, &CallOptions::default(), naming),
            None => self.cohort.remarks(&summary, &self.kept.calls, &self.kept.naming),
        };
        remarks.into_iter().for_each(|remark| job.note(remark));
    }

    fn remember(&self, options: &mut ReadOptions) {
        options.mutations.clone_from(&self.kept);
    }
}
