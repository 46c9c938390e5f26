//! Model selection: the round that chooses a step of the path, and brings the folds to it.

use std::sync::Arc;

use super::early_stopping::{Choice, best, relative_mu, within_one_standard_error};
use super::state::{Stage, State, TermFit};
use crate::error::Result;
use crate::fit::policy::{RELAXED_SOLVE, SIGNIFICANT, STEP_SOLVE};
use crate::fit::session::Session;
use crate::fit::validation::OutOfFold;
use crate::model::PathStep;
use crate::objective::ROWS;
use crate::solver::{self, WHOLE};

impl TermFit<'_> {
    pub(super) fn select(&self, state: &mut State) -> Result<()> {
        self.return_to_best(state)?;
        let (steps, folds, options) =
            (&state.progress.steps, self.setup.folds, &self.session.prepared.options);
        let best = best(steps);
        let mut chosen =
            if options.one_standard_error { within_one_standard_error(steps) } else { best };
        let (mu, step) = (relative_mu(steps, chosen.step), &steps[chosen.step]);
        let ranks_new_rows = self.setup.is_alone && options.missing_zero && folds.hides[ROWS];
        if ranks_new_rows && chosen == best && step.refit.is_some() {
            let gain = self.ranking_gain_of_refit(state, step, mu)?;
            chosen.refit = gain > 0.0 || (gain == 0.0 && chosen.refit);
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
            Ok(((plain, judged), self.null_model(state, fold)?.0))
        })?;
        let ((mut plain, mut judged), nulls): ((Vec<_>, Vec<_>), Vec<_>) =
            solved.into_iter().collect();
        let [losses, null_losses] =
            [&judged, &nulls].map(|models| self.losses(state, &Vec::from_iter(models)));
        // In a blend the weights decide, and this only spares a hopeless term its final fit. But the
        // folds of a factorisation share their rows and columns, and so much of their luck.
        let is_strict = self.setup.is_alone
            || (self.setup.is_factorisation() && !self.session.prepared.plan.ranking);
        let needed = if is_strict { SIGNIFICANT } else { SIGNIFICANT / 2.0 };
        let gains = losses?.gain_over(&null_losses?).z() > needed;
        state.progress.stage = Stage::Final;
        if chosen.step == 0 || !gains {
            let ((null, info), progress) = (self.null_model(state, WHOLE)?, &mut state.progress);
            (chosen, plain, judged) = (Choice::default(), vec![null], nulls);
            (progress.stage, progress.status, progress.history) =
                (Stage::Done, info.status, info.history);
        }
        if chosen.refit && !self.setup.is_alone {
            // The refit would magnify a faint direction that no fold had, and so none has judged.
            let ranks = plain.iter().map(|factors| factors.rank());
            state.progress.rank = ranks.max().unwrap_or(0).max(1);
        }
        plain.truncate(1);
        (state.current, state.best) = (Arc::new(plain), Arc::new(judged));
        (state.progress.chosen, state.progress.worst) = (chosen, 1.0);
        // Once the rank is settled, the ridge is a prior on the factors, and does not grow with the data.
        let is_prior = self.setup.is_factorisation() && state.progress.lowered;
        state.progress.relative_mu = relative_mu(&state.progress.steps, chosen.step)
            * if is_prior { folds.training_fraction().sqrt() } else { 1.0 };
        Ok(())
    }

    /// Shrinkage favours the popular columns, which costs a ranking more than it costs the loss.
    fn ranking_gain_of_refit(&self, state: &State, step: &PathStep, mu: f64) -> Result<f64> {
        let relaxed = self.each_fold(|fold| {
            let (problem, plain) = (self.problem(state, fold, mu), &state.best[usize::from(fold)]);
            Ok(self.relaxation_for(step).solve(problem, plain, RELAXED_SOLVE)?.0)
        })?;
        let lists =
            OutOfFold::ranking_new_rows(self.session.prepared, self.data.loss, self.setup.folds)?;
        let session = Session { held_out: &lists, ..*self.session };
        let fit = TermFit { session: &session, ..*self };
        let plain = fit.ranking_losses(state, state.best.iter())?;
        Ok(fit.ranking_losses(state, &relaxed)?.gain_over(&plain).total_loss())
    }
}
