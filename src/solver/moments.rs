//! The Newton model of the V-step, summed in one sweep over the rows.
//!
//! Going column by column would store a vector for every row and then hop through them once for
//! each column. With many rows and few columns it is far cheaper to keep sums for the columns.

use std::ops::Range;

use fearless_simd::Simd;
use nalgebra::DMatrix;

use super::design::Input;
use super::slice::Slice;
use super::{COLUMNS, Factors, Problem, ROWS, Task};
use crate::error::Result;
use crate::kernel::{Dense, Vectors, vectorised};

/// The most numbers in the Hessians of all columns, since each part of a sweep has its own.
const MOST_SUMS: usize = 1 << 16;

impl Problem<'_> {
    /// Whether sums for the columns are taken while sweeping the rows, at this width of vectors.
    pub fn is_tall(&self, width: usize) -> bool {
        !self.implicit_zeros
            && self.axes[ROWS].count > self.cached_lines
            && self.axes[COLUMNS].count * width * width <= MOST_SUMS
    }
}

pub(super) struct Moments {
    /// The loss, summed over the ranks.
    pub loss: f64,
    /// The gradient and the Hessian of this rank's loss by each column's vector.
    pub gradients: Dense,
    pub hessians: Dense,
}

impl Moments {
    pub fn at(task: &Task, factors: &Factors) -> Result<Self> {
        let (design, width) = (&task.designs[ROWS], factors.width());
        let columns = task.vectors(factors, COLUMNS)?;
        let (slice, count) = (Slice::new(task, ROWS, &columns), columns.rows());
        let mut losses = vec![0.0; design.matrix.blocks.len()];
        let loss_of = design.pieces(&mut losses, |_| 1);
        let add = |block: usize, lines: Range<usize>, rows: &[f32], sums: &mut [f32]| {
            loss_of.get(block)[0] = vectorised!(width, |v| add_block(v, &slice, lines, rows, sums));
        };
        let input = Input::Model(&factors.sides[ROWS]);
        let sums = design.sum_blocks(task.problem, input, [count * (1 + width), width], &add)?;
        drop(loss_of);
        Ok(Self {
            loss: task.problem.job.cluster().sum(losses.iter().sum()),
            gradients: sums.copy_of(0..count)?,
            hessians: sums.copy_of(count..sums.rows())?,
        })
    }

    /// The sum of the Hessians.
    pub fn gram(&self) -> DMatrix<f64> {
        let width = self.hessians.width;
        let mut gram = DMatrix::zeros(width, width);
        for hessian in self.hessians.chunks_exact(width * width) {
            gram.iter_mut().zip(hessian).for_each(|(sum, &term)| *sum += f64::from(term));
        }
        gram
    }

    /// Follows a multiplication of the rows' vectors by `matrix`.
    pub fn transform(&mut self, matrix: &DMatrix<f64>) {
        let (width, rows) = (self.hessians.width, 0..self.hessians.rows());
        self.gradients.transform(0..self.gradients.rows(), matrix);
        self.hessians.transform(rows.clone(), matrix);
        for hessian in self.hessians.chunks_exact_mut(width * width) {
            for down in 0..width {
                (0..down).for_each(|at| hessian.swap(down * width + at, at * width + down));
            }
        }
        self.hessians.transform(rows, matrix);
    }
}

/// Adds a block of rows to `sums`, the gradients and then the Hessians, and returns its loss.
#[inline(always)]
fn add_block<S: Simd, const L: usize>(
    v: Vectors<S, L>,
    slice: &Slice,
    lines: Range<usize>,
    rows: &[f32],
    sums: &mut [f32],
) -> f64 {
    let (entries, count) = (slice.observed.of(lines.clone()), slice.other.rows());
    let [mut slopes, mut curvatures] = [(); 2].map(|()| vec![0.0; entries.len()]);
    let loss =
        slice.evaluate_block(v, lines.clone(), rows, &mut [], [&mut slopes, &mut curvatures]);
    let (owners, others) =
        (&slice.observed.lines[entries.clone()], &slice.observed.others[entries]);
    let (gradients, hessians) = sums.split_at_mut(count * v.width());

    // In the order of the columns, each Hessian is summed in registers.
    let mut ends = vec![0; count + 1];
    others.iter().for_each(|&column| ends[column as usize + 1] += 1);
    (0..count).for_each(|column| ends[column + 1] += ends[column]);
    let mut sorted = vec![(0, 0.0); others.len()];
    for (entry, (&line, &column)) in owners.iter().zip(others).enumerate() {
        let (line, column) = (line as usize - lines.start, column as usize);
        v.add_scaled(v.row_mut(gradients, column), slopes[entry], v.row(rows, line));
        sorted[ends[column]] = (line as u32, curvatures[entry]);
        ends[column] += 1;
    }
    let mut start = 0;
    for (hessian, end) in hessians.chunks_exact_mut(v.width() * v.width()).zip(ends) {
        if end > start {
            let terms = sorted[start..end].iter().map(|&(line, curvature)| {
                (curvature, v.row(rows, line as usize), v.row(rows, line as usize))
            });
            v.add_outer(hessian, v.lanes(), terms);
        }
        start = end;
    }
    loss
}
