//! The rows' gradients in several quadratic problems, as coordinate descent changes them.

use fearless_simd::f32x8;
use fearless_simd::prelude::*;

use super::blocks::CODED_ROWS;
use super::cells::Cells;
use crate::error::Result;
use crate::stream::Array;

/// So many problems have a row's gradients and curvatures in one cache line.
pub(super) const TOGETHER: usize = 8;
/// A number for each problem of a set.
pub(super) type Set = [f32; TOGETHER];

pub(crate) struct Residuals {
    /// Padded, as the codes of blocks are.
    rows: usize,
    /// For each set of problems and each row: the gradients, and the curvatures.
    lines: Array<[Set; 2]>,
}

#[inline(always)]
pub(super) fn load<S: Simd>(simd: S, values: &Set) -> f32x8<S> {
    f32x8::load_array_ref(simd, values)
}

/// Slices with a number for each problem must be padded to whole lanes.
impl Residuals {
    pub fn zeroed(rows: usize, problems: usize) -> Result<Self> {
        let rows = rows.max(1).next_multiple_of(CODED_ROWS);
        Ok(Self { rows, lines: Array::zeroed(problems.div_ceil(TOGETHER) * rows)? })
    }

    pub(super) fn sets(&self) -> impl Iterator<Item = &[[Set; 2]]> {
        self.lines.chunks_exact(self.rows)
    }

    pub(super) fn sets_mut(&mut self) -> impl Iterator<Item = &mut [[Set; 2]]> {
        self.lines.chunks_exact_mut(self.rows)
    }

    #[inline]
    pub fn add(&mut self, row: usize, problem: usize, gradient: f32, curvature: f32) {
        let line = &mut self.lines[problem / TOGETHER * self.rows + row];
        line[0][problem % TOGETHER] += gradient;
        line[1][problem % TOGETHER] += curvature;
    }

    /// `sums` = Σ x · gradient, over a feature's cells.
    #[inline(always)]
    pub fn gather<S: Simd>(&self, simd: S, cells: Cells, sums: &mut [f32]) {
        for (lines, sums) in self.lines.chunks_exact(self.rows).zip(sums.as_chunks_mut().0) {
            let term = |row: u32| load(simd, &lines[row as usize][0]);
            // Four running sums, so that an addition need not wait for the one before.
            let mut parts = [f32x8::splat(simd, 0.0); 4];
            let (rows, values) = (cells.rows.as_chunks::<4>(), cells.values.as_chunks::<4>());
            for (rows, values) in rows.0.iter().zip(values.0) {
                for at in 0..4 {
                    parts[at] = term(rows[at]).mul_add(values[at], parts[at]);
                }
            }
            for (&row, &value) in rows.1.iter().zip(values.1) {
                parts[0] = term(row).mul_add(value, parts[0]);
            }
            ((parts[0] + parts[1]) + (parts[2] + parts[3])).store_array(sums);
        }
    }

    /// `firsts` = Σ x · curvature, and `seconds` = Σ x² · curvature.
    #[inline(always)]
    pub fn moments<S: Simd>(&self, simd: S, cells: Cells, firsts: &mut [f32], seconds: &mut [f32]) {
        let targets = firsts.as_chunks_mut().0.iter_mut().zip(seconds.as_chunks_mut().0);
        for (lines, (firsts, seconds)) in self.lines.chunks_exact(self.rows).zip(targets) {
            let [mut first, mut second, mut spare] = [f32x8::splat(simd, 0.0); 3];
            for (row, value) in cells.iter() {
                let weight = load(simd, &lines[row][1]) * value;
                first += weight;
                (second, spare) = (spare, weight.mul_add(value, second));
            }
            first.store_array(firsts);
            (second + spare).store_array(seconds);
        }
    }

    /// Moves a feature's coefficient in each problem by `steps`. Returns Σ step² · x² · curvature.
    #[inline(always)]
    pub fn take_steps<S: Simd>(&mut self, simd: S, cells: Cells, steps: &[f32]) -> f32 {
        let mut total = f32x8::splat(simd, 0.0);
        for (lines, steps) in self.lines.chunks_exact_mut(self.rows).zip(steps.as_chunks().0) {
            let steps = load(simd, steps);
            let [mut second, mut spare] = [f32x8::splat(simd, 0.0); 2];
            for (row, value) in cells.iter() {
                let [gradient, curvature] = &mut lines[row];
                let weight = load(simd, curvature) * value;
                weight.mul_add(steps, load(simd, gradient)).store_array(gradient);
                (second, spare) = (spare, weight.mul_add(value, second));
            }
            total = (steps * steps).mul_add(second + spare, total);
        }
        total.reduce_sum()
    }
}
