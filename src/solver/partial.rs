//! The paper's partial objective: the loss as a function of one side, while Q is fixed.

use std::ops::Range;

use fearless_simd::Simd;

use super::design::{Design, Input, Output};
use super::factors::Factors;
use super::observed::Observed;
use super::problem::Problem;
use crate::error::Result;
use crate::kernel::{Dense, Vectors, single_precision, vectorised};
use crate::objective::{COLUMNS, ROWS, WINDOW, Window};

pub(super) struct PartialObjective<'a> {
    pub problem: &'a Problem<'a>,
    pub design: &'a Design,
    pub observed: &'a Observed,
    /// The vectors of the other side.
    pub q: &'a Dense,
    /// With implicit zeros, Q' Q: ½ p' Q' Q p is the loss of a row of zeros.
    pub zeros: Option<Vec<f32>>,
}

/// What an evaluation should produce beside the loss.
#[derive(Default)]
pub(super) struct Outputs<'a> {
    pub gradient: Option<&'a mut Dense>,
    /// G Q, the gradient by each row's vector.
    pub by_row: Option<&'a mut Dense>,
    /// The weighted first and second derivatives for each entry.
    pub derivatives: [Option<&'a mut [f32]>; 2],
}

/// The loss, summed over the ranks.
pub(crate) fn loss(problem: &Problem, factors: &Factors) -> Result<f64> {
    let q = problem.vectors(factors, COLUMNS)?;
    PartialObjective::new(problem, ROWS, &q).evaluate(&factors.sides[ROWS], Outputs::default())
}

impl<'a> PartialObjective<'a> {
    pub fn new(problem: &'a Problem<'a>, side: usize, q: &'a Dense) -> Self {
        let covered = |row| f32::from(problem.covers(1 - side, row));
        let zeros =
            problem.data.implicit_zeros.then(|| single_precision(&q.gram(0..q.rows(), &covered)));
        let observed = &problem.data.axes[side].observed;
        Self { problem, design: &problem.sets[side], observed, q, zeros }
    }

    /// The loss at `parameters`, summed over the ranks.
    pub fn evaluate(&self, parameters: &Dense, outputs: Outputs) -> Result<f64> {
        let (design, width, data) = (self.design, parameters.width, self.problem.data);
        let differentiate = outputs.gradient.is_some() || outputs.by_row.is_some();
        let [first, second] = outputs.derivatives.map(|values| {
            design.pieces(values.unwrap_or_default(), |rows| self.observed.of(rows).len())
        });
        let by_row = outputs.by_row.map_or(&mut [][..], |rows| &mut **rows);
        let by_row = design.pieces(by_row, |rows| rows.len() * width);
        let mut losses = vec![0.0; design.matrix.blocks.len()];
        let loss_of = design.pieces(&mut losses, |_| 1);
        let visit = |block: usize, rows: Range<usize>, vectors: &mut [f32]| {
            let mut gradient = vec![0.0; if differentiate { vectors.len() } else { 0 }];
            let kept = [&mut **first.get(block), &mut **second.get(block)];
            loss_of.get(block)[0] =
                vectorised!(width, |v| self.evaluate_block(v, rows, vectors, &mut gradient, kept));
            if differentiate {
                vectors.copy_from_slice(&gradient);
            }
            if let piece @ [_, ..] = &mut **by_row.get(block) {
                piece.copy_from_slice(vectors);
            }
        };
        let output = outputs.gradient.map_or(Output::None, Output::Product);
        design.sweep(data, Input::Model(parameters), width, output, &visit)?;
        drop(loss_of);
        Ok(data.job.cluster().sum(losses.iter().sum()))
    }

    /// The loss of a block. It fills `gradient` and the derivatives in `kept`, unless they are empty.
    #[inline(always)]
    pub fn evaluate_block<S: Simd, const L: usize>(
        &self,
        v: Vectors<S, L>,
        rows: Range<usize>,
        vectors: &[f32],
        gradient: &mut [f32],
        mut kept: [&mut [f32]; 2],
    ) -> f64 {
        let (owners, others, q) = (&*self.observed.rows, &*self.observed.others, &**self.q);
        let (first, mut loss) = (self.observed.of(rows.clone()).start, 0.0);
        for window in self.observed.windows(rows.clone(), self.q) {
            let pairs = owners[window.clone()].iter().zip(&others[window.clone()]);
            let pairs = pairs.map(|(&row, &other)| (row as usize - rows.start, other as usize));
            let mut scores = [0.0; WINDOW];
            for (score, (row, other)) in scores.iter_mut().zip(pairs.clone()) {
                *score = v.dot(v.row(vectors, row), v.row(q, other));
            }
            for (score, base) in
                scores.iter_mut().zip(self.observed.bases.get(window.clone()).unwrap_or_default())
            {
                *score += base;
            }
            let [values, gradients, curvatures] = self.expand_window(window.clone(), &scores);
            loss += sum_window(&values);
            for (kept, derivatives) in kept.iter_mut().zip([&gradients, &curvatures]) {
                if let Some(kept) = kept.get_mut(window.start - first..window.end - first) {
                    kept.copy_from_slice(&derivatives[..window.len()]);
                }
            }
            if !gradient.is_empty() {
                for (&weight, (row, other)) in gradients.iter().zip(pairs) {
                    v.add_scaled(v.row_mut(gradient, row), weight, v.row(q, other));
                }
            }
        }
        let Some(zeros) = &self.zeros else { return loss };
        let mut product = vec![0.0; v.width()];
        for (at, _) in
            rows.enumerate().filter(|(_, row)| self.problem.covers(self.design.side, *row))
        {
            v.clear(&mut product);
            v.add_product(&mut product, v.row(vectors, at), zeros);
            loss += 0.5 * f64::from(v.dot(&product, v.row(vectors, at)));
            if !gradient.is_empty() {
                v.add_scaled(v.row_mut(gradient, at), 1.0, &product);
            }
        }
        loss
    }

    /// The weighted losses of some entries, with their first and second derivatives.
    #[inline(always)]
    fn expand_window(&self, window: Range<usize>, scores: &Window) -> [Window; 3] {
        let mut used = [0.0; WINDOW];
        for (used, &part) in used.iter_mut().zip(&self.observed.parts[window.clone()]) {
            *used =
                f32::from((part[0] != self.problem.omitted) & (part[1] != self.problem.omitted));
        }
        let (mut weights, given) = (used, self.observed.weights.get(window.clone()));
        for (weight, given) in weights.iter_mut().zip(given.unwrap_or_default()) {
            *weight *= given;
        }
        let [mut values, mut gradients, mut curvatures] =
            self.problem.data.loss.expand_window(self.observed.targets(window), scores);
        // A listed entry takes the place of its pair's implicit zero.
        let replaced = f32::from(self.zeros.is_some());
        for at in 0..WINDOW {
            let zero = replaced * used[at];
            values[at] = weights[at] * values[at] - 0.5 * zero * scores[at] * scores[at];
            gradients[at] = weights[at] * gradients[at] - zero * scores[at];
            curvatures[at] = weights[at] * curvatures[at] - zero;
        }
        [values, gradients, curvatures]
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
