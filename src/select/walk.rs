//! The rounds that walk the penalty path and choose a step on it.

use std::sync::Arc;

use super::held_out::RowLosses;
use super::path::{self, Choice, Refit};
use super::state::{Fit, Stage, State};
use crate::error::Result;
use crate::kernel::LANE;
use crate::model::{PathStep, Status};
use crate::objective::PenaltyKind;
use crate::solver::{ALL, COLUMNS, Effort, Factors, Outcome, ROWS, Task, Unit};
use crate::stream::Array;

/// Validation losses settle long before the coefficients do, so the folds are solved roughly.
const STEP_EFFORT: Effort = Effort::new(0.1, 60);
const REFIT_EFFORT: Effort = Effort::new(0.2, 8);
/// A step is solved again if a feature outside the working set is this far over its threshold.
const PATH_SLACK: f64 = 1.2;
const ROUNDS_FOR_A_STEP: usize = 8;
/// Fewer selected features than this can always be refitted freely.
const MANY: usize = 100;
/// A direction this much weaker than the one before it marks a rank worth trying.
const RANK_GAP: f64 = 3.0;
/// The default rank grows no further.
const LARGEST_DEFAULT_RANK: usize = 127;

impl Fit<'_> {
    /// One round of a step of the path.
    pub fn walk(&self, state: &mut State) -> Result<()> {
        let share = path::next_share(&state.progress.steps, self.options.steps);
        let solved = self.each_fold(|fold| {
            let mut factors = state.current[usize::from(fold)].try_clone()?;
            let outcome = self.task(state, fold, share).minimise(&mut factors, STEP_EFFORT)?;
            Ok((factors, outcome))
        })?;
        let (factors, outcomes): (Vec<_>, Vec<_>) = solved.into_iter().unzip();
        let mut status = outcomes.iter().map(|outcome| outcome.status).max().unwrap_or_default();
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
    pub fn record_step(&self, state: &mut State, share: f64, status: Status) -> Result<()> {
        let (problem, first) = (&self.setup.problem, &state.current[0]);
        let task = self.task(state, 0, share);
        let selects = [ROWS, COLUMNS]
            .into_iter()
            .any(|side| task.regulariser.kind(side) != PenaltyKind::Ridge);
        let mut step = PathStep {
            mu: share * state.progress.starts[0],
            selected_x: task.selected_count(first, ROWS),
            selected_y: task.selected_count(first, COLUMNS),
            rank: first.live.iter().sum(),
            plain: self.held_out(state, share, None)?.summary(problem),
            refit: None,
            status,
        };
        let (steps, refit) = (&state.progress.steps, self.refit_of(Some(&step)));
        let promising = match refit {
            Refit::Selected => path::worth_refitting(steps, &step),
            Refit::Loadings => steps.last().is_some_and(|last| step.plain.loss < last.plain.loss),
        };
        if self.options.refit && selects && first.rank() > 0 && promising {
            step.refit = Some(self.held_out(state, share, Some(refit))?.summary(problem));
        }
        let progress = &mut state.progress;
        let refit =
            step.refit.map_or(String::new(), |refit| format!(", refitted {:.4e}", refit.loss));
        problem.job.log(format!(
            "step {}: mu {:.4e}, {} selected, rank {}, validation loss {:.4e}{refit}",
            progress.steps.len() + 1,
            step.mu,
            step.selected_x,
            step.rank,
            step.plain.loss
        ));
        let gaining =
            progress.steps.last().is_some_and(|last| step.plain.loss < 0.97 * last.plain.loss);
        if self.options.rank.is_none()
            && !progress.lowered
            && gaining
            && first.rank() == progress.rank
        {
            progress.rank = (progress.rank + LANE).min(LARGEST_DEFAULT_RANK).max(progress.rank);
        }
        progress.steps.push(step);
        let is_best = path::best(&progress.steps).step + 1 == progress.steps.len();
        if is_best {
            state.best = Arc::clone(&state.current);
        }
        if let Some((rank, later)) = progress.set_aside.take().filter(|_| !is_best) {
            progress.steps.pop();
            progress.steps.extend(later);
            (progress.rank, progress.lowered, progress.stage) = (rank, false, Stage::Settle);
            return Ok(());
        }
        let most = path::most_steps(self.options.steps);
        problem.job.progress("penalty path", progress.steps.len() as u64, most as u64);
        let ended = progress.steps.len() == most
            || progress.starts == [0.0; 2]
            || path::has_turned(&progress.steps);
        (progress.stage, progress.rounds) = (if ended { Stage::Settle } else { Stage::Path }, 0);
        if ended && !progress.lowered { self.try_lower_rank(state, most) } else { Ok(()) }
    }

    /// Directions far weaker than the first few often only patch single entries, and keep the
    /// strong ones from learning them. So the path goes on from its best step without them.
    fn try_lower_rank(&self, state: &mut State, most_steps: usize) -> Result<()> {
        let (best, task) = (path::best(&state.progress.steps).step, self.task(state, 0, 1.0));
        let strengths = task.strengths(&state.best[0])?;
        let gap = strengths.windows(2).position(|pair| pair[0] > RANK_GAP * pair[1]);
        let Some(rank) = gap.map(|gap| gap + 1).filter(|_| best + 1 < most_steps) else {
            return Ok(());
        };
        state.current = Arc::new(
            state
                .best
                .iter()
                .map(|factors| task.truncated(factors, rank))
                .collect::<Result<_>>()?,
        );
        let progress = &mut state.progress;
        progress.set_aside =
            Some((std::mem::replace(&mut progress.rank, rank), progress.steps.split_off(best + 1)));
        (progress.lowered, progress.stage, progress.screened_to) = (true, Stage::Path, 1.0);
        self.setup.input.job.log(format!("trying rank {rank} from step {}", best + 1));
        Ok(())
    }

    /// The held-out loss of the current models, or of their refits.
    fn held_out(&self, state: &State, share: f64, refit: Option<Refit>) -> Result<RowLosses> {
        let losses = self.each_fold(|fold| {
            let plain = &state.current[usize::from(fold)];
            let refitted = refit
                .map(|refit| self.refit(refit, self.task(state, fold, share), plain, REFIT_EFFORT))
                .transpose()?;
            RowLosses::of(
                &self.task(state, fold, share),
                refitted.as_ref().map_or(plain, |(factors, _)| factors),
            )
        })?;
        Ok(losses.into_iter().reduce(RowLosses::plus).expect("a path has a fold"))
    }

    /// The refit that suits a step of the path.
    pub fn refit_of(&self, step: Option<&PathStep>) -> Refit {
        let [rows, columns] = self.setup.problem.axes.each_ref().map(|axis| axis.census.as_ref());
        let most = rows
            .zip(step)
            .is_some_and(|(census, step)| step.selected_x > MANY.max(census.candidates / 2));
        if most && columns.is_none() { Refit::Loadings } else { Refit::Selected }
    }

    /// Solves `task` again from its solution `plain`, under a weaker penalty.
    pub fn refit(
        &self,
        refit: Refit,
        task: Task,
        plain: &Factors,
        effort: Effort,
    ) -> Result<(Factors, Outcome)> {
        let [rows, columns] = [ROWS, COLUMNS].map(|side| {
            Array::collect(
                task.selected(plain, side)
                    .map(|selected| u8::from(selected && refit == Refit::Selected)),
            )
        });
        let support = [rows?, columns?];
        let task = Task {
            support: Some(&support),
            regulariser: task.regulariser.scaled(refit.share()),
            ..task
        };
        let mut factors = plain.try_clone()?;
        let outcome = task.descend(&mut factors, effort)?;
        Ok((factors, outcome))
    }

    /// Shrinkage favours the popular columns, which costs a ranking more than it costs the loss.
    fn refit_ranks_better(&self, state: &State, step: &PathStep, share: f64) -> Result<bool> {
        let gains = self.each_fold(|fold| {
            let (task, plain) = (self.task(state, fold, share), &state.best[usize::from(fold)]);
            let refitted = self.refit(self.refit_of(Some(step)), task, plain, REFIT_EFFORT)?.0;
            Ok(self.top_hits(state, fold, &refitted)? - self.top_hits(state, fold, plain)?)
        })?;
        let gain: f64 = gains.iter().sum();
        Ok(gain > 0.0
            || (gain == 0.0 && step.refit.is_some_and(|refit| refit.loss < step.plain.loss)))
    }

    pub fn settle(&self, state: &mut State) -> Result<()> {
        self.return_to_best(state)?;
        let (steps, problem) = (&state.progress.steps, &self.setup.problem);
        let best = path::best(steps);
        let mut chosen = if self.options.one_standard_error {
            path::within_one_standard_error(steps)
        } else {
            best
        };
        let share = path::share_of_start(steps, chosen.step);
        if self.options.missing_zero
            && problem.folds.unit == Unit::Side(ROWS)
            && chosen == best
            && steps[best.step].refit.is_some()
        {
            chosen.refit = self.refit_ranks_better(state, &steps[best.step], share)?;
        }
        let solved = self.each_fold(|fold| {
            let task = self.task(state, fold, share);
            let mut plain = state.best[usize::from(fold)].try_clone()?;
            if chosen.step != best.step {
                task.minimise(&mut plain, STEP_EFFORT)?;
            }
            let judged = match chosen.refit {
                true => {
                    self.refit(self.refit_of(steps.get(chosen.step)), task, &plain, REFIT_EFFORT)?.0
                }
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
        state.progress.share = path::share_of_start(&state.progress.steps, chosen.step);
        Ok(())
    }
}
