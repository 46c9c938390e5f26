//! How the rows' gradients respond to the steps that coordinate descent has taken so far.

use std::ops::Range;

use fearless_simd::prelude::*;

use crate::cluster::{Cluster, Step};
use crate::error::Result;
use crate::kernel::{Blocks, Cells, Dense, LANE, Residuals, Sweeper, Turn, Vectors, padded};
use crate::solver::quadratic::ByEntries;
use crate::stream::Array;

pub(super) trait ResidualCache {
    /// Adds how much the steps so far have changed the gradient of a feature.
    fn add_gradient<S: Simd, const L: usize>(
        &mut self,
        v: Vectors<S, L>,
        cells: Cells,
        gradient: &mut [f32],
    );

    /// Moves the feature whose gradient was asked for last by `length · step`.
    /// Returns `step' H step`, where H is the loss's Hessian for that feature.
    fn take_step<S: Simd, const L: usize>(
        &mut self,
        v: Vectors<S, L>,
        cells: Cells,
        step: &[f32],
        length: f32,
    ) -> f32;
}

/// Keeps the change of every score. When the other side has few rows, as a panel of drugs does,
/// a non-zero then costs a vector or two whatever the rank.
pub(super) struct ByScores<'a> {
    /// A problem for each row of the other side.
    pub sweeper: Sweeper<'a>,
    pub other: OtherSide,
    /// If other ranks have entries too.
    ranks: Option<&'a dyn Cluster>,
}

/// Turns a feature's step into a step of each problem, and the problems' sums into its gradient.
pub(super) struct OtherSide {
    /// Q, and the same with each lane of its rows transposed.
    q: Dense,
    transposed: Dense,
    /// Room for a number for each of those rows.
    by_other: Vec<f32>,
}

impl<'a> ByScores<'a> {
    pub fn new(
        entries: &ByEntries,
        rows: usize,
        blocks: &Blocks,
        cluster: &'a dyn Cluster,
    ) -> Result<Self> {
        let (observed, width, count) =
            (entries.observed, entries.q.width, padded(entries.q.rows()));
        let mut residuals = Residuals::zeroed(rows, entries.q.rows())?;
        let (owners, others) = (&*observed.rows, &*observed.others);
        for entry in observed.windows(0..rows, entries.q).flatten() {
            let (row, other) = (owners[entry] as usize, others[entry] as usize);
            residuals.add(row, other, 0.0, entries.curvatures[entry]);
        }
        let mut q = Dense::zeroed(count, width)?;
        q[..entries.q.len()].copy_from_slice(entries.q);
        let mut transposed = Dense::zeroed(count / LANE * width, LANE)?;
        for (row, vector) in q.iter_rows().enumerate() {
            for (at, &value) in vector.iter().enumerate() {
                transposed.row_mut(row / LANE * width + at)[row % LANE] = value;
            }
        }
        let other = OtherSide { q, transposed, by_other: vec![0.0; count] };
        let sweeper = Sweeper::new(residuals, (blocks, blocks.coordinates()), cluster)?;
        Ok(Self { sweeper, other, ranks: (cluster.size() > 1).then_some(cluster) })
    }
}

impl OtherSide {
    /// Sets `by_other` to Q · `step` · `length`.
    #[inline(always)]
    fn score<S: Simd, const L: usize>(&mut self, v: Vectors<S, L>, step: &[f32], length: f32) {
        for (lane, scores) in self.by_other.chunks_exact_mut(LANE).enumerate() {
            let coordinates = lane * v.width()..(lane + 1) * v.width();
            scores.fill(0.0);
            v.one_lane().add_product(scores, step, self.transposed.span(coordinates));
            v.store(scores, 0, v.load(scores, 0) * length);
        }
    }
}

impl ResidualCache for ByScores<'_> {
    #[inline(always)]
    fn add_gradient<S: Simd, const L: usize>(
        &mut self,
        v: Vectors<S, L>,
        cells: Cells,
        gradient: &mut [f32],
    ) {
        self.sweeper.residuals.gather(v.simd(), cells, &mut self.other.by_other);
        if let Some(ranks) = self.ranks {
            ranks.sum_f32(&mut self.other.by_other, Step::Descent);
        }
        v.add_product(gradient, &self.other.by_other, &self.other.q);
    }

    #[inline(always)]
    fn take_step<S: Simd, const L: usize>(
        &mut self,
        v: Vectors<S, L>,
        cells: Cells,
        step: &[f32],
        length: f32,
    ) -> f32 {
        self.other.score(v, step, length);
        let mut curvature =
            self.sweeper.residuals.take_steps(v.simd(), cells, &self.other.by_other);
        if let Some(ranks) = self.ranks {
            ranks.sum_f32(std::slice::from_mut(&mut curvature), Step::Descent);
        }
        curvature / (length * length)
    }
}

/// The same for a member of a block, whose cells the sweeper reads.
pub(super) struct InBlock<'a> {
    pub turn: Turn<'a>,
    pub other: &'a mut OtherSide,
}

impl ResidualCache for InBlock<'_> {
    #[inline(always)]
    fn add_gradient<S: Simd, const L: usize>(
        &mut self,
        v: Vectors<S, L>,
        _: Cells,
        gradient: &mut [f32],
    ) {
        v.add_product(gradient, self.turn.sums, &self.other.q);
    }

    #[inline(always)]
    fn take_step<S: Simd, const L: usize>(
        &mut self,
        v: Vectors<S, L>,
        _: Cells,
        step: &[f32],
        length: f32,
    ) -> f32 {
        self.other.score(v, step, 1.0);
        let (scores, mut curvature) = (&self.other.by_other, 0.0);
        for (lane, steps) in self.turn.steps.chunks_exact_mut(LANE).enumerate() {
            let (scores, seconds) = (&scores[lane * LANE..], &self.turn.seconds[lane * LANE..]);
            v.one_lane().add_scaled(steps, length, scores);
            curvature += v.one_lane().weighted_squares(scores, seconds);
        }
        curvature
    }
}

/// Keeps the change of each listed score. A non-zero costs a step for each entry of its row, and a
/// feature costs a vector for each row of the other side that it meets.
pub(super) struct ByListedScores<'a> {
    entries: &'a ByEntries<'a>,
    residuals: Array<f32>,
    /// The rows of the other side that the last feature met are the first `count` of `met`.
    met: Array<u32>,
    count: usize,
    /// For each row of the other side.
    by_other: Array<f32>,
    is_met: Array<u8>,
}

impl<'a> ByListedScores<'a> {
    pub fn new(entries: &'a ByEntries<'a>) -> Result<Self> {
        Ok(Self {
            entries,
            residuals: Array::zeroed(entries.observed.len())?,
            met: Array::zeroed(entries.q.rows() + 1)?,
            count: 0,
            by_other: Array::zeroed(entries.q.rows())?,
            is_met: Array::zeroed(entries.q.rows())?,
        })
    }
}

impl ResidualCache for ByListedScores<'_> {
    #[inline(always)]
    fn add_gradient<S: Simd, const L: usize>(
        &mut self,
        v: Vectors<S, L>,
        cells: Cells,
        gradient: &mut [f32],
    ) {
        let (offsets, others) = (&*self.entries.observed.offsets, &*self.entries.observed.others);
        let (residuals, by_other) = (&*self.residuals, &mut *self.by_other);
        let (met, is_met, mut count) = (&mut *self.met, &mut *self.is_met, 0);
        met[..self.count].iter().for_each(|&other| by_other[other as usize] = 0.0);
        for (row, value) in cells.iter() {
            for entry in offsets[row] as usize..offsets[row + 1] as usize {
                let other = others[entry] as usize;
                by_other[other] += value * residuals[entry];
                // Whether it was met before cannot be predicted, so this has no branch on it.
                met[count] = other as u32;
                count += usize::from(std::mem::replace(&mut is_met[other], 1) == 0);
            }
        }
        for other in met[..count].iter().map(|&other| other as usize) {
            v.add_scaled(gradient, by_other[other], self.entries.q.look_up(other));
            is_met[other] = 0;
        }
        self.count = count;
    }

    #[inline(always)]
    fn take_step<S: Simd, const L: usize>(
        &mut self,
        v: Vectors<S, L>,
        cells: Cells,
        step: &[f32],
        length: f32,
    ) -> f32 {
        let (offsets, others) = (&*self.entries.observed.offsets, &*self.entries.observed.others);
        let (residuals, by_other) = (&mut *self.residuals, &mut *self.by_other);
        let (curvatures, mut total) = (&*self.entries.curvatures, 0.0);
        for other in self.met[..self.count].iter().map(|&other| other as usize) {
            by_other[other] = v.dot(step, self.entries.q.look_up(other));
        }
        for (row, value) in cells.iter() {
            for entry in offsets[row] as usize..offsets[row + 1] as usize {
                let change = value * by_other[others[entry] as usize];
                residuals[entry] += length * curvatures[entry] * change;
                total += curvatures[entry] * change * change;
            }
        }
        total
    }
}

/// Keeps each row's Hessian times the change of its vector. A non-zero costs a k × k product.
pub(super) struct ByVectors<'a> {
    grams: &'a [f32],
    products: Dense,
    /// The coordinates that can change.
    coordinates: Range<usize>,
}

impl<'a> ByVectors<'a> {
    /// From the Hessians of all rows.
    pub fn new(grams: &'a [f32], width: usize, coordinates: Range<usize>) -> Result<Self> {
        let products = Dense::zeroed(grams.len() / (width * width), width)?;
        Ok(Self { grams, products, coordinates })
    }

    /// For vectors of one lane, where `COUNT` of the step can stay in registers.
    #[inline(always)]
    fn take_narrow_step<S: Simd, const L: usize, const COUNT: usize>(
        &mut self,
        v: Vectors<S, L>,
        cells: Cells,
        step: &[f32],
        length: f32,
    ) -> f32 {
        let first = self.coordinates.start.min(LANE - COUNT);
        let (products, mut weights, mut total) =
            (&mut *self.products, [v.splat(0.0); COUNT], v.splat(0.0));
        for (weight, &step) in weights.iter_mut().zip(&step[first..]) {
            *weight = v.splat(step);
        }
        for (row, value) in cells.iter() {
            let gram = &self.grams[(row * LANE + first) * LANE..][..COUNT * LANE];
            let mut sums = [v.splat(0.0); 2];
            for (at, &weight) in weights.iter().enumerate() {
                sums[at % 2] = v.load(gram, at).mul_add(weight, sums[at % 2]);
            }
            let (product, products) = ((sums[0] + sums[1]) * value, v.row_mut(products, row));
            v.store(products, 0, product.mul_add(length, v.load(products, 0)));
            total = product.mul_add(value, total);
        }
        (total * v.load(step, 0)).reduce_sum()
    }
}

impl ResidualCache for ByVectors<'_> {
    #[inline(always)]
    fn add_gradient<S: Simd, const L: usize>(
        &mut self,
        v: Vectors<S, L>,
        cells: Cells,
        gradient: &mut [f32],
    ) {
        let products = &*self.products;
        for lane in 0..v.lanes() {
            let (mut sum, mut spare) = (v.load(gradient, lane), v.splat(0.0));
            for (row, value) in cells.iter() {
                (sum, spare) = (spare, v.load(v.row(products, row), lane).mul_add(value, sum));
            }
            v.store(gradient, lane, sum + spare);
        }
    }

    #[inline(always)]
    fn take_step<S: Simd, const L: usize>(
        &mut self,
        v: Vectors<S, L>,
        cells: Cells,
        step: &[f32],
        length: f32,
    ) -> f32 {
        if L == 1 {
            return match self.coordinates.len() {
                ..=2 => self.take_narrow_step::<S, L, 2>(v, cells, step, length),
                3..=4 => self.take_narrow_step::<S, L, 4>(v, cells, step, length),
                5..=7 => self.take_narrow_step::<S, L, 7>(v, cells, step, length),
                8..=10 => self.take_narrow_step::<S, L, 10>(v, cells, step, length),
                11..=13 => self.take_narrow_step::<S, L, 13>(v, cells, step, length),
                _ => self.take_narrow_step::<S, L, LANE>(v, cells, step, length),
            };
        }
        let (products, weights, mut curvature) =
            (&mut *self.products, &step[self.coordinates.clone()], 0.0);
        for lane in 0..v.lanes() {
            let mut total = v.splat(0.0);
            for (row, value) in cells.iter() {
                let first = row * v.width() + self.coordinates.start;
                let gram = self.grams[first * v.width()..(first + weights.len()) * v.width()]
                    .chunks_exact(v.width());
                let (mut sum, mut spare) = (v.splat(0.0), v.splat(0.0));
                for (part, &weight) in gram.zip(weights) {
                    (sum, spare) = (spare, v.load(part, lane).mul_add(weight, sum));
                }
                let (product, products) = ((sum + spare) * value, v.row_mut(products, row));
                v.store(products, lane, product.mul_add(length, v.load(products, lane)));
                total = product.mul_add(value, total);
            }
            curvature += (total * v.load(step, lane)).reduce_sum();
        }
        curvature
    }
}
