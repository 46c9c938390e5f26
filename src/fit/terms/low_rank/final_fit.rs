//! The rounds that fit all entries at the given or chosen penalty.

use std::sync::Arc;

use super::relaxed::Relaxation;
use super::state::{Progress, Stage, State, TermFit};
use crate::error::Result;
use crate::fit::policy::{RELAXED_SOLVE, ROUGH_ROUNDS, ROUGHER, ROUND, STEP_SOLVE};
use crate::objective::{ROWS, SIDES};
use crate::solver::{self, SolveInfo, Status, StoppingCriteria, WHOLE};

impl Progress {
    fn count_round(&mut self, info: &SolveInfo) {
        (self.rounds, self.alternations) = (self.rounds + 1, self.alternations + info.alternations);
        self.history.extend(&info.history);
    }
}

impl TermFit<'_> {
    /// With the user's tolerance, or with a `rough` one if that is wider.
    fn final_stop(&self, rough: f64, alternations: usize) -> StoppingCriteria {
        let (asked, is_alone) = (self.session.prepared.options.tolerance, self.setup.is_alone);
        let of_a_term = (ROUGHER * asked).min(STEP_SOLVE.tolerance).max(asked);
        let wanted = if is_alone { asked } else { of_a_term };
        let stop = StoppingCriteria::new(rough.max(wanted), alternations);
        StoppingCriteria { is_rough: !is_alone, ..stop }
    }

    /// One round of the fit to all entries. It is rough while features are still entering.
    pub(super) fn fit_all(&self, state: &mut State) -> Result<()> {
        let (options, &Progress { rounds, worst, relative_mu, .. }) =
            (&self.session.prepared.options, &state.progress);
        let rough = match rounds == 0 && worst <= 1.0 {
            true => STEP_SOLVE.tolerance / 2.0,
            false => ((worst - 1.0) / 10.0).min(RELAXED_SOLVE.tolerance),
        };
        let most = ROUGH_ROUNDS.iter().find(|round| worst > round.0).map_or(ROUND, |round| round.1);
        let left = options.max_alternations.saturating_sub(state.progress.history.len()).max(1);
        let stop = self.final_stop(rough, left.min(most));
        let problem = self.problem(state, WHOLE, relative_mu);
        let mut factors = state.current[0].try_clone()?;
        let info = solver::solve(&problem, &mut factors, stop)?;
        let (selected, rank) = (problem.selected_count(&factors, ROWS), factors.rank());
        state.current = Arc::new(vec![factors]);
        let (_, sets) = self.check(state, &SIDES, relative_mu)?;
        let (relaxes, progress) = (self.chosen_relaxation(state).is_some(), &mut state.progress);
        progress.count_round(&info);
        self.data.job.status("fitting all entries, now that the penalty is settled");
        self.data.job.detail(format!(
            "round {}: objective {:.6e}, {selected} selected, rank {rank}",
            progress.rounds, info.objective
        ));
        let wanted = self.final_stop(0.0, 0).tolerance;
        let complete = rough <= wanted && progress.worst <= 1.0 + wanted;
        if complete && info.status != Status::IterationLimit {
            progress.status = info.status;
        } else if progress.history.len() >= options.max_alternations {
            progress.status = Status::IterationLimit;
        } else {
            return self.adopt(state, sets);
        }
        progress.stage = if relaxes { Stage::Relax } else { Stage::Done };
        Ok(())
    }

    pub(super) fn relax_all(&self, state: &mut State) -> Result<()> {
        let options = &self.session.prepared.options;
        let stop = self.final_stop(0.0, ROUND.min(options.max_alternations));
        let relaxation = self.chosen_relaxation(state).unwrap_or(Relaxation::Selected);
        if state.progress.rounds == 0 {
            self.drop_faint_new_direction(state)?;
        }
        let problem = self.problem(state, WHOLE, state.progress.relative_mu);
        let ((factors, info), progress) =
            (relaxation.solve(problem, &state.current[0], stop)?, &mut state.progress);
        state.current = Arc::new(vec![factors]);
        if progress.rounds == 0 {
            progress.history.clear();
        }
        progress.count_round(&info);
        if info.status != Status::IterationLimit
            || progress.history.len() >= options.max_alternations
        {
            (progress.stage, progress.status) = (Stage::Done, progress.status.max(info.status));
        }
        Ok(())
    }
}
