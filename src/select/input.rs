//! The stores and entries of a fit, and ways to walk them.

use std::ops::Range;

use crate::error::Result;
use crate::job::Job;
use crate::random::mix;
use crate::solver::{COLUMNS, ROWS};
use crate::store::Store;
use crate::store::entries::Entries;
use crate::stream::{Array, pace};

pub(super) struct Input<'a> {
    pub stores: [Option<&'a Store>; 2],
    pub covariates: Option<&'a Store>,
    pub entries: &'a Entries,
    pub job: &'a Job,
}

impl Input<'_> {
    pub fn count(&self, side: usize) -> usize {
        [self.entries.row_count(), self.entries.column_count][side]
    }

    /// A quick hash of the stores and of the entries' shape.
    pub fn outline(&self) -> u64 {
        let stores =
            self.stores.into_iter().chain([self.covariates]).flatten().map(Store::fingerprint);
        let sizes = [self.count(ROWS), self.count(COLUMNS), self.entries.values.len()];
        stores.chain(sizes.map(|size| size as u64)).fold(0, |hash, word| mix(hash ^ word))
    }

    pub fn entries_of(&self, row: usize) -> Range<usize> {
        let entries = self.entries.offsets[row] as usize..self.entries.offsets[row + 1] as usize;
        pace(8 + 12 * entries.len());
        entries
    }

    /// Calls `visit` with the position and name of each row or column.
    pub fn for_each_name(
        &self,
        side: usize,
        visit: &mut dyn FnMut(usize, &str) -> Result<()>,
    ) -> Result<()> {
        match (self.stores[side], [&self.entries.row_names, &self.entries.column_names][side]) {
            (Some(store), _) => store.for_each_row(visit),
            (None, names) => names
                .iter()
                .flat_map(|names| names.iter())
                .enumerate()
                .try_for_each(|(at, name)| visit(at, name)),
        }
    }

    /// Calls `visit` with the column, value and weight of each of a row's entries. With
    /// `unlisted`, every column comes once: as its first entry, or without a value.
    pub fn for_each_entry(
        &self,
        row: usize,
        unlisted: bool,
        mut visit: impl FnMut(u32, Option<f32>, f32) -> Result<()>,
    ) -> Result<()> {
        let (entries, mut next) = (self.entries, 0);
        for entry in self.entries_of(row) {
            let column = entries.columns[entry];
            if unlisted {
                (next..column).try_for_each(|column| visit(column, None, 1.0))?;
                if std::mem::replace(&mut next, column + 1) > column {
                    continue;
                }
            }
            visit(
                column,
                Some(entries.values[entry]),
                entries.weights.as_ref().map_or(1.0, |weights| weights[entry]),
            )?;
        }
        (next..if unlisted { entries.column_count as u32 } else { 0 })
            .try_for_each(|column| visit(column, None, 1.0))
    }

    pub fn in_use(&self, missing_zero: bool) -> Result<[Array<u8>; 2]> {
        let mut rows = Array::collect(
            (0..self.count(ROWS)).map(|row| u8::from(!self.entries_of(row).is_empty())),
        )?;
        let mut columns = Array::<u8>::zeroed(self.count(COLUMNS))?;
        columns.scatter(self.entries.columns.paced().map(|&column| column as usize), |_, used| {
            *used = 1
        });
        if missing_zero {
            let bare = rows.iter().filter(|&&used| used == 0).count();
            if bare > 0 {
                self.job.note(format!(
                    "{bare} row(s) have no listed entry, and count as zero in every column"
                ));
            }
            rows.fill(1);
            columns.fill(1);
        }
        Ok([rows, columns])
    }

    /// This rank's rows, and the blocks of X that hold them.
    pub fn share(&self) -> Result<(Range<usize>, Range<usize>)> {
        let cluster = self.job.cluster();
        let Some(matrix) = self.stores[ROWS].map(Store::matrix) else {
            let cut = |ranks: usize| self.count(ROWS) * ranks / cluster.size();
            return Ok((cut(cluster.rank())..cut(cluster.rank() + 1), 0..0));
        };
        let blocks = matrix.share(cluster)?;
        Ok((matrix.rows_of(blocks.clone()), blocks))
    }
}
