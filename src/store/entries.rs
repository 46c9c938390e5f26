//! The observed entries, matched by name to the rows of X and of Y.

mod doubtful;
mod join;
mod labels;
mod measurements;
mod mismatch;
mod side;
#[cfg(test)]
mod tests;
mod units;

use std::path::Path;

use super::Store;
use crate::error::{Error, Result};
pub(crate) use crate::input::Classes;
use crate::input::{
    self, Ask, Assay, Entry, EntryFiles, EntryOptions, Memory, Place, Purpose, Value,
};
use crate::job::Job;
use crate::stream::{Array, Names};
use join::Join;

/// Observed entries in CSR form, ordered by row, column, value and weight.
/// Copies of a pair are separate entries.
pub struct Entries {
    /// Where each row's entries start, and the end. With X, there is a row for each of its rows.
    pub(crate) offsets: Array<u64>,
    /// With Y, these are positions among its rows.
    pub(crate) columns: Array<u32>,
    pub(crate) column_count: usize,
    /// Numbers as they were written; words as 1 for the positive class and 0 for the other.
    pub(crate) values: Array<f32>,
    /// With censored values or dilutions, the lower and upper bound of each entry on the fitted
    /// scale. An open end is infinite, and `values` holds a finite stand-in.
    pub(crate) intervals: Option<Array<[f32; 2]>>,
    /// The scale of `values`, unless they are plain numbers or classes.
    pub(crate) assay: Option<Assay>,
    /// Absent when every weight is 1.
    pub(crate) weights: Option<Array<f32>>,
    /// Set when the labels have two values, or one that is a known class such as `R` or `1`.
    /// With it comes the value in `values` that stands for the positive class.
    pub(crate) classes: Option<(Classes, f32)>,
    /// The input listed pairs and no values, so every value is 1.
    pub(crate) positives_only: bool,
    /// The names of the rows, when there is no X to hold them.
    pub(crate) row_names: Option<Names>,
    /// The names of the columns, when there is no Y to hold them.
    pub(crate) column_names: Option<Names>,
    /// How they were read, for a model to keep.
    pub(crate) memory: Memory,
}

impl Entries {
    /// Reads a long or wide table, a matrix or a folder of parts, and matches its names to the rows
    /// of `x` and `y`. A side without features takes its names from the entries.
    ///
    /// Entries whose row or column the features lack are left out and counted. It is an error if
    /// none is left.
    pub fn open(
        path: impl AsRef<Path>,
        x: Option<&Store>,
        y: Option<&Store>,
        options: &EntryOptions,
        job: &Job,
    ) -> Result<Self> {
        Self::read(path.as_ref(), Purpose::Entries, [x, y], options, job)
    }

    /// Like [`Entries::open`], for the labels in a file of features. A `label` column gives one
    /// column of entries with that name, and lists of labels give a column for each.
    pub fn from_labels(
        path: impl AsRef<Path>,
        x: Option<&Store>,
        y: Option<&Store>,
        options: &EntryOptions,
        job: &Job,
    ) -> Result<Self> {
        let path = path.as_ref();
        if Store::is_store(path) || input::holds_mutations(path, &options.table)? {
            return Err(Error::usage("there are no entries: this input holds no labels")
                .in_file(path)
                .advise("give the observed entries with --entries"));
        }
        Self::read(path, Purpose::Labels, [x, y], options, job)
    }

    /// Like [`Entries::open`], for (row, column, value, weight) in memory. NaN is unobserved.
    pub fn from_triples<R: AsRef<str>, C: AsRef<str>>(
        triples: impl IntoIterator<Item = (R, C, f32, f32)>,
        x: Option<&Store>,
        y: Option<&Store>,
        options: &EntryOptions,
        job: &Job,
    ) -> Result<Self> {
        let entries = triples
            .into_iter()
            .map(|(row, column, value, weight)| (row, column, Ok(Value::of_number(value)), weight));
        Self::collect(entries, [x, y], options, job)
    }

    /// Like [`Entries::from_triples`], for values that are text, read as a table's cells are.
    pub fn from_words<'a, R: AsRef<str>, C: AsRef<str>>(
        triples: impl IntoIterator<Item = (R, C, &'a str, f32)>,
        x: Option<&Store>,
        y: Option<&Store>,
        options: &EntryOptions,
        job: &Job,
    ) -> Result<Self> {
        let entries = triples
            .into_iter()
            .map(|(row, column, word, weight)| (row, column, Value::of_label(word), weight));
        Self::collect(entries, [x, y], options, job)
    }

    fn collect<'a, R: AsRef<str>, C: AsRef<str>>(
        entries: impl Iterator<Item = (R, C, Result<Value<'a>>, f32)>,
        stores: [Option<&Store>; 2],
        options: &EntryOptions,
        job: &Job,
    ) -> Result<Self> {
        let mut join = Join::new(stores, options, false)?;
        for ((row, column, value, weight), number) in entries.zip(1..) {
            job.check()?;
            let (file, place) = (Path::new("entries"), Place::Row(number));
            let value = value.map_err(|error| place.locate(file, error))?;
            let entry =
                Entry { weight, ..Entry::new(row.as_ref(), column.as_ref(), value, file, place) };
            join.push(entry).map_err(|error| entry.locate(error))?;
        }
        join.finish(None, None, job)
    }

    fn read(
        path: &Path,
        purpose: Purpose,
        stores: [Option<&Store>; 2],
        options: &EntryOptions,
        job: &Job,
    ) -> Result<Self> {
        let mut join = Join::new(stores, options, purpose == Purpose::Labels)?;
        let known = options.classes.as_ref().map(|classes| classes.positive.as_str());
        let mut ask = Ask {
            positive: options.positive.as_deref().or(known),
            readings: &options.trained.readings,
            has_label_lists: options.trained.has_lists,
            ..Ask::new(purpose, &options.table, job)
        };
        // Labels have the rows of X, however those were read.
        let is_labels = purpose == Purpose::Labels;
        if let Some(x) = stores[0].filter(|_| is_labels) {
            ask.readings = &x.manifest.read_options.encoding.readings;
        }
        let files = EntryFiles::open(
            path,
            Ask { known: if is_labels { [None; 2] } else { join.known() }, ..ask },
        )?;
        files.for_each(ask, &mut |entry| join.push(entry))?;
        let mut entries = join.finish(Some(path), files.row_key(), job)?;
        entries.memory.readings = if is_labels { Vec::new() } else { files.readings() };
        Ok(entries)
    }

    /// The entries whose row and column are `wanted`, among the same rows and columns.
    pub(crate) fn select(&self, wanted: impl Fn(usize, u32) -> bool) -> Result<Self> {
        let (mut offsets, mut kept) = (Array::from_slice(&[0])?, Array::new());
        for (row, span) in self.offsets.windows(2).enumerate() {
            let span = span[0] as usize..span[1] as usize;
            for (entry, &column) in span.clone().zip(self.columns.read(span)) {
                if wanted(row, column) {
                    kept.push(entry)?;
                }
            }
            offsets.push(kept.len() as u64)?;
        }
        fn pick<T: bytemuck::Pod>(all: &Array<T>, kept: &Array<usize>) -> Result<Array<T>> {
            Array::collect(kept.paced_beside(0, 64).map(|&entry| all[entry]))
        }
        let copy =
            |names: &Option<Names>| names.as_ref().map(|it| Names::collect(it.iter())).transpose();
        Ok(Self {
            offsets,
            columns: pick(&self.columns, &kept)?,
            values: pick(&self.values, &kept)?,
            intervals: self.intervals.as_ref().map(|all| pick(all, &kept)).transpose()?,
            weights: self.weights.as_ref().map(|all| pick(all, &kept)).transpose()?,
            assay: self.assay.clone(),
            classes: self.classes.clone(),
            row_names: copy(&self.row_names)?,
            column_names: copy(&self.column_names)?,
            memory: self.memory.clone(),
            ..*self
        })
    }

    pub(crate) fn lists(&self, row: usize, column: u32) -> bool {
        let span = self.offsets[row] as usize..self.offsets[row + 1] as usize;
        self.columns.pace_jump();
        self.columns[span].binary_search(&column).is_ok()
    }

    pub(crate) fn has_row(&self, row: usize) -> bool {
        self.offsets.get(row..row + 2).is_some_and(|ends| ends[0] < ends[1])
    }

    /// Those of the rows (0) or of the columns (1), if that side has no features.
    pub(crate) fn names(&self, side: usize) -> Option<&Names> {
        [&self.row_names, &self.column_names][side].as_ref()
    }

    pub(crate) fn row_count(&self) -> usize {
        self.offsets.len() - 1
    }
}

impl std::fmt::Debug for Entries {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{} entries", self.values.len())
    }
}
