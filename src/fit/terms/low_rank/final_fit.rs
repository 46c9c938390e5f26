//! The rounds that fit all entries at the given or chosen penalty.

use std::sync::Arc;

use super::relaxed::Relaxation;
use super::state::{Progress, Stage, State, TermFit};
use crate::error::Result;
use crate::fit::policy::{ROUGH_ROUNDS, ROUGH_TOLERANCES, ROUND};
use crate::objective::{ROWS, SIDES};
use crate::solver::{self, SolveInfo, Status, StoppingCriteria, WHOLE};

impl Progress {
    fn count_round(&mut self, info: &SolveInfo) {
        (self.rounds, self.alternations) = (self.rounds + 1, self.alternations + info.alternations);
        self.history.extend(&info.history);
    }
}

impl TermFit<'_> {
    /// One round of the fit to all entries. It is rough while features are still entering.
    pub(super) fn fit_all(&self, state: &mut State) -> Result<()> {
        let (options, &Progress { rounds, worst, relative_mu, .. }) =
            (&self.session.prepared.options, &state.progress);
        let rough = if rounds == 0 && worst <= 1.0 {
            ROUGH_TOLERANCES[0]
        } else {
            ((worst - 1.0) / 10.0).min(ROUGH_TOLERANCES[1])
        };
        let most = ROUGH_ROUNDS.iter().find(|round| worst > round.0).map_or(ROUND, |round| round.1);

        let left = options.max_alternations.saturating_sub(state.progress.history.len()).max(1);
        // A factorisation selects nothing, so only its scores matter.
        let is_rough = self.setup.is_factorisation();
        let wanted = options.tolerance.max(if is_rough { ROUGH_TOLERANCES[0] } else { 0.0 });
        let tolerance = rough.max(wanted);
        let stop =
            StoppingCriteria { is_rough, ..StoppingCriteria::new(tolerance, left.min(most)) };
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
        let complete = tolerance == wanted && progress.worst <= 1.0 + tolerance;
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
        let (options, problem) = (
            &self.session.prepared.options,
            self.problem(state, WHOLE, state.progress.relative_mu),
        );
        let stop = StoppingCriteria::new(options.tolerance, ROUND.min(options.max_alternations));
        let relaxation = self.chosen_relaxation(state).unwrap_or(Relaxation::Selected);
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
