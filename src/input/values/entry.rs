//! Entries as files give them, before they are matched to any features.

use std::fmt::{self, Display};
use std::path::Path;

use super::cell::{Numbers, is_dash, is_missing, quoted};
use super::censored::sign_in;
use super::{Measurement, Sign};
use crate::error::{Error, ErrorKind, Result};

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
    pub(crate) fn in_column(self, name: &str, error: Error) -> Error {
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
    Measured(&'a str, Measurement<'a>),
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

    pub(crate) fn of_text(cell: &'a str, numbers: Numbers) -> Result<Self> {
        Ok(match numbers.parse(cell)? {
            Some(number) => Self::of_number(number),
            None if is_dash(cell) => Self::Dash,
            None if is_missing(cell) => Self::Missing,
            None if cell.starts_with(char::is_alphabetic) => Self::Word(cell),
            None => match Measurement::parse(cell, numbers)? {
                Some(measurement) => Self::Measured(cell, measurement),
                None => match cell.strip_suffix('%') {
                    Some(share) => {
                        numbers.parse(share.trim_end())?.map_or(Self::Word(cell), Self::of_number)
                    }
                    None => Self::Word(cell),
                },
            },
        })
    }

    /// The value with a sign that has a cell of its own, unless it has one already.
    /// There is none if the sign is not known.
    pub fn with_sign(self, cell: &'a str) -> Option<Self> {
        let (text, own) = match self {
            // Infinity stays a plain number, which is refused with its place.
            Self::Number(number) if number.is_finite() => {
                (cell, Measurement { sign: Sign::Equal, number, partner: None, unit: None })
            }
            Self::Measured(text, own) if own.sign == Sign::Equal => (text, own),
            _ => return Some(self),
        };
        let sign = sign_in(cell)?;
        Some(if sign == Sign::Equal {
            self
        } else {
            Self::Measured(text, Measurement { sign, ..own })
        })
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
    pub(crate) fn as_weight(self, entry: Value<'_>) -> Result<f32> {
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
    /// The heading of a column that gives the value's unit, and its cell.
    pub unit: Option<[&'a str; 2]>,
    /// The same for what was measured, such as IC50 or Ki.
    pub sort: Option<[&'a str; 2]>,
    pub file: &'a Path,
    pub place: Place,
}

impl<'a> Entry<'a> {
    /// An entry of weight 1, without a unit.
    pub fn new(
        row: &'a str,
        column: &'a str,
        value: Value<'a>,
        file: &'a Path,
        place: Place,
    ) -> Self {
        Self { row, column, value, weight: 1.0, unit: None, sort: None, file, place }
    }

    pub fn locate(&self, error: Error) -> Error {
        self.place.locate(self.file, error)
    }

    /// Like `locate`, with the entry's column.
    pub fn locate_cell(&self, error: Error) -> Error {
        self.locate(self.place.in_column(self.column, error))
    }
}

pub(crate) type Visit<'a> = dyn FnMut(Entry<'_>) -> Result<()> + 'a;

/// The name of the one column of entries that the labels in a file of features make.
pub(crate) const LABEL_COLUMN: &str = "label";

pub(crate) fn no_labels(file: &Path) -> Error {
    Error::usage("there are no entries: the file has no column called \"label\"")
        .in_file(file)
        .advise("give the observed entries with --entries, or name the labels with --x-label-key")
}
