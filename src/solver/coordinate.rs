//! Block coordinate descent on the Newton model of a half-step, a feature at a time.
//!
//! It pays k² for each non-zero where ADMM pays k, and cannot be shared between threads. But each
//! update sees the ones before it, so nearly identical features do not slow it as they do ADMM.

use std::ops::Range;

use fearless_simd::prelude::*;

use super::admm::Smooth;
use super::{Design, Problem};
use crate::error::Result;
use crate::kernel::{Dense, LANE, Vectors, vectorised};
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
    lines: usize,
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
        Ok(Self { lines: matrix.rows, offsets, rows, values })
    }
}

pub(super) struct Descent<'a> {
    pub smooth: Smooth<'a>,
    pub design: &'a Design,
    pub columns: &'a Columns,
    pub point: &'a Dense,
    pub penalty: Penalty,
    pub free: &'a Dense,
    /// The places that can change.
    pub places: Range<usize>,
}

/// What the sweeps change.
struct Iterate<'a> {
    parameters: &'a mut [f32],
    /// The Hessian of each line times the change of its vector so far.
    bent: &'a mut [f32],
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
        let (mut parameters, mut bent) =
            (self.point.try_clone()?, Dense::zeroed(columns.lines, width)?);
        let mut at = Iterate {
            parameters: &mut parameters,
            bent: &mut bent,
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
                    gain += self.update(
                        v,
                        &mut at,
                        row as usize,
                        &columns.rows[cells.clone()],
                        &columns.values[cells],
                    );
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
        at: &mut Iterate,
        row: usize,
        lines: &[u32],
        values: &[f32],
    ) -> f32 {
        let (start, ridge) = (self.point.row(row), self.smooth.ridge.row(row));
        let shift = self.smooth.shift.filter(|_| row == self.design.shared());
        let (now, metric) = (v.row_mut(at.parameters, row), v.row_mut(at.metric, row));
        v.copy(&mut at.product, self.smooth.gradient.row(row));
        if let Some(shift) = shift {
            shift.add_product(now, &mut at.product);
        }
        for lane in 0..v.lanes() {
            let (mut sum, mut spare) = (v.load(&at.product, lane), v.splat(0.0));
            for (&line, &value) in lines.iter().zip(values) {
                (sum, spare) =
                    (spare, v.load(v.row(at.bent, line as usize), lane).mul_add(value, sum));
            }
            let gradient =
                sum + spare + v.load(ridge, lane) * (v.load(now, lane) - v.load(start, lane));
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
        let mut actual = self.bend(v, at.bent, &at.step, 1.0, lines, values)
            + v.weighted_squares(&at.step, ridge);
        if let Some(shift) = shift {
            v.clear(&mut at.product);
            shift.add_product(&at.step, &mut at.product);
            actual += v.dot(&at.step, &at.product);
        }
        // The step lowers the model if the true curvature is under twice the assumed one.
        let mut length = 1.0;
        if actual > 1.8 * assumed {
            length = assumed / actual;
            self.bend(v, at.bent, &at.step, length - 1.0, lines, values);
            metric.iter_mut().for_each(|metric| *metric /= length);
        }
        v.add_scaled(now, length, &at.step);
        length * assumed
    }

    /// Adds `length · x · H step` to each of `lines`, and returns `Σ x² · step' H step`.
    #[inline(always)]
    fn bend<S: Simd, const L: usize>(
        &self,
        v: Vectors<S, L>,
        bent: &mut [f32],
        step: &[f32],
        length: f32,
        lines: &[u32],
        values: &[f32],
    ) -> f32 {
        let matrices = self.smooth.hessian.line_matrices();
        if L == 1 {
            let narrow = Narrow { matrices, step, length, lines, values };
            return match self.places.len() {
                ..=2 => narrow.bend::<S, L, 2>(v, self.places.start, bent),
                3..=4 => narrow.bend::<S, L, 4>(v, self.places.start, bent),
                5..=7 => narrow.bend::<S, L, 7>(v, self.places.start, bent),
                8..=10 => narrow.bend::<S, L, 10>(v, self.places.start, bent),
                11..=13 => narrow.bend::<S, L, 13>(v, self.places.start, bent),
                _ => narrow.bend::<S, L, LANE>(v, self.places.start, bent),
            };
        }
        let (weights, mut curvature) = (&step[self.places.clone()], 0.0);
        for lane in 0..v.lanes() {
            let mut total = v.splat(0.0);
            for (&line, &value) in lines.iter().zip(values) {
                let first = line as usize * v.width() + self.places.start;
                let rows = matrices[first * v.width()..(first + weights.len()) * v.width()]
                    .chunks_exact(v.width());
                let (mut sum, mut spare) = (v.splat(0.0), v.splat(0.0));
                for (row, &weight) in rows.zip(weights) {
                    (sum, spare) = (spare, v.load(row, lane).mul_add(weight, sum));
                }
                let (product, bent) = ((sum + spare) * value, v.row_mut(bent, line as usize));
                v.store(bent, lane, product.mul_add(length, v.load(bent, lane)));
                total = product.mul_add(value, total);
            }
            curvature += (total * v.load(step, lane)).reduce_sum();
        }
        curvature
    }
}

/// [`Descent::bend`] for vectors of one lane, where the step can stay in registers.
struct Narrow<'a> {
    matrices: &'a [f32],
    step: &'a [f32],
    length: f32,
    lines: &'a [u32],
    values: &'a [f32],
}

impl Narrow<'_> {
    /// The step must be zero outside `PLACES` places from `first`.
    #[inline(always)]
    fn bend<S: Simd, const L: usize, const PLACES: usize>(
        &self,
        v: Vectors<S, L>,
        first: usize,
        bent: &mut [f32],
    ) -> f32 {
        let (first, mut weights, mut total) =
            (first.min(LANE - PLACES), [v.splat(0.0); PLACES], v.splat(0.0));
        for (weight, &step) in weights.iter_mut().zip(&self.step[first..]) {
            *weight = v.splat(step);
        }
        for (&line, &value) in self.lines.iter().zip(self.values) {
            let rows = &self.matrices[(line as usize * LANE + first) * LANE..][..PLACES * LANE];
            let mut sums = [v.splat(0.0); 2];
            for (place, &weight) in weights.iter().enumerate() {
                sums[place % 2] = v.load(rows, place).mul_add(weight, sums[place % 2]);
            }
            let (product, bent) = ((sums[0] + sums[1]) * value, v.row_mut(bent, line as usize));
            v.store(bent, 0, product.mul_add(self.length, v.load(bent, 0)));
            total = product.mul_add(value, total);
        }
        (total * v.load(self.step, 0)).reduce_sum()
    }
}
