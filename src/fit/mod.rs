//! A whole fit: a plan, the data prepared for it, each term with its validation, and the model.

mod assemble;
mod batches;
mod blend;
mod checkpoint;
mod driver;
mod input;
mod options;
mod outer_folds;
mod parameters;
mod plan;
mod policy;
mod preprocess;
mod recipe;
mod record;
mod search;
mod session;
mod terms;
mod validation;

pub use options::{Checkpoints, FitOptions, HoldOut, Solver};
pub(crate) use outer_folds::OuterFolds;

use crate::error::Result;
use crate::job::Job;
use crate::model::{Features, Model};
use crate::store::entries::Entries;
use crate::stream::budget;
use checkpoint::Checkpoint;
use input::Input;
use preprocess::Prepared;

/// Fits a model to `entries`, which must have been matched against the same `features`.
///
/// Without penalties in `options`, they are chosen by validation along a path. The result is the
/// same, bit for bit, for any threads and memory budget.
pub fn fit(
    features: Features<'_>,
    entries: &Entries,
    options: &FitOptions,
    job: &Job,
) -> Result<Model> {
    options.validate()?;
    let input = Input {
        stores: [features.x, features.y],
        covariates: features.covariates,
        entries,
        tables: options,
        job,
    };
    input.refuse_mismatches()?;
    budget::allow_tables(options.table_bytes())?;
    let _tables = budget::Claim::force(options.table_bytes());
    let hash = input.hash(&[]);
    let (model, notes) = job.with_notes(hash, || {
        job.run(|| {
            job.cluster().agree(hash, "features and entries")?;
            let mut merge_duplicates = true;
            loop {
                let checkpoint = Checkpoint::open(options)?;
                let format_1 = checkpoint.as_ref().is_some_and(Checkpoint::is_format_1);
                let prepared = Prepared::new(&input, options, merge_duplicates, format_1)?;
                if let Some(model) = driver::run(&prepared, checkpoint)? {
                    return Ok(model);
                }
                job.note(
                    "two different features had equal hashes, so the fit ran again without merging",
                );
                merge_duplicates = false;
            }
        })
    });
    model.map(|mut model: Model| {
        model.record.notes = notes;
        model
    })
}
