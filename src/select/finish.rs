//! The rounds that fit all entries at the given or chosen penalty.

use std::sync::Arc;

use super::state::{ALTERNATIONS_FOR_A_ROUND, Fit, Stage, State};
use crate::error::Result;
use crate::model::Status;
use crate::solver::{ALL, COLUMNS, Effort, ROWS};

impl Fit<'_> {
    /// One round of the fit to all entries. It is rough while features are still entering.
    pub fn finish(&self, state: &mut State) -> Result<()> {
        let (options, progress) = (self.options, &state.progress);
        let rough = if progress.rounds == 0 && progress.worst <= 1.0 {
            0.05
        } else {
            ((progress.worst - 1.0) / 10.0).min(0.2)
        };
        let (share, tolerance) = (progress.share, rough.max(options.tolerance));
        let left = options.max_alternations.saturating_sub(progress.history.len()).max(1);
        let mut factors = state.current[0].try_clone()?;
        let task = self.task(state, ALL, share);
        let most = if progress.worst > 1.5 {
            4
        } else if progress.worst > 1.05 {
            20
        } else {
            ALTERNATIONS_FOR_A_ROUND
        };
        let outcome = task.minimise(&mut factors, Effort::new(tolerance, left.min(most)))?;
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

    pub fn refit_all(&self, state: &mut State) -> Result<()> {
        let effort = Effort::new(
            self.options.tolerance,
            ALTERNATIONS_FOR_A_ROUND.min(self.options.max_alternations),
        );
        let refit = self.refit_of(state.progress.steps.get(state.progress.chosen.step));
        let (factors, outcome) = self.refit(
            refit,
            self.task(state, ALL, state.progress.share),
            &state.current[0],
            effort,
        )?;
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
}
