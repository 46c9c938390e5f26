//! Entries as files give them, before they are matched to any features.

use std::cell::Cell;
use std::fmt::{self, Display};
use std::path::Path;

use super::cell::{Numbers, is_dash, is_missing, quoted};
use super::cells::Tally;
use super::censored::split_sign;
use super::request::{Ask, Request};
use super::{EntryOptions, Measurement, Purpose, Sign, files, format};
use crate::error::{Error, ErrorKind, Result};
use crate::job::Job;

/// A place in a file. Lines and rows count from 1.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Place {
    Line(u64),
    Row(u64),
    /// As NumPy indexes it.
    Cell(u32, u32),
    /// It was not kept.
    Unknown,
}

impl Place {
    /// Adds the file and this place to an error, if the input is what it is about.
    pub fn locate(self, file: &Path, error: Error) -> Error {
        if error.kind() == ErrorKind::Input { error.at(self).in_file(file) } else { error }
    }

    /// Like `locate`, for one cell.
    pub(super) fn in_column(self, name: &str, error: Error) -> Error {
        error.at(format!("{self}, column {}", quoted(name)))
    }
}

impl Display for Place {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Line(number) => write!(f, "line {number}"),
            Self::Row(number) => write!(f, "row {number}"),
            Self::Cell(row, column) => write!(f, "cell [{row}, {column}]"),
            Self::Unknown => f.write_str("an entry"),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Value<'a> {
    Number(f32),
    Word(&'a str),
    /// A cell such as `<=0.25`, and what it says.
    Measured(&'a str, Measurement),
    /// The negative class beside `+`, and otherwise missing.
    Dash,
    /// A cell such as `NA`, or an empty one in a long table.
    Missing,
    /// The file lists pairs and has no values.
    Listed,
}

impl<'a> Value<'a> {
    pub fn of_number(number: f32) -> Self {
        if number.is_nan() { Self::Missing } else { Self::Number(number) }
    }

    /// A label that is text in memory, where the decimal mark is a point.
    pub fn of_label(label: &'a str) -> Result<Self> {
        Self::of_text(label.trim(), Numbers::Given(super::Decimal::Point))
    }

    pub(super) fn of_text(cell: &'a str, numbers: Numbers) -> Result<Self> {
        Ok(match numbers.parse(cell)? {
            Some(number) => Self::of_number(number),
            None if is_dash(cell) => Self::Dash,
            None if is_missing(cell) => Self::Missing,
            None if cell.starts_with(char::is_alphabetic) => Self::Word(cell),
            None => match Measurement::parse(cell, numbers)? {
                Some(measurement) => Self::Measured(cell, measurement),
                None => Self::Word(cell),
            },
        })
    }

    /// The value with a sign that has a cell of its own, unless it has one already.
    pub(super) fn with_sign(self, cell: &'a str) -> Self {
        match (self, split_sign(cell).0) {
            (_, Sign::Equal) => self,
            (Self::Number(number), sign) => {
                Self::Measured(cell, Measurement { sign, number, partner: None, unit: None })
            }
            (Self::Measured(text, own), sign) if own.sign == Sign::Equal => {
                Self::Measured(text, Measurement { sign, ..own })
            }
            _ => self,
        }
    }

    /// Whether the value is written as one of `spellings`.
    pub fn is_among(self, spellings: &[String]) -> bool {
        spellings.iter().map(|spelling| spelling.trim()).any(|spelling| match self {
            Self::Number(number) => spelling.parse() == Ok(number),
            Self::Word(text) | Self::Measured(text, _) => text.eq_ignore_ascii_case(spelling),
            Self::Dash => is_dash(spelling),
            Self::Missing | Self::Listed => false,
        })
    }

    /// The weight that this cell gives an entry with the value `entry`.
    pub(super) fn as_weight(self, entry: Value<'_>) -> Result<f32> {
        match self {
            Self::Number(weight) => Ok(weight),
            _ if matches!(entry, Value::Missing | Value::Dash) => Ok(1.0),
            Self::Word(word) | Self::Measured(word, _) => {
                Err(Error::input(format!("{} is not a weight", quoted(word))))
            }
            _ => Err(Error::input("the weight is missing").advise("give every entry a weight")),
        }
    }
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Entry<'a> {
    pub row: &'a str,
    pub column: &'a str,
    pub value: Value<'a>,
    pub weight: f32,
    pub file: &'a Path,
    pub place: Place,
}

impl Entry<'_> {
    pub fn locate(&self, error: Error) -> Error {
        self.place.locate(self.file, error)
    }

    /// Like `locate`, with the entry's column.
    pub fn locate_cell(&self, error: Error) -> Error {
        self.locate(self.place.in_column(self.column, error))
    }
}

pub(super) type Visit<'a> = dyn FnMut(Entry<'_>) -> Result<()> + 'a;

/// The name of the one column of entries that the labels in a file of features make.
pub(super) const LABEL_COLUMN: &str = "label";

pub(super) fn no_labels(file: &Path) -> Error {
    Error::usage("there are no entries: the file has no column called \"label\"")
        .in_file(file)
        .advise("give the observed entries with --entries, or name the labels with --x-label-key")
}

/// Streams the entries of a file or folder in its own order.
/// Returns the name of the column that named the rows, if there was one.
pub(crate) fn for_each_entry(
    path: &Path,
    ask: Ask<'_>,
    job: &Job,
    visit: &mut Visit<'_>,
) -> Result<Option<String>> {
    let files = files::data_files(files::expand(&[path.to_owned()])?, job)?;
    let mut request = Request::new(ask, job);
    let Ask { purpose, options, .. } = ask;
    // Names to keep that are not in a header are those of the matrix's columns.
    let (filters, mut found) = (Cell::new(false), vec![false; options.keep.len()]);
    let (tally, mut first_row, mut count) = (Tally::default(), 0, 0u16);
    let mut checked = |mut entry: Entry<'_>| {
        count = count.wrapping_add(1);
        if count == 0 {
            job.check()?;
        }
        if options.transpose && purpose.is_entries() {
            std::mem::swap(&mut entry.row, &mut entry.column);
        }
        if filters.get() {
            let is_it = |name: &String| name.eq_ignore_ascii_case(entry.column);
            let Some(kept) = options.keep.iter().position(is_it) else { return Ok(()) };
            found[kept] = true;
        }
        visit(entry).map_err(|error| entry.locate(error))
    };
    for (number, file) in files.iter().enumerate() {
        let reader = format::open(file, first_row, &mut request)?;
        filters.set(purpose.is_entries() && !options.keep.is_empty() && !request.keeps_by_header());
        reader.entries(purpose, &tally, &mut checked)?;
        if number + 1 < files.len() {
            first_row += reader.numbered_rows()?;
        }
    }
    if let Some(absent) = found.iter().position(|&found| !found && filters.get()) {
        let cause = format!("there is no column {}", quoted(&options.keep[absent]));
        return Err(Error::input(cause)
            .in_file(path)
            .advise(format!("correct {}", ask.flag("keep"))));
    }
    if purpose != Purpose::Labels {
        tally.report(&path.display().to_string(), job);
    }
    Ok(request.row_key())
}

/// Calls `visit` with the row and column of each pair that a file lists, in the file's order.
pub(crate) fn for_each_pair(
    path: &Path,
    options: &EntryOptions,
    job: &Job,
    visit: &mut dyn FnMut(&str, &str) -> Result<()>,
) -> Result<()> {
    let visit = &mut |entry: Entry<'_>| visit(entry.row, entry.column);
    for_each_entry(path, Ask::new(Purpose::Pairs, &options.table), job, visit).map(drop)
}
