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

/// What a hit is worth to DCG at a place, counted from 0.
pub(crate) fn discount(place: usize) -> f64 {
    (place as f64 + 2.0).log2().recip()
}

/// Precision, recall and NDCG at N, for several N.
pub(crate) struct TopMetrics {
    /// Each N with the three sums over rows, smallest N first.
    sums: Vec<(usize, [f64; 3])>,
    /// All rows, and those with a positive, without which there is no recall and no NDCG.
    rows: [f64; 2],
    best: Vec<(f32, usize, bool)>,
    /// The row's positive columns so far, and the last of them.
    positives: (usize, Option<usize>),
}

impl TopMetrics {
    pub fn new(sizes: &[usize]) -> Self {
        let mut sums: Vec<_> = sizes.iter().map(|&size| (size, [0.0; 3])).collect();
        sums.sort_by_key(|&(size, _)| size);
        sums.dedup();
        Self { sums, rows: [0.0; 2], best: Vec::new(), positives: (0, None) }
    }

    /// Copies of a pair must come together. They take one place, a hit if any of them is positive.
    pub fn add(&mut self, entry: &Observation, columns: &Names) {
        let (most, column) = (self.sums.last().map_or(0, |last| last.0), entry.column as usize);
        if entry.positive && self.positives.1 != Some(column) {
            self.positives = (self.positives.0 + 1, Some(column));
        }
        match self.best.iter_mut().find(|kept| kept.1 == column) {
            Some(kept) => kept.2 |= entry.positive,
            None => keep_best(&mut self.best, most, columns, (entry.score, column, entry.positive)),
        }
    }

    pub fn end_row(&mut self) {
        let (positives, _) = std::mem::take(&mut self.positives);
        if self.best.is_empty() {
            return;
        }
        for (size, [precision, recall, ndcg]) in &mut self.sums {
            let top = &self.best[..self.best.len().min(*size)];
            let hits = || (0..top.len()).filter(|&place| top[place].2);
            *precision += hits().count() as f64 / top.len() as f64;
            if positives > 0 {
                *recall += hits().count() as f64 / positives as f64;
                *ndcg += hits().map(discount).sum::<f64>()
                    / (0..positives.min(*size)).map(discount).sum::<f64>();
            }
        }
        self.rows = [self.rows[0] + 1.0, self.rows[1] + f64::from(positives > 0)];
        self.best.clear();
    }

    pub fn finish(self) -> [Vec<(usize, Option<f64>)>; 3] {
        [0, 1, 2].map(|at| {
            self.sums
                .iter()
                .map(|&(size, sums)| (size, ratio(sums[at], self.rows[at.min(1)])))
                .collect()
        })
    }
}
