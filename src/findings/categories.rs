//! Features that are the levels of one category, such as `site=S` and `site=F`.
//!
//! An effect is measured against the commonest level, which is therefore no candidate. Rows
//! without any level get an intercept of their own, or they would count as that reference.

use xxhash_rust::xxh3::xxh3_64;

use crate::error::Result;
use crate::solver::Candidates;
use crate::solver::regression::Regressors;
use crate::store::Store;
use crate::stream::{Array, Sorter, pace};

/// Features have the store's numbers.
#[derive(Default)]
pub(crate) struct Categories {
    /// Sorted: the reference levels; pairs of a level's leader and its category; and pairs of a
    /// category and a row that has none of its levels.
    references: Array<u32>,
    levels: Array<[u32; 2]>,
    uncalled: Array<[u32; 2]>,
    pub passes: f64,
}

impl Categories {
    pub fn of(store: &Store, x: &Regressors, all: &Candidates, in_use: &[u8]) -> Result<Self> {
        let mut named = Array::new();
        store.for_each_feature(&mut |feature, name| match name.rsplit_once('=') {
            Some((category, _)) if all.carriers(feature as u32) > 0 => {
                named.push([xxh3_64(category.as_bytes()), feature as u64])
            }
            _ => Ok(()),
        })?;
        let named = Sorter::distinct(named.paced().copied())?;
        let rows = in_use.iter().filter(|&&used| used != 0).count() as u64;
        let carriers = |level: &[u64; 2]| u64::from(all.carriers(level[1] as u32));
        // Where most rows have no level, having none is the reference already.
        let plausible = || {
            named.chunk_by(|a, b| a[0] == b[0]).filter(|levels| {
                let (called, most) =
                    (levels.iter().map(carriers).sum(), levels.iter().map(carriers).max());
                levels.len() > 1 && rows >= called && most > Some(rows - called)
            })
        };
        let mut categories = Self::default();
        if plausible().next().is_none() {
            return Ok(categories);
        }
        let leaders =
            Sorter::distinct(all.duplicates.paced().map(|&[leader, other]| [other, leader]))?;
        let leader = |level: &[u64; 2]| {
            leaders.run_of(level[1] as u32, |it| it[0]).first().map_or(level[1] as u32, |it| it[1])
        };
        let position =
            |level: &[u64; 2]| Some(x.features.binary_search(&leader(level)).ok()? as u32);
        let columns = x.columns(plausible().flatten().filter_map(position))?;
        let mut marks = Array::<u32>::zeroed(in_use.len())?;
        for (category, levels) in (1..).zip(plausible()) {
            let mut called = 0;
            for position in levels.iter().filter_map(position) {
                for (row, _) in columns.cells(position, 4).iter().filter(|it| in_use[it.0] != 0) {
                    called += u64::from(std::mem::replace(&mut marks[row], category) != category);
                }
            }
            // The items of a list have such names too, but a row can have several.
            if called != levels.iter().map(carriers).sum::<u64>() {
                continue;
            }
            let commonest = levels.iter().max_by_key(|level| carriers(level));
            categories.references.push(commonest.map_or(0, |level| level[1] as u32))?;
            levels
                .iter()
                .try_for_each(|level| categories.levels.push([leader(level), category]))?;
            pace(5 * in_use.len());
            for row in (0..in_use.len()).filter(|&row| in_use[row] != 0 && marks[row] != category) {
                categories.uncalled.push([category, row as u32])?;
            }
        }
        categories.references.sort_unstable();
        categories.levels.sort_unstable();
        Ok(Self { passes: columns.passes(), ..categories })
    }

    pub(super) fn is_reference(&self, feature: u32) -> bool {
        self.references.binary_search(&feature).is_ok()
    }

    /// The categories that `leader`, or a duplicate, is a level of.
    pub(super) fn of_level(&self, leader: u32) -> impl Iterator<Item = u32> {
        self.levels.run_of(leader, |it| it[0]).iter().map(|it| it[1])
    }

    /// In order.
    pub(super) fn uncalled_rows(&self, category: u32) -> impl Iterator<Item = u32> {
        self.uncalled.run_of(category, |it| it[0]).iter().map(|it| it[1])
    }
}
