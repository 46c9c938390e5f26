//! The loss as a function of one side's parameters.

use std::ops::Range;

use fearless_simd::Simd;

use super::design::Input;
use super::{Design, Observed, Task};
use crate::error::Result;
use crate::kernel::{Dense, LANE, Vectors, vectorised};
use crate::objective::{WINDOW, Window};
use crate::stream::pace;

/// The loss while the other side's vectors are fixed.
pub(super) struct Slice<'a> {
    pub task: &'a Task<'a>,
    pub design: &'a Design,
    pub observed: &'a Observed,
    pub other: &'a Dense,
    /// With implicit zeros, the Gram matrix of `other`: ½ p' G p is the loss of a line of zeros.
    pub zeros: Option<Vec<f32>>,
}

/// What an evaluation should produce beside the loss.
#[derive(Default)]
pub(super) struct Outputs<'a> {
    pub gradient: Option<&'a mut Dense>,
    /// The gradient by each line's vector.
    pub by_line: Option<&'a mut Dense>,
    /// The weighted first and second derivatives for each entry.
    pub slopes: Option<&'a mut [f32]>,
    pub curvatures: Option<&'a mut [f32]>,
}

impl<'a> Slice<'a> {
    pub fn new(task: &'a Task<'a>, side: usize, other: &'a Dense) -> Self {
        let problem = task.problem;
        let zeros = problem.implicit_zeros.then(|| {
            let covered = |line| f32::from(problem.covers(task.fold, 1 - side, line));
            other.gram(0..other.rows(), &covered).iter().map(|&sum| sum as f32).collect()
        });
        Self {
            task,
            design: &task.designs[side],
            observed: &problem.axes[side].observed,
            other,
            zeros,
        }
    }

    /// Whether a matrix for each line is cheaper than its entries.
    pub fn has_long_lines(&self) -> bool {
        let width = self.other.width;
        width <= 2 * LANE && self.task.problem.entries >= 2 * width * self.design.matrix.rows
    }

    /// Roughly the vector operations in one Hessian product. Every rank gets the same number.
    pub fn cost(&self) -> usize {
        self.design.cost(match self.has_long_lines() || self.zeros.is_some() {
            true => self.design.matrix.rows * self.other.width,
            false => 4 * self.task.problem.entries,
        })
    }

    /// The matrix of this line's implicit zeros.
    #[inline(always)]
    pub fn zeros_of(&self, line: usize) -> Option<&[f32]> {
        let covered = |_: &&[f32]| self.task.problem.covers(self.task.fold, self.design.side, line);
        self.zeros.as_deref().filter(covered)
    }

    /// The loss at `parameters`, summed over the ranks.
    pub fn evaluate(&self, parameters: &Dense, outputs: Outputs) -> Result<f64> {
        let (design, width, problem) = (self.design, parameters.width, self.task.problem);
        let differentiate = outputs.gradient.is_some() || outputs.by_line.is_some();
        let [slopes, curvatures] = [outputs.slopes, outputs.curvatures].map(|values| {
            design.pieces(values.unwrap_or_default(), |lines| self.observed.of(lines).len())
        });
        let by_line = outputs.by_line.map_or(&mut [][..], |lines| &mut **lines);
        let by_line = design.pieces(by_line, |lines| lines.len() * width);
        let mut losses = vec![0.0; design.matrix.blocks.len()];
        let loss_of = design.pieces(&mut losses, |_| 1);
        let visit = |block: usize, lines: Range<usize>, rows: &mut [f32]| {
            let mut gradient = vec![0.0; if differentiate { rows.len() } else { 0 }];
            let kept = [&mut **slopes.get(block), &mut **curvatures.get(block)];
            loss_of.get(block)[0] =
                vectorised!(width, |v| self.evaluate_block(v, lines, rows, &mut gradient, kept));
            if differentiate {
                rows.copy_from_slice(&gradient);
            }
            if let piece @ [_, ..] = &mut **by_line.get(block) {
                pace(size_of_val(rows));
                piece.copy_from_slice(rows);
            }
        };
        design.sweep(problem, Input::Model(parameters), width, outputs.gradient, false, &visit)?;
        drop(loss_of);
        Ok(problem.job.cluster().sum(losses.iter().sum()))
    }

    #[inline(always)]
    pub fn evaluate_block<S: Simd, const L: usize>(
        &self,
        v: Vectors<S, L>,
        lines: Range<usize>,
        rows: &[f32],
        gradient: &mut [f32],
        mut kept: [&mut [f32]; 2],
    ) -> f64 {
        let Observed { lines: owners, others, targets, weights, folds, .. } = self.observed;
        let (owners, others, all_targets) = (&**owners, &**others, &**targets);
        let (all_weights, folds, table) = (&**weights, &**folds, &**self.other);
        let (first, mut loss) = (self.observed.of(lines.clone()).start, 0.0);
        for window in self.observed.windows(lines.clone(), self.other) {
            let pairs = owners[window.clone()].iter().zip(&others[window.clone()]);
            let pairs = pairs.map(|(&line, &other)| (line as usize - lines.start, other as usize));
            let [mut scores, mut targets, mut used]: [Window; 3] = [[0.0; WINDOW]; 3];
            for (score, (line, other)) in scores.iter_mut().zip(pairs.clone()) {
                *score = v.dot(v.row(rows, line), v.row(table, other));
            }
            targets[..window.len()].copy_from_slice(&all_targets[window.clone()]);
            for (used, &fold) in used.iter_mut().zip(&folds[window.clone()]) {
                *used = f32::from(fold != self.task.fold);
            }
            let mut weights = used;
            for (weight, given) in
                weights.iter_mut().zip(all_weights.get(window.clone()).unwrap_or_default())
            {
                *weight *= given;
            }
            let [mut values, mut slopes, mut curvatures] =
                self.task.problem.loss.expand_window(&targets, &scores);
            // A listed entry takes the place of its pair's implicit zero.
            let replaced = f32::from(self.zeros.is_some());
            for at in 0..WINDOW {
                let zero = replaced * used[at];
                values[at] = weights[at] * values[at] - 0.5 * zero * scores[at] * scores[at];
                slopes[at] = weights[at] * slopes[at] - zero * scores[at];
                curvatures[at] = weights[at] * curvatures[at] - zero;
            }
            loss += sum_window(&values);
            for (kept, derivatives) in kept.iter_mut().zip([&slopes, &curvatures]) {
                if let Some(kept) = kept.get_mut(window.start - first..window.end - first) {
                    kept.copy_from_slice(&derivatives[..window.len()]);
                }
            }
            if !gradient.is_empty() {
                for (&slope, (line, other)) in slopes.iter().zip(pairs) {
                    v.add_scaled(v.row_mut(gradient, line), slope, v.row(table, other));
                }
            }
        }
        let mut product = vec![0.0; if self.zeros.is_some() { v.width() } else { 0 }];
        for (at, line) in lines.enumerate() {
            if let Some(zeros) = self.zeros_of(line) {
                v.clear(&mut product);
                v.add_product(&mut product, v.row(rows, at), zeros);
                loss += 0.5 * f64::from(v.dot(&product, v.row(rows, at)));
                if !gradient.is_empty() {
                    v.add_scaled(v.row_mut(gradient, at), 1.0, &product);
                }
            }
        }
        loss
    }
}

#[inline(always)]
fn sum_window(values: &Window) -> f64 {
    let mut sums = [0.0; 8];
    for run in values.as_chunks::<8>().0 {
        for (sum, &value) in sums.iter_mut().zip(run) {
            *sum += f64::from(value);
        }
    }
    sums.iter().sum()
}
