//! How well a model ranks the columns of held-out rows, which is what implicit data is fitted for.

use super::state::{Fit, State};
use crate::error::Result;
use crate::solver::{COLUMNS, Factors, ROWS};
use crate::stream::pace;

/// The best columns of a row that count.
const TOP: usize = 3;
/// Rows are sampled so that a fold scores about this many pairs.
const PAIRS: usize = 20_000_000;

impl Fit<'_> {
    /// How many of the best columns of the rows that `fold` holds out are listed as positive.
    pub fn top_hits(&self, state: &State, fold: u8, factors: &Factors) -> Result<f64> {
        let (task, problem) = (self.task(state, fold, 1.0), &self.setup.problem);
        let (rows, columns) = (task.vectors(factors, ROWS)?, task.vectors(factors, COLUMNS)?);
        let stride = (rows.rows() / problem.folds.dealt * columns.rows()).div_ceil(PAIRS).max(1);
        let judged =
            |row: &usize| row.is_multiple_of(stride) && problem.folds.holds_out(fold, ROWS, *row);
        let (entries, mut hits) = (self.setup.input.entries, 0.0);
        for row in problem.axes[ROWS].local.clone().filter(judged) {
            problem.job.check()?;
            pace(stride * rows.width * 4);
            let mut best = [(f32::MIN, u32::MAX); TOP];
            for (column, vector) in (0..).zip(columns.lines()) {
                let score: f32 = rows.row(row).iter().zip(vector).map(|(p, q)| p * q).sum();
                if score > best[0].0 {
                    best[0] = (score, column);
                    best.sort_by(|a, b| a.0.total_cmp(&b.0));
                }
            }
            let positives =
                self.setup.input.entries_of(row).filter(|&entry| entries.values[entry] > 0.0);
            hits += positives
                .filter(|&entry| best.iter().any(|top| top.1 == entries.columns[entry]))
                .count() as f64;
        }
        Ok(problem.job.cluster().sum(hits))
    }
}
