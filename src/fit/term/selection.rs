//! Model selection: the round that chooses a step of the path, and brings the folds to it.

use std::sync::Arc;

use super::early_stopping::{Choice, best, relative_mu, within_one_standard_error};
use super::state::{Stage, State, TermFit};
use crate::cluster::Step;
use crate::error::Result;
use crate::fit::policy::{KEPT_SCORES, RELAXED_SOLVE, SIGNIFICANT, STEP_SOLVE};
use crate::fit::validation::{RowLosses, ranking};
use crate::model::{HeldOut, PathStep};
use crate::objective::{COLUMNS, ROWS};
use crate::solver::{self, WHOLE};

impl TermFit<'_> {
    pub(super) fn select(&self, state: &mut State) -> Result<()> {
        self.return_to_best(state)?;
        let (steps, folds, options) =
            (&state.progress.steps, &self.prepared.folds, &self.prepared.options);
        let best = best(steps);
        let mut chosen =
            if options.one_standard_error { within_one_standard_error(steps) } else { best };
        let (mu, step) = (relative_mu(steps, chosen.step), &steps[chosen.step]);
        if options.missing_zero
            && folds.side == Some(ROWS)
            && chosen == best
            && step.refit.is_some()
        {
            chosen.refit = self.relaxed_ranks_better(state, step, mu)?;
        }
        let solved = self.each_fold(|fold| {
            let (problem, mut plain) =
                (self.problem(state, fold, mu), state.best[usize::from(fold)].try_clone()?);
            if chosen.step != best.step {
                solver::solve(&problem, &mut plain, STEP_SOLVE)?;
            }
            let judged = match chosen.refit {
                true => self.relaxation_for(step).solve(problem, &plain, RELAXED_SOLVE)?.0,
                false => plain.try_clone()?,
            };
            let null = self.null_model(state, fold)?.0;
            let excess = RowLosses::of(&problem, &judged, folds)?
                .beyond(&RowLosses::of(&problem, &null, folds)?);
            Ok(((plain, judged), (null, excess)))
        })?;
        let ((mut plain, mut judged), (nulls, excess)): ((Vec<_>, Vec<_>), (Vec<_>, Vec<_>)) =
            solved.into_iter().collect();
        let excess = RowLosses::total(excess).summary(self.data.job.cluster());
        state.progress.stage = Stage::Final;
        if chosen.step == 0 || -excess.loss <= SIGNIFICANT * excess.standard_error {
            let ((null, info), progress) = (self.null_model(state, WHOLE)?, &mut state.progress);
            (chosen, plain, judged) = (Choice::default(), vec![null], nulls);
            (progress.stage, progress.status, progress.history) =
                (Stage::Done, info.status, info.history);
        }
        plain.truncate(1);
        (state.current, state.best) = (Arc::new(plain), Arc::new(judged));
        (state.progress.chosen, state.progress.worst) = (chosen, 1.0);
        state.progress.relative_mu = relative_mu(&state.progress.steps, chosen.step);
        Ok(())
    }

    /// Shrinkage favours the popular columns, which costs a ranking more than it costs the loss.
    fn relaxed_ranks_better(&self, state: &State, step: &PathStep, mu: f64) -> Result<bool> {
        let gains = self.each_fold(|fold| {
            let (problem, plain) = (self.problem(state, fold, mu), &state.best[usize::from(fold)]);
            let hits = |factors| {
                ranking::top_hits(&problem, factors, &self.prepared.folds, self.prepared.input)
            };
            Ok(hits(&self.relaxation_for(step).solve(problem, plain, RELAXED_SOLVE)?.0)?
                - hits(plain)?)
        })?;
        let gain: f64 = gains.iter().sum();
        Ok(gain > 0.0
            || (gain == 0.0 && step.refit.is_some_and(|refit| refit.loss < step.plain.loss)))
    }

    /// The held-out entries of evenly spaced rows at the chosen step, each with its fold, ordered
    /// by column and falling score. `position_of` gives each column's position in the model.
    pub fn held_out_scores(
        &self,
        state: &State,
        position_of: &[u32],
    ) -> Result<Vec<(HeldOut, u8)>> {
        let (prepared, folds, labels) =
            (self.prepared, &self.prepared.folds, &self.prepared.labels);
        let judged = prepared.estimates.entries * folds.fitted as f64 / folds.dealt.max(1) as f64;
        let (stride, mut sample) = ((judged / KEPT_SCORES).ceil().max(1.0) as usize, Vec::new());
        for (fold, factors) in (0..).zip(state.best.iter()) {
            let problem = self.problem(state, fold, 1.0);
            let (p, q) = (problem.vectors(factors, ROWS)?, problem.vectors(factors, COLUMNS)?);
            for row in (0..p.rows()).step_by(stride) {
                prepared.input.for_each_entry(
                    row,
                    prepared.plan.missing_zero,
                    |column, entry, weight| {
                        if folds.of_pair(row as u32, column) == fold
                            && sample.len() as f64 <= 2.0 * KEPT_SCORES
                        {
                            // The vectors of other ranks' rows are zero here, so the sum below completes them.
                            let score = p
                                .look_up(row)
                                .iter()
                                .zip(q.look_up(column as usize))
                                .map(|(p, q)| p * q)
                                .sum();
                            let label = labels.label(prepared.input.entries, entry);
                            let value = if labels.classes.is_some() {
                                label.positive.into()
                            } else {
                                label.value
                            };
                            sample.push((
                                HeldOut {
                                    column: position_of[column as usize],
                                    value,
                                    score,
                                    weight,
                                },
                                fold,
                            ));
                        }
                        Ok(())
                    },
                )?;
            }
        }
        let mut scores: Vec<f32> = sample.iter().map(|(entry, _)| entry.score).collect();
        self.data.job.cluster().sum_f32(&mut scores, Step::Other);
        sample.iter_mut().zip(scores).for_each(|((entry, _), score)| entry.score = score);
        sample.sort_by(|(a, _), (b, _)| a.column.cmp(&b.column).then(b.score.total_cmp(&a.score)));
        Ok(sample)
    }
}
