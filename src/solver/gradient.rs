//! G, the loss's gradient by the scores, as an operator: X' G Y is probed and never formed.

use std::ops::Range;

use super::design::{Input, Output};
use super::factors::Factors;
use super::partial::{Outputs, PartialObjective};
use super::problem::Problem;
use crate::error::Result;
use crate::kernel::{Dense, single_precision, vectorised};
use crate::objective::{COLUMNS, ROWS};
use crate::stream::Array;

pub(super) struct Gradient<'a> {
    pub problem: &'a Problem<'a>,
    /// G at the listed entries, in each side's order. A tall problem needs only the rows'.
    listed: [Array<f32>; 2],
    /// With implicit zeros G also has the part P Q', and these are P and Q.
    vectors: Option<[Dense; 2]>,
    is_tall: bool,
}

impl<'a> Gradient<'a> {
    pub fn at(problem: &'a Problem<'a>, factors: &Factors) -> Result<Self> {
        let is_tall = problem.data.is_tall(factors.width());
        let of_side = |side: usize| -> Result<(Array<f32>, Option<Dense>)> {
            if side == COLUMNS && is_tall {
                return Ok((Array::new(), None));
            }
            let q = problem.vectors(factors, 1 - side)?;
            let partial = PartialObjective::new(problem, side, &q);
            let mut listed = Array::zeroed(partial.observed.len())?;
            let outputs = Outputs { derivatives: [Some(&mut listed), None], ..Outputs::default() };
            partial.evaluate(&factors.sides[side], outputs)?;
            Ok((listed, problem.data.implicit_zeros.then_some(q)))
        };
        let ((by_row, q), (by_column, p)) = (of_side(ROWS)?, of_side(COLUMNS)?);
        Ok(Self {
            problem,
            listed: [by_row, by_column],
            vectors: p.zip(q).map(Into::into),
            is_tall,
        })
    }

    /// X' G Y `probe` for the row side, and its transpose for the column side.
    pub fn apply(&self, side: usize, probe: &Dense) -> Result<Dense> {
        let (problem, data, width) = (self.problem, self.problem.data, probe.width);
        if side == COLUMNS && self.is_tall {
            return problem.sets[side].contract(data, &self.sum_by_column(probe)?);
        }
        let other = problem.sets[1 - side].expand(data, Input::Change(probe), width)?;
        let zeros = self.vectors.as_ref().map(|vectors| {
            let covered = |row| f32::from(problem.covers(1 - side, row));
            (
                &vectors[side],
                single_precision(&other.cross(&vectors[1 - side], 0..other.rows(), &covered)),
            )
        });
        let (mut result, observed) =
            (problem.sets[side].parameters(width)?, &data.axes[side].observed);
        let (owners, others, listed, all) =
            (&*observed.rows, &*observed.others, &*self.listed[side], &*other);
        let visit = |_: usize, rows: Range<usize>, sums: &mut [f32]| {
            vectorised!(width, |v| {
                for entry in observed.windows(rows.clone(), &other).flatten() {
                    let sum = v.row_mut(sums, owners[entry] as usize - rows.start);
                    v.add_scaled(sum, listed[entry], v.row(all, others[entry] as usize));
                }
                if let Some((vectors, crossed)) = &zeros {
                    for (sum, row) in sums.chunks_exact_mut(v.width()).zip(rows) {
                        if problem.covers(side, row) {
                            v.add_product(sum, vectors.read(row..row + 1), crossed);
                        }
                    }
                }
            });
        };
        problem.sets[side].sweep(
            data,
            Input::Zeros,
            width,
            Output::Product(&mut result),
            &visit,
        )?;
        Ok(result)
    }

    /// G' X `probe` on this rank, without storing X `probe`.
    fn sum_by_column(&self, probe: &Dense) -> Result<Dense> {
        let (data, listed) = (self.problem.data, &*self.listed[ROWS]);
        let observed = &data.axes[ROWS].observed;
        let (owners, others) = (&*observed.rows, &*observed.others);
        let add = |_: usize, rows: Range<usize>, vectors: &[f32], sums: &mut [f32]| {
            vectorised!(probe.width, |v| {
                for entry in observed.paced(rows.clone()) {
                    let vector = v.row(vectors, owners[entry] as usize - rows.start);
                    v.add_scaled(v.row_mut(sums, others[entry] as usize), listed[entry], vector);
                }
            });
        };
        let size = [data.axes[COLUMNS].count, probe.width];
        self.problem.sets[ROWS].sum_blocks(data, Input::Change(probe), size, &add)
    }
}
