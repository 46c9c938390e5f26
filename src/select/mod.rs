//! A whole fit: the problem, the penalty path with its validation, and the model at the end.

mod assemble;
mod checkpoint;
mod estimate;
mod finish;
mod held_out;
mod hold_out;
mod input;
mod linear;
mod options;
mod path;
mod ranking;
mod setup;
mod state;
mod tables;
mod thresholds;
mod walk;
mod warm_start;
mod working_set;

pub use options::{Checkpoints, FitOptions, HoldOut};

use crate::cluster::{Step, Traffic};
use crate::error::Result;
use crate::job::Job;
use crate::model::{Features, Model};
use crate::store::entries::Entries;
use setup::Setup;
use state::Fit;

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
                let model = assemble::model(&fit, &state)?;
                log_ranks(&setup);
                return Ok(model);
            }
            job.note(
                "two different features had equal hashes, so the fit ran again without merging",
            );
            merge_twins = false;
        }
    })
}

/// Says how the ranks shared the work.
fn log_ranks(setup: &Setup) {
    let (job, cluster) = (setup.input.job, setup.input.job.cluster());
    if cluster.size() == 1 {
        return;
    }
    let (traffic, mut cells) = (cluster.traffic(), vec![0; cluster.size()]);
    if let Some(census) = &setup.problem.axes[crate::solver::ROWS].census {
        cells[cluster.rank()] = census.matrix.blocks[census.blocks.clone()]
            .iter()
            .map(|block| block.cells as u64)
            .sum();
    }
    cluster.sum_u64(&mut cells, Step::Other);
    job.log(format!("{} ranks stream {cells:?} non-zeros of X", cluster.size()));
    for (step, Traffic { messages, bytes }) in Step::NAMES.into_iter().zip(traffic) {
        job.log(format!("sums for {step}: {bytes} bytes in {messages} messages from each rank"));
    }
}
