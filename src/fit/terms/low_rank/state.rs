//! What a term's fit keeps between rounds, and the problems that follow from it.

use std::sync::Arc;

use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use super::early_stopping::Choice;
use super::setup::Setup;
use crate::error::Result;
use crate::fit::plan::PenaltySource;
use crate::fit::policy::{LEAST_NOISE_LEFT, NULL_SOLVE, SMALL_STORE};
use crate::fit::session::Session;
use crate::model::PathStep;
use crate::objective::{COLUMNS, PenaltyKind, ROWS, Regulariser};
use crate::solver::{
    self, Dataset, Factors, Problem, SolveInfo, Status, WHOLE, WorkingSet, WorkingSets,
};
use crate::stream::{Array, budget};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(in crate::fit) enum Stage {
    /// Finds the first working sets, and where the path starts.
    #[default]
    Screen,
    Path,
    /// Brings the folds to the chosen step.
    #[serde(rename = "Settle")]
    Select,
    /// Fits all entries.
    Final,
    #[serde(rename = "Refit")]
    Relax,
    Done,
}

/// The part of a state that is not an array. Its names are those of every checkpoint so far.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(in crate::fit) struct Progress {
    pub stage: Stage,
    /// Rounds spent on this step or stage.
    pub rounds: usize,
    /// The most components for now.
    pub rank: usize,
    /// Where the path starts, for U V' and for the additive term.
    pub starts: [f64; 2],
    pub steps: Vec<PathStep>,
    /// Whether the path has gone back to try a lower rank.
    pub lowered: bool,
    /// Until that trial is judged: the rank and the steps that it set aside.
    pub set_aside: Option<(usize, Vec<PathStep>)>,
    pub chosen: Choice,
    /// μ for the final fit, relative to the start.
    #[serde(rename = "share")]
    pub relative_mu: f64,
    /// The worst violation that the last check found outside the working sets.
    pub worst: f64,
    pub passes: f64,
    pub alternations: usize,
    pub history: Vec<f64>,
    pub status: Status,
}

#[derive(Clone)]
pub(in crate::fit) struct State {
    pub sets: WorkingSets,
    /// The model of each fold along the path, and after it the one of all entries.
    pub current: Arc<Vec<Factors>>,
    /// The folds' models at the best step so far, and at last at the chosen one.
    pub best: Arc<Vec<Factors>>,
    pub progress: Progress,
}

pub(in crate::fit::terms) struct TermFit<'a> {
    pub session: &'a Session<'a>,
    pub setup: &'a Setup<'a>,
    pub data: &'a Dataset<'a>,
    /// The best constant score.
    pub constant: f64,
}

impl TermFit<'_> {
    pub fn first_state(&self) -> Result<State> {
        let set = |side: usize| {
            let statistics = self.session.prepared.statistics[side].as_ref().filter(|all| {
                let small = all.distinct <= SMALL_STORE.0
                    && all.candidates.matrix.nonzeros <= SMALL_STORE.1;
                self.setup.uses(side) && (small || !self.selects(side))
            });
            WorkingSet::new(
                self.data,
                side,
                statistics.map_or(Ok(Array::new()), |all| all.candidates.all())?,
            )
        };
        let (sets, rank) = ([set(ROWS)?, set(COLUMNS)?], self.setup.ranks[0]);
        let passes = sets[ROWS].passes;
        let progress =
            Progress { rank, relative_mu: 1.0, worst: f64::MAX, passes, ..Progress::default() };
        Ok(State { sets, current: Arc::default(), best: Arc::default(), progress })
    }

    fn regulariser(&self, mu: f64) -> Regulariser {
        match self.session.prepared.plan.penalty {
            PenaltySource::Given(penalties) => Regulariser::Sum(penalties),
            // The rows of a side without features are all wanted, so none is selected away.
            PenaltySource::Validated(kind) | PenaltySource::Inherited { kind, .. } => {
                Regulariser::Product {
                    mu,
                    kinds: self
                        .data
                        .axes
                        .each_ref()
                        .map(|axis| axis.candidates.map_or(PenaltyKind::Ridge, |_| kind)),
                }
            }
        }
    }

    /// Whether the penalty can set features of a side to zero.
    pub fn selects(&self, side: usize) -> bool {
        self.regulariser(1.0).kind(side) != PenaltyKind::Ridge
    }

    /// The problem of a fold, at a μ relative to the path's start.
    pub fn problem<'a>(&'a self, state: &'a State, fold: u8, relative_mu: f64) -> Problem<'a> {
        let [start, additive_start] = state.progress.starts;
        // The best penalty follows the noise in the gradient, which grows as the root of the data.
        let size = if fold == WHOLE { 1.0 } else { self.setup.folds.training_fraction().sqrt() };
        Problem {
            data: self.data,
            sets: &state.sets,
            omitted: fold,
            regulariser: self.regulariser(size * relative_mu * start),
            additive_ridge: self
                .session
                .prepared
                .options
                .additive_ridge
                .unwrap_or((size * relative_mu.sqrt() * additive_start).max(1e-12)),
            noise_left: self.noise_left(&state.progress.steps),
            rank: state.progress.rank,
            support: None,
        }
    }

    /// The known rows' offsets get a ridge of the noise over their variance. Their factors turn out
    /// to explain some of what looked like noise, and this is the fraction that remains.
    pub(super) fn noise_left(&self, steps: &[PathStep]) -> f64 {
        if let Some(settled) = self.setup.settled() {
            return settled.noise_left;
        }
        let applies = self.data.row_tau.is_some() && self.data.loss.has_unit();
        let Some(first) = steps.first().filter(|_| applies) else { return 1.0 };
        let fractions = steps.iter().map(|step| step.plain.loss / first.plain.loss);
        fractions.fold(1.0, f64::min).max(LEAST_NOISE_LEFT)
    }

    /// Runs `work` for each fold. Ranks must make their sums in one order, so they go one by one.
    pub fn each_fold<T: Send>(
        &self,
        work: impl Fn(u8) -> Result<T> + Sync + Send,
    ) -> Result<Vec<T>> {
        let (rows, folds) = (&self.data.axes[ROWS], 0..self.setup.folds.fitted as u8);
        let small = rows.observed.len() + 16 * rows.count < budget::heap_left() / 256;
        match self.data.job.cluster().size() == 1 && small {
            true => folds.into_par_iter().with_max_len(1).map(work).collect(),
            false => folds.map(work).collect(),
        }
    }

    /// The model of intercepts and covariates alone.
    pub fn null_model(&self, state: &State, fold: u8) -> Result<(Factors, SolveInfo)> {
        let problem = self.problem(state, fold, 1.0);
        let mut factors = problem.zero_factors()?;
        if self.data.layout.intercept {
            factors.sides[COLUMNS].row_mut(state.sets[COLUMNS].shared())[0] = self.constant as f32;
        }
        let info = solver::alternate(&problem, &mut factors, NULL_SOLVE)?;

        Ok((factors, info))
    }
}
