//! The relaxed fit: a second solve on the selected features, under a weaker penalty.

use serde::{Deserialize, Serialize};

use super::Settled;
use super::state::{State, TermFit};
use crate::error::Result;
use crate::fit::plan::PenaltySource;
use crate::fit::policy::{FEW_FEATURES, LOADINGS_PENALTY, RELAXED_PENALTY, RELAXED_SOLVE};
use crate::model::PathStep;
use crate::objective::{COLUMNS, ROWS, SIDES};
use crate::solver::{self, Factors, Problem, SolveInfo, StoppingCriteria};
use crate::stream::Array;

/// A second solve that undoes some of the penalty's shrinkage.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(in crate::fit) enum Relaxation {
    /// Of U and V, on the selected features.
    Selected,
    /// Of V alone. When most features are selected, freeing them all would only overfit.
    Loadings,
}

impl Relaxation {
    pub fn weakened(self, problem: Problem) -> Problem {
        let multiple = if self == Self::Selected { RELAXED_PENALTY } else { LOADINGS_PENALTY };
        Problem { regulariser: problem.regulariser.scaled(multiple), ..problem }
    }

    /// Solves `problem` again from its solution `plain`.
    pub(super) fn solve(
        self,
        problem: Problem,
        plain: &Factors,
        stop: StoppingCriteria,
    ) -> Result<(Factors, SolveInfo)> {
        let [rows, columns] = SIDES.map(|side| {
            let features = problem.selected(plain, side).take(problem.sets[side].features.len());
            Array::collect(features.map(|selected| u8::from(selected && self == Self::Selected)))
        });
        let (support, mut factors) = ([rows?, columns?], plain.try_clone()?);
        let info = solver::alternate(
            &Problem { support: Some(&support), ..self.weakened(problem) },
            &mut factors,
            stop,
        )?;
        Ok((factors, info))
    }
}

impl TermFit<'_> {
    pub(super) fn relaxation_for(&self, step: &PathStep) -> Relaxation {
        let most = self.session.prepared.statistics[ROWS].as_ref().is_some_and(|x| {
            self.setup.uses(ROWS) && step.selected_x > FEW_FEATURES.max(x.distinct / 2)
        });
        if most && self.data.axes[COLUMNS].candidates.is_none() {
            Relaxation::Loadings
        } else {
            Relaxation::Selected
        }
    }

    /// The relaxed fit of each fold, from its `plain` model at this μ.
    pub(super) fn relaxed_folds(
        &self,
        state: &State,
        plain: &[Factors],
        how: Relaxation,
        mu: f64,
    ) -> Result<Vec<Factors>> {
        self.each_fold(|fold| {
            Ok(how
                .solve(self.problem(state, fold, mu), &plain[usize::from(fold)], RELAXED_SOLVE)?
                .0)
        })
    }

    /// The relaxed fit that the finished model is to get, if any.
    pub fn chosen_relaxation(&self, state: &State) -> Option<Relaxation> {
        let (steps, chosen) = (&state.progress.steps, state.progress.chosen);
        match (self.session.prepared.plan.penalty, self.setup.settled()) {
            (PenaltySource::Inherited { relaxed, .. }, _) | (_, Some(Settled { relaxed, .. })) => {
                relaxed
            }
            _ => chosen.refit.then(|| self.relaxation_for(&steps[chosen.step])),
        }
    }
}
