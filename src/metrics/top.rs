//! A row's best columns, and how many of them are positive.

use std::cmp::Ordering;

use super::Observation;
use super::tally::ratio;
use crate::stream::Names;

/// Offers a (score, column, payload) to `best`, which keeps the `most` highest in order.
/// Equal scores go by the column's name, so that the order of no file decides.
pub(crate) fn keep_best<T>(
    best: &mut Vec<(f32, usize, T)>,
    most: usize,
    names: &Names,
    offered: (f32, usize, T),
) {
    let beats_offer = |kept: &(f32, usize, T)| match kept.0.partial_cmp(&offered.0) {
        Some(Ordering::Equal) => names.get(kept.1) <= names.get(offered.1),
        order => order == Some(Ordering::Greater),
    };
    if best.len() < most || best.last().is_some_and(|last| !beats_offer(last)) {
        best.insert(best.partition_point(beats_offer), offered);
        best.truncate(most);
    }
}

/// Precision at N, for several N.
pub(crate) struct TopPrecision {
    /// Each N with its sum over rows, smallest N first.
    sums: Vec<(usize, f64)>,
    rows: f64,
    best: Vec<(f32, usize, bool)>,
}

impl TopPrecision {
    pub fn new(sizes: &[usize]) -> Self {
        let mut sums: Vec<_> = sizes.iter().map(|&size| (size, 0.0)).collect();
        sums.sort_by_key(|&(size, _)| size);
        sums.dedup();
        Self { sums, rows: 0.0, best: Vec::new() }
    }

    pub fn add(&mut self, entry: &Observation, columns: &Names) {
        let (most, column) = (self.sums.last().map_or(0, |last| last.0), entry.column as usize);
        // Copies of a pair take one place, which is a hit if any of them is positive.
        match self.best.iter_mut().find(|kept| kept.1 == column) {
            Some(kept) => kept.2 |= entry.positive,
            None => keep_best(&mut self.best, most, columns, (entry.score, column, entry.positive)),
        }
    }

    pub fn end_row(&mut self) {
        if self.best.is_empty() {
            return;
        }
        for (size, sum) in &mut self.sums {
            let top = &self.best[..self.best.len().min(*size)];
            *sum += top.iter().filter(|kept| kept.2).count() as f64 / top.len() as f64;
        }
        self.rows += 1.0;
        self.best.clear();
    }

    pub fn finish(self) -> Vec<(usize, Option<f64>)> {
        self.sums.into_iter().map(|(size, sum)| (size, ratio(sum, self.rows))).collect()
    }
}
