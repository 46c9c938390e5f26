//! Tall dense matrices of factors, and the few operations that the solver needs on them.

use std::ops::{Deref, DerefMut, Range};

use nalgebra::DMatrix;
use rayon::prelude::*;

use super::simd::{LANE, best_level, dispatch, vectorised};
use crate::error::Result;
use crate::stream::{Array, pace};

/// Sums run in `f32` over this many rows, and in `f64` beyond.
const RUN: usize = 256;
/// Rows that one thread takes at a time.
const SHARE: usize = 16 * RUN;

/// A row-major matrix whose width is a multiple of [`LANE`]. It derefs to its numbers.
#[derive(Debug)]
pub(crate) struct Dense {
    values: Array<f32>,
    pub width: usize,
}

impl Dense {
    pub fn zeroed(rows: usize, width: usize) -> Result<Self> {
        Ok(Self::over(Array::zeroed(rows * width)?, width))
    }

    pub fn over(values: Array<f32>, width: usize) -> Self {
        Self { values, width }
    }

    pub fn zeroed_like(&self) -> Result<Self> {
        Self::zeroed(self.rows(), self.width)
    }

    pub fn try_clone(&self) -> Result<Self> {
        Ok(Self::over(self.values.try_clone()?, self.width))
    }

    pub fn copy_of(&self, rows: Range<usize>) -> Result<Self> {
        Ok(Self::over(Array::from_slice(self.span(rows))?, self.width))
    }

    pub fn rows(&self) -> usize {
        self.values.len() / self.width
    }

    pub fn is_spilled(&self) -> bool {
        self.values.is_spilled()
    }

    #[inline]
    pub fn row(&self, row: usize) -> &[f32] {
        self.span(row..row + 1)
    }

    #[inline]
    pub fn row_mut(&mut self, row: usize) -> &mut [f32] {
        self.span_mut(row..row + 1)
    }

    #[inline]
    pub fn span(&self, rows: Range<usize>) -> &[f32] {
        &self.values[rows.start * self.width..rows.end * self.width]
    }

    #[inline]
    pub fn span_mut(&mut self, rows: Range<usize>) -> &mut [f32] {
        &mut self.values[rows.start * self.width..rows.end * self.width]
    }

    /// Like [`Dense::span`], for the next piece of a scan, within the budget.
    #[inline]
    pub fn read(&self, rows: Range<usize>) -> &[f32] {
        self.values.read(rows.start * self.width..rows.end * self.width)
    }

    /// The row at a random position, within the budget.
    #[inline]
    pub fn look_up(&self, row: usize) -> &[f32] {
        self.values.pace_jump();
        self.row(row)
    }

    #[inline]
    pub fn look_up_mut(&mut self, row: usize) -> &mut [f32] {
        self.values.pace_jump();
        self.row_mut(row)
    }

    /// Matrices of one height, side by side.
    pub fn joined(mut parts: Vec<Self>) -> Result<Self> {
        if parts.len() == 1 {
            return Ok(parts.remove(0));
        }
        let width = parts.iter().map(|part| part.width).sum();
        let (mut joined, mut start) = (Self::zeroed(parts[0].rows(), width)?, 0);
        for part in parts {
            for (row, source) in joined.iter_rows_mut().zip(part.iter_rows()) {
                row[start..][..source.len()].copy_from_slice(source);
            }
            start += part.width;
        }
        Ok(joined)
    }

    /// Multiplies each row by its number in `scales`.
    pub fn scale_rows(&mut self, scales: impl IntoIterator<Item = f32>) {
        for (row, scale) in self.iter_rows_mut().zip(scales) {
            row.iter_mut().for_each(|value| *value *= scale);
        }
    }

    /// The sum of each column.
    pub fn sums(&self) -> Vec<f64> {
        let mut sums = vec![0.0; self.width];
        for row in self.iter_rows() {
            sums.iter_mut().zip(row).for_each(|(sum, &value)| *sum += f64::from(value));
        }
        sums
    }

    /// Zeroes the rows that are not in use and, if `wanted`, takes their mean from the others.
    /// Returns what was taken.
    pub fn centre(&mut self, in_use: &[u8], wanted: bool) -> Vec<f32> {
        let mut count = 0.0;
        for (row, &used) in self.iter_rows_mut().zip(in_use) {
            if used == 0 { row.fill(0.0) } else { count += 1.0 }
        }
        if !wanted {
            return vec![0.0; self.width];
        }
        let means = Vec::from_iter(self.sums().iter().map(|sum| (sum / count) as f32));
        for (row, _) in self.iter_rows_mut().zip(in_use).filter(|pair| *pair.1 != 0) {
            row.iter_mut().zip(&means).for_each(|(value, mean)| *value -= mean);
        }
        means
    }

    /// The rows in order, within the budget.
    pub fn iter_rows(&self) -> impl Iterator<Item = &[f32]> {
        let spilled = self.is_spilled();
        self.values.chunks_exact(self.width).inspect(move |row| pace_row(spilled, row))
    }

    pub fn iter_rows_mut(&mut self) -> impl Iterator<Item = &mut [f32]> {
        let spilled = self.is_spilled();
        self.values.chunks_exact_mut(self.width).inspect(move |row| pace_row(spilled, row))
    }

    /// A copy with columns added as zeros, or cut off.
    pub fn with_width(&self, width: usize) -> Result<Self> {
        let mut copy = Self::zeroed(self.rows(), width)?;
        let kept = width.min(self.width);
        for (target, source) in copy.iter_rows_mut().zip(self.iter_rows()) {
            target[..kept].copy_from_slice(&source[..kept]);
        }
        Ok(copy)
    }

    /// `Σ weight(i) · row_i row_i'` over `rows`.
    pub fn gram(&self, rows: Range<usize>, weight: &(dyn Fn(usize) -> f32 + Sync)) -> DMatrix<f64> {
        self.cross(self, rows, weight)
    }

    /// `Σ weight(i) · row_i other_i'` over `rows`.
    pub fn cross(
        &self,
        other: &Self,
        rows: Range<usize>,
        weight: &(dyn Fn(usize) -> f32 + Sync),
    ) -> DMatrix<f64> {
        // The rows of `sums` below are the columns of the result, which is how nalgebra keeps them.
        let (left, right, left_width) = (&*other.values, &*self.values, other.width);
        let zeros = || DMatrix::<f64>::zeros(self.width, other.width);
        let share = SHARE.max(rows.len().div_ceil(64));
        let part = |start: usize| {
            let (mut total, mut sums) = (zeros(), vec![0.0; self.width * other.width]);
            let (end, mut picks) = (rows.end.min(start + share), Vec::with_capacity(RUN));
            for first in (start..end).step_by(RUN) {
                pace(RUN * (self.width + other.width) * 4);
                picks.clear();
                picks.extend(
                    (first..end.min(first + RUN))
                        .map(|row| (row, weight(row)))
                        .filter(|pick| pick.1 != 0.0),
                );
                vectorised!(self.width, |v| {
                    let terms = picks.iter().map(|&(row, weight)| {
                        (weight, &left[row * left_width..][..left_width], v.row(right, row))
                    });
                    v.add_outer(&mut sums, left_width / LANE, terms);
                    for (total, sum) in total.as_mut_slice().iter_mut().zip(&mut sums) {
                        *total += f64::from(std::mem::take(sum));
                    }
                });
            }
            total
        };
        if rows.len() <= share {
            return part(rows.start);
        }
        let starts: Vec<usize> = rows.clone().step_by(share).collect();
        let parts: Vec<_> = starts.into_par_iter().map(part).collect();
        parts.into_iter().fold(zeros(), |sum, part| sum + part)
    }

    /// Multiplies `rows` by a square matrix from the right.
    pub fn transform(&mut self, rows: Range<usize>, matrix: &DMatrix<f64>) {
        let width = self.width;
        let matrix: Vec<f32> = matrix.transpose().iter().map(|&value| value as f32).collect();
        self.span_mut(rows).par_chunks_mut(SHARE * LANE / width * width).for_each(|rows| {
            pace(size_of_val(rows));
            let mut source = vec![0.0; width];
            vectorised!(width, |v| {
                for row in rows.chunks_exact_mut(v.width()) {
                    v.copy(&mut source, row);
                    v.clear(row);
                    v.add_product(row, v.row(&source, 0), &matrix);
                }
            });
        });
    }
}

#[inline]
pub(crate) fn any_nonzero(values: &[f32]) -> bool {
    values.iter().any(|&value| value != 0.0)
}

/// A row of `width` numbers that is `value` in `coordinates` and zero elsewhere.
pub(crate) fn mask(width: usize, coordinates: Range<usize>, value: f32) -> Vec<f32> {
    (0..width).map(|at| if coordinates.contains(&at) { value } else { 0.0 }).collect()
}

#[inline]
fn pace_row(spilled: bool, row: &[f32]) {
    if spilled {
        pace(size_of_val(row));
    }
}

impl Deref for Dense {
    type Target = [f32];

    fn deref(&self) -> &[f32] {
        &self.values
    }
}

impl DerefMut for Dense {
    fn deref_mut(&mut self) -> &mut [f32] {
        &mut self.values
    }
}

/// Applies `step` at each position of slices of one length, a multiple of [`LANE`], and returns the
/// sum of its results.
#[inline]
pub(crate) fn zip<const READ: usize, const WRITTEN: usize>(
    read: [&[f32]; READ],
    written: [&mut [f32]; WRITTEN],
    step: impl Fn([f32; READ], &mut [f32; WRITTEN]) -> f32,
) -> f64 {
    let read = read.map(|values| values.as_chunks::<LANE>().0);
    let mut written = written.map(|values| values.as_chunks_mut::<LANE>().0);
    let lanes = read.first().map_or_else(|| written[0].len(), |first| first.len());
    let mut total = 0.0;
    for start in (0..lanes).step_by(RUN) {
        pace((READ + WRITTEN) * RUN * LANE * 4);
        let run = start..lanes.min(start + RUN);
        let sums = dispatch!(best_level(), _ => zip_run(&read, &mut written, run, &step));
        total += sums.into_iter().map(f64::from).sum::<f64>();
    }
    total
}

#[inline(always)]
fn zip_run<const READ: usize, const WRITTEN: usize>(
    read: &[&[[f32; LANE]]; READ],
    written: &mut [&mut [[f32; LANE]]; WRITTEN],
    run: Range<usize>,
    step: &impl Fn([f32; READ], &mut [f32; WRITTEN]) -> f32,
) -> [f32; LANE] {
    use std::array::from_fn;
    let mut sums = [0.0; LANE];
    for lane in run {
        // Local copies show the compiler that nothing overlaps, so it vectorises the loop below.
        let inputs: [[f32; LANE]; READ] = from_fn(|slice| read[slice][lane]);
        let mut outputs: [[f32; LANE]; WRITTEN] = from_fn(|slice| written[slice][lane]);
        for (at, sum) in sums.iter_mut().enumerate() {
            let mut results = from_fn(|slice| outputs[slice][at]);
            *sum += step(from_fn(|slice| inputs[slice][at]), &mut results);
            for (output, result) in outputs.iter_mut().zip(results) {
                output[at] = result;
            }
        }
        for (slice, output) in written.iter_mut().zip(outputs) {
            slice[lane] = output;
        }
    }
    sums
}

/// Like [`zip`], for a step that only writes.
#[inline]
pub(crate) fn update<const READ: usize, const WRITTEN: usize>(
    read: [&[f32]; READ],
    written: [&mut [f32]; WRITTEN],
    step: impl Fn([f32; READ], &mut [f32; WRITTEN]),
) {
    zip(read, written, |read, written| {
        step(read, written);
        0.0
    });
}
