//! A penalty for each column of a lasso, on one path.
//!
//! V is diagonal, so a column's penalty is μ over its element of V. A column whose held-out loss
//! has turned stays at its best penalty while the others go on.

use super::early_stopping::relative_mu;
use super::state::{Progress, State, TermFit};
use crate::error::Result;
use crate::fit::policy::{BARREN_UNTIL, PATIENCE};
use crate::fit::validation::{ColumnLosses, soft_choice};
use crate::objective::{COLUMNS, ROWS, Term};
use crate::solver::Factors;

impl Progress {
    /// The step at which a column stays, if its loss has turned.
    fn turned(&self, column: usize) -> Option<usize> {
        let (losses, entered) = (&self.column_losses[column], self.column_entries[column]?);
        let best = (0..losses.len()).min_by(|&a, &b| losses[a].total_cmp(&losses[b]))?;
        (losses.len() > best.max(entered) + PATIENCE).then_some(best)
    }

    /// Each column's relative μ at the next step, which is at `mu`.
    pub(super) fn next_column_mus(&self, mu: f64) -> Vec<f64> {
        let of_column =
            |column| self.turned(column).map_or(mu, |step| relative_mu(&self.steps, step));
        (0..self.column_losses.len()).map(of_column).collect()
    }

    pub(super) fn all_columns_turned(&self) -> bool {
        let barren = relative_mu(&self.steps, self.steps.len() - 1) < BARREN_UNTIL;
        let is_over = |column: usize| {
            self.turned(column).is_some() || (barren && self.column_entries[column].is_none())
        };
        (0..self.column_losses.len()).all(is_over)
    }
}

impl TermFit<'_> {
    /// A copy of `factors` with the same scores, in which `mu` gives each column its own of `mus`.
    pub(super) fn with_column_mus(
        &self,
        factors: &Factors,
        mus: &[f64],
        mu: f64,
    ) -> Result<Factors> {
        let (mut factors, start) = (factors.try_clone()?, self.data.layout.start(Term::Main));
        let [u, v] = &mut factors.sides;
        let changes = Vec::from_iter(mus.iter().enumerate().map(|(column, own)| {
            let element = (mu / own) as f32;
            std::mem::replace(&mut v.row_mut(column)[start + column], element) / element
        }));
        for row in u.iter_rows_mut().take_while(|_| !changes.is_empty()) {
            row[start..].iter_mut().zip(&changes).for_each(|(value, change)| *value *= change);
        }
        Ok(factors)
    }

    /// Adds the current models' held-out loss to each column that has not turned.
    pub(super) fn record_columns(&self, state: &mut State) -> Result<()> {
        let losses =
            ColumnLosses::of(self.data, self.folds, &self.held_out_scores(state, &state.current)?);
        let (count, start) = (self.data.axes[COLUMNS].count, self.data.layout.start(Term::Main));
        let progress = &mut state.progress;
        progress.column_losses.resize(count, Vec::new());
        progress.column_entries.resize(count, None);
        for column in 0..count {
            if progress.turned(column).is_some() {
                continue;
            }
            progress.column_losses[column].push(losses.sums[column]);
            let has_features = |factors: &Factors| {
                factors.sides[ROWS].iter_rows().any(|row| row[start + column] != 0.0)
            };
            if progress.column_entries[column].is_none()
                && (state.current.iter().any(has_features) || losses.counts[column] == 0.0)
            {
                progress.column_entries[column] = Some(progress.steps.len().saturating_sub(1));
            }
        }
        Ok(())
    }

    /// Each column's relative μ: 1 unless it gains, and else near its best.
    pub(super) fn choose_column_mus(&self, state: &State) -> Result<Vec<f64>> {
        let counts =
            ColumnLosses::of(self.data, self.folds, &self.held_out_scores(state, &state.best)?)
                .counts;
        let of_column = |(losses, &count): (&Vec<f64>, &f64)| {
            let weights = soft_choice(
                self.data.loss,
                losses,
                count,
                self.prepared.options.one_standard_error,
            );
            weights
                .iter()
                .enumerate()
                .map(|(step, weight)| weight * relative_mu(&state.progress.steps, step).ln())
                .sum::<f64>()
                .exp()
        };
        Ok(state.progress.column_losses.iter().zip(&counts).map(of_column).collect())
    }
}
