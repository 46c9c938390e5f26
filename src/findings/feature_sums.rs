//! Features' sums with a fit's derivatives: of one, or of a batch with a lane for each.

use fearless_simd::prelude::*;

use super::clusters::NONE;
use super::column::Column;
use super::pool::Feature;
use crate::error::Result;
use crate::kernel::{Dense, FeatureCells, LANE, Vectors, vectorised};
use crate::stream::{Array, pace};

/// Sums run in `f32` over this many entries, and in `f64` beyond.
const RUN: usize = 256;
/// With more cells than this for each row, a batch is summed faster as a dense matrix.
const WORTH_UNPACKING: usize = 3;

/// A number for each feature of a batch.
pub(super) type Lanes = [f64; LANE];

/// Like [`FeatureSums`], with Σ x · curvature over the entries of each finest cluster.
pub(super) struct BatchSums {
    pub crossed: Vec<Lanes>,
    pub gradient: Lanes,
    pub curvature: Lanes,
    pub loss: Lanes,
    pub by_cluster: Array<Lanes>,
}

/// Sums over the entries, of a feature's values x.
#[derive(Default)]
pub(super) struct FeatureSums {
    /// Σ x · curvature · line.
    pub crossed: Vec<f64>,
    /// Σ x · gradient, and Σ x² · curvature.
    pub gradient: f64,
    pub curvature: f64,
    /// The loss of the entries in which x is not zero.
    pub loss: f64,
}

/// `by_entry` has each entry's loss, gradient and curvature. `add_to_cluster` gets the finest
/// cluster of each entry that has one, with its x · curvature.
pub(super) fn sums_of(
    feature: Feature,
    column: &Column,
    design: &Dense,
    terms: usize,
    by_entry: &[[f32; 3]],
    mut add_to_cluster: impl FnMut(usize, f64),
) -> FeatureSums {
    let (lines, width) = (&**design, design.width);
    let finest = &*column.clusters.of_row;
    let mut totals = FeatureSums { crossed: vec![0.0; width], ..FeatureSums::default() };
    let (mut sums, mut run) = (vec![0.0; width], 0);
    vectorised!(width, |v| {
        feature.for_each(
            column,
            #[inline(always)]
            |entry, value| {
                let [loss, gradient, curvature] = by_entry[entry];
                totals.loss += f64::from(loss);
                totals.gradient += f64::from(gradient * value);
                totals.curvature += f64::from(curvature * value * value);
                v.add_scaled(&mut sums, curvature * value, v.row(lines, entry));
                if finest[entry] != NONE {
                    add_to_cluster(finest[entry] as usize, f64::from(curvature * value));
                }
                run += 1;
                if run % RUN == 0 {
                    carry(&mut sums, &mut totals.crossed);
                }
            },
        );
    });
    carry(&mut sums, &mut totals.crossed);
    totals.crossed.truncate(terms);
    totals
}

/// Moves `f32` sums into their `f64` totals.
#[inline(always)]
pub(super) fn carry(sums: &mut [f32], totals: &mut [f64]) {
    totals.iter_mut().zip(sums).for_each(|(total, sum)| *total += f64::from(std::mem::take(sum)));
}

/// `sums += factor · terms`.
#[inline(always)]
pub(super) fn add_lanes(sums: &mut Lanes, factor: f64, terms: &Lanes) {
    *sums = std::array::from_fn(|lane| sums[lane] + factor * terms[lane]);
}

impl BatchSums {
    /// With no `clusters`, their sums are left out.
    pub fn zeroed(terms: usize, clusters: usize) -> Result<Self> {
        let ([gradient, curvature, loss], by_cluster) =
            ([[0.0; LANE]; 3], Array::zeroed(clusters)?);
        Ok(Self { crossed: vec![[0.0; LANE]; terms], gradient, curvature, loss, by_cluster })
    }

    /// Takes the sums of up to a lane of features. Those of the clusters must be zero.
    pub fn measure(
        &mut self,
        features: &[Feature],
        column: &Column,
        design: &Dense,
        by_entry: &[[f32; 3]],
    ) {
        self.crossed.fill([0.0; LANE]);
        [self.gradient, self.curvature, self.loss] = [[0.0; LANE]; 3];
        let cells: usize = features.iter().map(|feature| feature.cells.len()).sum();
        if cells > WORTH_UNPACKING * column.row_count() {
            return vectorised!(LANE, |v| self.add_dense(
                v.one_lane(),
                features,
                column,
                design,
                by_entry
            ));
        }
        let (terms, by_cluster) = (self.crossed.len(), &mut *self.by_cluster);
        for (lane, &feature) in features.iter().enumerate() {
            let sums = sums_of(feature, column, design, terms, by_entry, |cluster, term| {
                if let Some(sums) = by_cluster.get_mut(cluster) {
                    sums[lane] += term;
                }
            });
            self.crossed.iter_mut().zip(sums.crossed).for_each(|(all, sum)| all[lane] = sum);
            (self.gradient[lane], self.curvature[lane]) = (sums.gradient, sums.curvature);
            self.loss[lane] = sums.loss;
        }
    }

    #[inline(always)]
    fn add_dense<S: Simd>(
        &mut self,
        v: Vectors<S, 1>,
        features: &[Feature],
        column: &Column,
        design: &Dense,
        by_entry: &[[f32; 3]],
    ) {
        let cells = Vec::from_iter(features.iter().map(|feature| feature.cells));
        let (mut origins, mut scales) = ([0.0; LANE], [0.0; LANE]);
        for (lane, feature) in features.iter().enumerate() {
            (origins[lane], scales[lane]) = (feature.origin, feature.contrast.recip());
        }
        let (origins, scales) = (v.load(&origins, 0), v.load(&scales, 0));
        let (mut by_row, mut weighted) = (vec![[0.0; LANE]; RUN], vec![[0.0; LANE]; RUN]);
        let (mut crossed, width) = (vec![0.0; design.width * LANE], design.width);
        let (rows, finest) = (&*column.rows, &*column.clusters.of_row);
        let (by_cluster, mut first, mut unpacked) = (&mut *self.by_cluster, 0, None);
        while first < rows.len() {
            let top = rows[first] as usize / RUN * RUN;
            if unpacked.replace(top) != Some(top) {
                FeatureCells::unpack(&cells, top, &mut by_row);
            }
            let next = &rows[first..rows.len().min(first + RUN)];
            let entries = first..first + next.partition_point(|&row| (row as usize) < top + RUN);
            pace(RUN * (8 * LANE + 20));
            let [mut gradients, mut curvatures, mut losses] = [v.splat(0.0); 3];
            for (entry, weighted) in entries.clone().zip(&mut weighted) {
                let [loss, gradient, curvature] = by_entry[entry];
                let x = (v.load(&by_row[rows[entry] as usize - top], 0) - origins) * scales;
                gradients = x.mul_add(gradient, gradients);
                curvatures = (x * curvature).mul_add(x, curvatures);
                losses += x.simd_eq(0.0).select(v.splat(0.0), v.splat(loss));
                v.store(weighted, 0, x * curvature);
                if let Some(sums) = by_cluster.get_mut(finest[entry] as usize) {
                    add_lanes(sums, 1.0, &weighted.map(f64::from));
                }
            }
            let lines = design.read(entries.clone()).chunks_exact(width).zip(&weighted);
            v.add_outer(&mut crossed, width / LANE, lines.map(|(line, x)| (1.0, line, &x[..])));
            carry(&mut crossed, self.crossed.as_flattened_mut());
            carry(&mut gradients.to_array(), &mut self.gradient);
            carry(&mut curvatures.to_array(), &mut self.curvature);
            carry(&mut losses.to_array(), &mut self.loss);
            first = entries.end;
        }
    }
}
