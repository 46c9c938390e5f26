//! Fits the terms of the plan one after another, and saves the state between their rounds.

use std::time::Instant;

use xxhash_rust::xxh3::xxh3_64;

use super::assemble;
use super::blend::{self, Blender};
use super::checkpoint::{self, Checkpoint};
use super::dense::{DenseFit, Worth};
use super::findings::{self, Found};
use super::options::Checkpoints;
use super::plan::{TermKind, TermPlan};
use super::preprocess::{Context, Prepared, are_equal};
use super::solution::{Parameters, Solution};
use super::term::{Stage, State, TermFit};
use crate::cluster::{Step, Traffic};
use crate::error::{ErrorKind, Result};
use crate::model::Model;
use crate::objective::{Loss, ROWS, SIDES};
use crate::solver::Dataset;
use crate::stream::Output;

struct Driver<'a> {
    prepared: &'a Prepared<'a>,
    /// What is left of the checkpoint to resume from.
    resumed: Option<Checkpoint>,
    writing: Option<&'a Checkpoints>,
    saved: Instant,
}

/// The model, unless features that were merged turn out to differ.
pub(super) fn run(prepared: &Prepared, checkpoint: Option<Checkpoint>) -> Result<Option<Model>> {
    let (job, terms) = (prepared.input.job, &prepared.plan.terms);
    let resumed = checkpoint.map(|checkpoint| checkpoint.for_this(prepared)).transpose()?.flatten();
    job.cluster().agree(
        xxh3_64(resumed.as_ref().map_or(String::new(), Checkpoint::position).as_bytes()),
        "checkpoint",
    )?;
    let mut done =
        resumed.as_ref().map_or(Ok(Vec::new()), |checkpoint| checkpoint.solutions(prepared))?;
    let writing = prepared.options.checkpoints.as_ref().filter(|_| job.cluster().rank() == 0);
    // Find out now, and not after hours, that nothing can be written there.
    writing.map(|checkpoints| Output::create(&checkpoints.path)).transpose()?;
    let mut driver = Driver { prepared, resumed, writing, saved: Instant::now() };
    if terms[0].pilot && done.is_empty() {
        done.push(driver.fit(&terms[0], &done, Context::plain(prepared.first_loss()), None)?);
    }
    let loss =
        if terms[0].pilot { Loss::Interval(done[0].summary.noise) } else { prepared.plan.loss };
    let null = terms.iter().find(|term| term.kind == TermKind::Null);
    let all_entries = null.map(|null| prepared.dataset(null, Context::plain(loss))).transpose()?;
    let all_entries = all_entries.as_ref().map(|pair| &pair.0);
    for term in &terms[done.len()..] {
        let blender = all_entries.filter(|_| term.kind != TermKind::Null).map(|data| Blender {
            prepared,
            data,
            done: done.iter().collect(),
        });
        let context = blender
            .as_ref()
            .map_or(Ok(Some(Context::plain(loss))), |blender| blender.context(term));
        let solution = context.and_then(|context| {
            context.map(|context| driver.fit(term, &done, context, blender.as_ref())).transpose()
        });
        let solution = driver.unless_stopped(solution, &done, None)?.unwrap_or_default();
        done.push(solution);
    }
    let model = finish(prepared, all_entries, &done, loss);
    log_ranks(prepared);
    driver.unless_stopped(model, &done, None)
}

fn finish(
    prepared: &Prepared,
    all_entries: Option<&Dataset>,
    done: &[Solution],
    loss: Loss,
) -> Result<Option<Model>> {
    let blender = all_entries.map(|data| Blender { prepared, data, done: done.iter().collect() });
    let recipe = blender.as_ref().map(Blender::recipe).transpose()?;
    let blended = blender
        .as_ref()
        .zip(recipe.as_ref())
        .map(|(blender, recipe)| blend::combine(blender, recipe))
        .transpose()?;
    let parameters = blended
        .as_ref()
        .or(done[done.len() - 1].parameters.as_ref())
        .expect("a lone term is finished");
    let found = findings::search(prepared, done, recipe.as_ref(), loss)?;
    let Some(passes) = confirm_duplicates(prepared, parameters, &found)? else { return Ok(None) };
    let model = assemble::model(prepared, parameters, done, recipe.as_ref(), loss, passes)?;
    assemble::with_findings(model, prepared, found).map(Some)
}

impl Driver<'_> {
    fn fit(
        &mut self,
        term: &TermPlan,
        done: &[Solution],
        context: Context,
        blender: Option<&Blender>,
    ) -> Result<Solution> {
        let (prepared, positive_weight) = (self.prepared, context.positive_weight);
        let worth: &Worth = &|so_far, at_last| match blender {
            Some(blender) => blender.is_worth(term, so_far, at_last),
            None => Ok(!(term.pilot && at_last)),
        };
        if prepared.plan.terms.len() > 1 {
            prepared.input.job.log(format!(
                "term {} of {}: {}",
                done.len() + 1,
                prepared.plan.terms.len(),
                term.describe(positive_weight)
            ));
        }
        let (data, constant) = prepared.dataset(term, context)?;
        let mut solution = match blender.filter(|_| term.kind == TermKind::Dense) {
            Some(blender) => DenseFit::new(prepared, &data, blender.null())?
                .map_or(Ok(Solution::default()), |fit| fit.run(worth))?,
            None => {
                let folds = prepared.folds_for(&term.kind);
                self.rounds(
                    &TermFit { prepared, term, data: &data, folds, constant, positive_weight },
                    done,
                    worth,
                )?
            }
        };
        solution.summary.was_tried = true;
        solution.summary.has_scores &= solution.parameters.is_some();
        self.resumed = None;
        Ok(solution)
    }

    fn rounds(&mut self, fit: &TermFit, done: &[Solution], worth: &Worth) -> Result<Solution> {
        let restored =
            self.resumed.as_ref().map(|checkpoint| checkpoint.state(fit)).transpose()?.flatten();
        let mut state = restored.map_or_else(|| fit.first_state(), Ok)?;
        loop {
            let outcome = self.next(fit, &state, worth);
            match self.unless_stopped(outcome, done, Some(&state))? {
                Ok(next) => state = next,
                Err(solution) => return Ok(solution),
            }
            if let Some(checkpoints) =
                self.writing.filter(|checkpoints| self.saved.elapsed() >= checkpoints.every)
            {
                checkpoint::save(self.prepared, done, Some(&state), &checkpoints.path)?;
                self.saved = Instant::now();
            }
        }
    }

    /// The state after one more round, or else the term's solution.
    fn next(&self, fit: &TermFit, state: &State, worth: &Worth) -> Result<Result<State, Solution>> {
        let (stage, progress) = (state.progress.stage, &state.progress);
        let at_last = stage == Stage::Final && !progress.steps.is_empty();
        if stage == Stage::Done {
            return fit.solution(state).map(Err);
        }
        if progress.rounds == 0
            && (at_last
                || (stage == Stage::Path && self.prepared.plan.large && self.prepared.plan.blend))
        {
            let so_far = fit.unfinished(state)?;
            if !worth(&so_far, at_last)? {
                return Ok(Err(so_far));
            }
        }
        fit.round(state).map(Ok)
    }

    /// Passes `outcome` on. If the job was asked to stop, a checkpoint is written first, and once.
    fn unless_stopped<T>(
        &mut self,
        outcome: Result<T>,
        done: &[Solution],
        state: Option<&State>,
    ) -> Result<T> {
        match (outcome, self.writing) {
            (Err(error), Some(checkpoints)) if error.kind() == ErrorKind::Interrupted => {
                self.writing = None;
                // What was resumed and not yet used is still in the file.
                if state.is_some() || self.resumed.is_none() {
                    checkpoint::save(self.prepared, done, state, &checkpoints.path)?;
                }
                Err(error.advise("run the same command with --resume to go on from the checkpoint"))
            }
            (outcome, _) => outcome,
        }
    }
}

/// If the selected and the found features really equal the duplicates that they stand for, the passes that took.
fn confirm_duplicates(
    prepared: &Prepared,
    parameters: &Parameters,
    found: &Found,
) -> Result<Option<f64>> {
    let (mut unequal, mut passes) = (0.0, 0.0);
    for side in SIDES {
        let Some(all) = prepared.candidates(side) else { continue };
        let in_findings = if side == ROWS { &found.leaders[..] } else { &[] };
        let selected =
            parameters.features[side].paced().filter(|it| in_findings.binary_search(it).is_err());
        let (equal, read) =
            are_equal(all, selected.chain(in_findings).copied(), &prepared.in_use[side])?;
        (unequal, passes) =
            (unequal + f64::from(!equal), passes + if side == ROWS { read } else { 0.0 });
    }
    Ok((prepared.input.job.cluster().sum(unequal) == 0.0).then_some(passes))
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
