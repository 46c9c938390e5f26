//! The columns that may be among a row's best, from a blocked matrix product.
//!
//! The product is in single precision. Each list holds whatever its rounding could have pushed out,
//! so exact scores of the list alone give the exact ranking.

use fearless_simd::prelude::*;

use super::Model;
use super::pairs::Excluded;
use super::scorer::Scoring;
use super::vectors::{ABSENT, dot};
use crate::error::Result;
use crate::kernel::{Dense, LANE, vectorised};
use crate::stream::{Array, pace};

/// Rows that share each load of the columns' vectors.
pub(super) const BLOCK: usize = 16;

pub(super) struct Shortlister<'a> {
    model: &'a Model,
    scoring: &'a Scoring,
    /// The known columns and then the new ones, each kind filled up to whole lanes with [`ABSENT`].
    columns: Array<u32>,
    known: usize,
    /// Each column's place among those.
    places: Array<u32>,
    /// For each lane of columns, a row for each coordinate.
    vectors: Dense,
    longest: f32,
}

/// One row's candidates so far, as the bits of a rough score and the column.
struct List {
    found: Array<[u32; 2]>,
    /// No rough score below this can be among the best.
    bar: f32,
    /// The most that rounding can change a difference of two scores.
    slack: f32,
    pruned_at: usize,
}

impl<'a> Shortlister<'a> {
    /// It offers only the `chosen` columns.
    pub fn new(model: &'a Model, scoring: &'a Scoring, chosen: &Array<u32>) -> Result<Self> {
        let (all, width) = (&scoring.columns, scoring.columns.width());
        let (mut columns, mut places, mut known) = (Array::new(), Array::new(), 0);
        places.resize(all.len(), ABSENT)?;
        for is_new in [false, true] {
            known = columns.len();
            for &column in
                chosen.paced().filter(|&&it| (all.own.look_up(it as usize) == ABSENT) == is_new)
            {
                places[column as usize] = columns.len() as u32;
                columns.push(column)?;
            }
            columns.resize(columns.len().next_multiple_of(LANE), ABSENT)?;
        }
        let (mut vectors, mut longest) = (Dense::zeroed(columns.len() / LANE * width, LANE)?, 0.0);
        for (place, &column) in columns.paced_beside(0, 8 * width).enumerate() {
            if column != ABSENT {
                let vector = all.get(column as usize);
                longest = f32::max(longest, dot(vector, vector).sqrt());
                for (at, &value) in vector.iter().enumerate() {
                    vectors.row_mut(place / LANE * width + at)[place % LANE] = value;
                }
            }
        }
        Ok(Self { model, scoring, columns, known, places, vectors, longest })
    }

    /// For each of up to [`BLOCK`] rows, a list that holds its `top` columns.
    pub fn lists(&self, rows: &[u32], top: usize, excluded: &Excluded) -> Result<Vec<Array<u32>>> {
        let (rows, width) = (rows.iter().map(|&row| row as usize), self.scoring.rows.width());
        // For known and for new columns: each coordinate of each row.
        let mut weights = [(); 2].map(|()| vec![[0.0; BLOCK]; width]);
        let has_sparse = self.scoring.has_sparse();
        let mut sparse = Dense::zeroed(usize::from(has_sparse) * BLOCK, self.columns.len().max(1))?;
        let mut lists = Vec::new();
        for (at, row) in rows.clone().enumerate() {
            let (mut size, mut terms) = (0.0, width);
            for (weights, column_is_new) in weights.iter_mut().zip([false, true]) {
                let vector = Vec::from_iter(self.scoring.weighed(self.model, row, column_is_new));
                weights.iter_mut().zip(&vector).for_each(|(all, &value)| all[at] = value);
                size = f32::max(size, dot(&vector, &vector).sqrt() * self.longest);
            }
            if has_sparse {
                let sums = sparse.row_mut(at);
                let (count, bound) = self.scoring.add_sparse(row, &self.places, sums);
                (terms, size) = (terms + count, size + bound);
            }
            let slack = 2.0 * (terms + 4) as f32 * f32::EPSILON * size;
            lists.push(List { found: Array::new(), bar: f32::MIN, slack, pruned_at: 0 });
        }
        let spares = Vec::from_iter(rows.map(|row| excluded.spares(row)));
        for (lane, columns) in self.columns.as_chunks::<LANE>().0.iter().enumerate() {
            let weights = &weights[usize::from(lane * LANE >= self.known)];
            let mut scores = self.product(weights, lane);
            for (at, (list, scores)) in lists.iter_mut().zip(&mut scores).enumerate() {
                if has_sparse {
                    let more = &sparse.row(at)[lane * LANE..][..LANE];
                    scores.iter_mut().zip(more).for_each(|(score, more)| *score += more);
                }
                if scores.iter().fold(true, |are_low, &score| are_low & (score < list.bar)) {
                    continue;
                }
                for (&score, &column) in scores.iter().zip(columns) {
                    let is_low = score < list.bar;
                    if !is_low && column != ABSENT && spares[at](column as usize) {
                        list.add(score, column, top)?;
                    }
                }
            }
        }
        let columns_of = |mut list: List| {
            list.prune(top);
            Array::collect(list.found.paced().map(|found| found[1]))
        };
        lists.into_iter().map(columns_of).collect()
    }

    /// The scores of a block of rows in one lane of columns.
    fn product(&self, weights: &[[f32; BLOCK]], lane: usize) -> [[f32; LANE]; BLOCK] {
        let vectors = self.vectors.read(lane * weights.len()..(lane + 1) * weights.len());
        let mut scores = [[0.0; LANE]; BLOCK];
        vectorised!(LANE, |v| {
            let mut sums = [v.splat(0.0); BLOCK];
            for (weights, vector) in weights.iter().zip(vectors.chunks_exact(LANE)) {
                let vector = v.load(vector, 0);
                for (sum, &weight) in sums.iter_mut().zip(weights) {
                    *sum = vector.mul_add(weight, *sum);
                }
            }
            for (scores, sum) in scores.iter_mut().zip(sums) {
                v.store(scores, 0, sum);
            }
        });
        scores
    }
}

impl List {
    fn add(&mut self, score: f32, column: u32, top: usize) -> Result<()> {
        self.found.push([score.to_bits(), column])?;
        if self.found.len() / 2 > self.pruned_at.max(top) {
            self.prune(top);
        }
        Ok(())
    }

    fn prune(&mut self, top: usize) {
        if self.found.len() <= top {
            return;
        }
        pace(size_of_val(&*self.found));
        let score = |found: &[u32; 2]| f32::from_bits(found[0]);
        let last =
            self.found.select_nth_unstable_by(top - 1, |a, b| score(b).total_cmp(&score(a))).1;
        self.bar = score(last) - self.slack;
        self.pruned_at = 0;
        for at in 0..self.found.len() {
            let is_low = score(&self.found[at]) < self.bar;
            self.found[self.pruned_at] = self.found[at];
            self.pruned_at += usize::from(!is_low);
        }
        self.found.truncate(self.pruned_at);
    }
}
