//! The rounds that go down the penalty path, with a model for each fold.

use std::sync::Arc;

use super::early_stopping::{Pace, best, has_ended, next_mu, worth_relaxing};
use super::relaxed::Relaxation;
use super::state::{Stage, State, TermFit};
use crate::error::Result;
use crate::fit::policy::*;
use crate::kernel::LANE;
use crate::model::PathStep;
use crate::objective::{COLUMNS, ROWS, SIDES, Term};
use crate::readable::counted;
use crate::solver::{self, Status, WHOLE, critical_mu};

impl TermFit<'_> {
    pub(super) fn screen(&self, state: &mut State) -> Result<()> {
        state.current = Arc::new(vec![self.null_model(state, WHOLE)?.0]);
        if let Some((update, kept)) = self.session.prepared.update().zip(self.setup.kept) {
            return self.start_update(update, kept, state);
        }
        for side in [COLUMNS, ROWS] {
            if state.sets[side].features.is_empty() {
                let (_, sets) = self.check(state, &[side], 1.0)?;
                self.adopt(state, sets)?;
            }
        }
        if self.session.prepared.plan.penalty.kind().is_some() {
            let (problem, null) = (self.problem(state, WHOLE, 1.0), &state.current[0]);
            let additive = (self.data.layout.additive > 0)
                .then(|| critical_mu(&problem, null, Term::Additive));
            state.progress.starts =
                [critical_mu(&problem, null, Term::Main)?, additive.unwrap_or(Ok(0.0))?];
        }
        if self.setup.folds.fitted == 0 {
            (state.progress.stage, state.progress.worst) = (Stage::Final, f64::MAX);
            return self
                .session
                .prepared
                .earlier
                .as_ref()
                .map_or(Ok(()), |earlier| self.start_from(earlier, state));
        }
        state.current = Arc::new(self.each_fold(|fold| Ok(self.null_model(state, fold)?.0))?);
        self.record_step(state, 1.0, Status::Converged)
    }

    /// One round of a step of the path. The features that may enter join first, so one solve will do
    /// unless they were too many.
    pub(super) fn path_step(&self, state: &mut State) -> Result<()> {
        let mu = next_mu(&state.progress.steps, self.session.prepared.options.steps, self.pace());
        let mut left_out = 0.0;
        if state.current.iter().any(|factors| factors.rank() > 0) {
            let sets;
            (left_out, sets) = self.check(state, &SIDES, mu)?;
            self.adopt(state, sets)?;
        }
        let solved = self.each_fold(|fold| {
            let mut factors = state.current[usize::from(fold)].try_clone()?;
            let info = solver::solve(&self.problem(state, fold, mu), &mut factors, STEP_SOLVE)?;
            Ok((factors, info))
        })?;
        let (factors, infos): (Vec<_>, Vec<_>) = solved.into_iter().unzip();
        let status = infos.iter().map(|info| info.status).max().unwrap_or_default();
        state.current = Arc::new(factors);
        state.progress.alternations += infos.iter().map(|info| info.alternations).sum::<usize>();
        state.progress.rounds += 1;
        match left_out > PATH_SLACK {
            true if state.progress.rounds < ROUNDS_FOR_A_STEP => Ok(()),
            true => self.record_step(state, mu, Status::IterationLimit),
            false => self.record_step(state, mu, status),
        }
    }

    /// Validates the current models as the next step, and decides whether the path goes on.
    fn record_step(&self, state: &mut State, mu: f64, status: Status) -> Result<()> {
        let (step, progress) = (self.validate_step(state, mu, status)?, &mut state.progress);
        let relaxed =
            step.refit.map_or(String::new(), |refit| format!(", refitted {:.4e}", refit.loss));
        let (number, PathStep { mu, selected_x, rank, plain, .. }) =
            (progress.steps.len() + 1, &step);
        self.data.job.detail(format!("step {number}: mu {mu:.4e}, {selected_x} selected, rank {rank}, validation loss {:.4e}{relaxed}", plain.loss));
        if let Some(null) = progress.steps.first() {
            let gain = 100.0 * (1.0 - plain.loss / null.plain.loss.max(f64::MIN_POSITIVE));
            let (size, change) = (
                counted(selected_x, "feature", "features"),
                if gain < 0.0 { "above" } else { "below" },
            );
            let size =
                if self.setup.uses(ROWS) { size } else { counted(rank, "factor", "factors") };
            self.data.job.status(format!(
                "with {size}, the held-out loss is {:.1}% {change} its start",
                gain.abs()
            ));
        }
        // A ranking's loss starts near 1, so only its gains show how much a step brings.
        let bar = |last: f64| {
            if self.session.prepared.plan.ranking {
                1.0 - (1.0 - last) / RANK_GROWS_BELOW
            } else {
                RANK_GROWS_BELOW * last
            }
        };
        let gaining = progress.steps.last().is_some_and(|last| plain.loss < bar(last.plain.loss));
        if gaining && !progress.lowered && state.current[0].rank() == progress.rank {
            progress.rank = (progress.rank + LANE).min(self.setup.ranks[1]);
        }
        progress.steps.push(step);
        let is_best = best(&progress.steps).step + 1 == number;
        if is_best {
            state.best = Arc::clone(&state.current);
        }
        if let Some((rank, later)) = progress.set_aside.take().filter(|_| !is_best) {
            progress.steps.splice(number - 1.., later);
            (progress.rank, progress.lowered, progress.stage) = (rank, false, Stage::Select);
            return Ok(());
        }
        let most = self.session.prepared.options.steps.unwrap_or(usize::MAX);
        let ended = number == most
            || progress.starts == [0.0; 2]
            || has_ended(&progress.steps, self.pace());
        (progress.stage, progress.rounds) = (if ended { Stage::Select } else { Stage::Path }, 0);
        // In a blend, a term through features would pay for the trial with its dearest step.
        let may_lower = self.setup.is_alone || self.setup.is_factorisation();
        if ended && may_lower && !progress.lowered && !self.session.prepared.plan.ranking {
            self.try_lower_rank(state, most)
        } else {
            Ok(())
        }
    }

    pub(super) fn pace(&self) -> Pace {
        let (prepared, setup) = (self.session.prepared, self.setup);
        let selects = SIDES.map(|side| self.selects(side));
        let is_ranking = prepared.plan.ranking;
        let ratios = match (setup.is_factorisation(), is_ranking) {
            // A ranking by factors alone has a sharp best, so its path takes half steps.
            (true, true) => [STEP_RATIO.sqrt(), STEP_RATIO],
            // Every row is in a factorisation from the start, and a ranking can rest on a plateau.
            (true, false) | (false, true) => [STEP_RATIO; 2],
            (false, false) => [STEP_RATIO, STEP_RATIO * STEP_RATIO],
        };
        let hurries = !setup.is_alone && !is_ranking;
        // NDCG moves in jumps, and may creep on for many steps.
        let errors = is_ranking.into();
        Pace { ratios, selects, hurries, entries: prepared.entries, loss: self.data.loss, errors }
    }

    fn validate_step(&self, state: &State, mu: f64, status: Status) -> Result<PathStep> {
        let (problem, first, steps) =
            (self.problem(state, 0, mu), &state.current[0], &state.progress.steps);
        let [selected_x, selected_y] = SIDES.map(|side| problem.selected_count(first, side));
        let (rank, plain) = (first.active.iter().sum(), self.validation(state, &state.current)?);
        let mut step = PathStep {
            mu: mu * state.progress.starts[0],
            selected_x,
            selected_y,
            rank,
            plain,
            refit: None,
            status,
        };
        let relaxation = self.relaxation_for(&step);
        let promising = match relaxation {
            Relaxation::Selected => worth_relaxing(steps, &step, self.pace()),
            Relaxation::Loadings => steps.last().is_some_and(|last| plain.loss < last.plain.loss),
        };
        let may_refit = self.session.prepared.options.refit && self.pace().selects_any();
        if may_refit && first.rank() > 0 && promising {
            let relaxed = self.relaxed_folds(state, &state.current, relaxation, mu)?;
            step.refit = Some(self.validation(state, &relaxed)?);
        }
        Ok(step)
    }

    /// Components far weaker than the first few often only patch single entries, and keep the
    /// strong ones from learning them. So the path goes on from its best step without them.
    fn try_lower_rank(&self, state: &mut State, most_steps: usize) -> Result<()> {
        let (best, problem) = (best(&state.progress.steps).step, self.problem(state, 0, 1.0));
        let strengths = solver::strengths(&problem, &state.best[0])?;
        // A blend gains nothing from losing the last few of many.
        let spared = if self.setup.is_alone { 0 } else { strengths.len() / 4 };
        let mut gaps =
            (1..=strengths.len() - spared).zip(strengths.windows(2).map(|pair| pair[0] / pair[1]));
        let gap = match self.setup.is_factorisation() {
            true => gaps.max_by(|a, b| a.1.total_cmp(&b.1)).filter(|gap| gap.1 > OWN_RANK_GAP),
            false => gaps.find(|gap| gap.1 > RANK_GAP),
        };
        let Some((rank, _)) = gap.filter(|_| best + 1 < most_steps) else {
            return Ok(());
        };
        let lowered = state.best.iter().map(|factors| solver::truncated(&problem, factors, rank));
        state.current = Arc::new(lowered.collect::<Result<_>>()?);
        let progress = &mut state.progress;
        progress.set_aside =
            Some((std::mem::replace(&mut progress.rank, rank), progress.steps.split_off(best + 1)));
        (progress.lowered, progress.stage) = (true, Stage::Path);
        self.data.job.detail(format!("trying rank {rank} from step {}", best + 1));
        Ok(())
    }
}
