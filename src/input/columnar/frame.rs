//! A file of typed columns as its writer saw it: the index first, and the partitions last.

use std::cell::RefCell;
use std::collections::{HashMap, HashSet};
use std::path::PathBuf;
use std::sync::Arc;

use arrow_array::{ArrayRef, Int64Array, StringArray};
use arrow_schema::DataType;
use serde_json::Value as Json;

use super::Container;
use super::lists::List;
use super::scalars::{Scalars, plain_type};
use crate::error::{Error, ErrorKind, Result};
use crate::input::Place;
use crate::input::cell::quoted;
use crate::input::files::InputFile;
use crate::input::shape::{Body, VisitCell};
use crate::job::Job;
use crate::stream::NameIndex;
use crate::stream::budget::MIB;

const SAMPLE_ROWS: usize = 500;
/// The columns of a wide table are read in groups that take about this much memory.
const GROUP_BYTES: usize = 8 * MIB;
const GROUP_COLUMNS: usize = 512;

enum Column {
    Stored(usize, DataType),
    /// pandas keeps an index of evenly spaced numbers in the footer alone.
    Counted {
        start: i64,
        step: i64,
    },
    Partition(Option<String>),
}

pub(super) struct Frame {
    pub path: PathBuf,
    pub container: Box<dyn Container>,
    pub names: Vec<String>,
    columns: Vec<Column>,
    /// The number of the first row, if rows have no names.
    first_row: u64,
}

/// Some consecutive rows of the columns that were asked for.
pub(super) struct Chunk<'a> {
    frame: &'a Frame,
    columns: &'a [usize],
    arrays: Vec<ArrayRef>,
    /// The rows of the file before this chunk.
    start: u64,
    pub len: usize,
}

impl Frame {
    pub fn new(container: Box<dyn Container>, file: &InputFile, first_row: u64) -> Result<Self> {
        let (schema, rows) = (container.schema()?, container.starts().last().copied());
        let pandas = container.property("pandas")?.and_then(|text| text.parse::<Json>().ok());
        let index = pandas.as_ref().and_then(|pandas| pandas["index_columns"].as_array());
        let index = index.map_or(&[][..], Vec::as_slice);
        let mut columns: Vec<_> = (schema.fields().iter().enumerate())
            .map(|(at, field)| {
                (field.name().clone(), Column::Stored(at, field.data_type().clone()))
            })
            .collect();
        columns.sort_by_key(|(name, _)| index.iter().position(|c| c == name).unwrap_or(usize::MAX));
        columns.splice(..0, index.first().and_then(|range| counted_index(range, rows?)));
        for (key, value) in &file.partitions {
            if columns.iter().all(|(name, _)| name != key) {
                columns.push((key.clone(), Column::Partition(value.clone())));
            }
        }
        let (names, columns) = columns.into_iter().unzip();
        Ok(Self { path: file.path.clone(), container, names, columns, first_row })
    }

    pub fn parts(&self) -> usize {
        self.container.starts().len() - 1
    }

    pub fn rows(&self) -> u64 {
        self.container.starts()[self.parts()]
    }

    /// How many columns are not partitions.
    pub fn own(&self) -> usize {
        self.columns.iter().filter(|column| !matches!(column, Column::Partition(_))).count()
    }

    pub fn kind(&self, column: usize) -> &DataType {
        match &self.columns[column] {
            Column::Stored(_, kind) => kind,
            Column::Counted { .. } => &DataType::Int64,
            Column::Partition(_) => &DataType::Utf8,
        }
    }

    pub fn locate(&self, error: Error) -> Error {
        if error.kind() == ErrorKind::Input { error.in_file(&self.path) } else { error }
    }

    /// Cuts many columns into groups that can be open together.
    pub fn groups<'a>(&self, part: usize, columns: &'a [usize]) -> Result<Vec<&'a [usize]>> {
        let (bytes, mut open) = (self.container.open_bytes(part)?, 0);
        let is_last = |&column: &usize| {
            let size = self.field(column).map_or(0, |field| bytes[field]);
            open += size.max(GROUP_BYTES / GROUP_COLUMNS);
            open >= GROUP_BYTES && std::mem::take(&mut open) > 0
        };
        Ok(columns.split_inclusive(is_last).collect())
    }

    fn field(&self, column: usize) -> Option<usize> {
        match self.columns[column] {
            Column::Stored(field, _) => Some(field),
            _ => None,
        }
    }

    pub fn for_each_chunk(
        &self,
        part: usize,
        columns: impl IntoIterator<Item = usize>,
        mut visit: impl FnMut(&Chunk<'_>) -> Result<()>,
    ) -> Result<()> {
        self.scan(part, columns.into_iter().collect(), &mut |chunk| visit(chunk).map(|()| true))
    }

    fn scan(
        &self,
        part: usize,
        mut columns: Vec<usize>,
        visit: &mut dyn FnMut(&Chunk<'_>) -> Result<bool>,
    ) -> Result<()> {
        columns.sort_unstable();
        let mut fields: Vec<_> = columns.iter().filter_map(|&column| self.field(column)).collect();
        fields.sort_unstable();
        if fields.is_empty() {
            fields.push(0);
        }
        let mut start = self.container.starts()[part];
        self.container.read(part, &fields, &mut |batch| {
            let len = batch.num_rows();
            let array = |&column: &usize| match &self.columns[column] {
                Column::Stored(field, _) => {
                    Arc::clone(batch.column(fields.partition_point(|other| other < field)))
                }
                &Column::Counted { start: first, step } => counted(first, step, start, len),
                Column::Partition(value) => {
                    Arc::new(StringArray::from(vec![value.as_deref(); len]))
                }
            };
            let arrays = columns.iter().map(array).collect();
            let chunk = Chunk { frame: self, columns: &columns, arrays, start, len };
            start += len as u64;
            visit(&chunk)
        })
    }

    /// Visits the first chunks of a column, up to some hundreds of rows.
    fn head(&self, column: usize, mut visit: impl FnMut(&Chunk<'_>) -> Result<()>) -> Result<()> {
        let wanted = |part: &usize| self.container.starts()[*part] < SAMPLE_ROWS as u64;
        (0..self.parts()).take_while(wanted).try_for_each(|part| {
            self.scan(part, vec![column], &mut |chunk| {
                visit(chunk).map(|()| chunk.start as usize + chunk.len < SAMPLE_ROWS)
            })
        })
    }

    /// Whether lists of whole numbers are values and not indices: of one length, with repeats.
    pub fn lists_look_dense(&self, column: usize) -> Result<bool> {
        let (mut lengths, mut repeats, mut buffer) = (HashSet::new(), false, String::new());
        self.head(column, |chunk| {
            let Ok(list) = List::new(chunk.array(column)) else { return Ok(()) };
            let sampled = chunk.len.min(SAMPLE_ROWS.saturating_sub(chunk.start as usize));
            for cells in (0..sampled).filter_map(|row| list.range(row)) {
                lengths.insert(cells.len());
                let mut seen = HashSet::new();
                let mut numbers =
                    cells.filter_map(|at| list.items.name(at, &mut buffer)?.parse().ok());
                repeats |= numbers.any(|number: i64| !seen.insert(number));
            }
            Ok(())
        })?;
        Ok(repeats && lengths.len() == 1)
    }
}

/// A range index as a column, unless it only numbers the rows from 0.
fn counted_index(range: &Json, rows: u64) -> Option<(String, Column)> {
    let [start, stop, step] = ["start", "stop", "step"].map(|key| range[key].as_i64());
    let (start, step, name) = (start?, step.filter(|&step| step != 0)?, range["name"].as_str());
    let length = stop?.abs_diff(start).div_ceil(step.unsigned_abs());
    (length == rows && (name.is_some() || (start, step) != (0, 1)))
        .then(|| (name.unwrap_or("__index_level_0__").to_owned(), Column::Counted { start, step }))
}

fn counted(first: i64, step: i64, skipped: u64, len: usize) -> ArrayRef {
    let places = skipped as i64..skipped as i64 + len as i64;
    let numbers = places.map(|place| first.wrapping_add(step.wrapping_mul(place)));
    Arc::new(Int64Array::from_iter_values(numbers))
}

impl Chunk<'_> {
    pub fn array(&self, column: usize) -> &ArrayRef {
        &self.arrays[self.columns.partition_point(|&other| other < column)]
    }

    pub fn scalars(&self, column: usize) -> Result<Scalars> {
        Scalars::new(self.array(column)).map_err(|error| self.in_column(column, error))
    }

    /// The names of the rows: those in `column`, or else their numbers.
    pub fn row_names(&self, column: Option<usize>) -> Result<Scalars> {
        match column {
            Some(column) => self.scalars(column),
            None => Scalars::new(&counted(self.frame.first_row as i64, 1, self.start, self.len)),
        }
    }

    pub fn place(&self, row: usize) -> Place {
        Place::Row(self.start + row as u64 + 1)
    }

    pub fn in_column(&self, column: usize, error: Error) -> Error {
        error.at(format!("column {}", quoted(&self.frame.names[column])))
    }

    pub fn in_cell(&self, row: usize, column: usize, error: Error) -> Error {
        self.place(row).in_column(&self.frame.names[column], error)
    }
}

pub(super) struct FrameBody<'a> {
    frame: &'a Frame,
    job: &'a Job,
    samples: RefCell<HashMap<usize, Vec<String>>>,
}

impl<'a> FrameBody<'a> {
    pub fn new(frame: &'a Frame, job: &'a Job) -> Self {
        Self { frame, job, samples: RefCell::default() }
    }

    fn read_sample(&self, column: usize) -> Result<Vec<String>> {
        let (mut sample, mut buffer) = (Vec::new(), String::new());
        if plain_type(self.frame.kind(column)).is_some() {
            self.frame.head(column, |chunk| {
                let cells = chunk.scalars(column)?;
                for row in 0..chunk.len.min(SAMPLE_ROWS - sample.len()) {
                    sample.push(cells.name(row, &mut buffer).unwrap_or_default().to_owned());
                }
                Ok(())
            })?;
        } else if self.frame.kind(column).is_temporal() {
            // Times are never read, so any date shows what the column is.
            sample.push("1970-01-01".to_owned());
        }
        Ok(sample)
    }
}

impl Body for FrameBody<'_> {
    fn sample(&self, column: usize) -> Vec<String> {
        let mut samples = self.samples.borrow_mut();
        // A column that cannot be read is reported when it is read in earnest.
        samples
            .entry(column)
            .or_insert_with(|| self.read_sample(column).unwrap_or_default())
            .clone()
    }

    fn is_numeric(&self, column: usize) -> bool {
        plain_type(self.frame.kind(column)).is_some_and(|kind| kind != DataType::Utf8)
    }

    fn scan(&self, columns: &[usize], lines: usize, visit: &mut VisitCell<'_>) -> Result<()> {
        let (frame, mut buffer) = (self.frame, String::new());
        let parts =
            (0..frame.parts()).take_while(|&part| frame.container.starts()[part] < lines as u64);
        for (place, &column) in columns.iter().enumerate() {
            let is_readable = plain_type(frame.kind(column)).is_some();
            let mut look = |chunk: &Chunk<'_>| {
                self.job.check()?;
                let cells = is_readable.then(|| chunk.scalars(column)).transpose()?;
                let left = lines.saturating_sub(chunk.start as usize);
                for row in 0..chunk.len.min(left) {
                    visit(place, cells.as_ref().map_or("", |cells| cells.text(row, &mut buffer)))?;
                }
                Ok(chunk.len < left)
            };
            for part in parts.clone() {
                frame.scan(part, vec![column], &mut look).map_err(|error| frame.locate(error))?;
            }
        }
        Ok(())
    }

    fn repeats(&self, column: usize) -> Result<bool> {
        let (mut seen, mut repeats, mut buffer) = (NameIndex::default(), false, String::new());
        for part in 0..self.frame.parts() {
            let mut look = |chunk: &Chunk<'_>| {
                self.job.check()?;
                let names = chunk.scalars(column)?;
                for row in 0..chunk.len {
                    if let Some(name) = names.name(row, &mut buffer) {
                        repeats |= seen.names().len() > seen.intern(name)? as usize;
                    }
                }
                Ok(!repeats)
            };
            self.frame.scan(part, vec![column], &mut look).map_err(|e| self.frame.locate(e))?;
            if repeats {
                break;
            }
        }
        Ok(repeats)
    }
}
