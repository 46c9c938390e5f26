//! A whole fit: the problem, the penalty path with its validation, and the model at the end.

mod assemble;
mod checkpoint;
mod estimate;
mod held_out;
mod hold_out;
mod linear;
mod options;
mod path;
mod rounds;
mod setup;
mod thresholds;

pub use options::{Checkpoints, FitOptions, HoldOut};

use crate::error::Result;
use crate::job::Job;
use crate::model::{Features, Model};
use crate::store::entries::Entries;
use rounds::Fit;
use setup::Setup;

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
    job.run(|| {
        let mut merge_twins = true;
        loop {
            let setup = Setup::new(features, entries, options, merge_twins, job)?;
            let fit = Fit { setup: &setup, options };
            let mut state = checkpoint::drive(&fit)?;
            if fit.confirm_twins(&mut state)? {
                return assemble::model(&fit, &state);
            }
            job.note(
                "two different features had equal hashes, so the fit ran again without merging",
            );
            merge_twins = false;
        }
    })
}
