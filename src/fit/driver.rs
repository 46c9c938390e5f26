//! Runs the rounds of a fit, and saves the state between them.

use std::time::Instant;

use xxhash_rust::xxh3::xxh3_64;

use super::preprocess::Prepared;
use super::term::{Stage, State, TermFit};
use super::{assemble, checkpoint};
use crate::cluster::{Step, Traffic};
use crate::error::{ErrorKind, Result};
use crate::model::Model;
use crate::objective::ROWS;
use crate::stream::Output;

/// The model, unless features that were merged turn out to differ.
pub(super) fn run(prepared: &Prepared) -> Result<Option<Model>> {
    let term = &prepared.plan.terms[0];
    let fit = TermFit { prepared, term, data: &prepared.dataset(term)? };
    let mut state = drive(&fit)?;
    let model =
        fit.confirm_duplicates(&mut state)?.then(|| assemble::model(&fit, &state)).transpose()?;
    log_ranks(prepared);
    Ok(model)
}

fn drive(fit: &TermFit) -> Result<State> {
    let (job, checkpoints) = (fit.data.job, fit.prepared.options.checkpoints.as_ref());
    let resumable =
        checkpoints.filter(|checkpoints| checkpoints.resume && checkpoints.path.exists());
    let restored = resumable
        .map(|checkpoints| checkpoint::load(fit, &checkpoints.path))
        .transpose()?
        .flatten();
    let progress = restored.as_ref().map(|state| &state.progress);
    job.cluster().agree(xxh3_64(format!("{progress:?}").as_bytes()), "checkpoint")?;
    let mut state = restored.map_or_else(|| fit.first_state(), Ok)?;
    let writing = checkpoints.filter(|_| job.cluster().rank() == 0);
    // Find out now, and not after hours, that nothing can be written there.
    writing.map(|checkpoints| Output::create(&checkpoints.path)).transpose()?;
    let mut saved = Instant::now();
    while state.progress.stage != Stage::Done {
        match (fit.round(&state), writing) {
            (Ok(next), _) => state = next,
            (Err(error), Some(checkpoints)) if error.kind() == ErrorKind::Interrupted => {
                checkpoint::save(fit, &state, &checkpoints.path)?;
                return Err(
                    error.advise("run the same command with --resume to go on from the checkpoint")
                );
            }
            (Err(error), _) => return Err(error),
        }
        if let Some(checkpoints) =
            writing.filter(|checkpoints| saved.elapsed() >= checkpoints.every)
        {
            checkpoint::save(fit, &state, &checkpoints.path)?;
            saved = Instant::now();
        }
    }
    Ok(state)
}

/// Says how the ranks shared the work.
fn log_ranks(prepared: &Prepared) {
    let (job, cluster) = (prepared.input.job, prepared.input.job.cluster());
    if cluster.size() == 1 {
        return;
    }
    let (traffic, mut cells) = (cluster.traffic(), vec![0; cluster.size()]);
    if let Some(x) = prepared.candidates(ROWS) {
        cells[cluster.rank()] =
            x.matrix.blocks[x.blocks.clone()].iter().map(|block| block.cells as u64).sum();
    }
    cluster.sum_u64(&mut cells, Step::Other);
    job.log(format!("{} ranks stream {cells:?} non-zeros of X", cluster.size()));
    for (step, Traffic { messages, bytes }) in Step::NAMES.into_iter().zip(traffic) {
        job.log(format!("sums for {step}: {bytes} bytes in {messages} messages from each rank"));
    }
}
