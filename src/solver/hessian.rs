//! The Hessian of the loss in one side's parameters, as an operator.

use std::ops::Range;

use fearless_simd::Simd;
use rayon::prelude::*;

use super::design::Input;
use super::slice::Slice;
use super::{Design, Problem};
use crate::error::Result;
use crate::kernel::{Dense, Vectors, vectorised};
use crate::stream::{Array, pace};

/// The second derivatives of the loss by each line's vector.
enum Curvature<'a> {
    /// A number for each entry.
    Entries(&'a Slice<'a>, Array<f32>),
    /// A matrix for each line, which is cheaper when lines have many entries.
    Lines(Dense),
    /// Listed entries bend the loss exactly as the implicit zeros that they replace.
    OnlyZeros,
}

/// The Hessian of the loss at a point.
pub(super) struct Hessian<'a> {
    problem: &'a Problem<'a>,
    design: &'a Design,
    width: usize,
    curvature: Curvature<'a>,
    /// The slice, if it has implicit zeros.
    zeros: Option<&'a Slice<'a>>,
}

impl<'a> Hessian<'a> {
    /// From the `curvatures` of an evaluation. `by_lines` insists on a matrix for each line.
    pub fn new(slice: &'a Slice<'a>, curvatures: Array<f32>, by_lines: bool) -> Result<Self> {
        let (design, observed, width) = (slice.design, slice.observed, slice.other.width);
        let (problem, zeros) = (slice.task.problem, slice.zeros.is_some().then_some(slice));
        let with = |curvature| Ok(Self { problem, design, width, curvature, zeros });
        if zeros.is_some() && observed.weights.is_empty() {
            return with(Curvature::OnlyZeros);
        }
        if !by_lines && !slice.has_long_lines() {
            return with(Curvature::Entries(slice, curvatures));
        }
        let mut matrices = Dense::zeroed(design.matrix.rows * width, width)?;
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
        with(Curvature::Lines(matrices))
    }

    /// From the matrices of all lines.
    pub fn of_lines(problem: &'a Problem<'a>, design: &'a Design, matrices: Dense) -> Self {
        let (width, curvature) = (matrices.width, Curvature::Lines(matrices));
        Self { problem, design, width, curvature, zeros: None }
    }

    /// `product` = Hessian · `change`.
    pub fn apply(&self, change: &Dense, product: &mut Dense) -> Result<()> {
        self.design.sweep(
            self.problem,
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
        if let Curvature::Entries(Slice { observed, other, .. }, curvatures) = &self.curvature {
            let (owners, others, table) = (&*observed.lines, &*observed.others, &***other);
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
        self.zeros.is_some() || matches!(self.curvature, Curvature::Lines(_))
    }

    #[inline(always)]
    fn matrices(&self, line: usize) -> [Option<&[f32]>; 2] {
        let size = self.width * self.width;
        let own = match &self.curvature {
            Curvature::Lines(matrices) => {
                pace(4 * size);
                Some(&matrices[line * size..][..size])
            }
            _ => None,
        };
        [own, self.zeros.and_then(|slice| slice.zeros_of(line))]
    }

    pub fn diagonal(&self) -> Result<Dense> {
        let Self { problem, design, width, .. } = *self;
        let mut diagonal = design.parameters(width)?;
        let visit = |_: usize, lines: Range<usize>, rows: &mut [f32]| {
            if let Curvature::Entries(Slice { observed, other, .. }, curvatures) = &self.curvature {
                let (owners, others, table) = (&*observed.lines, &*observed.others, &***other);
                let curvatures = &**curvatures;
                vectorised!(width, |v| {
                    for entry in observed.windows(lines.clone(), other).flatten() {
                        let row = v.row_mut(rows, owners[entry] as usize - lines.start);
                        v.add_squares(row, curvatures[entry], v.row(table, others[entry] as usize));
                    }
                });
            }
            for (row, line) in
                rows.chunks_exact_mut(width).zip(lines).filter(|_| self.has_matrices())
            {
                for matrix in self.matrices(line).into_iter().flatten() {
                    let diagonal = matrix.iter().step_by(width + 1);
                    row.iter_mut().zip(diagonal).for_each(|(sum, term)| *sum += term);
                }
            }
        };
        design.sweep(problem, Input::Zeros, width, Some(&mut diagonal), true, &visit)?;
        Ok(diagonal)
    }
}
