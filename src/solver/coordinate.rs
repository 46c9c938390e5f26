//! Block coordinate descent on the Newton model of a half-step, a feature at a time.
//!
//! It can pay k² for each non-zero where ADMM pays k, and cannot be shared between threads. But
//! each update sees the ones before it, so nearly identical features do not slow it as they do ADMM.

use fearless_simd::prelude::*;

use super::admm::Smooth;
use super::response::{Cells, Response};
use super::{Design, Problem};
use crate::error::Result;
use crate::kernel::{Dense, Vectors, vectorised};
use crate::objective::Penalty;
use crate::objective::proximal::{Thresholds, shrink};
use crate::random::Random;
use crate::store::matrix::Matrix;
use crate::stream::{Array, pace};

const SWEEPS: usize = 4;
/// The sweeps end once one gains this share of what the first did.
const REDUCTION: f32 = 0.1;

/// A working set by columns. A last column of ones stands for the shared row.
pub(super) struct Columns {
    offsets: Array<u64>,
    rows: Array<u32>,
    values: Array<f32>,
}

impl Columns {
    pub fn of(matrix: &Matrix, in_use: &[u8]) -> Result<Self> {
        let mut offsets = Array::<u64>::zeroed(matrix.features + 2)?;
        let blocks = 0..matrix.blocks.len();
        matrix.for_each_cell(blocks.clone(), |_, feature, _| offsets[feature + 1] += 1)?;
        offsets[matrix.features + 1] = in_use.iter().map(|&used| u64::from(used)).sum();
        for feature in 0..=matrix.features {
            offsets[feature + 1] += offsets[feature];
        }
        let (mut next, cells) = (offsets.try_clone()?, offsets[matrix.features + 1] as usize);
        let (mut rows, mut values) = (Array::<u32>::zeroed(cells)?, Array::<f32>::zeroed(cells)?);
        let spilled = rows.is_spilled() || values.is_spilled();
        let (next, all_rows, all_values) = (&mut *next, &mut *rows, &mut *values);
        let mut place = |row: usize, feature: usize, value: f32| {
            if spilled {
                pace(8 << 10);
            }
            (all_rows[next[feature] as usize], all_values[next[feature] as usize]) =
                (row as u32, value);
            next[feature] += 1;
        };
        matrix.for_each_cell(blocks, &mut place)?;
        (0..matrix.rows)
            .filter(|&row| in_use[row] != 0)
            .for_each(|row| place(row, matrix.features, 1.0));
        Ok(Self { offsets, rows, values })
    }
}

pub(super) struct Descent<'a> {
    pub smooth: Smooth<'a>,
    pub design: &'a Design,
    pub columns: &'a Columns,
    pub point: &'a Dense,
    pub penalty: Penalty,
    pub free: &'a Dense,
}

/// What the sweeps change.
struct Iterate<'a, R> {
    parameters: &'a mut [f32],
    response: R,
    /// The curvature that each step assumes.
    metric: &'a mut [f32],
    step: Vec<f32>,
    product: Vec<f32>,
}

impl Descent<'_> {
    /// `diagonal` and `extra` are the diagonals of the loss and of the rest of the smooth part.
    pub fn solve(
        &self,
        problem: &Problem,
        response: impl Response,
        mut diagonal: Dense,
        extra: &Dense,
        seed: u64,
    ) -> Result<Dense> {
        let (width, columns) = (self.point.width, self.columns);
        let mut order = Array::new();
        for (row, ((metric, extra), free)) in
            (0u32..).zip(diagonal.lines_mut().zip(extra.lines()).zip(self.free.lines()))
        {
            if free.iter().any(|&free| free != 0.0) {
                order.push(row)?;
                let floor = (1e-4
                    * metric.iter().zip(free).map(|(metric, free)| metric * free).sum::<f32>())
                .max(1e-20);
                for ((metric, extra), free) in metric.iter_mut().zip(extra).zip(free) {
                    *metric = free * (*metric + extra + floor);
                }
            }
        }
        let mut parameters = self.point.try_clone()?;
        let mut at = Iterate {
            parameters: &mut parameters,
            response,
            metric: &mut diagonal,
            step: vec![0.0; width],
            product: vec![0.0; width],
        };
        let (mut random, mut first) = (Random::new(seed, 5), None);
        for _ in 0..SWEEPS {
            problem.job.check()?;
            // In a fixed order, correlated features converge far more slowly.
            for end in (1..order.len()).rev() {
                order.swap(end, random.below(end + 1));
            }
            let mut gain = 0.0;
            vectorised!(width, |v| {
                for &row in order.iter() {
                    let cells = columns.offsets[row as usize] as usize
                        ..columns.offsets[row as usize + 1] as usize;
                    pace(cells.len() * width * (width + 2) * 4 / 16);
                    let cells = Cells {
                        lines: &columns.rows[cells.clone()],
                        values: &columns.values[cells],
                    };
                    gain += self.update(v, &mut at, row as usize, cells);
                }
            });
            if gain <= REDUCTION * *first.get_or_insert(gain) {
                break;
            }
        }
        Ok(parameters)
    }

    /// A proximal step on one row of parameters. Returns about how much the model fell.
    #[inline(always)]
    fn update<S: Simd, const L: usize>(
        &self,
        v: Vectors<S, L>,
        at: &mut Iterate<impl Response>,
        row: usize,
        cells: Cells,
    ) -> f32 {
        let (start, ridge) = (self.point.row(row), self.smooth.ridge.row(row));
        let shift = self.smooth.shift.filter(|_| row == self.design.shared());
        let (now, metric) = (v.row_mut(at.parameters, row), v.row_mut(at.metric, row));
        v.copy(&mut at.product, self.smooth.gradient.row(row));
        if let Some(shift) = shift {
            shift.add_product(now, &mut at.product);
        }
        at.response.add_gradient(v, cells, &mut at.product);
        for lane in 0..v.lanes() {
            let gradient = v.load(&at.product, lane)
                + v.load(ridge, lane) * (v.load(now, lane) - v.load(start, lane));
            let target = v.load(metric, lane) * v.load(now, lane) - gradient;
            v.store(&mut at.step, lane, target * v.load(self.free.row(row), lane));
        }
        let factor = self.design.factors.get(row).copied().unwrap_or(0.0);
        shrink(
            v,
            &mut at.step,
            metric,
            Thresholds {
                group: self.penalty.group as f32 * factor,
                l1: self.penalty.l1 as f32,
                factors: &[factor],
            },
        );
        for lane in 0..v.lanes() {
            let step =
                v.load(&at.step, lane) - v.load(now, lane) * v.load(self.free.row(row), lane);
            v.store(&mut at.step, lane, step);
        }
        let assumed = v.weighted_squares(&at.step, metric);
        if assumed == 0.0 {
            return 0.0;
        }
        let mut actual =
            at.response.take_step(v, cells, &at.step, 1.0) + v.weighted_squares(&at.step, ridge);
        if let Some(shift) = shift {
            v.clear(&mut at.product);
            shift.add_product(&at.step, &mut at.product);
            actual += v.dot(&at.step, &at.product);
        }
        // The step lowers the model if the true curvature is under twice the assumed one.
        let mut length = 1.0;
        if actual > 1.8 * assumed {
            length = assumed / actual;
            at.response.take_step(v, cells, &at.step, length - 1.0);
            metric.iter_mut().for_each(|metric| *metric /= length);
        }
        v.add_scaled(now, length, &at.step);
        length * assumed
    }
}
