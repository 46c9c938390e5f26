//! The stores and entries of a fit, and ways to walk them.

use std::ops::Range;

use xxhash_rust::xxh3::Xxh3;

use super::options::FitOptions;
use crate::error::{Error, Result};
use crate::job::Job;
use crate::objective::{COLUMNS, ROWS};
use crate::store::Store;
use crate::store::entries::Entries;
use crate::stream::Array;
use crate::stream::budget::MIB;

pub(super) struct Input<'a> {
    pub stores: [Option<&'a Store>; 2],
    pub covariates: Option<&'a Store>,
    pub entries: &'a Entries,
    /// The options that hold the user's tables about single names.
    pub tables: &'a FitOptions,
    pub job: &'a Job,
}

impl Input<'_> {
    pub fn count(&self, side: usize) -> usize {
        [self.entries.row_count(), self.entries.column_count][side]
    }

    /// How many entries there are, or with `unlisted` how many pairs.
    pub fn pairs(&self, unlisted: bool) -> usize {
        if unlisted { self.count(ROWS) * self.count(COLUMNS) } else { self.entries.values.len() }
    }

    pub fn refuse_mismatches(&self) -> Result<()> {
        for (side, names) in
            [&self.entries.row_names, &self.entries.column_names].into_iter().enumerate()
        {
            let count = self.stores[side]
                .map(|store| store.matrix().rows)
                .or(names.as_ref().map(|names| names.len()));
            if count != Some(self.count(side)) || self.stores[side].is_some() == names.is_some() {
                return Err(Error::usage("the entries were matched against other features")
                    .advise("open them with the X and Y of this fit"));
            }
        }
        if self.entries.values.is_empty() {
            Err(Error::input("there are no entries to fit"))
        } else {
            Ok(())
        }
    }

    /// A hash of everything that was read, and of `more`.
    pub fn hash(&self, more: &[&[f32]]) -> u64 {
        let fingerprints = self.all_stores().map(|store| store.map_or(0, Store::fingerprint));
        self.hash_with(fingerprints, more)
    }

    /// The same as earlier releases computed it.
    pub fn earlier_hash(&self, more: &[&[f32]]) -> Result<u64> {
        let [x, y, covariates] =
            self.all_stores().map(|store| store.map_or(Ok(0), Store::fingerprint_of_format_1));
        Ok(self.hash_with([x?, y?, covariates?], more))
    }

    fn all_stores(&self) -> [Option<&Store>; 3] {
        [self.stores[ROWS], self.stores[COLUMNS], self.covariates]
    }

    fn hash_with(&self, fingerprints: [u64; 3], more: &[&[f32]]) -> u64 {
        let (entries, mut hash) = (self.entries, Xxh3::new());
        for fingerprint in fingerprints {
            hash.update(&fingerprint.to_le_bytes());
        }
        let weights = entries.weights.as_deref().unwrap_or_default();
        let bounds = entries.intervals.as_deref().unwrap_or_default().as_flattened();
        let numbers = [&entries.values, weights, bounds]
            .into_iter()
            .chain(more.iter().copied())
            .map(bytemuck::cast_slice);
        let positions: [&[u8]; 2] =
            [bytemuck::cast_slice(&entries.offsets), bytemuck::cast_slice(&entries.columns)];
        for piece in positions.into_iter().chain(numbers).flat_map(|bytes| bytes.chunks(MIB)) {
            crate::stream::pace(piece.len());
            hash.update(piece);
        }
        for name in [&entries.row_names, &entries.column_names]
            .into_iter()
            .flatten()
            .flat_map(|names| names.iter())
        {
            hash.update(name.as_bytes());
            hash.update(&[0xff]);
        }
        hash.digest()
    }

    /// A row's entries, within the budget.
    pub fn entries_of(&self, row: usize) -> Range<usize> {
        let entries = self.entries.offsets[row] as usize..self.entries.offsets[row + 1] as usize;
        crate::stream::pace(8 + 20 * entries.len());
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

    /// How many columns are `wanted`, and some of their names.
    pub fn name_columns(&self, wanted: impl Fn(usize) -> bool) -> Result<(usize, String)> {
        let (count, mut names) =
            ((0..self.count(COLUMNS)).filter(|&column| wanted(column)).count(), Vec::new());
        if count > 0 {
            self.for_each_name(COLUMNS, &mut |column, name| {
                names.extend((names.len() <= NAMED && wanted(column)).then(|| name.to_owned()));
                Ok(())
            })?;
        }
        Ok((count, some_of(&names)))
    }

    /// Calls `visit` with the column, position and weight of each of a row's entries. With
    /// `unlisted`, every column comes once: as its first entry, or without a position.
    pub fn for_each_entry(
        &self,
        row: usize,
        unlisted: bool,
        mut visit: impl FnMut(u32, Option<usize>, f32) -> Result<()>,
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
                Some(entry),
                entries.weights.as_ref().map_or(1.0, |weights| weights[entry]),
            )?;
        }
        (next..if unlisted { entries.column_count as u32 } else { 0 })
            .try_for_each(|column| visit(column, None, 1.0))
    }

    /// Whether each row and column is trained on. On a side where they `are_zeros`, those without
    /// an entry are too.
    pub fn in_use(&self, are_zeros: [bool; 2]) -> Result<[Array<u8>; 2]> {
        let mut rows = Array::collect(
            (0..self.count(ROWS)).map(|row| u8::from(!self.entries_of(row).is_empty())),
        )?;
        let mut columns = Array::<u8>::zeroed(self.count(COLUMNS))?;
        columns.scatter(self.entries.columns.paced().map(|&column| column as usize), |_, used| {
            *used = 1
        });
        let [bare_rows, bare_columns] =
            [&rows, &columns].map(|all| all.iter().filter(|&&used| used == 0).count());
        if are_zeros[ROWS] && bare_rows > 0 {
            self.job.note(format!(
                "{bare_rows} row(s) have no listed entry, and count as zero in every column; pass --empty-rows-are-new if they are only unknown"
            ));
        }
        if are_zeros[ROWS] && !are_zeros[COLUMNS] && bare_columns > 0 {
            self.job.note(format!("{bare_columns} column(s) have no listed entry, so they are new, and their features alone score them"));
        }
        for (all, _) in [&mut rows, &mut columns].into_iter().zip(are_zeros).filter(|pair| pair.1) {
            all.fill(1);
        }
        Ok([rows, columns])
    }

    /// This rank's rows, and the blocks of X that hold them.
    pub fn local_rows(&self) -> Result<(Range<usize>, Range<usize>)> {
        let cluster = self.job.cluster();
        let Some(matrix) = self.stores[ROWS].map(Store::matrix) else {
            let cut = |ranks: usize| self.count(ROWS) * ranks / cluster.size();
            return Ok((cut(cluster.rank())..cut(cluster.rank() + 1), 0..0));
        };
        let blocks = matrix.share(cluster)?;
        Ok((matrix.rows_of(blocks.clone()), blocks))
    }
}

/// The most names that a note lists.
const NAMED: usize = 12;

pub(super) fn some_of(names: &[String]) -> String {
    names[..names.len().min(NAMED)].join(", ") + if names.len() > NAMED { " and more" } else { "" }
}
