//! Goes through the pairs that were asked for: all, listed ones, or each member's best.

use super::Predictions;
use crate::error::Result;
use crate::metrics::keep_best;
use crate::model::pairs::Excluded;
use crate::model::scorer::Scoring;
use crate::model::shortlist::{BLOCK, Shortlister};
use crate::model::vectors::ABSENT;
use crate::objective::{COLUMNS, ROWS};
use crate::stream::{Array, Sorter};

/// Takes (score, row, column), or `None` for a listed pair that cannot be scored.
pub(super) type Visit<'a> = dyn FnMut(Option<(f32, usize, usize)>) -> Result<()> + 'a;

impl Predictions<'_> {
    pub(super) fn for_each_score(&self, visit: &mut Visit) -> Result<()> {
        match (self.top, &self.pairs) {
            (None, None) => self.visit_all(visit),
            (None, Some(pairs)) => self.visit_listed(pairs, visit),
            (Some(top), _) if self.ranks_for == ROWS => {
                self.visit_best(&self.scoring, &self.excluded, top, visit)
            }
            (Some(top), _) => {
                self.visit_best(&self.scoring.turned()?, &self.excluded.turned()?, top, visit)
            }
        }
    }

    pub(super) fn tick(&self, done: usize, total: usize) -> Result<()> {
        if done.is_multiple_of(1024) || done == total {
            self.job.progress("predicting", done as u64, total as u64);
        }
        self.job.check()
    }

    fn visit_all(&self, visit: &mut Visit) -> Result<()> {
        let ([rows, columns], mut scorer) = (&self.chosen, self.scoring.scorer(self.model));
        for (done, row) in rows.paced().map(|&row| row as usize).enumerate() {
            self.tick(done, rows.len())?;
            let is_wanted = self.excluded.spares(row);
            for column in columns.iter().map(|&column| column as usize).filter(|&it| is_wanted(it))
            {
                visit(Some((scorer.score(row, column)?, row, column)))?;
            }
        }
        self.tick(rows.len(), rows.len())
    }

    fn visit_listed(&self, pairs: &Array<[u32; 2]>, visit: &mut Visit) -> Result<()> {
        let mut scorer = self.scoring.scorer(self.model);
        for (done, pair) in pairs.paced().enumerate() {
            self.tick(done, pairs.len())?;
            let [row, column] = pair.map(|position| position as usize);
            let score = (!pair.contains(&ABSENT)).then(|| scorer.score(row, column));
            visit(score.transpose()?.map(|score| (score, row, column)))?;
        }
        self.tick(pairs.len(), pairs.len())
    }

    /// The rows of `scoring` and of `excluded` are the members that rankings are made for.
    fn visit_best(
        &self,
        scoring: &Scoring,
        excluded: &Excluded,
        top: usize,
        visit: &mut Visit,
    ) -> Result<()> {
        let (side, mut scorer, mut best) = (self.ranks_for, scoring.scorer(self.model), Vec::new());
        let mut rank = |member: u32, candidates: &mut dyn Iterator<Item = u32>| {
            for other in candidates.map(|other| other as usize) {
                let offered = (scorer.score(member as usize, other)?, other, ());
                keep_best(&mut best, top, &scoring.columns.names, offered);
            }
            best.drain(..).try_for_each(|(score, other, ())| {
                let pair = [member as usize, other];
                visit(Some((score, pair[side], pair[COLUMNS - side])))
            })
        };
        if let Some(pairs) = &self.pairs {
            let found = pairs.paced().filter(|pair| !pair.contains(&ABSENT));
            let pairs = Sorter::distinct(found.map(|pair| [pair[side], pair[COLUMNS - side]]))?;
            return pairs.chunk_by(|a, b| a[0] == b[0]).try_for_each(|own| {
                self.job.check()?;
                crate::stream::pace(size_of_val(own));
                let is_wanted = excluded.spares(own[0][0] as usize);
                rank(
                    own[0][0],
                    &mut own.iter().map(|pair| pair[1]).filter(|&it| is_wanted(it as usize)),
                )
            });
        }
        let members = &self.chosen[side];
        let shortlister = Shortlister::new(self.model, scoring, &self.chosen[COLUMNS - side])?;
        for (first, block) in (0..).step_by(BLOCK).zip(members.chunks(BLOCK)) {
            self.tick(first, members.len())?;
            for (&member, list) in block.iter().zip(shortlister.lists(block, top, excluded)?) {
                rank(member, &mut list.paced().copied())?;
            }
        }
        self.tick(members.len(), members.len())
    }
}
