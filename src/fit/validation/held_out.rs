//! The loss of the entries that a fold did not see.

use std::ops::Range;

use super::folds::Folds;
use crate::cluster::Cluster;
use crate::error::Result;
use crate::kernel::{single_precision, vectorised};
use crate::model::Validation;
use crate::objective::{COLUMNS, ROWS};
use crate::solver::{Factors, Problem};
use crate::stream::Array;

/// The held-out loss and weight of each row. Rows are the independent units of a standard error.
pub(in crate::fit) struct RowLosses(Array<[f32; 2]>);

impl RowLosses {
    pub fn of(problem: &Problem, factors: &Factors, folds: &Folds) -> Result<Self> {
        let (data, fold, q) = (problem.data, problem.omitted, problem.vectors(factors, COLUMNS)?);
        let judged = |side: usize, row: usize| {
            folds.of_side(side).get(row).is_none_or(|&label| label == fold)
        };
        let zeros = data.implicit_zeros.then(|| {
            let gram = q.gram(0..q.rows(), &|column| f32::from(judged(COLUMNS, column)));
            (
                single_precision(&gram),
                (0..q.rows()).filter(|&column| judged(COLUMNS, column)).count() as f32,
            )
        });
        // Held-out entries were zeros in training. All pairs but the trained ones are judged, with
        // the held-out values scaled up to what the trained ones add up to.
        let (hidden, zero) =
            (data.implicit_zeros && folds.side.is_none(), f32::from(data.implicit_zeros));
        let (observed, mut losses) =
            (&data.axes[ROWS].observed, Array::zeroed(data.axes[ROWS].count)?);
        let pieces = problem.sets[ROWS].pieces(&mut losses, |rows| rows.len());
        problem.for_each_block(factors, &|block, rows: Range<usize>, vectors: &mut [f32]| {
            let (sums, mut product): (&mut [[f32; 2]], _) =
                (&mut pieces.get(block), vec![0.0; q.width]);
            let (owners, others, parts, all) =
                (&*observed.rows, &*observed.others, &*observed.parts, &*q);
            vectorised!(q.width, |v| {
                for entry in observed
                    .windows(rows.clone(), &q)
                    .flatten()
                    .filter(|&entry| hidden || parts[entry] == fold)
                {
                    let row = owners[entry] as usize - rows.start;
                    let score = observed.base(entry)
                        + v.dot(v.row(vectors, row), v.row(all, others[entry] as usize));
                    let (weight, target) = (
                        f32::from(parts[entry] == fold) * observed.weight(entry),
                        observed.target(entry),
                    );
                    let scaled = [(folds.dealt - 1) as f32 * target[0]];
                    let loss = data
                        .loss
                        .expand(if hidden { &scaled } else { target }, score.into())
                        .value
                        .min(1e25) as f32;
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

    /// The losses of all folds together.
    pub fn total(folds: Vec<Self>) -> Self {
        let add = |mut sums: Self, terms: Self| {
            sums.0
                .paced_mut()
                .zip(terms.0.paced())
                .for_each(|(sum, term)| *sum = [sum[0] + term[0], sum[1] + term[1]]);
            sums
        };
        folds.into_iter().reduce(add).unwrap_or(Self(Array::new()))
    }

    /// The loss that `self` has beyond `other`, on the same entries.
    pub fn beyond(mut self, other: &Self) -> Self {
        self.0.paced_mut().zip(other.0.paced()).for_each(|(row, other)| row[0] -= other[0]);
        self
    }

    pub fn summary(&self, cluster: &dyn Cluster) -> Validation {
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
