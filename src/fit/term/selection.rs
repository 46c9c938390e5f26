//! Model selection: the round that chooses a step of the path, and brings the folds to it.

use std::sync::Arc;

use super::early_stopping::{Choice, best, relative_mu, within_one_standard_error};
use super::state::{Stage, State, TermFit};
use crate::error::Result;
use crate::fit::plan::TermKind;
use crate::fit::policy::{RELAXED_SOLVE, SIGNIFICANT, STEP_SOLVE};
use crate::fit::validation::RowLosses;
use crate::model::PathStep;
use crate::objective::ROWS;
use crate::solver::{self, WHOLE};

impl TermFit<'_> {
    pub(super) fn select(&self, state: &mut State) -> Result<()> {
        if matches!(self.term.kind, TermKind::Sparse(_)) {
            return self.select_by_column(state);
        }
        self.return_to_best(state)?;
        let (steps, folds, options) = (&state.progress.steps, self.folds, &self.prepared.options);
        let best = best(steps);
        let mut chosen =
            if options.one_standard_error { within_one_standard_error(steps) } else { best };
        let (mu, step) = (relative_mu(steps, chosen.step), &steps[chosen.step]);
        let ranking = self.prepared.plan.ranking;
        if options.missing_zero
            && !self.prepared.plan.blend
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
        if chosen.step == 0 || (!ranking && -excess.loss <= SIGNIFICANT * excess.standard_error) {
            let ((null, info), progress) = (self.null_model(state, WHOLE)?, &mut state.progress);
            (chosen, plain, judged) = (Choice::default(), vec![null], nulls);
            (progress.stage, progress.status, progress.history) =
                (Stage::Done, info.status, info.history);
        }
        plain.truncate(1);
        (state.current, state.best) = (Arc::new(plain), Arc::new(judged));
        (state.progress.chosen, state.progress.worst) = (chosen, 1.0);
        // Once the rank is settled, the ridge is a prior on the factors, and does not grow with the data.
        let is_prior = self.term.kind.is_own() && state.progress.lowered;
        state.progress.relative_mu = relative_mu(&state.progress.steps, chosen.step)
            * if is_prior { folds.training_fraction().sqrt() } else { 1.0 };
        Ok(())
    }

    /// Shrinkage favours the popular columns, which costs a ranking more than it costs the loss.
    fn relaxed_ranks_better(&self, state: &State, step: &PathStep, mu: f64) -> Result<bool> {
        let relax = |fold: u8| {
            self.relaxation_for(step).solve(
                self.problem(state, fold, mu),
                &state.best[usize::from(fold)],
                RELAXED_SOLVE,
            )
        };
        let relaxed = self.each_fold(relax)?;
        let plain = self.ranking_loss(state, &|fold| &state.best[usize::from(fold)])?.loss;
        let gain = plain - self.ranking_loss(state, &|fold| &relaxed[usize::from(fold)].0)?.loss;
        Ok(gain > 0.0
            || (gain == 0.0 && step.refit.is_some_and(|refit| refit.loss < step.plain.loss)))
    }

    /// Brings each column of a lasso to a penalty of its own.
    fn select_by_column(&self, state: &mut State) -> Result<()> {
        let mus = self.choose_column_mus(&state.progress);
        let mu = mus.iter().copied().fold(1.0, f64::min);
        if mu == 1.0 {
            state.current = Arc::new(vec![self.null_model(state, WHOLE)?.0]);
            state.progress.stage = Stage::Done;
            return Ok(());
        }
        let solved = self.each_fold(|fold| {
            let mut factors = self.with_column_mus(&state.current[usize::from(fold)], &mus, mu)?;
            solver::solve(&self.problem(state, fold, mu), &mut factors, STEP_SOLVE).map(|_| factors)
        })?;
        (state.current, state.best) = (Arc::new(vec![solved[0].try_clone()?]), Arc::new(solved));
        let progress = &mut state.progress;
        (progress.chosen.step, progress.relative_mu, progress.column_mus) =
            (best(&progress.steps).step.max(1), mu, mus);
        (progress.stage, progress.worst) = (Stage::Final, 1.0);
        Ok(())
    }
}
