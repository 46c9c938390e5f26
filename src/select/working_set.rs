//! Checking and changing the working sets that all models of a fit share.

use std::sync::Arc;

use super::state::{Fit, Stage, State};
use crate::error::Result;
use crate::objective::PenaltyKind;
use crate::solver::{ALL, Design, ROWS, arrange, check};
use crate::stream::Array;

/// Fewer spare non-zeros than this in a working set cost less than cutting a new one.
const WORTH_CUTTING: usize = 1 << 20;

impl Fit<'_> {
    /// Checks all features of `sides` against the current models. Returns the largest ratio of
    /// gradient to threshold that the next working sets leave out, and those sets.
    pub fn inspect(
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
            let verdict = check(&models, side, census, &self.selected_by_any(state, side)?)?;
            (worst, left_out) = (worst.max(verdict.worst), left_out.max(verdict.worst_left_out));
            sets[side] = Some(verdict.next);
        }
        state.progress.worst = worst.min(f64::MAX);
        state.progress.passes += f64::from(sets[ROWS].is_some());
        Ok((left_out, sets))
    }

    /// Marks the features of a working set that a current or a best model has.
    fn selected_by_any(&self, state: &State, side: usize) -> Result<Array<u8>> {
        let task = self.task(state, ALL, 1.0);
        let mut marks = Array::<u8>::zeroed(state.designs[side].features.len())?;
        for factors in state.current.iter().chain(state.best.iter()) {
            let pairs = marks.iter_mut().zip(task.selected(factors, side));
            pairs.for_each(|(mark, selected)| *mark |= u8::from(selected));
        }
        Ok(marks)
    }

    /// Goes back to the best models. The steps past them may have let in far more features than
    /// they have, which would slow every product from here on.
    pub fn return_to_best(&self, state: &mut State) -> Result<()> {
        state.current = Arc::clone(&state.best);
        let mut sets = [None, None];
        for (side, axis) in self.setup.problem.axes.iter().enumerate() {
            let selects = self.regulariser(1.0).kind(side) != PenaltyKind::Ridge;
            let Some(census) = axis.census.as_ref().filter(|_| selects) else { continue };
            let (design, marks) = (&state.designs[side], self.selected_by_any(state, side)?);
            let kept = design.features.iter().zip(marks.iter()).filter(|(_, mark)| **mark != 0);
            let kept = Array::collect(kept.map(|(&feature, _)| feature))?;
            let cells: usize = kept.iter().map(|&feature| census.carriers(feature) as usize).sum();
            if cells > 0 && design.cells > 3 * cells + WORTH_CUTTING {
                sets[side] = Some(arrange(census, &kept)?);
            }
        }
        self.adopt(state, sets)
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
}
