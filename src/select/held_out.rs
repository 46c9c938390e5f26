//! The loss of the entries that a fold did not see.

use std::ops::Range;

use crate::error::Result;
use crate::kernel::vectorised;
use crate::model::Validation;
use crate::solver::{COLUMNS, Factors, Problem, ROWS, Task, Unit};
use crate::stream::Array;

/// The held-out loss and weight of each row. Rows are the independent units of a standard error.
pub(super) struct RowLosses(Array<[f32; 2]>);

impl RowLosses {
    pub fn of(task: &Task, factors: &Factors) -> Result<Self> {
        let (problem, fold, width) = (task.problem, task.fold, factors.width());
        let (observed, folds) = (&problem.axes[ROWS].observed, &problem.folds);
        let columns = task.vectors(factors, COLUMNS)?;
        let judged = |side: usize, line: usize| {
            folds.unit != Unit::Side(side) || folds.holds_out(fold, side, line)
        };
        let zeros = problem.implicit_zeros.then(|| {
            let gram =
                columns.gram(0..columns.rows(), &|column| f32::from(judged(COLUMNS, column)));
            let count = (0..columns.rows()).filter(|&column| judged(COLUMNS, column)).count();
            (gram.iter().map(|&sum| sum as f32).collect::<Vec<_>>(), count as f32)
        });
        // Held-out entries were zeros in training. All pairs but the trained ones are judged, with
        // the held-out values scaled up to what the trained ones add up to.
        let hidden = problem.implicit_zeros && folds.unit == Unit::Entry;
        let scale = if hidden { (folds.dealt - 1) as f64 } else { 1.0 };
        let mut losses = Array::zeroed(problem.axes[ROWS].count)?;
        let pieces = task.designs[ROWS].pieces(&mut losses, |rows| rows.len());
        task.for_each_block(factors, &|block, rows: Range<usize>, vectors: &mut [f32]| {
            let sums: &mut [[f32; 2]] = &mut pieces.get(block);
            let (owners, others, labels, table) =
                (&*observed.lines, &*observed.others, &*observed.folds, &*columns);
            let mut product = vec![0.0; width];
            vectorised!(width, |v| {
                let entries = observed.windows(rows.clone(), &columns).flatten();
                for entry in entries.filter(|&entry| hidden || labels[entry] == fold) {
                    let row = owners[entry] as usize - rows.start;
                    let score = v.dot(v.row(vectors, row), v.row(table, others[entry] as usize));
                    let weight = if labels[entry] == fold { observed.weight(entry) } else { 0.0 };
                    let loss = problem
                        .loss
                        .value(scale * f64::from(observed.targets[entry]), score.into())
                        .min(1e25) as f32;
                    let zero = f32::from(zeros.is_some());
                    sums[row] = [
                        sums[row][0] + weight * loss - zero * score * score / 2.0,
                        sums[row][1] + weight - zero,
                    ];
                }
                for (at, row) in rows.clone().enumerate() {
                    if let Some((gram, count)) = zeros.as_ref().filter(|_| judged(ROWS, row)) {
                        v.clear(&mut product);
                        v.add_product(&mut product, v.row(vectors, at), gram);
                        sums[at] = [
                            sums[at][0] + v.dot(&product, v.row(vectors, at)) / 2.0,
                            sums[at][1] + count,
                        ];
                    }
                }
            });
        })?;
        drop(pieces);
        Ok(Self(losses))
    }

    pub fn plus(mut self, other: Self) -> Self {
        for (sum, term) in self.0.paced_mut().zip(other.0.paced()) {
            *sum = [sum[0] + term[0], sum[1] + term[1]];
        }
        self
    }

    /// The loss that `self` has beyond `other`, on the same entries.
    pub fn beyond(mut self, other: &Self) -> Self {
        self.0.paced_mut().zip(other.0.paced()).for_each(|(row, other)| row[0] -= other[0]);
        self
    }

    pub fn summary(&self, problem: &Problem) -> Validation {
        let cluster = problem.job.cluster();
        let total = |term: &dyn Fn(f64, f64) -> f64| {
            cluster.sum(self.0.paced().map(|row| term(row[0].into(), row[1].into())).sum())
        };
        let weight = total(&|_, weight| weight).max(f64::MIN_POSITIVE);
        let loss = total(&|loss, _| loss) / weight;
        Validation {
            loss,
            standard_error: total(&|sum, weight| (sum - weight * loss).powi(2)).sqrt() / weight,
        }
    }
}
