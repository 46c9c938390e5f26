//! How the rows' gradients respond to the steps that coordinate descent has taken so far.

use std::ops::Range;

use fearless_simd::prelude::*;

use crate::error::Result;
use crate::kernel::{Cells, Dense, LANE, Vectors, padded};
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
pub(super) struct ByScores {
    rows: usize,
    /// For each lane of the other side's rows, and each row: the scores' changes and curvatures.
    pairs: Array<[[f32; LANE]; 2]>,
    /// Q, and the same with each lane of its rows transposed.
    q: Dense,
    transposed: Dense,
    /// `Σ x² · curvature` of the feature in hand.
    curvatures: Vec<f32>,
}

impl ByScores {
    pub fn new(entries: &ByEntries, rows: usize) -> Result<Self> {
        let (observed, width, count) =
            (entries.observed, entries.q.width, padded(entries.q.rows()));
        let mut pairs = Array::<[[f32; LANE]; 2]>::zeroed(count / LANE * rows)?;
        let (owners, others, all) = (&*observed.rows, &*observed.others, &mut *pairs);
        for entry in observed.windows(0..rows, entries.q).flatten() {
            let (row, other) = (owners[entry] as usize, others[entry] as usize);
            all[other / LANE * rows + row][1][other % LANE] += entries.curvatures[entry];
        }
        let mut q = Dense::zeroed(count, width)?;
        q[..entries.q.len()].copy_from_slice(entries.q);
        let mut transposed = Dense::zeroed(count / LANE * width, LANE)?;
        for (row, vector) in q.iter_rows().enumerate() {
            for (at, &value) in vector.iter().enumerate() {
                transposed.row_mut(row / LANE * width + at)[row % LANE] = value;
            }
        }
        Ok(Self { rows, pairs, q, transposed, curvatures: vec![0.0; count] })
    }
}

impl ResidualCache for ByScores {
    #[inline(always)]
    fn add_gradient<S: Simd, const L: usize>(
        &mut self,
        v: Vectors<S, L>,
        cells: Cells,
        gradient: &mut [f32],
    ) {
        for (lane, pairs) in self.pairs.chunks_exact(self.rows).enumerate() {
            // Two running sums of each, so that an addition need not wait for the one before.
            let [mut first, mut spare_first, mut second, mut spare_second] = [v.splat(0.0); 4];
            for (row, value) in cells.iter() {
                let [change, curvature] = &pairs[row];
                let weight = v.load(curvature, 0) * value;
                (first, spare_first) = (spare_first, weight.mul_add(v.load(change, 0), first));
                (second, spare_second) = (spare_second, weight.mul_add(value, second));
            }
            let mut gradients = [0.0; LANE];
            v.store(&mut gradients, 0, first + spare_first);
            v.store(&mut self.curvatures, lane, second + spare_second);
            v.add_product(gradient, &gradients, self.q.span(lane * LANE..(lane + 1) * LANE));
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
        let (one, mut curvature) = (v.one_lane(), 0.0);
        for (lane, pairs) in self.pairs.chunks_exact_mut(self.rows).enumerate() {
            let mut scores = [0.0; LANE];
            let coordinates = lane * v.width()..(lane + 1) * v.width();
            one.add_product(&mut scores, step, self.transposed.span(coordinates));
            curvature += one.weighted_squares(&scores, one.row(&self.curvatures, lane));
            let scores = v.load(&scores, 0) * length;
            for (row, value) in cells.iter() {
                let change = &mut pairs[row][0];
                let sum = scores.mul_add(value, v.load(change, 0));
                v.store(change, 0, sum);
            }
        }
        curvature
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
