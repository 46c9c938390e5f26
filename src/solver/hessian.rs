//! The Hessian of the loss in one side's parameters, as an operator.

use std::ops::Range;

use fearless_simd::Simd;
use rayon::prelude::*;

use super::design::Input;
use super::slice::Slice;
use crate::error::Result;
use crate::kernel::{Dense, Vectors, vectorised};
use crate::stream::{Array, pace};

/// The second derivatives of the loss by each line's vector.
enum Curvature {
    /// A number for each entry.
    Entries(Array<f32>),
    /// A matrix for each line, which is cheaper when lines have many entries.
    Lines(Array<f32>),
    /// Listed entries bend the loss exactly as the implicit zeros that they replace.
    OnlyZeros,
}

/// The Hessian of the loss at a point.
pub(super) struct Hessian<'a> {
    slice: &'a Slice<'a>,
    curvature: Curvature,
}

impl<'a> Hessian<'a> {
    /// From the `curvatures` of an evaluation. `by_lines` insists on a matrix for each line.
    pub fn new(slice: &'a Slice<'a>, curvatures: Array<f32>, by_lines: bool) -> Result<Self> {
        let (design, observed, width) = (slice.design, slice.observed, slice.other.width);
        if slice.zeros.is_some() && observed.weights.is_empty() {
            return Ok(Self { slice, curvature: Curvature::OnlyZeros });
        }
        if !by_lines && !slice.has_long_lines() {
            return Ok(Self { slice, curvature: Curvature::Entries(curvatures) });
        }
        let mut matrices = Array::<f32>::zeroed(design.matrix.rows * width * width)?;
        let least = (4096 * design.matrix.rows).div_ceil(observed.len().max(1)).max(1);
        matrices.par_chunks_mut(width * width).enumerate().with_min_len(least).for_each(
            |(line, matrix)| {
                let (others, curvatures, table) = (&*observed.others, &*curvatures, &**slice.other);
                vectorised!(width, |v| {
                    for window in observed.windows(line..line + 1, slice.other) {
                        let rows = others[window.clone()]
                            .iter()
                            .map(|&other| v.row(table, other as usize));
                        v.add_outer(
                            matrix,
                            v.lanes(),
                            rows.zip(&curvatures[window]).map(|(row, &weight)| (weight, row, row)),
                        );
                    }
                });
            },
        );
        Ok(Self { slice, curvature: Curvature::Lines(matrices) })
    }

    /// `product` = Hessian · `change`.
    pub fn apply(&self, change: &Dense, product: &mut Dense) -> Result<()> {
        let Slice { task, design, .. } = self.slice;
        design.sweep(
            task.problem,
            Input::Change(change),
            change.width,
            Some(product),
            false,
            &|_, lines, rows| {
                let changes = rows.to_vec();
                rows.fill(0.0);
                vectorised!(change.width, |v| self.apply_block(v, lines, &changes, rows));
            },
        )
    }

    #[inline(always)]
    fn apply_block<S: Simd, const L: usize>(
        &self,
        v: Vectors<S, L>,
        lines: Range<usize>,
        changes: &[f32],
        rows: &mut [f32],
    ) {
        let Slice { observed, other, .. } = self.slice;
        let (owners, others, table) = (&*observed.lines, &*observed.others, &***other);
        if let Curvature::Entries(curvatures) = &self.curvature {
            let curvatures = &**curvatures;
            for window in observed.windows(lines.clone(), other) {
                let pairs = owners[window.clone()].iter().zip(&others[window.clone()]);
                for ((&line, &other), curvature) in pairs.zip(&curvatures[window]) {
                    let (line, other) = (line as usize - lines.start, v.row(table, other as usize));
                    let scale = curvature * v.dot(v.row(changes, line), other);
                    v.add_scaled(v.row_mut(rows, line), scale, other);
                }
            }
        }
        if self.has_matrices() {
            for (at, line) in lines.enumerate() {
                for matrix in self.matrices(line).into_iter().flatten() {
                    v.add_product(v.row_mut(rows, at), v.row(changes, at), matrix);
                }
            }
        }
    }

    /// The matrices of all lines, if each has its own.
    pub fn line_matrices(&self) -> &[f32] {
        match &self.curvature {
            Curvature::Lines(matrices) => matrices,
            _ => &[],
        }
    }

    fn has_matrices(&self) -> bool {
        self.slice.zeros.is_some() || matches!(self.curvature, Curvature::Lines(_))
    }

    #[inline(always)]
    fn matrices(&self, line: usize) -> [Option<&[f32]>; 2] {
        let size = self.slice.other.width.pow(2);
        let own = match &self.curvature {
            Curvature::Lines(matrices) => {
                pace(4 * size);
                Some(&matrices[line * size..][..size])
            }
            _ => None,
        };
        [own, self.slice.zeros_of(line)]
    }

    pub fn diagonal(&self) -> Result<Dense> {
        let Slice { task, design, observed, other, .. } = self.slice;
        let mut diagonal = design.parameters(other.width)?;
        let visit = |_: usize, lines: Range<usize>, rows: &mut [f32]| {
            if let Curvature::Entries(curvatures) = &self.curvature {
                let (owners, others, table) = (&*observed.lines, &*observed.others, &***other);
                let curvatures = &**curvatures;
                vectorised!(other.width, |v| {
                    for entry in observed.windows(lines.clone(), other).flatten() {
                        let row = v.row_mut(rows, owners[entry] as usize - lines.start);
                        v.add_squares(row, curvatures[entry], v.row(table, others[entry] as usize));
                    }
                });
            }
            for (row, line) in
                rows.chunks_exact_mut(other.width).zip(lines).filter(|_| self.has_matrices())
            {
                for matrix in self.matrices(line).into_iter().flatten() {
                    let diagonal = matrix.iter().step_by(other.width + 1);
                    row.iter_mut().zip(diagonal).for_each(|(sum, term)| *sum += term);
                }
            }
        };
        design.sweep(task.problem, Input::Zeros, other.width, Some(&mut diagonal), true, &visit)?;
        Ok(diagonal)
    }
}
