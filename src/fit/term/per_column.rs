//! A penalty for each column of a lasso, on one path.
//!
//! V is diagonal, so a column's penalty is μ over its element of V. A column whose held-out loss
//! has turned stays at its best penalty while the others go on.

use serde::{Deserialize, Serialize};

use super::early_stopping::relative_mu;
use super::state::{Progress, State, TermFit};
use crate::error::Result;
use crate::fit::policy::{BARREN_UNTIL, COLUMN_GAIN, PATIENCE};
use crate::fit::validation::{ColumnLosses, soft_choice};
use crate::objective::{COLUMNS, Loss, ROWS, Term};
use crate::solver::Factors;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(in crate::fit) struct ColumnPath {
    /// The held-out loss at each step, summed over this many entries.
    losses: Vec<f64>,
    count: f64,
    /// The step before the first feature entered, and the one at which the column stays.
    entered: Option<usize>,
    turned: Option<usize>,
}

impl ColumnPath {
    fn push(&mut self, loss: Loss, sum: f64, has_features: bool) {
        self.losses.push(sum);
        let (losses, last) = (&self.losses, self.losses.len() - 1);
        if has_features || self.count == 0.0 {
            self.entered.get_or_insert(last.saturating_sub(1));
        }
        let best = (0..=last).min_by(|&a, &b| losses[a].total_cmp(&losses[b])).unwrap_or(0);
        let rise = (sum - losses[best]) / loss.dispersion(losses[best] / self.count.max(1.0));
        let waited = self.entered.is_some_and(|entered| last >= best.max(entered) + PATIENCE);
        self.turned = (waited || (best > 0 && rise > COLUMN_GAIN)).then_some(best);
    }
}

impl Progress {
    /// Each column's relative μ at the next step, which is at `mu`.
    pub(super) fn next_column_mus(&self, mu: f64) -> Vec<f64> {
        let stays = |step| relative_mu(&self.steps, step);
        self.columns.iter().map(|column| column.turned.map_or(mu, stays)).collect()
    }

    pub(super) fn all_columns_turned(&self) -> bool {
        let barren = relative_mu(&self.steps, self.steps.len() - 1) < BARREN_UNTIL;
        self.columns.iter().all(|path| path.turned.is_some() || (barren && path.entered.is_none()))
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
        state.progress.columns.resize(count, ColumnPath::default());
        let paths = state.progress.columns.iter_mut().enumerate();
        for (column, path) in paths.filter(|(_, path)| path.turned.is_none()) {
            let has_features = |factors: &Factors| {
                factors.sides[ROWS].iter_rows().any(|row| row[start + column] != 0.0)
            };
            path.count = losses.counts[column];
            path.push(self.data.loss, losses.sums[column], state.current.iter().any(has_features));
        }
        Ok(())
    }

    /// Each column's relative μ: 1 unless it gains, and else near its best.
    pub(super) fn choose_column_mus(&self, progress: &Progress) -> Vec<f64> {
        let sparing = self.prepared.options.one_standard_error;
        let of_column = |path: &ColumnPath| {
            let weights = soft_choice(self.data.loss, &path.losses, path.count, sparing);
            let logs = (0..).map(|step| relative_mu(&progress.steps, step).ln());
            weights.iter().zip(logs).map(|(weight, log)| weight * log).sum::<f64>().exp()
        };
        progress.columns.iter().map(of_column).collect()
    }
}
