//! The V-step's quadratic model, summed in one sweep over the rows.
//!
//! Going column by column would store a vector for every row and then hop through them once for
//! each column. With many rows and few columns it is far cheaper to keep sums for the columns.

use std::ops::Range;

use fearless_simd::Simd;
use nalgebra::DMatrix;

use super::design::Input;
use super::factors::Factors;
use super::partial::PartialObjective;
use super::problem::Problem;
use crate::error::Result;
use crate::kernel::{Dense, Vectors, vectorised};
use crate::objective::{COLUMNS, ROWS};

pub(super) struct ColumnGrams {
    /// The loss, summed over the ranks.
    pub loss: f64,
    /// The gradient and the Hessian of this rank's loss by each column's vector.
    pub gradients: Dense,
    pub grams: Dense,
}

impl ColumnGrams {
    pub fn at(problem: &Problem, factors: &Factors) -> Result<Self> {
        let (design, width, q) =
            (&problem.sets[ROWS], factors.width(), problem.vectors(factors, COLUMNS)?);
        let (partial, count) = (PartialObjective::new(problem, ROWS, &q), q.rows());
        let mut losses = vec![0.0; design.matrix.blocks.len()];
        let loss_of = design.pieces(&mut losses, |_| 1);
        let add = |block: usize, rows: Range<usize>, vectors: &[f32], sums: &mut [f32]| {
            loss_of.get(block)[0] =
                vectorised!(width, |v| add_block(v, &partial, rows, vectors, sums));
        };
        let input = Input::Model(&factors.sides[ROWS]);
        let sums = design.sum_blocks(problem.data, input, [count * (1 + width), width], &add)?;
        drop(loss_of);
        let loss = problem.data.job.cluster().sum(losses.iter().sum());
        Ok(Self {
            loss,
            gradients: sums.copy_of(0..count)?,
            grams: sums.copy_of(count..sums.rows())?,
        })
    }

    pub fn total(&self) -> DMatrix<f64> {
        let mut total = DMatrix::zeros(self.grams.width, self.grams.width);
        for gram in self.grams.chunks_exact(total.len()) {
            total.iter_mut().zip(gram).for_each(|(sum, &term)| *sum += f64::from(term));
        }
        total
    }

    /// Follows a multiplication of the rows' vectors by `matrix`.
    pub fn transform(&mut self, matrix: &DMatrix<f64>) {
        let (width, rows) = (self.grams.width, 0..self.grams.rows());
        self.gradients.transform(0..self.gradients.rows(), matrix);
        self.grams.transform(rows.clone(), matrix);
        for gram in self.grams.chunks_exact_mut(width * width) {
            for down in 0..width {
                (0..down).for_each(|at| gram.swap(down * width + at, at * width + down));
            }
        }
        self.grams.transform(rows, matrix);
    }
}

/// Adds a block of rows to `sums`, the gradients and then the Hessians, and returns its loss.
#[inline(always)]
fn add_block<S: Simd, const L: usize>(
    v: Vectors<S, L>,
    partial: &PartialObjective,
    rows: Range<usize>,
    vectors: &[f32],
    sums: &mut [f32],
) -> f64 {
    let (entries, count) = (partial.observed.of(rows.clone()), partial.q.rows());
    let [mut first, mut second] = [(); 2].map(|()| vec![0.0; entries.len()]);
    let loss = partial.evaluate_block(v, rows.clone(), vectors, &mut [], [&mut first, &mut second]);
    let (owners, others) =
        (&partial.observed.rows[entries.clone()], &partial.observed.others[entries]);
    let (gradients, grams) = sums.split_at_mut(count * v.width());

    // In the order of the columns, each Gram matrix is summed in registers.
    let mut ends = vec![0; count + 1];
    others.iter().for_each(|&column| ends[column as usize + 1] += 1);
    (0..count).for_each(|column| ends[column + 1] += ends[column]);
    let mut sorted = vec![(0, 0.0); others.len()];
    for (entry, (&row, &column)) in owners.iter().zip(others).enumerate() {
        let (row, column) = (row as usize - rows.start, column as usize);
        v.add_scaled(v.row_mut(gradients, column), first[entry], v.row(vectors, row));
        sorted[ends[column]] = (row as u32, second[entry]);
        ends[column] += 1;
    }
    let mut start = 0;
    for (gram, end) in grams.chunks_exact_mut(v.width() * v.width()).zip(ends) {
        let terms = sorted[start..end].iter().map(|&(row, h)| (h, v.row(vectors, row as usize)));
        if std::mem::replace(&mut start, end) < end {
            v.add_outer(gram, v.lanes(), terms.map(|(h, p)| (h, p, p)));
        }
    }
    loss
}
