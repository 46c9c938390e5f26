//! The fit as a sequence of rounds. Each solves on the working sets and then checks them.
//!
//! A round makes a new state and leaves the old one whole. Any state can therefore be saved, even
//! in the middle of the next round, and nothing else is needed to go on from it.

use std::sync::Arc;

use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use super::FitOptions;
use super::held_out::RowLosses;
use super::path::{self, Choice, REFIT_SHARE};
use super::setup::Setup;
use crate::error::Result;
use crate::kernel::{LANE, padded};
use crate::model::{PathStep, Status};
use crate::objective::{PenaltyKind, Regulariser};
use crate::solver::{
    ALL, COLUMNS, Design, Designs, Effort, Factors, Outcome, ROWS, Task, Term, arrange, check, knob,
};
use crate::stream::Array;

/// A step is solved again if a feature outside the working set is this far over its threshold.
const PATH_SLACK: f64 = 1.1;
const ROUNDS_FOR_A_STEP: usize = 8;
/// Bounds the work between two states that can be saved.
const ALTERNATIONS_FOR_A_ROUND: usize = 100;
/// The default rank grows no further.
const LARGEST_DEFAULT_RANK: usize = 127;

fn path_effort() -> Effort {
    Effort::new(knob("PTOL", 0.05), 40)
}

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
                    let all = (0..).zip(census.factors.iter()).filter(|(_, factor)| **factor > 0.0);
                    features = arrange(census, &Array::collect(all.map(|(feature, _)| feature))?)?;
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

    fn regulariser(&self, mu: f64) -> Regulariser {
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
        // The lines of a side without features are all wanted, so none is selected away.
        let kinds = self
            .setup
            .input
            .stores
            .map(|store| store.map_or(PenaltyKind::Ridge, |_| self.options.penalty));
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
    fn null_model(&self, state: &State, fold: u8) -> Result<(Factors, Outcome)> {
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

    fn screen(&self, state: &mut State) -> Result<()> {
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
            return self.start_from_earlier(state);
        }
        state.current = Arc::new(self.each_fold(|fold| Ok(self.null_model(state, fold)?.0))?);
        self.record_step(state, 1.0, Status::Converged)
    }

    /// One round of a step of the path.
    fn walk(&self, state: &mut State) -> Result<()> {
        let share = path::share_of_start(state.progress.steps.len(), self.options.steps);
        let solved = self.each_fold(|fold| {
            let mut factors = state.current[usize::from(fold)].try_clone()?;
            let outcome = self.task(state, fold, share).minimise(&mut factors, path_effort())?;
            Ok((factors, outcome))
        })?;
        let (factors, outcomes): (Vec<_>, Vec<_>) = solved.into_iter().unzip();
        let mut status = outcomes.iter().map(|outcome| outcome.status).max().unwrap_or_default();
        if knob("TRACE", 0.0) > 0.0 {
            eprintln!(
                "step alts {:?} sets {} nnz {} work {:?}",
                outcomes.iter().map(|o| o.alternations).collect::<Vec<_>>(),
                state.designs[0].features.len(),
                state.designs[0].matrix.nonzeros,
                crate::solver::WORK
            );
        }
        state.current = Arc::new(factors);
        state.progress.alternations +=
            outcomes.iter().map(|outcome| outcome.alternations).sum::<usize>();
        state.progress.rounds += 1;
        if share <= state.progress.screened_to {
            let (left_out, sets) = self.inspect(state, &[ROWS, COLUMNS], share)?;
            self.adopt(state, sets)?;
            // A gradient is unlikely to grow much as the penalty falls. That is worth relying on
            // when a pass costs more than a step; the final fit is checked regardless.
            let store = self.setup.input.stores[ROWS].map_or(0, |store| store.matrix().nonzeros);
            let costly = store as f64 > 40.0 * self.setup.estimates.entries.max(1e5);
            state.progress.screened_to =
                share * if costly { (1.25 * left_out).max(0.2) } else { 1.0 };
            if state.progress.worst > PATH_SLACK {
                state.progress.screened_to = share;
                if state.progress.rounds < ROUNDS_FOR_A_STEP {
                    return Ok(());
                }
                status = Status::IterationLimit;
            }
        }
        self.record_step(state, share, status)
    }

    /// Validates the current models as the next step, and decides whether the path goes on.
    fn record_step(&self, state: &mut State, share: f64, status: Status) -> Result<()> {
        let (problem, first) = (&self.setup.problem, &state.current[0]);
        let task = self.task(state, 0, share);
        let selects = [ROWS, COLUMNS]
            .into_iter()
            .any(|side| task.regulariser.kind(side) != PenaltyKind::Ridge);
        let refitting = self.options.refit
            && selects
            && first.rank() > 0
            && !path::has_turned(&state.progress.steps, true);
        let step = PathStep {
            mu: share * state.progress.starts[0],
            selected_x: task.selected_count(first, ROWS),
            selected_y: task.selected_count(first, COLUMNS),
            rank: first.live.iter().sum(),
            plain: self.held_out(state, share, false)?.summary(problem),
            refit: refitting
                .then(|| self.held_out(state, share, true))
                .transpose()?
                .map(|losses| losses.summary(problem)),
            status,
        };
        let progress = &mut state.progress;
        let refit =
            step.refit.map_or(String::new(), |refit| format!(", refitted {:.5}", refit.loss));
        problem.job.log(format!(
            "step {}: mu {:.4e}, {} selected, rank {}, validation loss {:.5}{refit}",
            progress.steps.len(),
            step.mu,
            step.selected_x,
            step.rank,
            step.plain.loss
        ));
        let gaining =
            progress.steps.last().is_some_and(|last| step.plain.loss < 0.97 * last.plain.loss);
        if self.options.rank.is_none() && gaining && first.rank() == progress.rank {
            progress.rank = (progress.rank + LANE).min(LARGEST_DEFAULT_RANK).max(progress.rank);
        }
        progress.steps.push(step);
        if path::best(&progress.steps).step + 1 == progress.steps.len() {
            state.best = Arc::clone(&state.current);
        }
        let most = path::most_steps(self.options.steps);
        problem.job.progress("penalty path", progress.steps.len() as u64, most as u64);
        let ended = progress.steps.len() == most
            || progress.starts == [0.0; 2]
            || path::has_turned(&progress.steps, false);
        (progress.stage, progress.rounds) = (if ended { Stage::Settle } else { Stage::Path }, 0);
        Ok(())
    }

    /// The held-out loss of the current models, or of their refits.
    fn held_out(&self, state: &State, share: f64, refit: bool) -> Result<RowLosses> {
        let losses = self.each_fold(|fold| {
            let plain = &state.current[usize::from(fold)];
            let refitted =
                refit.then(|| self.refit(state, fold, share, plain, path_effort())).transpose()?;
            RowLosses::of(
                &self.task(state, fold, share),
                refitted.as_ref().map_or(plain, |(factors, _)| factors),
            )
        })?;
        Ok(losses.into_iter().reduce(RowLosses::plus).expect("a path has a fold"))
    }

    /// Fits the features that `plain` selected again, under a weaker penalty.
    fn refit(
        &self,
        state: &State,
        fold: u8,
        share: f64,
        plain: &Factors,
        effort: Effort,
    ) -> Result<(Factors, Outcome)> {
        let task = self.task(state, fold, share);
        let [rows, columns] =
            [ROWS, COLUMNS].map(|side| Array::collect(task.selected(plain, side).map(u8::from)));
        let support = [rows?, columns?];
        let task = Task {
            support: Some(&support),
            regulariser: self.task(state, fold, share * REFIT_SHARE).regulariser,
            ..task
        };
        let mut factors = plain.try_clone()?;
        let outcome = task.descend(&mut factors, effort)?;
        Ok((factors, outcome))
    }

    fn settle(&self, state: &mut State) -> Result<()> {
        let (steps, problem) = (&state.progress.steps, &self.setup.problem);
        let best = path::best(steps);
        let mut chosen = if self.options.one_standard_error {
            path::within_one_standard_error(steps)
        } else {
            best
        };
        let share = path::share_of_start(chosen.step, self.options.steps);
        let solved = self.each_fold(|fold| {
            let task = self.task(state, fold, share);
            let mut plain = state.best[usize::from(fold)].try_clone()?;
            if chosen.step != best.step {
                task.minimise(&mut plain, path_effort())?;
            }
            let judged = match chosen.refit {
                true => self.refit(state, fold, share, &plain, path_effort())?.0,
                false => plain.try_clone()?,
            };
            let null = self.null_model(state, fold)?.0;
            let excess = RowLosses::of(&task, &judged)?.beyond(&RowLosses::of(&task, &null)?);
            Ok(((plain, judged), (null, excess)))
        })?;
        let ((mut plain, mut judged), (nulls, excess)): ((Vec<_>, Vec<_>), (Vec<_>, Vec<_>)) =
            solved.into_iter().collect();
        let excess =
            excess.into_iter().reduce(RowLosses::plus).expect("a path has a fold").summary(problem);
        state.progress.stage = Stage::Final;
        // The best of many steps beats the intercepts a little by chance alone.
        if chosen.step == 0 || -excess.loss <= 1.645 * excess.standard_error {
            let (factors, outcome) = self.null_model(state, ALL)?;
            (chosen, plain, judged) = (Choice::default(), vec![factors], nulls);
            (state.progress.stage, state.progress.status, state.progress.history) =
                (Stage::Done, outcome.status, outcome.history);
        }
        plain.truncate(1);
        (state.current, state.best) = (Arc::new(plain), Arc::new(judged));
        (state.progress.chosen, state.progress.worst) = (chosen, 1.0);
        state.progress.share = path::share_of_start(chosen.step, self.options.steps);
        Ok(())
    }

    /// One round of the fit to all entries. It is rough while features are still entering.
    fn finish(&self, state: &mut State) -> Result<()> {
        let (options, progress) = (self.options, &state.progress);
        let rough = if progress.rounds == 0 && progress.worst <= 1.0 {
            0.05
        } else {
            ((progress.worst - 1.0) * knob("ROUGH", 0.1)).min(0.2)
        };
        let (share, tolerance) = (progress.share, rough.max(options.tolerance));
        let left = options.max_alternations.saturating_sub(progress.history.len()).max(1);
        let mut factors = state.current[0].try_clone()?;
        let task = self.task(state, ALL, share);
        let outcome = task.minimise(
            &mut factors,
            Effort::new(
                tolerance,
                left.min(if progress.worst > 1.5 {
                    knob("EARLY", 4.0) as usize
                } else if progress.worst > 1.05 {
                    20
                } else {
                    ALTERNATIONS_FOR_A_ROUND
                }),
            ),
        )?;
        let (selected, rank) = (task.selected_count(&factors, ROWS), factors.rank());
        state.current = Arc::new(vec![factors]);
        let (_, sets) = self.inspect(state, &[ROWS, COLUMNS], share)?;
        let progress = &mut state.progress;
        progress.rounds += 1;
        progress.alternations += outcome.alternations;
        progress.history.extend(outcome.history);
        self.setup.input.job.log(format!(
            "round {}: objective {:.6e}, {selected} selected, rank {rank}",
            progress.rounds, outcome.objective
        ));
        if knob("TRACE", 0.0) > 0.0 {
            eprintln!(
                "  alts {} worst {:.3} sets {} nnz {} work {:?}",
                outcome.alternations,
                progress.worst,
                state.designs[0].features.len(),
                state.designs[0].matrix.nonzeros,
                crate::solver::WORK
            );
        }
        let complete = tolerance == options.tolerance && progress.worst <= 1.0 + tolerance;
        if complete && outcome.status != Status::IterationLimit {
            progress.status = outcome.status;
        } else if progress.history.len() >= options.max_alternations {
            progress.status = Status::IterationLimit;
        } else {
            return self.adopt(state, sets);
        }
        progress.stage = if progress.chosen.refit { Stage::Refit } else { Stage::Done };
        Ok(())
    }

    fn refit_all(&self, state: &mut State) -> Result<()> {
        let effort = Effort::new(
            self.options.tolerance,
            ALTERNATIONS_FOR_A_ROUND.min(self.options.max_alternations),
        );
        let (factors, outcome) =
            self.refit(state, ALL, state.progress.share, &state.current[0], effort)?;
        state.current = Arc::new(vec![factors]);
        let progress = &mut state.progress;
        if progress.rounds == 0 {
            progress.history.clear();
        }
        progress.rounds += 1;
        progress.alternations += outcome.alternations;
        progress.history.extend(outcome.history);
        if outcome.status != Status::IterationLimit
            || progress.history.len() >= self.options.max_alternations
        {
            (progress.stage, progress.status) = (Stage::Done, progress.status.max(outcome.status));
        }
        Ok(())
    }

    /// Checks all features of `sides` against the current models. Returns the largest ratio of
    /// gradient to threshold that the next working sets leave out, and those sets.
    fn inspect(
        &self,
        state: &mut State,
        sides: &[usize],
        share: f64,
    ) -> Result<(f64, [Option<Array<u32>>; 2])> {
        let on_path = state.progress.stage == Stage::Path;
        let models: Vec<_> = (0..)
            .zip(state.current.iter())
            .map(|(fold, factors)| {
                (self.task(state, if on_path { fold } else { ALL }, share), factors)
            })
            .collect();
        let (mut worst, mut left_out, mut sets) = (0.0f64, 0.0f64, [None, None]);
        for &side in sides {
            let task = &models[0].0;
            let Some(census) = &self.setup.problem.axes[side].census else { continue };
            if task.regulariser.kind(side) == PenaltyKind::Ridge {
                continue;
            }
            let mut keep = Array::<u8>::zeroed(state.designs[side].features.len())?;
            for factors in state.current.iter().chain(state.best.iter()) {
                keep.iter_mut()
                    .zip(task.selected(factors, side))
                    .for_each(|(keep, selected)| *keep |= u8::from(selected));
            }
            let verdict = check(&models, side, census, &keep)?;
            (worst, left_out) = (worst.max(verdict.worst), left_out.max(verdict.worst_left_out));
            sets[side] = Some(verdict.next);
        }
        state.progress.worst = worst.min(f64::MAX);
        state.progress.passes += f64::from(sets[ROWS].is_some());
        Ok((left_out, sets))
    }

    /// Moves every model to new working sets.
    pub fn adopt(&self, state: &mut State, sets: [Option<Array<u32>>; 2]) -> Result<()> {
        let old = state.designs.clone();
        for (side, features) in sets.into_iter().enumerate() {
            if let Some(features) = features.filter(|features| **features != *old[side].features) {
                let (design, read) = Design::new(&self.setup.problem, side, features)?;
                state.designs[side] = Arc::new(design);
                state.progress.passes += if side == ROWS { read } else { 0.0 };
            }
        }
        for models in [&mut state.current, &mut state.best] {
            let moved = models.iter().map(|factors| {
                factors
                    .map(|side, parameters| old[side].carry_over(parameters, &state.designs[side]))
            });
            *models = Arc::new(moved.collect::<Result<_>>()?);
        }
        Ok(())
    }

    /// Whether the selected features really equal the twins that they stand for.
    pub fn confirm_twins(&self, state: &mut State) -> Result<bool> {
        let (problem, mut unequal) = (&self.setup.problem, 0.0);
        for (side, axis) in problem.axes.iter().enumerate() {
            let Some(census) = &axis.census else { continue };
            let task = self.task(state, ALL, 1.0);
            let selected =
                state.designs[side].features.iter().zip(task.selected(&state.current[0], side));
            let (equal, read) = census.confirm_twins(
                selected.filter(|(_, selected)| *selected).map(|(&feature, _)| feature),
                &axis.in_use,
            )?;
            unequal += f64::from(!equal);
            state.progress.passes += if side == ROWS { read } else { 0.0 };
        }
        Ok(problem.job.cluster().sum(unequal) == 0.0)
    }

    fn start_from_earlier(&self, _: &mut State) -> Result<()> {
        Ok(())
    }
}
