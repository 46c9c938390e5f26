//! A file of typed columns as its writer saw it: the index first, and the partitions last.

use std::path::PathBuf;
use std::sync::Arc;

use arrow_array::{ArrayRef, Int64Array, StringArray};
use arrow_schema::DataType;
use serde_json::Value as Json;

use super::Container;
use super::lists::{Lists, Nested};
use super::scalars::Scalars;
use crate::error::{Error, ErrorKind, Result};
use crate::input::formats::files::InputFile;
use crate::input::values::cell::quoted;
use crate::stream::budget::MIB;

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

pub(crate) struct Frame {
    pub path: PathBuf,
    pub container: Box<dyn Container>,
    pub names: Vec<String>,
    columns: Vec<Column>,
}

/// Some consecutive rows of the columns that were asked for.
pub(crate) struct Chunk<'a> {
    pub frame: &'a Frame,
    /// For each column that was asked for, its place in `arrays` and `scalars`.
    places: &'a [u32],
    arrays: Vec<ArrayRef>,
    scalars: Vec<Result<Scalars>>,
    /// The rows of the file before this chunk.
    pub start: u64,
    pub len: usize,
}

impl Frame {
    pub fn new(container: Box<dyn Container>, file: &InputFile) -> Result<Self> {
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
        Ok(Self { path: file.path.clone(), container, names, columns })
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

    pub fn has_fixed_lists(&self, column: usize) -> Result<bool> {
        self.field(column).map_or(Ok(false), |field| self.container.has_fixed_lists(field))
    }

    pub fn add_constant(&mut self, name: &str, value: String) {
        self.names.push(name.to_owned());
        self.columns.push(Column::Partition(Some(value)));
    }

    /// Visits some columns of one part for as long as `visit` returns true.
    pub fn scan(
        &self,
        part: usize,
        columns: &[usize],
        visit: &mut dyn FnMut(&Chunk<'_>) -> Result<bool>,
    ) -> Result<()> {
        let mut places = vec![0; self.columns.len()];
        columns.iter().zip(0..).for_each(|(&column, place)| places[column] = place);
        let mut fields: Vec<_> = columns.iter().filter_map(|&column| self.field(column)).collect();
        fields.sort_unstable();
        fields.dedup();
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
            let arrays: Vec<_> = columns.iter().map(array).collect();
            let scalars = arrays.iter().map(Scalars::new).collect();
            let chunk = Chunk { frame: self, places: &places, arrays, scalars, start, len };
            start += len as u64;
            visit(&chunk)
        })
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
        &self.arrays[self.places[column] as usize]
    }

    /// The cells of a column, if they are numbers or text.
    #[inline]
    pub fn readable(&self, column: usize) -> Option<&Scalars> {
        self.scalars[self.places[column] as usize].as_ref().ok()
    }

    #[inline]
    pub fn scalars(&self, column: usize) -> Result<&Scalars> {
        let scalars = self.scalars[self.places[column] as usize].as_ref();
        scalars.map_err(|error| self.in_column(column, error.clone()))
    }

    pub fn lists(&self, nested: &Nested) -> Result<Lists> {
        let values = nested.values.map(|values| self.array(values));
        Lists::new(nested, self.array(nested.cells), values)
            .map_err(|error| self.in_column(nested.cells, error))
    }

    /// The names of the rows: those in `column`, or else their numbers after `first`.
    pub fn row_names(&self, column: Option<usize>, first: u64) -> Result<Scalars> {
        match column {
            Some(column) => self.scalars(column).cloned(),
            None => Scalars::new(&counted(first as i64, 1, self.start, self.len)),
        }
    }

    pub fn in_column(&self, column: usize, error: Error) -> Error {
        error.at(format!("column {}", quoted(&self.frame.names[column])))
    }
}
