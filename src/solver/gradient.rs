//! G, the loss's gradient by the scores, as an operator: X' G Y is probed and never formed.

use std::ops::Range;

use super::design::Input;
use super::slice::{Outputs, Slice};
use super::{COLUMNS, Factors, ROWS, Task};
use crate::error::Result;
use crate::kernel::{Dense, vectorised};
use crate::stream::{Array, pace};

pub(super) struct Gradient<'a> {
    pub task: &'a Task<'a>,
    /// G at the listed entries, in each side's order. A tall problem needs only the rows'.
    slopes: [Array<f32>; 2],
    /// With implicit zeros G also has the part P Q', and these are P and Q.
    vectors: Option<[Dense; 2]>,
    is_tall: bool,
}

impl<'a> Gradient<'a> {
    pub fn at(task: &'a Task<'a>, factors: &Factors) -> Result<Self> {
        let is_tall = task.problem.is_tall(factors.width());
        let of_side = |side: usize| -> Result<(Array<f32>, Option<Dense>)> {
            if side == COLUMNS && is_tall {
                return Ok((Array::new(), None));
            }
            let other = task.vectors(factors, 1 - side)?;
            let slice = Slice::new(task, side, &other);
            let mut slopes = Array::zeroed(slice.observed.len())?;
            slice.evaluate(
                &factors.sides[side],
                Outputs { slopes: Some(&mut slopes), ..Outputs::default() },
            )?;
            Ok((slopes, task.problem.implicit_zeros.then_some(other)))
        };
        let ((by_row, columns), (by_column, rows)) = (of_side(ROWS)?, of_side(COLUMNS)?);
        Ok(Self {
            task,
            slopes: [by_row, by_column],
            vectors: rows.zip(columns).map(Into::into),
            is_tall,
        })
    }

    /// The vectors of a probe of a side's parameters.
    fn expand(&self, side: usize, probe: &Dense) -> Result<Dense> {
        self.task.designs[side].expand(self.task.problem, Input::Change(probe), probe.width)
    }

    /// X' G Y `probe` for the row side, and its transpose for the column side.
    pub fn apply(&self, side: usize, probe: &Dense) -> Result<Dense> {
        let (design, width) = (&self.task.designs[side], probe.width);
        if side == COLUMNS && self.is_tall {
            return design.contract(self.task.problem, &self.sum_by_column(probe)?);
        }
        let other = self.expand(1 - side, probe)?;
        let crossed =
            self.vectors.as_ref().map(|vectors| self.cross(1 - side, &vectors[1 - side], &other));
        let mut result = design.parameters(width)?;
        let visit = |_: usize, lines: Range<usize>, rows: &mut [f32]| {
            let observed = &self.task.problem.axes[side].observed;
            let (owners, others, slopes, table) =
                (&*observed.lines, &*observed.others, &*self.slopes[side], &*other);
            vectorised!(width, |v| {
                for entry in observed.windows(lines.clone(), &other).flatten() {
                    let row = v.row_mut(rows, owners[entry] as usize - lines.start);
                    v.add_scaled(row, slopes[entry], v.row(table, others[entry] as usize));
                }
                if let Some((vectors, crossed)) = self.vectors.as_ref().zip(crossed.as_ref()) {
                    for (row, line) in rows.chunks_exact_mut(v.width()).zip(lines) {
                        if self.task.problem.covers(self.task.fold, side, line) {
                            pace(4 * vectors[side].width);
                            v.add_product(row, vectors[side].row(line), crossed);
                        }
                    }
                }
            });
        };
        design.sweep(self.task.problem, Input::Zeros, width, Some(&mut result), false, &visit)?;
        Ok(result)
    }

    /// G' X `probe` on this rank, without storing X `probe`.
    fn sum_by_column(&self, probe: &Dense) -> Result<Dense> {
        let (problem, width) = (self.task.problem, probe.width);
        let (observed, slopes) = (&problem.axes[ROWS].observed, &*self.slopes[ROWS]);
        let (owners, others) = (&*observed.lines, &*observed.others);
        let add = |_: usize, lines: Range<usize>, rows: &[f32], sums: &mut [f32]| {
            let entries = observed.of(lines.clone());
            pace(12 * entries.len());
            vectorised!(width, |v| {
                for entry in entries {
                    let row = v.row(rows, owners[entry] as usize - lines.start);
                    v.add_scaled(v.row_mut(sums, others[entry] as usize), slopes[entry], row);
                }
            });
        };
        let size = [problem.axes[COLUMNS].count, width];
        self.task.designs[ROWS].sum_blocks(problem, Input::Change(probe), size, &add)
    }

    /// `vectors' · probes` over the lines that have implicit zeros.
    fn cross(&self, side: usize, vectors: &Dense, probes: &Dense) -> Vec<f32> {
        let covered = |line| f32::from(self.task.problem.covers(self.task.fold, side, line));
        probes.cross(vectors, 0..probes.rows(), &covered).iter().map(|&sum| sum as f32).collect()
    }
}
