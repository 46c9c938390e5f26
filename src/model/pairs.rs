//! Lists of pairs and of names, and their places among the rows and columns that are scored.

use std::path::Path;

use super::vectors::{ABSENT, Axis, Vectors, positions_among};
use super::vocabulary::quote_some;
use crate::error::{Error, Result};
use crate::input::{EntryOptions, for_each_pair, read_names};
use crate::job::Job;
use crate::stream::{Array, NameIndex, Names, Sorter};

/// Pairs of a row and a column to score, by name and in order.
#[derive(Debug, Default)]
pub struct Pairs {
    pub(super) rows: NameIndex,
    pub(super) columns: NameIndex,
    list: Array<[u32; 2]>,
}

impl Pairs {
    /// Reads the pairs that a table lists. Its values, if it has any, are ignored.
    pub fn open(path: impl AsRef<Path>, options: &EntryOptions, job: &Job) -> Result<Self> {
        let mut pairs = Self::default();
        for_each_pair(path.as_ref(), options, job, &mut |row, column| pairs.push(row, column))?;
        if pairs.list.is_empty() {
            return Err(Error::input("the file lists no pairs").in_file(path.as_ref()));
        }
        Ok(pairs)
    }

    /// Adds a pair at the end.
    pub fn push(&mut self, row: &str, column: &str) -> Result<()> {
        self.list.push([self.rows.intern(row)?, self.columns.intern(column)?])
    }
}

/// The names of some rows or columns, in order and each once.
#[derive(Debug, Default)]
pub struct NameList(pub(super) NameIndex);

impl NameList {
    /// Reads a list with one name a line, or takes the rows or columns of a long table.
    pub fn open(path: impl AsRef<Path>, axis: Axis, job: &Job) -> Result<Self> {
        read_names(path.as_ref(), axis == Axis::Columns, job).map(Self)
    }

    /// Adds a name at the end, unless it is there.
    pub fn push(&mut self, name: &str) -> Result<()> {
        self.0.intern(name).map(drop)
    }
}

/// Pairs to leave out, as sorted positions among some rows and columns.
#[derive(Default)]
pub(super) struct Excluded(Array<[u32; 2]>);

impl Excluded {
    pub fn among(
        pairs: Option<&Pairs>,
        rows: &Vectors,
        columns: &Vectors,
        job: &Job,
    ) -> Result<Self> {
        let Some(pairs) = pairs else { return Ok(Self::default()) };
        let (rows, columns) = (
            positions_among(pairs.rows.names(), &rows.names)?,
            positions_among(pairs.columns.names(), &columns.names)?,
        );
        let (mut sorter, mut sorted) = (Sorter::new(), Array::new());
        job.run(|| {
            let found = pairs.list.paced().map(|&[row, column]| {
                [rows.look_up(row as usize), columns.look_up(column as usize)]
            });
            found.filter(|pair| !pair.contains(&ABSENT)).try_for_each(|pair| sorter.push(pair))?;
            sorter.drain(|pair| sorted.push(pair))
        })?;
        let text = format!(
            "{} of the {} pairs to exclude are among these rows and columns",
            sorted.len(),
            pairs.list.len()
        );
        if sorted.is_empty() {
            job.note(text)
        } else {
            job.log(text)
        }
        Ok(Self(sorted))
    }

    /// With the columns as rows.
    pub fn turned(&self) -> Result<Self> {
        Sorter::distinct(self.0.paced().map(|&[row, column]| [column, row])).map(Self)
    }

    /// Whether each column of `row` stays.
    pub fn spares(&self, row: usize) -> impl Fn(usize) -> bool {
        let pairs = self.0.run_of(row as u32, |pair| pair[0]);
        move |column| pairs.binary_search_by_key(&(column as u32), |pair| pair[1]).is_err()
    }
}

/// The place of each listed name among `known`, or [`ABSENT`]. Those that are lacking are counted.
pub(super) fn locate_names(
    listed: &Names,
    known: &Names,
    axis: Axis,
    job: &Job,
) -> Result<Array<u32>> {
    let ((noun, input, _), places) = (axis.words(), positions_among(listed, known)?);
    let lost = || listed.iter().zip(places.iter()).filter(|(_, place)| **place == ABSENT);
    let (count, examples) = (lost().count(), quote_some(lost().map(|(name, _)| name)));
    if count > 0 && count == listed.len() {
        let known = quote_some(known.iter());
        return Err(Error::input(format!(
            "none of the listed {noun} is in {input}: the pairs have {examples}, and {input} has {known}"
        ))
        .advise(format!("spell the {noun} in the same way in both")));
    } else if count > 0 {
        job.note(format!(
            "{count} of the listed {noun} are not in {input} ({examples}), so their pairs are left out"
        ));
    }
    Ok(places)
}

impl Pairs {
    /// Their places, given those of their rows and of their columns.
    pub(super) fn placed(&self, [rows, columns]: &[Array<u32>; 2]) -> Result<Array<[u32; 2]>> {
        Array::collect(
            self.list.paced().map(|&[row, column]| {
                [rows.look_up(row as usize), columns.look_up(column as usize)]
            }),
        )
    }
}
