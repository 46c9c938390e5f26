//! The entries of one column, as a regression needs them.

use std::ops::Range;

use super::clusters::Clusters;
use super::policy::{MOST_EFFECTS, TENTATIVE_EFFECTS};
use crate::error::Result;
use crate::objective::Loss;
use crate::stream::Array;

/// The entries times the cube of the effects, which is about what a search by refits costs.
const REFITTED_CELLS: f64 = 6e8;
/// Under the squared loss it is their square, and a search may cost this much more than reading X.
const UPDATED_CELLS: f64 = 4e7;

/// Each array has the entries in the order of their rows.
pub(crate) struct Column {
    pub number: u32,
    pub loss: Loss,
    /// The user's unit, in those of the targets.
    pub unit: f64,
    pub rows: Array<u32>,
    pub targets: Array<f32>,
    pub weights: Array<f32>,
    /// 1 or 0 with classes, and else the value that the user gave.
    pub values: Array<f32>,
    /// `covariate_count` numbers for each entry.
    pub covariates: Array<f32>,
    pub covariate_count: usize,
    /// The clusters of relatives, with the finest of each entry.
    pub clusters: Clusters,
    /// The number of entries, and the sum of their values.
    pub(super) count: f64,
    pub(super) total: f64,
    /// Where the entries of each row start.
    starts: Array<u32>,
}

impl Column {
    pub fn empty(number: u32, loss: Loss) -> Self {
        Self {
            number,
            loss,
            unit: 1.0,
            rows: Array::new(),
            targets: Array::new(),
            weights: Array::new(),
            values: Array::new(),
            covariates: Array::new(),
            covariate_count: 0,
            clusters: Clusters::default(),
            count: 0.0,
            total: 0.0,
            starts: Array::new(),
        }
    }

    pub(super) fn index_rows(&mut self, rows: usize) -> Result<()> {
        for (entry, &row) in (0..).zip(self.rows.paced()) {
            self.starts.resize(self.starts.len().max(row as usize + 1), entry)?;
        }
        self.starts.resize(rows + 1, self.rows.len() as u32)
    }

    /// Whether anything can be learnt from it.
    pub(super) fn finish(&mut self) -> bool {
        self.count = self.rows.len() as f64;
        self.total = self.values.paced().map(|&value| f64::from(value)).sum();
        let mean = self.total / self.count;
        self.values.paced().any(|&value| value != mean as f32)
    }

    /// Each effect costs more than the last, so long columns afford fewer. X has so many `cells`.
    pub(super) fn most_effects(&self, cells: usize) -> usize {
        let affordable = match self.loss {
            Loss::Squared => ((UPDATED_CELLS + cells as f64) / self.count).sqrt(),
            _ => (REFITTED_CELLS / self.count).cbrt(),
        };
        (affordable as usize).clamp(TENTATIVE_EFFECTS, MOST_EFFECTS)
    }

    /// The rows of X, with or without entries.
    pub(super) fn row_count(&self) -> usize {
        self.starts.len() - 1
    }

    /// The entries of a row, as a function that is quick to call.
    #[inline]
    pub(super) fn entries_by_row(&self) -> impl Fn(usize) -> Range<usize> {
        let starts = &*self.starts;
        move |row| starts[row] as usize..starts[row + 1] as usize
    }

    /// The values of each entry's covariates.
    pub(super) fn covariates(&self) -> impl Iterator<Item = &[f32]> {
        let count = self.covariate_count;
        (0..self.rows.len())
            .map(move |entry| self.covariates.read(entry * count..(entry + 1) * count))
    }
}
