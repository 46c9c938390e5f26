//! A feature's sums with a fit's derivatives. Many features are weighed faster on sums for each
//! row, by one gather over their cells.

use fearless_simd::prelude::*;

use super::column::Column;
use super::pool::Feature;
use crate::error::Result;
use crate::kernel::{Cells, Dense, Vectors, padded, vectorised};
use crate::stream::pace;

/// Sums run in `f32` over this many cells, and in `f64` beyond.
const RUN: usize = 256;

pub(super) struct RowSums {
    /// For each row: Σ curvature · line in `terms` places, then the gradient, the loss and the
    /// count of entries. A line starts with the intercept's 1, so the first place has the curvature.
    by_row: Dense,
    terms: usize,
    totals: Vec<f64>,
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

/// `by_entry` has each entry's loss, gradient and curvature.
pub(super) fn sums_of(
    feature: Feature,
    column: &Column,
    design: &Dense,
    terms: usize,
    by_entry: &[[f32; 3]],
) -> FeatureSums {
    let (lines, width) = (&**design, design.width);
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

impl RowSums {
    pub fn new(
        column: &Column,
        design: &Dense,
        terms: usize,
        by_entry: &[[f32; 3]],
    ) -> Result<Self> {
        let mut by_row = Dense::zeroed(column.row_count(), padded(terms + 3))?;
        let entries_of = column.entries_by_row();
        for (row, sums) in by_row.iter_rows_mut().enumerate() {
            for entry in entries_of(row) {
                let ([loss, gradient, curvature], line) =
                    (by_entry[entry], design.read(entry..entry + 1));
                sums[..terms].iter_mut().zip(line).for_each(|(sum, x)| *sum += curvature * x);
                sums[terms] += gradient;
                sums[terms + 1] += loss;
                sums[terms + 2] += 1.0;
            }
        }
        Ok(Self { totals: by_row.sums(), by_row, terms })
    }

    pub fn of(&self, feature: Feature) -> FeatureSums {
        let (width, terms, origin) = (self.by_row.width, self.terms, feature.origin);
        let (mut sums, mut absent) = (vec![0.0; width], self.totals.clone());
        let (mut curvature, mut loss, mut last_row) = (0.0, 0.0, 0);
        let (mut weighted, mut plain) = (vec![0.0; width], vec![0.0; width]);
        for run in feature.cells.runs(RUN) {
            let first_row = std::mem::replace(&mut last_row, run.last_row());
            pace(8 * RUN + 4 * width * (last_row - first_row));
            let scalars =
                vectorised!(width, |v| self.gather(v, run, origin, &mut weighted, &mut plain));
            (curvature, loss) = (curvature + f64::from(scalars[0]), loss + f64::from(scalars[1]));
            for at in 0..width {
                sums[at] += f64::from(weighted[at]);
                absent[at] -= f64::from(plain[at]);
            }
        }
        let (origin, contrast) = (f64::from(origin), f64::from(feature.contrast));
        // Rows without a cell have the value −origin. Where there are none, only rounding is left.
        if origin != 0.0 && absent[terms + 2] > 0.0 {
            sums.iter_mut().zip(&absent).for_each(|(sum, absent)| *sum -= origin * absent);
            curvature += origin * origin * absent[0];
            loss += absent[terms + 1];
        }
        FeatureSums {
            crossed: sums[..terms].iter().map(|sum| sum / contrast).collect(),
            gradient: sums[terms] / contrast,
            curvature: curvature / (contrast * contrast),
            loss,
        }
    }

    /// Sums the cells' rows, `weighted` by their distance from the origin and `plain`. Returns the
    /// curvature times the squared distances, and the loss where those are not zero.
    #[inline(always)]
    fn gather<S: Simd, const L: usize>(
        &self,
        v: Vectors<S, L>,
        cells: Cells,
        origin: f32,
        weighted: &mut [f32],
        plain: &mut [f32],
    ) -> [f32; 2] {
        let (by_row, mut curvature, mut loss) = (&*self.by_row, 0.0, 0.0);
        for lane in 0..v.lanes() {
            let (mut of_distances, mut of_ones) = (v.splat(0.0), v.splat(0.0));
            for (row, value) in cells.iter() {
                let (sums, distance) = (v.row(by_row, row), value - origin);
                of_distances = v.load(sums, lane).mul_add(distance, of_distances);
                of_ones += v.load(sums, lane);
                if lane == 0 {
                    curvature += distance * distance * sums[0];
                    loss += f32::from(distance != 0.0) * sums[self.terms + 1];
                }
            }
            v.store(weighted, lane, of_distances);
            v.store(plain, lane, of_ones);
        }
        [curvature, loss]
    }
}
