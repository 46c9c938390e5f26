//! The fit as a sequence of rounds. Each solves on the working sets and then checks them.
//!
//! A round makes a new state and leaves the old one whole. Any state can therefore be saved, even
//! in the middle of the next round, and nothing else is needed to go on from it.

use std::sync::Arc;

use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use super::FitOptions;
use super::path::Choice;
use super::setup::Setup;
use crate::error::Result;
use crate::kernel::{LANE, padded};
use crate::model::{PathStep, Status};
use crate::objective::{PenaltyKind, Regulariser};
use crate::solver::{
    ALL, COLUMNS, Design, Designs, Effort, Factors, Outcome, ROWS, Task, Term, arrange,
};
use crate::stream::Array;

/// Bounds the work between two states that can be saved.
pub(super) const ALTERNATIONS_FOR_A_ROUND: usize = 60;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(super) enum Stage {
    /// Finds the first working sets, and where the path starts.
    #[default]
    Screen,
    Path,
    /// Brings the folds to the chosen step.
    Settle,
    /// Fits all entries.
    Final,
    Refit,
    Done,
}

/// The part of a state that is not an array.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct Progress {
    pub stage: Stage,
    /// Rounds spent on this step or stage.
    pub rounds: usize,
    /// The most directions for now.
    pub rank: usize,
    /// Where the path starts, for U V' and for the additive term.
    pub starts: [f64; 2],
    pub steps: Vec<PathStep>,
    /// Whether the path has gone back to try a lower rank.
    pub lowered: bool,
    /// Until that trial is judged: the rank and the steps that it set aside.
    pub set_aside: Option<(usize, Vec<PathStep>)>,
    pub chosen: Choice,
    /// μ for the final fit, as a share of the start.
    pub share: f64,
    /// The last check showed that the working sets should do down to this share.
    pub screened_to: f64,
    /// The largest ratio of gradient to threshold that the last check found outside them.
    pub worst: f64,
    pub passes: f64,
    pub alternations: usize,
    pub history: Vec<f64>,
    pub status: Status,
}

#[derive(Clone)]
pub(super) struct State {
    pub designs: Designs,
    /// The model of each fold along the path, and after it the one of all entries.
    pub current: Arc<Vec<Factors>>,
    /// The folds' models at the best step so far, and at last at the chosen one.
    pub best: Arc<Vec<Factors>>,
    pub progress: Progress,
}

pub(super) struct Fit<'a> {
    pub setup: &'a Setup<'a>,
    pub options: &'a FitOptions,
}

impl Fit<'_> {
    pub fn first_state(&self) -> Result<State> {
        let mut progress = Progress {
            rank: self.options.rank.unwrap_or(self.default_rank()),
            share: 1.0,
            screened_to: 1.0,
            worst: f64::MAX,
            ..Progress::default()
        };
        let mut design = |side: usize| -> Result<Arc<Design>> {
            let mut features = Array::new();
            if let Some(census) = &self.setup.problem.axes[side].census {
                let small = census.candidates <= 4096 && census.matrix.nonzeros <= 1 << 22;
                if small || self.regulariser(1.0).kind(side) == PenaltyKind::Ridge {
                    features = arrange(census, &census.candidates()?)?;
                }
            }
            let (design, read) = Design::new(&self.setup.problem, side, features)?;
            progress.passes += if side == ROWS { read + 1.0 } else { 0.0 };
            Ok(Arc::new(design))
        };
        let designs = [design(ROWS)?, design(COLUMNS)?];
        Ok(State { designs, current: Arc::default(), best: Arc::default(), progress })
    }

    /// Fills the first vector, or the next if covariates leave little of it.
    fn default_rank(&self) -> usize {
        let taken = self.setup.problem.layout.start(Term::Main).max(1);
        padded(taken + LANE / 2) - taken
    }

    pub fn regulariser(&self, mu: f64) -> Regulariser {
        let earlier = self
            .setup
            .earlier
            .as_ref()
            .map(|model| &model.record)
            .filter(|record| record.mu.is_none());
        if let Some(penalties) =
            self.options.penalties.or(earlier.map(|record| [record.penalty_u, record.penalty_v]))
        {
            return Regulariser::Sum(penalties);
        }
        let kind = self
            .setup
            .earlier
            .as_ref()
            .map_or(self.options.penalty, |model| model.record.penalty_kind);
        // The lines of a side without features are all wanted, so none is selected away.
        let kinds = self.setup.input.stores.map(|store| store.map_or(PenaltyKind::Ridge, |_| kind));
        Regulariser::Product { mu, kinds }
    }

    /// The task of a fold at a share of the path's start.
    pub fn task<'a>(&'a self, state: &'a State, fold: u8, share: f64) -> Task<'a> {
        let (problem, [start, additive_start]) = (&self.setup.problem, state.progress.starts);
        // The best penalty follows the noise in the gradient, which grows as the root of the data.
        let size = if fold == ALL { 1.0 } else { problem.folds.training_share().sqrt() };
        Task {
            problem,
            designs: &state.designs,
            fold,
            regulariser: self.regulariser(size * share * start),
            additive_ridge: self
                .options
                .additive_ridge
                .unwrap_or((size * share.sqrt() * additive_start).max(1e-12)),
            rank: state.progress.rank,
            support: None,
        }
    }

    /// Runs `work` for each fold. Ranks must make their sums in one order, so they go one by one.
    pub fn each_fold<T: Send>(
        &self,
        work: impl Fn(u8) -> Result<T> + Sync + Send,
    ) -> Result<Vec<T>> {
        let (problem, folds) = (&self.setup.problem, 0..self.setup.problem.folds.fitted as u8);
        let small = problem.axes[ROWS].observed.len() + 16 * problem.axes[ROWS].count
            < crate::stream::budget::heap_left() / 256;
        match problem.job.cluster().size() == 1 && small {
            true => folds.into_par_iter().with_max_len(1).map(work).collect(),
            false => folds.map(work).collect(),
        }
    }

    pub fn round(&self, state: &State) -> Result<State> {
        let mut next = state.clone();
        match state.progress.stage {
            Stage::Screen => self.screen(&mut next)?,
            Stage::Path => self.walk(&mut next)?,
            Stage::Settle => self.settle(&mut next)?,
            Stage::Final => self.finish(&mut next)?,
            Stage::Refit => self.refit_all(&mut next)?,
            Stage::Done => {}
        }
        if next.progress.stage != state.progress.stage {
            next.progress.rounds = 0;
        }
        Ok(next)
    }

    /// The model of intercepts and covariates alone.
    pub fn null_model(&self, state: &State, fold: u8) -> Result<(Factors, Outcome)> {
        let layout = &self.setup.problem.layout;
        let mut factors = Factors::zeroed(&state.designs, layout)?;
        if layout.intercept {
            factors.sides[COLUMNS].row_mut(state.designs[COLUMNS].shared())[0] =
                self.setup.estimates.constant as f32;
        }
        let outcome = self
            .task(state, fold, 1.0)
            .descend(&mut factors, Effort::new(1e-4, ALTERNATIONS_FOR_A_ROUND))?;
        Ok((factors, outcome))
    }

    pub fn screen(&self, state: &mut State) -> Result<()> {
        state.current = Arc::new(vec![self.null_model(state, ALL)?.0]);
        for side in [COLUMNS, ROWS] {
            if state.designs[side].features.is_empty() {
                let (_, sets) = self.inspect(state, &[side], 1.0)?;
                self.adopt(state, sets)?;
            }
        }
        if self.options.penalties.is_none() {
            let task = self.task(state, ALL, 1.0);
            let start = |term| task.start(&state.current[0], term);
            state.progress.starts = [
                start(Term::Main)?,
                if self.options.additive_rank > 0 { start(Term::Additive)? } else { 0.0 },
            ];
        }
        if self.setup.problem.folds.fitted == 0 {
            (state.progress.stage, state.progress.worst) = (Stage::Final, f64::MAX);
            return self
                .setup
                .earlier
                .as_ref()
                .map_or(Ok(()), |earlier| self.start_from(earlier, state));
        }
        state.current = Arc::new(self.each_fold(|fold| Ok(self.null_model(state, fold)?.0))?);
        self.record_step(state, 1.0, Status::Converged)
    }
}
