//! The features that some regression wants to weigh, cut out of the store.

use std::collections::BTreeSet;

use super::Features;
use super::column::Column;
use crate::error::Result;
use crate::job::Job;
use crate::kernel::FeatureCells;
use crate::solver::Candidates;
use crate::solver::regression::{Columns, Regressors};
use crate::stream::{Array, Sorter, pace};

/// A walk over a feature's cells looks at the budget once in so many rows, for each of which it
/// may touch a line of the design.
const PACED_ROWS: usize = 512;
const BYTES_FOR_A_ROW: usize = 160;

/// Features are known by their positions in `x`.
pub(super) struct Pool<'a> {
    pub job: &'a Job,
    pub x: &'a Regressors<'a>,
    pub all: &'a Candidates<'a>,
    features: Features<'a>,
    parts: Vec<Columns<'a>>,
    /// In the order of their positions.
    members: Array<Member>,
}

#[derive(Clone, Copy, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C)]
struct Member {
    position: u32,
    part: u32,
    origin: f32,
    contrast: f32,
    log_prior: f64,
}

/// One feature, as a regression sees it: (value − origin) / contrast.
#[derive(Clone, Copy)]
pub(super) struct Feature<'a> {
    pub cells: FeatureCells<'a>,
    /// Its usual value, if most rows have it. Rounding would otherwise hide small differences.
    pub origin: f32,
    /// The difference between carriers and others, or two standard deviations of a measurement.
    pub contrast: f32,
    /// The log of the prior odds that it, or a duplicate, is the next cause.
    pub log_prior: f64,
}

impl<'a> Pool<'a> {
    pub fn new(features: Features<'a>, job: &'a Job) -> Self {
        let Features { x, all, .. } = features;
        Self { job, x, all, features, parts: Vec::new(), members: Array::new() }
    }

    /// Returns the passes that it took.
    pub fn extend(&mut self, positions: impl Iterator<Item = u32>) -> Result<f64> {
        let new = Sorter::distinct(positions.filter(|&position| self.member(position).is_none()))?;
        if new.is_empty() {
            return Ok(0.0);
        }
        let part = self.x.columns(new.iter().copied())?;
        for &position in new.paced() {
            self.members.push(self.describe(position, part.cells(position, 8)))?;
        }
        self.members.sort_unstable_by_key(|member| member.position);
        let passes = part.passes();
        self.parts.push(part);
        Ok(passes)
    }

    /// A member of the next part.
    fn describe(&self, position: u32, cells: FeatureCells) -> Member {
        let feature = self.x.features.look_up(position as usize);
        let [count, sum, squares] = cells.moments();
        let share = f64::from(self.all.carriers(feature)) / self.features.rows as f64;
        let is_presence = squares - sum * sum / count <= 1e-12 * squares && share < 1.0;
        let (mean, rarer) = ((sum / count) as f32, share.min(0.5));
        let contrast = match is_presence && self.x.centre(feature) == 0.0 {
            true => mean.abs(),
            false => {
                self.all.spreads.look_up(feature as usize) / (rarer * (1.0 - rarer)).sqrt() as f32
            }
        };
        let copies = 1 + self.all.duplicates_of(feature).len();
        let log_prior = (copies as f64 / self.features.causes.max(1) as f64).ln();
        let origin = if share > 0.5 { mean } else { 0.0 };
        Member { position, part: self.parts.len() as u32, origin, contrast, log_prior }
    }

    fn member(&self, position: u32) -> Option<Member> {
        self.members.run_of(position, |member| member.position).first().copied()
    }

    /// Whether a feature and all of its duplicates are the commonest levels of categories.
    pub fn is_reference(features: Features, position: u32) -> bool {
        let leader = features.x.features.look_up(position as usize);
        let mut class = features.all.duplicates_of(leader).chain([leader]);
        class.all(|feature| features.categories.is_reference(feature))
    }

    /// For each category that a lead is a level of, the entries that have none of its levels.
    pub fn uncalled_entries(&self, column: &Column, leads: &[u32]) -> Result<Vec<Array<u32>>> {
        let Features { categories, cut, .. } = self.features;
        let leaders = leads.iter().map(|&lead| self.x.features.look_up(lead as usize));
        let (mut lists, entries_of) = (Vec::<Array<u32>>::new(), column.entries_by_row());
        for category in BTreeSet::from_iter(leaders.flat_map(|it| categories.of_level(it))) {
            let place =
                |row: u32| cut.map_or(Some(row as usize), |cut| cut.binary_search(&row).ok());
            let entries =
                categories.uncalled_rows(category).filter_map(place).flat_map(&entries_of);
            let list = Array::collect(entries.map(|entry| entry as u32))?;
            if !list.is_empty() && lists.iter().all(|other| **other != *list) {
                lists.push(list);
            }
        }
        Ok(lists)
    }

    /// The rows in which a feature was not zero, before any centring.
    pub fn carriers(&self, position: u32) -> impl Iterator<Item = usize> {
        let centre = self.x.centre(self.x.features.look_up(position as usize));
        let cells = self.get(position).cells.iter().inspect(|_| pace(64));
        cells.filter(move |cell| cell.1 + centre != 0.0).map(|cell| cell.0)
    }

    /// One that [`Pool::extend`] was given.
    pub fn get(&self, position: u32) -> Feature<'_> {
        let member = self.member(position).expect("the pool was extended by it");
        let Member { part, origin, contrast, log_prior, .. } = member;
        Feature { cells: self.parts[part as usize].cells(position, 0), origin, contrast, log_prior }
    }
}

impl Feature<'_> {
    /// Visits the entries of `column` in which it is not zero, once moved to its origin.
    #[inline(always)]
    pub fn for_each(self, column: &Column, mut visit: impl FnMut(usize, f32)) {
        let (entries_of, scale, mut next) = (column.entries_by_row(), self.contrast.recip(), 0);
        let (absent, is_moved) = (-self.origin * scale, self.origin != 0.0);
        let mut paced_to = 0;
        for (row, value) in self.cells.iter() {
            if row >= paced_to {
                paced_to = row + PACED_ROWS;
                pace(PACED_ROWS * BYTES_FOR_A_ROW);
            }
            let entries = entries_of(row);
            if is_moved {
                for entry in std::mem::replace(&mut next, entries.end)..entries.start {
                    visit(entry, absent);
                }
            }
            if value != self.origin {
                for entry in entries {
                    visit(entry, (value - self.origin) * scale);
                }
            }
        }
        for entry in next..if is_moved { column.rows.len() } else { 0 } {
            visit(entry, absent);
        }
    }
}
