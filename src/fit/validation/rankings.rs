//! The lists on which implicit feedback is judged: a row's candidates, with what a fold hid of it.

use std::ops::Range;

use bytemuck::{Pod, Zeroable};

use super::folds::Folds;
use super::pairs::Pairs;
use crate::error::Result;
use crate::fit::policy::{RANKED, TOP};
use crate::fit::preprocess::Prepared;
use crate::metrics::discount;
use crate::objective::{COLUMNS, ROWS};
use crate::random::{Random, mix};
use crate::stream::Array;

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub(in crate::fit) struct List {
    pub row: u32,
    pub fold: u32,
    start: u32,
    end: u32,
}

#[derive(Default)]
pub(in crate::fit) struct Rankings {
    /// In the order of their folds.
    pub lists: Vec<List>,
    /// Each list's candidates, in the order of the columns, and which of them the row wants.
    pub columns: Array<u32>,
    pub wanted: Array<u8>,
    /// How many unwanted pairs of the fold an unwanted candidate stands for.
    pub unwanted_weight: f32,
}

impl List {
    pub fn span(&self) -> Range<usize> {
        self.start as usize..self.end as usize
    }
}

impl Rankings {
    /// Lists for a sample of the rows that `may_list`, each on a sample of the columns.
    pub fn of(
        prepared: &Prepared,
        pairs: &Pairs,
        folds: Folds,
        may_list: impl Fn(u32) -> bool,
    ) -> Result<Self> {
        let mut asked = Array::new();
        for row in (0..prepared.input.count(ROWS) as u32).filter(|&row| may_list(row)) {
            let positives = pairs.of_member(ROWS, row).filter(|(_, pair)| pair.value > 0.0);
            let mut hiding =
                Vec::from_iter(positives.filter_map(|(_, it)| folds.judging(row, it.at[COLUMNS])));
            hiding.sort_unstable();
            hiding.dedup();
            hiding.into_iter().try_for_each(|fold| asked.push([u32::from(fold), row]))?;
        }
        let of_fold = if folds.hides[COLUMNS] { folds.dealt } else { 1 };
        let candidates = (prepared.used(COLUMNS) / of_fold).max(1);
        let stride = candidates.div_ceil(RANKED[1]) as u64;
        let most = (RANKED[0] * RANKED[1] * stride as usize / candidates).min(2 * RANKED[0]);
        let mut random = Random::new(prepared.options.seed, 12);
        let mut chosen =
            Vec::from_iter(asked.paced().copied().filter(|_| random.below(asked.len()) < most));
        chosen.sort_unstable();
        let hidden_share = if folds.hides == [false; 2] { folds.dealt } else { 1 };
        let mut rankings =
            Self { unwanted_weight: stride as f32 / hidden_share as f32, ..Self::default() };
        let labels = folds.of_side(COLUMNS);
        for of_fold in chosen.chunk_by(|a, b| a[0] == b[0]) {
            let fold = of_fold[0][0];
            let sampled =
                Array::collect((0..prepared.input.count(COLUMNS) as u32).filter(|&column| {
                    prepared.in_use[COLUMNS][column as usize] != 0
                        && labels.get(column as usize).is_none_or(|&label| u32::from(label) == fold)
                        && mix(column.into()).is_multiple_of(stride)
                }))?;
            for &[fold, row] in of_fold {
                rankings.add(List { row, fold, start: 0, end: 0 }, &sampled, pairs, folds)?;
            }
        }
        Ok(rankings)
    }

    /// A listed pair that the fold trains on is known, and takes no place in the list.
    fn add(&mut self, list: List, sampled: &[u32], pairs: &Pairs, folds: Folds) -> Result<()> {
        let start = self.columns.len() as u32;
        let (mut sampled, mut last) = (sampled.iter().copied().peekable(), None);
        for (_, pair) in pairs.of_member(ROWS, list.row) {
            let column = pair.at[COLUMNS];
            while let Some(unlisted) = sampled.next_if(|&other| other < column) {
                self.push(unlisted, false)?;
            }
            sampled.next_if_eq(&column);
            let is_first = last.replace(column) != Some(column);
            if is_first && folds.judging(list.row, column) == Some(list.fold as u8) {
                self.push(column, pair.value > 0.0)?;
            }
        }
        sampled.try_for_each(|unlisted| self.push(unlisted, false))?;
        self.lists.push(List { start, end: self.columns.len() as u32, ..list });
        Ok(())
    }

    fn push(&mut self, column: u32, is_wanted: bool) -> Result<()> {
        self.columns.push(column)?;
        self.wanted.push(is_wanted.into())
    }
}

/// The NDCG at [`TOP`] of candidates with their scores and whether they are wanted.
pub(super) fn ndcg(candidates: impl Iterator<Item = (f32, bool)>) -> f64 {
    let (mut best, mut wanted) = ([(f32::MIN, false); TOP], 0);
    for candidate in candidates {
        wanted += usize::from(candidate.1);
        if candidate.0 > best[TOP - 1].0 {
            let mut place = TOP - 1;
            while place > 0 && candidate.0 > best[place - 1].0 {
                (best[place], place) = (best[place - 1], place - 1);
            }
            best[place] = candidate;
        }
    }
    let gain: f64 = (0..TOP).filter(|&place| best[place].1).map(discount).sum();
    gain / (0..wanted.clamp(1, TOP)).map(discount).sum::<f64>()
}
