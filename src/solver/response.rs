//! How the lines' gradients respond to the steps that coordinate descent has taken so far.

use std::ops::Range;

use fearless_simd::prelude::*;

use super::slice::Slice;
use crate::error::Result;
use crate::kernel::{Dense, LANE, Vectors, padded};
use crate::stream::Array;

/// The cells of one feature.
#[derive(Clone, Copy)]
pub(super) struct Cells<'a> {
    pub lines: &'a [u32],
    pub values: &'a [f32],
}

impl Cells<'_> {
    #[inline(always)]
    fn iter(self) -> impl Iterator<Item = (usize, f32)> {
        self.lines.iter().zip(self.values).map(|(&line, &value)| (line as usize, value))
    }
}

pub(super) trait Response {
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

/// Keeps the change of every score. When the other side has few lines, as a panel of drugs does,
/// a non-zero then costs a vector or two whatever the rank.
pub(super) struct ByScores {
    lines: usize,
    /// For each lane of the other side's lines, and each line: the scores' changes and curvatures.
    pairs: Array<[[f32; LANE]; 2]>,
    /// The other side's vectors, and the same with each lane of them transposed.
    other: Dense,
    transposed: Dense,
    /// `Σ x² · curvature` of the feature in hand.
    curvatures: Vec<f32>,
}

impl ByScores {
    /// Whether this is cheaper than [`ByVectors`].
    pub fn suits(other: &Dense) -> bool {
        other.rows() <= 4 * other.width
    }

    /// From the `curvatures` of the slice's entries.
    pub fn new(slice: &Slice, curvatures: &[f32]) -> Result<Self> {
        let (lines, width) = (slice.design.matrix.rows, slice.other.width);
        let count = padded(slice.other.rows());
        let mut pairs = Array::<[[f32; LANE]; 2]>::zeroed(count / LANE * lines)?;
        let (owners, others, all) = (&*slice.observed.lines, &*slice.observed.others, &mut *pairs);
        for entry in slice.observed.windows(0..lines, slice.other).flatten() {
            let (line, other) = (owners[entry] as usize, others[entry] as usize);
            all[other / LANE * lines + line][1][other % LANE] += curvatures[entry];
        }
        let mut other = Dense::zeroed(count, width)?;
        other[..slice.other.len()].copy_from_slice(slice.other);
        let mut transposed = Dense::zeroed(count / LANE * width, LANE)?;
        for (line, vector) in other.lines().enumerate() {
            for (place, &value) in vector.iter().enumerate() {
                transposed.row_mut(line / LANE * width + place)[line % LANE] = value;
            }
        }
        Ok(Self { lines, pairs, other, transposed, curvatures: vec![0.0; count] })
    }
}

impl Response for ByScores {
    #[inline(always)]
    fn add_gradient<S: Simd, const L: usize>(
        &mut self,
        v: Vectors<S, L>,
        cells: Cells,
        gradient: &mut [f32],
    ) {
        for (lane, pairs) in self.pairs.chunks_exact(self.lines).enumerate() {
            // Two running sums of each, so that an addition need not wait for the one before.
            let [mut slope, mut spare_slope, mut bend, mut spare_bend] = [v.splat(0.0); 4];
            for (line, value) in cells.iter() {
                let [change, curvature] = &pairs[line];
                let weight = v.load(curvature, 0) * value;
                (slope, spare_slope) = (spare_slope, weight.mul_add(v.load(change, 0), slope));
                (bend, spare_bend) = (spare_bend, weight.mul_add(value, bend));
            }
            let mut slopes = [0.0; LANE];
            v.store(&mut slopes, 0, slope + spare_slope);
            v.store(&mut self.curvatures, lane, bend + spare_bend);
            v.add_product(gradient, &slopes, self.other.span(lane * LANE..(lane + 1) * LANE));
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
        for (lane, pairs) in self.pairs.chunks_exact_mut(self.lines).enumerate() {
            let mut scores = [0.0; LANE];
            let places = lane * v.width()..(lane + 1) * v.width();
            one.add_product(&mut scores, step, self.transposed.span(places));
            curvature += one.weighted_squares(&scores, one.row(&self.curvatures, lane));
            let scores = v.load(&scores, 0) * length;
            for (line, value) in cells.iter() {
                let change = &mut pairs[line][0];
                let sum = scores.mul_add(value, v.load(change, 0));
                v.store(change, 0, sum);
            }
        }
        curvature
    }
}

/// Keeps each line's Hessian times the change of its vector. A non-zero costs a k × k product.
pub(super) struct ByVectors<'a> {
    matrices: &'a [f32],
    bent: Dense,
    /// The places that can change.
    places: Range<usize>,
}

impl<'a> ByVectors<'a> {
    /// From the Hessians of all lines.
    pub fn new(matrices: &'a [f32], width: usize, places: Range<usize>) -> Result<Self> {
        let bent = Dense::zeroed(matrices.len() / (width * width), width)?;
        Ok(Self { matrices, bent, places })
    }

    /// For vectors of one lane, where `PLACES` of the step can stay in registers.
    #[inline(always)]
    fn take_narrow_step<S: Simd, const L: usize, const PLACES: usize>(
        &mut self,
        v: Vectors<S, L>,
        cells: Cells,
        step: &[f32],
        length: f32,
    ) -> f32 {
        let first = self.places.start.min(LANE - PLACES);
        let (bent, mut weights, mut total) =
            (&mut *self.bent, [v.splat(0.0); PLACES], v.splat(0.0));
        for (weight, &step) in weights.iter_mut().zip(&step[first..]) {
            *weight = v.splat(step);
        }
        for (line, value) in cells.iter() {
            let rows = &self.matrices[(line * LANE + first) * LANE..][..PLACES * LANE];
            let mut sums = [v.splat(0.0); 2];
            for (place, &weight) in weights.iter().enumerate() {
                sums[place % 2] = v.load(rows, place).mul_add(weight, sums[place % 2]);
            }
            let (product, bent) = ((sums[0] + sums[1]) * value, v.row_mut(bent, line));
            v.store(bent, 0, product.mul_add(length, v.load(bent, 0)));
            total = product.mul_add(value, total);
        }
        (total * v.load(step, 0)).reduce_sum()
    }
}

impl Response for ByVectors<'_> {
    #[inline(always)]
    fn add_gradient<S: Simd, const L: usize>(
        &mut self,
        v: Vectors<S, L>,
        cells: Cells,
        gradient: &mut [f32],
    ) {
        let bent = &*self.bent;
        for lane in 0..v.lanes() {
            let (mut sum, mut spare) = (v.load(gradient, lane), v.splat(0.0));
            for (line, value) in cells.iter() {
                (sum, spare) = (spare, v.load(v.row(bent, line), lane).mul_add(value, sum));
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
            return match self.places.len() {
                ..=2 => self.take_narrow_step::<S, L, 2>(v, cells, step, length),
                3..=4 => self.take_narrow_step::<S, L, 4>(v, cells, step, length),
                5..=7 => self.take_narrow_step::<S, L, 7>(v, cells, step, length),
                8..=10 => self.take_narrow_step::<S, L, 10>(v, cells, step, length),
                11..=13 => self.take_narrow_step::<S, L, 13>(v, cells, step, length),
                _ => self.take_narrow_step::<S, L, LANE>(v, cells, step, length),
            };
        }
        let (bent, weights, mut curvature) = (&mut *self.bent, &step[self.places.clone()], 0.0);
        for lane in 0..v.lanes() {
            let mut total = v.splat(0.0);
            for (line, value) in cells.iter() {
                let first = line * v.width() + self.places.start;
                let rows = self.matrices[first * v.width()..(first + weights.len()) * v.width()]
                    .chunks_exact(v.width());
                let (mut sum, mut spare) = (v.splat(0.0), v.splat(0.0));
                for (row, &weight) in rows.zip(weights) {
                    (sum, spare) = (spare, v.load(row, lane).mul_add(weight, sum));
                }
                let (product, bent) = ((sum + spare) * value, v.row_mut(bent, line));
                v.store(bent, lane, product.mul_add(length, v.load(bent, lane)));
                total = product.mul_add(value, total);
            }
            curvature += (total * v.load(step, lane)).reduce_sum();
        }
        curvature
    }
}
