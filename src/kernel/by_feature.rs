//! A sparse matrix in the order of its features (CSC).

use fearless_simd::prelude::*;

use super::simd::Vectors;
use crate::error::Result;
use crate::store::matrix::Matrix;
use crate::stream::{Array, pace};

/// The non-zeros of one feature.
#[derive(Clone, Copy)]
pub(crate) struct Cells<'a> {
    rows: &'a [u32],
    values: &'a [f32],
}

impl Cells<'_> {
    #[inline(always)]
    pub fn iter(self) -> impl Iterator<Item = (usize, f32)> {
        self.rows.iter().zip(self.values).map(|(&row, &value)| (row as usize, value))
    }

    /// `sums` = Σ value · row, over the cells' rows of `by_row`.
    #[inline(always)]
    pub fn gather<S: Simd, const L: usize>(
        self,
        v: Vectors<S, L>,
        by_row: &[f32],
        sums: &mut [f32],
    ) {
        for lane in 0..v.lanes() {
            // Two running sums, so that an addition need not wait for the one before.
            let (mut even, mut odd) = (v.splat(0.0), v.splat(0.0));
            for (row, value) in self.iter() {
                (even, odd) = (odd, v.load(v.row(by_row, row), lane).mul_add(value, even));
            }
            v.store(sums, lane, even + odd);
        }
    }

    /// The same with each value squared.
    #[inline(always)]
    pub fn gather_squares<S: Simd, const L: usize>(
        self,
        v: Vectors<S, L>,
        by_row: &[f32],
        sums: &mut [f32],
    ) {
        for lane in 0..v.lanes() {
            let mut sum = v.splat(0.0);
            for (row, value) in self.iter() {
                sum = v.load(v.row(by_row, row), lane).mul_add(value * value, sum);
            }
            v.store(sums, lane, sum);
        }
    }

    /// Adds value · `factors` · the row of `source` to each cell's row of `target`.
    #[inline(always)]
    pub fn scatter_products<S: Simd, const L: usize>(
        self,
        v: Vectors<S, L>,
        factors: &[f32],
        source: &[f32],
        target: &mut [f32],
    ) {
        for lane in 0..v.lanes() {
            let factors = v.load(factors, lane);
            for (row, value) in self.iter() {
                let target = v.row_mut(target, row);
                let term = v.load(v.row(source, row), lane);
                v.store(target, lane, term.mul_add(factors * value, v.load(target, lane)));
            }
        }
    }
}

pub(crate) struct ByFeature {
    offsets: Array<u64>,
    rows: Array<u32>,
    values: Array<f32>,
}

impl ByFeature {
    /// No features yet. [`ByFeature::start_feature`] and [`ByFeature::push`] add them.
    pub fn empty() -> Result<Self> {
        Ok(Self { offsets: Array::zeroed(1)?, rows: Array::new(), values: Array::new() })
    }

    pub fn start_feature(&mut self) -> Result<()> {
        self.offsets.push(self.rows.len() as u64)
    }

    pub fn push(&mut self, row: u32, value: f32) -> Result<()> {
        let last = self.offsets.len() - 1;
        self.offsets[last] += 1;
        self.rows.push(row)?;
        self.values.push(value)
    }

    pub fn of(matrix: &Matrix) -> Result<Self> {
        Self::with_ones(matrix, &[])
    }

    /// `matrix`, and one more feature that is 1 in the rows in use.
    pub fn with_ones(matrix: &Matrix, in_use: &[u8]) -> Result<Self> {
        let mut offsets = Array::<u64>::zeroed(matrix.features + 2)?;
        let (blocks, counts) = (0..matrix.blocks.len(), &mut *offsets);
        matrix.for_each_cell(blocks.clone(), |_, feature, _| counts[feature + 1] += 1)?;
        counts[matrix.features + 1] = in_use.iter().map(|&used| u64::from(used)).sum();
        (0..=matrix.features).for_each(|feature| counts[feature + 1] += counts[feature]);
        let (mut next, cells) = (offsets.try_clone()?, offsets[matrix.features + 1] as usize);
        let (mut rows, mut values) = (Array::<u32>::zeroed(cells)?, Array::<f32>::zeroed(cells)?);
        let spilled = rows.is_spilled() || values.is_spilled();
        let (next, all_rows, all_values) = (&mut *next, &mut *rows, &mut *values);
        let mut place = |row: usize, feature: usize, value: f32| {
            if spilled {
                pace(8 << 10);
            }
            let at = next[feature] as usize;
            (all_rows[at], all_values[at]) = (row as u32, value);
            next[feature] += 1;
        };
        matrix.for_each_cell(blocks, &mut place)?;
        let used = (0..in_use.len()).filter(|&row| in_use[row] != 0);
        used.for_each(|row| place(row, matrix.features, 1.0));
        Ok(Self { offsets, rows, values })
    }

    /// A feature's cells, within the budget for a reader who touches so many bytes for each.
    #[inline(always)]
    pub fn cells(&self, feature: usize, bytes_each: usize) -> Cells<'_> {
        let cells = self.offsets[feature] as usize..self.offsets[feature + 1] as usize;
        pace(cells.len() * bytes_each);
        Cells { rows: &self.rows[cells.clone()], values: &self.values[cells] }
    }
}
