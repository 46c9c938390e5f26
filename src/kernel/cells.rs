//! The non-zeros of one feature: listed one by one, or as two bits for each row.

use fearless_simd::prelude::*;

use super::simd::{LANE, Vectors};

/// For 64 rows: a bit for each whose value is 1 or 2, and a bit for each whose value is 2.
pub(super) type Word = [u64; 2];
pub(super) const WORD_ROWS: usize = 64;

/// Listed cells, in the order of their rows.
#[derive(Clone, Copy, Default)]
pub(crate) struct Cells<'a> {
    pub(super) rows: &'a [u32],
    pub(super) values: &'a [f32],
}

/// All cells of a feature. A common one has words, and lists only its other values.
#[derive(Clone, Copy)]
pub(crate) struct FeatureCells<'a> {
    pub listed: Cells<'a>,
    pub(super) words: &'a [Word],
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

    #[inline(always)]
    fn starting_at(self, row: usize) -> Self {
        let first = self.rows.partition_point(|&other| (other as usize) < row);
        Self { rows: &self.rows[first..], values: &self.values[first..] }
    }
}

impl<'a> FeatureCells<'a> {
    pub fn is_common(self) -> bool {
        !self.words.is_empty()
    }

    /// In the order of their rows.
    #[inline(always)]
    pub fn iter(self) -> impl Iterator<Item = (usize, f32)> + use<'a> {
        InOrder { cells: self, listed: 0, words: 0, rest: [0; 2] }
    }

    /// How many of the words' values are 1 or 2, and how many are 2.
    fn bit_counts(self) -> [usize; 2] {
        [0, 1].map(|plane| self.words.iter().map(|word| word[plane].count_ones() as usize).sum())
    }

    pub fn len(self) -> usize {
        self.bit_counts()[0] + self.listed.rows.len()
    }

    /// The number of the cells, their sum and the sum of their squares.
    pub fn moments(self) -> [f64; 3] {
        let [any, twos] = self.bit_counts().map(|count| count as f64);
        let mut moments = [any, any + twos, any + 3.0 * twos];
        for value in self.listed.values.iter().map(|&value| f64::from(value)) {
            moments = [moments[0] + 1.0, moments[1] + value, moments[2] + value * value];
        }
        moments
    }

    /// Fills `values` with a lane for each of `features`, for the rows from `top`, which starts a word.
    #[inline(always)]
    pub fn unpack(features: &[Self], top: usize, values: &mut [[f32; LANE]]) {
        const HALF: usize = WORD_ROWS / 2;
        for (first, rows) in (top..).step_by(HALF).zip(values.chunks_mut(HALF)) {
            let (mut any, mut twos) = ([0u32; LANE], [0u32; LANE]);
            for (lane, feature) in features.iter().enumerate() {
                let word = feature.words.get(first / WORD_ROWS).unwrap_or(&[0; 2]);
                [any[lane], twos[lane]] = word.map(|bits| (bits >> (first % WORD_ROWS)) as u32);
            }
            for (bit, row) in rows.iter_mut().enumerate() {
                for lane in 0..LANE {
                    row[lane] = ((any[lane] >> bit & 1) + (twos[lane] >> bit & 1)) as i32 as f32;
                }
            }
        }
        for (lane, feature) in features.iter().enumerate() {
            for (row, value) in feature.listed.starting_at(top).iter() {
                let Some(line) = values.get_mut(row - top) else { break };
                line[lane] = value;
            }
        }
    }
}

struct InOrder<'a> {
    cells: FeatureCells<'a>,
    /// How many listed cells and words have been taken, and what is left of the last word.
    listed: usize,
    words: usize,
    rest: Word,
}

impl Iterator for InOrder<'_> {
    type Item = (usize, f32);

    #[inline(always)]
    fn next(&mut self) -> Option<Self::Item> {
        while self.rest[0] == 0 && self.words < self.cells.words.len() {
            self.rest = self.cells.words[self.words];
            self.words += 1;
        }
        let bit = self.rest[0].trailing_zeros() as usize;
        let row = if self.rest[0] == 0 { usize::MAX } else { (self.words - 1) * WORD_ROWS + bit };
        let Cells { rows, values } = self.cells.listed;
        if let Some(&earlier) = rows.get(self.listed).filter(|&&it| (it as usize) < row) {
            self.listed += 1;
            return Some((earlier as usize, values[self.listed - 1]));
        }
        if self.rest[0] == 0 {
            return None;
        }
        self.rest[0] &= self.rest[0] - 1;
        Some((row, f32::from(1 + (self.rest[1] >> bit & 1) as u8)))
    }
}
